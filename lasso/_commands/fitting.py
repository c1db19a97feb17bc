"""`oadm fit`."""

import argparse
import itertools
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV

import oadm
from oadm._engine import checks, matrices
from oadm._engine.progress import progress
from oadm._engine.types import Array, Matrix

from .._estimators.base import Estimator
from .._estimators.sums import MAX_WIDTH
from .._files import readers, structures, text
from . import output, predicting

_HELD = 2**21  # numbers: a file up to this size is fitted exactly, whatever the model
_MOST_CLASSES = 100
_MODEL_OPTIONS = ("alpha", "cv", "structure", "order", "shape", "edges", "loss", "solver")
_RUN_OPTIONS = ("no_intercept", "in_memory", "workers", "scheduler")


def fit(options: argparse.Namespace) -> None:
    _check(options)
    model, features = predicting.load_model(options.resume) if options.resume else (None, None)
    labelled = is_classifier(model) if model is not None else options.loss in ("logistic", "hinge")
    reading = readers.Reading.of(options)
    table = readers.Table(options.file, reading, options.target, options.drop, features, labelled)
    if options.target is None and not table.is_libsvm:
        raise ValueError(f"{options.file}: say which column to predict with --target")
    if model is None:
        model = _new_model(options, table.features)
    else:
        _check_resumable(model, table, options)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        if options.workers is not None or options.scheduler:
            _fit_on_cluster(model, table, options)
        else:
            model = _fit_here(model, table, options)
        coef, intercept = np.atleast_2d(model.coef_), np.atleast_1d(model.intercept_)
    for warning in caught:
        output.say(f"warning: {warning.message}")
    if hasattr(model, "alpha_"):
        output.say(f"cross-validation chose alpha = {model.alpha_:.6g}")
    if np.isfinite(model.dual_gap_):
        output.say(f"within {max(model.dual_gap_, 1e-12):.0e} of the optimal objective")
    elif not (options.workers or options.scheduler):
        output.say(
            "the answer is approximate: one pass of OADM, best on shuffled rows. --in-memory makes it exact"
        )

    classes = model.classes_.tolist() if len(coef) > 1 else None
    if options.save:
        model.feature_names_in_ = np.array(table.features, dtype=object)
        oadm.save(model, options.save)
    if options.plot:
        from . import plots

        plots.coefficients(table.features, coef, classes, options.plot)
    rows = _coefficient_rows(table.features, coef, intercept, classes, model.fit_intercept)
    output.write_table(None, rows)


def _check(options: argparse.Namespace) -> None:
    """Refuse what would otherwise fail only after the whole file was read."""
    if options.resume:
        given = [f"--{name}" for name in _MODEL_OPTIONS if getattr(options, name) is not None]
        given += [_flag(name) for name in _RUN_OPTIONS if getattr(options, name)]
        if given:
            raise ValueError(
                f"--resume goes on with the saved settings, on this machine; leave out {', '.join(given)}"
            )
    for name in ("alpha", "workers", "header_line"):
        if getattr(options, name) is not None:
            (checks.number if name == "alpha" else checks.count)(_flag(name), getattr(options, name))
    if options.cv is not None:
        checks.count("--cv", options.cv, least=2)
    if options.solver and (options.alpha is None or options.loss in ("logistic", "hinge")):
        raise ValueError("--solver goes with --alpha and the squared loss")
    if options.checkpoint and not (options.workers or options.scheduler):
        raise ValueError(
            "--checkpoint goes with --workers or --scheduler; on one machine use --save and --resume"
        )
    output.check_plot(options.plot)
    inputs = [*readers.find(options.file), options.edges]
    output.check_paths([options.save, options.plot, options.checkpoint], inputs)


def _check_resumable(model: Estimator, table: readers.Table, options: argparse.Namespace) -> None:
    if len(table.features) != model.n_features_in_:
        raise ValueError(
            f"{options.resume} has {model.n_features_in_} features, but the file has {len(table.features)}"
        )
    known = set(map(text.key, table.features))
    if new := [name for name in table.available if text.key(name) not in known]:
        raise ValueError(f"{table.first.where}: the column {new[0]!r} is not in {options.resume}; --drop it")


def _new_model(options: argparse.Namespace, features: list[str]) -> Estimator:
    structure = options.structure or ("graph" if options.edges else "grid" if options.shape else "lasso")
    shared: dict = {"D": structures.build(structure, features, options.order, options.shape, options.edges)}
    shared["fit_intercept"] = not options.no_intercept
    if options.loss in ("logistic", "hinge"):
        return oadm.GeneralizedLassoClassifier(options.alpha or 0.0, loss=options.loss, **shared)
    if options.alpha is None:
        return oadm.GeneralizedLassoCV(cv=options.cv or 5, **shared)
    return oadm.GeneralizedLasso(options.alpha, solver=options.solver or "auto", **shared)


def _fit_here(model: Estimator, table: readers.Table, options: argparse.Namespace) -> Estimator:
    extra = {"classes": _classes(table)} if is_classifier(model) and not options.resume else {}
    chunks: Iterator[readers.Rows] = table.chunks()
    if (first := next(chunks, None)) is None:
        raise ValueError(f"{options.file} has no rows")
    chunks = itertools.chain([first], chunks)
    has_sums = not is_classifier(model) and (len(table.features) <= MAX_WIDTH or options.solver == "adm")
    if options.in_memory or not (has_sums or options.resume or options.solver == "oadm"):
        held, size = [], 0
        for chunk in chunks:
            held.append(chunk)
            size += chunk.X.size
            if size > _HELD and not options.in_memory:
                break
            checks.memory(f"holding {options.file}", 5.0 * size)
        else:
            X, y = readers.join(held, len(table.features))
            if is_classifier(model) and options.alpha is None:
                return _search(model, X, y, options.cv or 5)
            return model.fit(X, y)
        if options.alpha is None:
            raise ValueError(
                f"{options.file} is too large to cross-validate this model as a stream; give --alpha "
                "or --in-memory"
            )
        chunks = itertools.chain((held.pop(0) for _ in range(len(held))), chunks)
    for X, y in chunks:
        is_relabelled = options.resume and is_classifier(model)
        model.partial_fit(X, y.astype(model.classes_.dtype.kind) if is_relabelled else y, **extra)
    return model


def _classes(table: readers.Table) -> list[str]:
    """A first pass, since a class may not appear until the last row."""
    found: set[str] = set()
    where = table.first.where
    for _, labels in table.chunks(with_features=False):
        found |= set(labels.tolist())
        if len(found) > _MOST_CLASSES:
            raise ValueError(f"{where}: the target has over {_MOST_CLASSES} classes; use --loss squared")
    for one, other in itertools.combinations(sorted(found), 2):
        if text.key(one) == text.key(other):
            raise ValueError(f"{where}: the labels {one!r} and {other!r} may be one class; spell them alike")
    if len(found) == 1:
        raise ValueError(f"{where}: the target has only the class {found.pop()!r}")
    return sorted(found)


def _search(model: Estimator, X: Matrix, y: Array, folds: int) -> Estimator:
    """A classifier's alpha, between the scales of the largest and the smallest column."""
    spreads = np.sqrt(np.maximum(matrices.squared_norms(X, 0) / len(y) - np.ravel(X.mean(axis=0)) ** 2, 0))
    spreads = spreads[spreads > 1e-7 * np.abs(np.ravel(X.mean(axis=0)))]
    alphas = np.geomspace(spreads.max() / 2, np.median(spreads) / 2000, 12) if len(spreads) else [1.0]
    scoring = "neg_log_loss" if model.loss == "logistic" else "accuracy"
    bar = progress(None, "fits", total=len(alphas) * folds)

    def score(estimator: Estimator, X: Matrix, y: Array) -> float:
        bar.update()
        return get_scorer(scoring)(estimator, X, y)

    if (smallest := np.unique(y, return_counts=True)[1].min()) < folds:
        raise ValueError(
            f"a class has only {smallest} rows, too few for {folds} folds; give --alpha or a lower --cv"
        )
    with bar:
        search = GridSearchCV(model, {"alpha": list(alphas)}, scoring=score, cv=folds, error_score="raise")
        best = search.fit(X, y).best_estimator_
    output.say(f"cross-validation chose alpha = {best.alpha:.6g}")
    return best


def _fit_on_cluster(model: Estimator, table: readers.Table, options: argparse.Namespace) -> None:
    if not isinstance(table.first, readers.Parquet):
        raise ValueError(f"--workers and --scheduler read parquet files, and {table.paths[0]} is not one")
    if is_classifier(model) and options.alpha is None:
        raise ValueError("a classifier on a cluster needs --alpha")
    with oadm.distributed.connect(options.scheduler, options.workers) as client:
        import dask
        from distributed import KilledWorker

        for logger in ("distributed", "distributed.client"):  # they log tracebacks of what is explained below
            logging.getLogger(logger).setLevel(logging.CRITICAL)
        names = [_shard_name(path, table) for path in table.paths]
        read, columns = dask.delayed(_read_shard), (table.features, table.target, table.labelled)
        shards = [
            read(path.resolve(), *columns, dask_key_name=name)
            for name, path in zip(names, table.paths, strict=True)
        ]
        try:
            oadm.distributed.fit(model, shards, client=client, checkpoint=options.checkpoint)
        except KilledWorker as error:
            culprit = table.paths[names.index(error.task)] if error.task in names else "one of the files"
            raise MemoryError(
                f"every worker that took {culprit} died, most likely for lack of memory; "
                "split the files, or give the workers more"
            ) from None
        except Exception:
            if client.status == "running":
                raise
            cure = "the same command resumes" if options.checkpoint else "--checkpoint would let a run resume"
            raise ConnectionError(f"the scheduler went away; {cure}") from None


def _shard_name(path: Path, table: readers.Table) -> str:
    """The same for as long as the file is, which is how a checkpoint knows its shards."""
    from dask.base import tokenize

    identity = path.resolve(), path.stat().st_mtime_ns, path.stat().st_size, table.features, table.target
    return f"shard-{tokenize(str(identity))}"


def _read_shard(path: Path, features: list[str], target: str, labelled: bool) -> readers.Rows:
    if not readers.Parquet(path).rows:
        return readers.join([], len(features))
    return readers.Table(path, readers.Reading("parquet"), target, [], features, labelled).whole()


def _coefficient_rows(
    features: list[str], coef: Array, intercept: Array, classes: list[str] | None, has_intercept: bool
) -> Iterator[list[object]]:
    yield ["feature", "coefficient", *["class"] * bool(classes)]
    for model, (values, offset) in enumerate(zip(coef.tolist(), intercept.tolist(), strict=True)):
        rows = [*zip(features, values, strict=True), *[("(intercept)", offset)] * has_intercept]
        yield from ([*row, *([classes[model]] if classes else [])] for row in rows)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"

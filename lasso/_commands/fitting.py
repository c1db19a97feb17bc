"""`oadm fit`."""

import argparse
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.base import is_classifier

import oadm
from oadm._engine import checks
from oadm._engine.types import Array

from .._estimators import remote
from .._estimators.base import Estimator
from .._files import readers, structures, text
from . import local, output, predicting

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
        _learn(model, table, options)
        if hasattr(model, "alpha_"):
            output.say(f"cross-validation chose alpha = {model.alpha_:.6g}")
        if options.save and isinstance(model, oadm.GeneralizedLassoClassifierCV):
            model = _at_chosen_alpha(model, table, options)
        coef, intercept = np.atleast_2d(model.coef_), np.atleast_1d(model.intercept_)
    for warning in caught:
        output.say(f"warning: {warning.message}")
    if np.isfinite(model.dual_gap_):
        output.say(f"within {max(model.dual_gap_, 1e-12):.0e} of the optimal objective")
    elif not (options.workers or options.scheduler):
        cure = "Fitting all the rows at once" if options.resume else "--in-memory"
        output.say(f"the answer is approximate: one pass, best on shuffled rows. {cure} makes it exact")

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
    if not hasattr(model, "partial_fit"):
        raise ValueError(f"{options.resume} holds a {type(model).__name__}, which cannot take more rows")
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
    if options.loss in ("logistic", "hinge") and options.alpha is None:
        return oadm.GeneralizedLassoClassifierCV(cv=options.cv or 5, loss=options.loss, **shared)
    if options.loss in ("logistic", "hinge"):
        return oadm.GeneralizedLassoClassifier(options.alpha, loss=options.loss, **shared)
    if options.alpha is None:
        return oadm.GeneralizedLassoCV(cv=options.cv or 5, **shared)
    return oadm.GeneralizedLasso(options.alpha, solver=options.solver or "auto", **shared)


def _learn(model: Estimator, table: readers.Table, options: argparse.Namespace) -> None:
    if options.workers is not None or options.scheduler:
        _fit_on_cluster(model, table, options)
    else:
        local.fit(model, table, options)


def _at_chosen_alpha(search: Estimator, table: readers.Table, options: argparse.Namespace) -> Estimator:
    """A classifier that `--resume` can go on with, which its search cannot."""
    model = oadm.GeneralizedLassoClassifier(search.alpha_, search.D)
    model.set_params(
        **{name: getattr(search, name) for name in model.get_params().keys() & search.get_params()}
    )
    _learn(model, table, options)
    return model


def _fit_on_cluster(model: Estimator, table: readers.Table, options: argparse.Namespace) -> None:
    if not isinstance(table.first, readers.Parquet):
        raise ValueError(f"--workers and --scheduler read parquet files, and {table.paths[0]} is not one")
    if is_classifier(model) and options.alpha is None and not remote.takes(model, len(table.features)):
        raise ValueError("on a cluster, the hinge loss and more than 4,096 features need --alpha")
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

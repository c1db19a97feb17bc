"""`oadm predict`, and what it shares with `oadm fit`."""

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path

import oadm

from .._estimators.base import Estimator
from .._files import readers
from . import output


def predict(options: argparse.Namespace) -> None:
    model, features = load_model(options.model)
    if options.probabilities and not hasattr(model, "predict_proba"):
        raise ValueError(
            f"--probabilities needs a model with the logistic loss, which {options.model} is not"
        )
    table = readers.Table(options.file, readers.Reading.of(options), None, [], features)
    if len(table.features) != model.n_features_in_:
        raise ValueError(
            f"{options.model} was fitted without column names, so {options.file} must have exactly its "
            f"{model.n_features_in_} columns, not {len(table.features)}"
        )
    output.check_paths([options.output], [*table.paths, options.model])
    output.write_table(options.output, _predictions(model, table, options.probabilities))


def _predictions(model: Estimator, table: readers.Table, probabilities: bool) -> Iterator[Iterable[object]]:
    classes = model.classes_ if probabilities else []
    header = [["prediction", *(f"probability of {label}" for label in classes)]]
    for X, _ in table.chunks():
        columns = [model.predict(X), *(model.predict_proba(X).T if probabilities else [])]
        yield from header  # only now, so that a file refused at its start prints nothing
        yield from zip(*(column.tolist() for column in columns), strict=True)
        header = []
    yield from header


def load_model(path: Path) -> tuple[Estimator, list[str] | None]:
    """A fitted estimator, and the names of its features. Those are matched here instead of by it."""
    model = oadm.load(path)
    if not hasattr(model, "n_features_in_"):
        raise ValueError(f"{path} holds a {type(model).__name__} that is not a fitted estimator")
    names = vars(model).pop("feature_names_in_", None)
    return model, None if names is None else list(names)

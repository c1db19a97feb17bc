"""`oadm predict`, and what it shares with `oadm fit`."""

import argparse
import csv
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

import oadm
from oadm._engine.files import atomic

from .._estimators.base import Estimator
from .._files import readers, text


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
    check_outputs([options.output], [*table.paths, options.model])
    rows = _predictions(model, table, options.probabilities)
    if options.output is None:
        write_csv(sys.stdout, rows)
        return
    with atomic(options.output) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, rows)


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


def check_outputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.is_dir() or path.resolve() in taken:
            raise ValueError(f"cannot write to {path}: it is a folder, or a file that this command also uses")
        taken.add(path.resolve())


def write_csv(file: TextIO, rows: Iterable[Iterable[object]]) -> None:
    if hasattr(file, "reconfigure"):
        file.reconfigure(encoding="utf-8")
    csv.writer(file, lineterminator="\n").writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula and text.number(str(cell), ".") is None else cell

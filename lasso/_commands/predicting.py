"""`oadm predict`."""

import argparse
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from oadm._support.types import Array, Matrix

from .._estimators.base import Estimator
from .._files import columnar, encoding, finding, sources, spelling, tables
from .._files.encoding import Encoding
from .._files.finding import File
from .._files.indexed import Indexed
from .._files.requests import Reading, Request
from .._files.sources import Selection
from .._files.troubles import all_at_once, refusal
from . import models, output


class _Part(NamedTuple):
    X: Matrix  #: the rows that get an answer
    is_answered: Array
    kept: list[list[str]]  #: the columns of --keep


def predict(options: argparse.Namespace) -> None:
    model, fitted = models.load(options.model)
    if options.probabilities and not hasattr(model, "predict_proba"):
        raise ValueError(
            f"--probabilities needs a model with the logistic loss, which {options.model} is not"
        )
    reading = Reading.of(options)
    with finding.files(options.file) as files:
        output.check_paths([options.output], [*(file.path for file in files), options.model])
        for warning in tables.idle_options(files[0], reading, Request.of(options)):
            output.say(warning)
        if sources.format_of(files[0], reading) == "libsvm":
            names, width, parts = _by_index(files, fitted, reading, options)
        else:
            names, width, parts = _by_name(files, fitted.encoding(), reading, options)
        if width != model.n_features_in_:
            raise ValueError(
                f"{options.model} was fitted without column names, so {files[0]} must have exactly its "
                f"{model.n_features_in_} columns, not {width}"
            )
        output.write_table(options.output, _lines(model, names, parts, options.probabilities))


def _by_index(
    files: list[File], fitted: tables.Fitted, reading: Reading, options: argparse.Namespace
) -> tuple[list[str], int, Iterator[_Part]]:
    """The names of the columns to keep, the number of features, and the rows."""
    if options.keep:
        output.say("warning: --keep does not apply to a LIBSVM file")
    table = Indexed(files, fitted.indices(files[0]), reading, Request())
    if strangers := table.strangers():
        output.say(
            f"the model has no feature {spelling.listed(strangers)}, so their values count for nothing"
        )
    return [], table.width, (_Part(X, np.ones(len(y), dtype=bool), []) for X, y, _ in table.chunks())


def _by_name(
    files: list[File], known: Encoding | None, reading: Reading, options: argparse.Namespace
) -> tuple[list[str], int, Iterator[_Part]]:
    wanted = [*(known.columns if known else []), *options.keep]
    reading = known.reading(reading) if known else reading
    source = all_at_once(lambda tried, _: sources.opened(files[0], tried, wanted, True), reading, Request())
    kept = sources.locate(options.keep, source.names, source.where)
    aside = {*source.row_names, *source.unnamed, *kept}
    known = known or Encoding([name for place, name in enumerate(source.names) if place not in aside])
    keep = [source.names[place] for place in kept]
    as_words = {*known.categories, *range(len(known.columns), len(known.columns) + len(keep))}
    selection = Selection(reading, [*known.columns, *keep], as_words, wanted)
    return keep, len(known.features), _parts(files, selection, known, options.missing or known.missing)


def _parts(files: list[File], selection: Selection, known: Encoding, missing: str | None) -> Iterator[_Part]:
    """Every row gives a line, so that the answers can be set beside the file."""
    unseen, incomplete = Counter[str](), 0
    for batch in columnar.read(files, selection):
        values = known.values(batch, selection.reading)
        unseen += known.unseen(batch, values)
        is_whole = ~np.isnan(values).any(axis=1)
        for row in np.flatnonzero(~is_whole & ~batch.is_gap)[: missing is None]:
            where = f"{batch.where(row)}, column {known.columns[np.argmax(np.isnan(values[row]))]!r}"
            cure = "--missing drop leaves its answer empty, and --missing mean fills it in"
            raise refusal(f"{where}: the value is missing; {cure}", missing="drop")
        incomplete += int(np.count_nonzero(~is_whole))
        is_answered = np.asarray(is_whole | (missing == "mean"))
        kept = [batch.cells(position) for position in range(len(known.columns), len(selection.names))]
        yield _Part(known.matrix(values[is_answered]), is_answered, kept)
    if unseen:
        output.say(encoding.report_of(unseen))
    if incomplete:
        outcome = "were filled in with the model's means" if missing == "mean" else "leave the answer empty"
        output.say(f"missing values in {spelling.counted(incomplete, 'row')} {outcome}")


def _lines(
    model: Estimator, keep: list[str], parts: Iterable[_Part], probabilities: bool
) -> Iterator[Iterable[object]]:
    answers = [
        "prediction",
        *(f"probability of {label}" for label in (model.classes_ if probabilities else [])),
    ]
    header = [[f"{name} (given)" if name in answers else name for name in keep] + answers]
    for X, is_answered, kept in parts:
        columns = np.full((len(answers), len(is_answered)), "", dtype=object)
        if X.shape[0]:
            columns[0, is_answered] = model.predict(X).tolist()
            if probabilities:
                columns[1:, is_answered] = model.predict_proba(X).T.tolist()
        yield from header  # only now, so that a file refused at its start prints nothing
        yield from zip(*kept, *columns.tolist(), strict=True)
        header = []
    yield from header

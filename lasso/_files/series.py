"""A few columns of a table, in which values may be missing and positions may be dates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from oadm._support.types import Array

from . import columnar, encoding, header, sources, spelling, text
from .batches import Batch
from .finding import File
from .requests import Reading
from .sources import Selection

_DAYS = ("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d %b %Y", "%d-%b-%Y", "%b %d, %Y")
_CLOCKS = ("", " %H:%M", " %H:%M:%S")


class Column(NamedTuple):
    name: str
    values: Array  #: numbers, with NaN for a missing one; or dates
    cells: list[object]  #: as they are to be printed


class Series(NamedTuple):
    y: Column
    x: Column | None
    weights: Column | None


def read(
    files: list[File], reading: Reading, target: str | None, x: str | None, weights: str | None
) -> Series:
    """Without a `target`, the table must have just one column besides the others."""
    wanted = [name for name in (target, x, weights) if name is not None]
    reading = reading._replace(no_header=reading.no_header or _starts_with_data(files[0], reading, wanted))
    source = sources.opened(files[0], reading, wanted)
    places = sources.locate(wanted, source.names, source.where)
    if len(set(places)) < len(wanted):
        raise ValueError("--target, --x and --weights must name different columns")
    if target is None:
        if len(others := [place for place in range(len(source.names)) if place not in places]) != 1:
            listed = spelling.listed(source.names)
            raise ValueError(f"{source.where}: say which column to smooth with --target; it has {listed}")
        places = others + places
    names = [source.names[place] for place in places]
    batches = _without_gaps(
        list(columnar.read(files, Selection(reading, names, (), wanted))), keeps_inner=x is None
    )
    if not batches:
        raise ValueError(f"{files[0]} has no rows")
    series = Series(
        _numbers(batches, 0, names[0], reading),
        None if x is None else _positions(batches, names[1], reading),
        None if weights is None else _numbers(batches, len(names) - 1, names[-1], reading),
    )
    _check(series, batches)
    return series


def _check(series: Series, batches: list[Batch]) -> None:
    y, x, weights = series
    faults = [(y, np.isinf(y.values), "the value is infinite")]
    if x is not None:
        faults.append((x, ~np.isfinite(x.values), "the position is missing or infinite"))
    if weights is not None:
        is_bad = ~np.isnan(y.values) & ~(np.isfinite(weights.values) & (weights.values >= 0))
        faults.append((weights, is_bad, "the weight is missing, negative or infinite"))
    for column, is_bad, what in faults:
        if is_bad.any():
            raise ValueError(f"{_where(batches, int(np.argmax(is_bad)))}, column {column.name!r}: {what}")


def _starts_with_data(file: File, reading: Reading, wanted: list[str]) -> bool:
    if (form := sources.format_of(file, reading)) in ("parquet", "libsvm") or reading.header_line is not None:
        return False
    copy, reading = sources.as_text(file, reading._replace(no_header=True), form)
    cells = header.first_row(copy, reading, text.head(copy, reading.encoding))
    are_numbers = set(map(spelling.key, wanted)) <= {str(place + 1) for place in range(len(cells))}
    if is_data := bool(cells) and are_numbers and all(map(_is_datum, map(spelling.clean, cells))):
        file.note("it starts with data, so its columns are named 1, 2, ...")
    return is_data


def _is_datum(cell: str) -> bool:
    is_missing = bool(cell) and cell.casefold() in spelling.NO_NUMBER
    return spelling.any_number(cell) is not None or spelling.is_date(cell) or is_missing


def _without_gaps(batches: list[Batch], keeps_inner: bool) -> list[Batch]:
    """Where the row number is the position, an empty row keeps its place if others follow it."""
    kept: list[Batch] = []
    for batch in reversed(batches):
        is_followed = np.logical_or.accumulate(~batch.is_gap[::-1])[::-1] | bool(kept)
        if (batch := batch.only(is_followed if keeps_inner else ~batch.is_gap)).height:
            kept.append(batch)
    return kept[::-1]


def _numbers(batches: list[Batch], position: int, name: str, reading: Reading) -> Column:
    values = np.concatenate([encoding.numbers(batch, position, name, reading, False) for batch in batches])
    return Column(name, values, _printable(values))


def _positions(batches: list[Batch], name: str, reading: Reading) -> Column:
    if not any(1 in batch.codes for batch in batches):
        return _numbers(batches, 1, name, reading)
    spelt = (batch.cells(1) if 1 in batch.codes else map(str, batch.numbers[:, 1]) for batch in batches)
    cells = ["" if reading.is_missing(cell, among_numbers=True) else cell for part in spelt for cell in part]
    if spelling.any_number(next(filter(None, cells), "0")) is not None:
        return _numbers(batches, 1, name, reading)
    return Column(name, _dates(cells, batches, name), list(cells))


def _where(batches: list[Batch], index: int) -> str:
    for batch in batches:
        if index < batch.height:
            break
        index -= batch.height
    return batch.where(index)


def _dates(cells: list[str], batches: list[Batch], name: str) -> Array:
    """By ISO 8601; or with the year last, if only one order of day and month fits every cell."""
    given, first = np.array([bool(cell) for cell in cells]), next(filter(None, cells), "")
    readings = []
    for form in ("ISO8601", *(day + clock for day in _DAYS for clock in _CLOCKS)):
        if pd.notna(pd.to_datetime(first, format=form, errors="coerce", utc=True)):
            readings.append(
                pd.to_datetime(cells, format=form, errors="coerce", utc=True).tz_localize(None).to_numpy()
            )
    whole = [dates for dates in readings if not np.isnat(dates[given]).any()]
    if not whole:
        index = (
            max(np.argmax(given & np.isnat(dates)) for dates in readings) if readings else np.argmax(given)
        )
        what = f"{cells[index][:40]!r} is neither a number nor a date such as 2024-12-31"
        raise ValueError(f"{_where(batches, int(index))}, column {name!r}: {what}")
    if not all(np.array_equal(dates, whole[0], equal_nan=True) for dates in whole):
        raise ValueError(
            f"{batches[0].file}, column {name!r}: the day may be first or second; write dates as 2024-12-31"
        )
    return whole[0]


def _printable(values: Array) -> list[object]:
    return [
        "" if value != value else int(value) if value.is_integer() and abs(value) < 2**53 else value
        for value in values.tolist()
    ]

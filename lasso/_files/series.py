"""A few columns of a table, in which values may be missing and positions may be dates."""

import re
import sys
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from oadm._engine.types import Array

from . import readers, text
from .delimited import Delimited, Reading

_DATE_LIKE = re.compile(r"\d{1,4}[-/.]\d{1,2}([-/.]\d{1,4})?([ T][\d:.+\-Z ]*)?")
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


class _Source(Protocol):
    names: list[str]
    where: str

    def load(self, places: list[int], with_gaps: bool) -> None:
        """Read these columns. Where the row number is the position, an empty row has to keep its place."""

    def column(self, place: int, may_be_dates: bool) -> Column: ...

    def row(self, index: int) -> str:
        """Where a row is, for a message."""


def read(
    pattern: str, reading: Reading, target: str | None, x: str | None, weights: str | None, no_header: bool
) -> Series:
    """Without a `target`, the table must have just one column besides the others."""
    paths, wanted = readers.find(pattern), [name for name in (target, x, weights) if name is not None]
    is_parquet = readers.is_parquet(paths, reading)
    source: _Source = _Parquet(paths) if is_parquet else _Text(paths[0], reading, wanted, no_header)
    places = dict(zip(wanted, readers.locate(wanted, source.names, source.where), strict=True))
    if len(set(places.values())) < len(wanted):
        raise ValueError("--target, --x and --weights must name different columns")
    others = [place for place in range(len(source.names)) if place not in places.values()]
    if target is None and len(others) != 1:
        listed = ", ".join(repr(name[:40]) for name in source.names[:12]) + ", ..." * (len(source.names) > 12)
        raise ValueError(f"{source.where}: say which column to smooth with --target; it has {listed}")

    target_place = others[0] if target is None else places[target]
    source.load(list({target_place, *places.values()}), with_gaps=x is None)
    y = source.column(target_place, False)
    if not len(y.values):
        raise ValueError(f"{pattern} has no rows")
    series = Series(
        y, *(None if name is None else source.column(places[name], name == x) for name in (x, weights))
    )
    faults = [(y, np.isinf(y.values), "the value is infinite")]
    if series.x is not None:
        faults.append((series.x, ~np.isfinite(series.x.values), "the position is missing or infinite"))
    if series.weights is not None:
        is_bad = ~np.isnan(y.values) & ~(np.isfinite(series.weights.values) & (series.weights.values >= 0))
        faults.append((series.weights, is_bad, "the weight is missing, negative or infinite"))
    for column, is_bad, what in faults:
        if is_bad.any():
            raise ValueError(f"{source.row(int(np.argmax(is_bad)))}, column {column.name!r}: {what}")
    return series


class _Text:
    def __init__(self, path: Path, reading: Reading, wanted: list[str], no_header: bool) -> None:
        self.path, self.table = path, _opened(path, reading, wanted, no_header)
        self.names, self.where = self.table.names, self.table.where

    def load(self, places: list[int], with_gaps: bool) -> None:
        self.kept, self.records = places, list(self.table.cells(places, with_gaps))

    def column(self, place: int, may_be_dates: bool) -> Column:
        at, name = self.kept.index(place), self.names[place]
        cells = ["" if text.is_missing(cell := row[at]) else cell for _, row in self.records]
        first = next(filter(None, cells), "0")
        if may_be_dates and text.number(first, ".") is None and text.number(first, ",") is None:
            return Column(name, _dates(cells, self, name), list(cells))
        values = self.table.numbers([line for line, _ in self.records], cells, place)
        return Column(name, values, _printable(values))

    def row(self, index: int) -> str:
        return f"{self.path}, line {self.records[index][0]}"


class _Parquet:
    """A stored index counts as a column, since that is where pandas keeps dates."""

    def __init__(self, paths: list[Path]) -> None:
        self.files, self.where = [readers.Parquet(path, with_index=True) for path in paths], str(paths[0])
        self.names = self.files[0].names

    def load(self, places: list[int], with_gaps: bool) -> None:
        names = [self.names[place] for place in places]
        found = [map(file.column, readers.locate(names, file.names, file.where)) for file in self.files]
        self.parts = dict(zip(places, zip(*found, strict=True), strict=True))

    def column(self, place: int, may_be_dates: bool) -> Column:
        name, parts = self.names[place], self.parts[place]
        kinds = {part.type for part in parts}
        if all(any(is_numeric(kind) for is_numeric in readers.NUMERIC) for kind in kinds):
            values = np.concatenate([part.cast(pa.float64(), safe=False).to_numpy() for part in parts])
            return Column(name, values, [cell for part in parts for cell in part.to_pylist()])
        if not may_be_dates:
            raise ValueError(f"{self.where}, column {name!r}: it holds {parts[0].type}, not numbers")
        cells = ["" if cell is None else str(cell) for part in parts for cell in part.to_pylist()]
        return Column(name, _dates(cells, self, name), list(cells))

    def row(self, index: int) -> str:
        for file in self.files:
            if index < file.rows:
                break
            index -= file.rows
        return f"{file.path}, row {index + 1}"


def _opened(path: Path, reading: Reading, wanted: list[str], no_header: bool) -> Delimited:
    if reading.format == "libsvm":
        raise ValueError("a series is read from CSV or parquet, not LIBSVM")
    if no_header and reading.header_line is not None:
        raise ValueError("--no-header and --header-line contradict each other")
    lines = text.head(path, reading.encoding, 60 + (reading.header_line or 0))
    if reading.header_line is None and any(line.strip() for line in lines):
        bare = Delimited(path, reading, wanted, lines, has_header=False)
        if no_header:
            return bare
        if {text.key(name) for name in wanted} <= set(bare.names) and all(map(_is_datum, bare.first_cells)):
            print(f"oadm: {path} starts with data, so its columns are named 1, 2, ...", file=sys.stderr)
            return bare
    return Delimited(path, reading, wanted, lines)


def _is_datum(cell: str) -> bool:
    is_number = any(text.number(cell, mark) is not None for mark in ".,")
    return is_number or bool(_DATE_LIKE.fullmatch(cell.strip())) or (text.is_missing(cell) and bool(cell))


def _dates(cells: list[str], source: _Source, name: str) -> Array:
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
        raise ValueError(f"{source.row(int(index))}, column {name!r}: {what}")
    if not all(np.array_equal(dates, whole[0], equal_nan=True) for dates in whole):
        raise ValueError(
            f"{source.where}, column {name!r}: the day may be first or second; write dates as 2024-12-31"
        )
    return whole[0]


def _printable(values: Array) -> list[object]:
    return [
        "" if value != value else int(value) if value.is_integer() and abs(value) < 2**53 else value
        for value in values.tolist()
    ]

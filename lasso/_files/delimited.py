"""CSV and TSV. pyarrow reads the blocks that are plain; the others are read cell by cell, to name a fault."""

import argparse
import csv
import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from oadm._engine.progress import progress
from oadm._engine.types import Array

from . import text

_DELIMITERS = (",", ";", "\t", "|")


class Reading(NamedTuple):
    """What the user said of the file. Whatever is None is detected."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None

    @classmethod
    def of(cls, options: argparse.Namespace) -> "Reading":
        return cls(*(getattr(options, name) for name in cls._fields))


class Block(NamedTuple):
    numbers: Array
    labels: list[str]  #: empty if no label was asked for


class Delimited:
    def __init__(
        self, path: Path, options: Reading, wanted: list[str], lines: list[str], has_header: bool = True
    ) -> None:
        """`lines` are the file's first. Without a header, the columns are named 1, 2, ..."""
        self.path, self.encoding, self.decimal = path, options.encoding, options.decimal
        given = "\t" if options.delimiter in ("tab", "\\t") else options.delimiter
        if given is not None and (len(given) != 1 or given in '"\r\n'):
            raise ValueError(f"--delimiter must be one character or 'tab', got {given!r}")
        if has_header:
            self._find_header(options, given, wanted, lines)
            return
        first = next(line for line in lines if line.strip())
        # A comma comes last, since beside another delimiter it is a decimal mark.
        marks = [mark for mark in _DELIMITERS[::-1] if mark != self.decimal]
        self.delimiter = given or next((mark for mark in marks if mark in first), marks[-1])
        self.first_cells = next(csv.reader([first], delimiter=self.delimiter, skipinitialspace=True))
        self.names = [str(place + 1) for place in range(len(self.first_cells))]
        self.header_end, self.where, self.unnamed = 0, str(path), list[int]()

    def _find_header(self, options: Reading, given: str | None, wanted: list[str], lines: list[str]) -> None:
        """It is the first line with the most `wanted` names."""
        path, keys = self.path, {text.key(name) for name in wanted}
        headers: dict[tuple[int, int, int], tuple[str, int, list[str]]] = {}
        for delimiter in [given] if given else _DELIMITERS:
            for first, last, cells in self._records(lines, 1, delimiter):
                names = [text.clean(cell) for cell in cells]
                words = sum(bool(name) and text.number(name, ".") is None for name in names)
                score = len(keys & {text.key(name) for name in names}), words, -first
                if options.header_line in (None, first):
                    headers.setdefault(score, (delimiter, last, names))
        if not headers:
            raise ValueError(f"{path} has no line of column names{' there' if options.header_line else ''}")
        self.delimiter, self.header_end, names = headers[max(headers)]
        # Unless it is dropped, an unnamed column has to be empty, as a trailing delimiter's is.
        self.unnamed = [place for place, name in enumerate(names) if not name]
        self.names = [name or f"column {place + 1}" for place, name in enumerate(names)]
        self.where = f"{path}, line {self.header_end}"
        for first, _, cells in self._records(lines[: self.header_end - 1], 1, self.delimiter):
            numbers = sum(any(text.number(cell, mark) is not None for mark in ".,") for cell in cells)
            if options.header_line is None and numbers > 1 and len(cells) == len(names):
                raise ValueError(
                    f"{path}, line {first}: data above the header; --header-line {self.header_end} skips it"
                )

    def chunks(self, columns: list[int], label: int | None) -> Iterator[Block]:
        """The `columns` as numbers, and the `label` column as text."""
        for first, lines in text.blocks(self.path, self.encoding, skip=self.header_end):
            chunk = self._plain(lines, columns, label) or self._careful(lines, first, columns, label)
            if len(chunk.numbers):
                yield chunk

    def cells(self, columns: list[int], with_gaps: bool) -> Iterator[tuple[int, list[str]]]:
        """Each row's line, and its text in these columns.

        `with_gaps`, a row of empty cells counts if data follow it. So does a lone column's blank line.
        """
        gaps, is_lone = list[int](), len(self.names) == 1
        for first, lines in text.blocks(self.path, self.encoding, skip=self.header_end):
            for line, last, cells in self._records(lines, first, self.delimiter, with_blanks=with_gaps):
                is_quoted_gap = is_lone and lines[line - first].strip() == '""'  # as pandas writes NaN
                if is_quoted_gap or any(map(text.clean, cells)):
                    self._check_record(lines[line - first : last - first + 1], line, cells)
                    yield from ((gap, [""] * len(columns)) for gap in gaps)
                    yield line, [text.clean(cells[place]) if place < len(cells) else "" for place in columns]
                    gaps = []
                elif is_lone or len(cells) > 1:
                    gaps.append(line)

    def numbers(self, lines: list[int], cells: list[str], place: int) -> Array:
        """One column's cells, with NaN for the empty ones."""
        records = ((line, {place: cell}) for line, cell in zip(lines, cells, strict=True))
        self.decimal = self.decimal or self._find_decimal(records, [place])
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(progress(cells, self.names[place])):
            if cell:
                if (value := text.number(cell, self.decimal or ".")) is None:
                    raise self._fault(lines[row], place, f"{cell[:40]!r} is not a finite number")
                values[row] = value
        return values

    def _plain(self, lines: list[str], columns: list[int], label: int | None) -> Block | None:
        content = "".join(lines)
        if self.decimal is None and self.delimiter == ";" and "." in content:  # it may mark thousands
            return None
        types = {str(place): pa.float64() for place in columns}
        types |= {str(place): pa.string() for place in [*self.unnamed, label] if place is not None}
        names = [str(place) for place in range(len(self.names))]
        try:
            table = arrow_csv.read_csv(
                io.BytesIO(content.encode()),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**27),
                arrow_csv.ParseOptions(delimiter=self.delimiter),
                arrow_csv.ConvertOptions(
                    column_types=types, include_columns=list(types), decimal_point=self.decimal or "."
                ),
            )
        except pa.ArrowInvalid:
            return None
        numbers = np.empty((len(table), len(columns)))
        for place, column in enumerate(columns):
            numbers[:, place] = table[str(column)].to_numpy()
        labels = [] if label is None else [text.clean(cell) for cell in table[str(label)].to_pylist()]
        is_whole = len(table) == len(lines) - lines.count("\n") and content.count('"') % 2 == 0
        is_filled = np.isfinite(numbers).all() and all(labels)
        has_strays = any(any(table[str(place)].to_pylist()) for place in self.unnamed)
        if not is_whole or not is_filled or has_strays:
            return None
        if self.decimal is None and np.any(numbers % 1):
            self.decimal = "."
        return Block(numbers, labels)

    def _careful(self, lines: list[str], first: int, columns: list[int], label: int | None) -> Block:
        records = []
        for line, last, cells in self._records(lines, first, self.delimiter):
            self._check_record(lines[line - first : last - first + 1], line, cells)
            for place in self.unnamed:
                if place < len(cells) and cells[place].strip():
                    advice = f"name it, or --drop 'column {place + 1}'"
                    raise self._fault(line, place, f"a value with no column name; {advice}")
            for place in columns if label is None else [*columns, label]:
                if place >= len(cells) or not text.clean(cells[place]):
                    raise self._fault(line, place, "the value is missing")
            records.append((line, cells))

        self.decimal = self.decimal or self._find_decimal(records, columns)
        numbers = np.empty((len(records), len(columns)))
        for row, (line, cells) in enumerate(records):
            for position, place in enumerate(columns):
                if (value := text.number(cells[place], self.decimal or ".")) is None:
                    advice = "mend it, or --drop the column"
                    raise self._fault(line, place, f"{cells[place][:40]!r} is not a finite number; {advice}")
                numbers[row, position] = value
        return Block(numbers, [] if label is None else [text.clean(cells[label]) for _, cells in records])

    def _check_record(self, lines: list[str], line: int, cells: list[str]) -> None:
        if len(lines) > 1 and "".join(lines).count('"') % 2:
            raise ValueError(f"{self.path}, line {line}: a quote is opened and never closed")
        if len(cells) != (width := len(self.names)):
            absent = set(range(len(cells), width)) - set(self.unnamed)
            if absent or any(cell.strip() for cell in cells[width:]):
                model = "the header" if self.header_end else "the first line"
                raise ValueError(f"{self.path}, line {line}: {len(cells)} fields, but {model} has {width}")

    def _find_decimal(
        self, records: Iterable[tuple[int, list[str] | dict[int, str]]], columns: list[int]
    ) -> str | None:
        """The mark that some cell can only be read with; None if no cell has one."""
        doubtful = None
        for line, cells in records:
            for place in columns:
                if "." in cells[place] or "," in cells[place]:
                    by_dot, by_comma = text.number(cells[place], "."), text.number(cells[place], ",")
                    if (by_dot is None) != (by_comma is None):
                        return "." if by_comma is None else ","
                    if by_dot is not None and ("," in cells[place] or self.delimiter == ";"):
                        what = f"{cells[place]!r} may be {by_dot:g} or {by_comma:g}"
                        doubtful = doubtful or self._fault(
                            line, place, f"{what}; give --decimal . or --decimal ,"
                        )
        if doubtful:
            raise doubtful
        return None

    def _records(
        self, lines: list[str], first: int, delimiter: str, with_blanks: bool = False
    ) -> Iterator[tuple[int, int, list[str]]]:
        """(first line, last line, cells) of each record that is not blank."""
        csv.field_size_limit(2**27)
        reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), first
        for cells in reader:
            if with_blanks or any(text.clean(cell) for cell in cells):
                yield start, first + reader.line_num - 1, cells
            start = first + reader.line_num

    def _fault(self, line: int, place: int, what: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}, column {self.names[place]!r}: {what}")

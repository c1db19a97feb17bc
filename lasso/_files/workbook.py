"""A sheet of an xlsx workbook, as a CSV file whose lines are its rows."""

import csv
import dataclasses
import tempfile
import uuid
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path

from oadm._support.progress import progress

from . import spelling
from .finding import File

_LARGEST = 2**30  # bytes, unpacked; so much takes minutes to read


def is_workbook(file: File) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(file.path) as archive:
        return "xl/workbook.xml" in archive.namelist()
    return False


def as_csv(file: File, sheet: str | None, decimal: str) -> File:
    """The first sheet that holds anything, unless one is named. It is converted only once."""
    path = file.scratch / uuid.uuid5(uuid.NAMESPACE_URL, repr((file.path, sheet, decimal))).hex
    if not path.exists():
        with zipfile.ZipFile(file.path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LARGEST:
                raise ValueError(
                    f"{file} unpacks to more than 1 GB, the limit for a workbook; save it as CSV"
                )
        try:
            with warnings.catch_warnings(action="ignore"):  # they are about styles
                _write(_rows(file, sheet), path, decimal)
        except (zipfile.BadZipFile, zlib.error, KeyError, SyntaxError, TypeError, EOFError) as error:
            raise ValueError(f"{file} is cut off or damaged: {error}") from None
    return dataclasses.replace(file, path=path)


def _rows(file: File, wanted: str | None) -> Iterator[tuple[object, ...]]:
    import openpyxl

    with (
        file.path.open("rb") as raw,
        closing(openpyxl.load_workbook(raw, read_only=True, data_only=True)) as book,
    ):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state too few
        filled = {
            sheet.title: sheet
            for sheet in book.worksheets
            if any(cell is not None for row in sheet.values for cell in row)
        }
        names = [name for name in filled if wanted is None or spelling.key(name) == spelling.key(wanted)]
        if not names:
            which = f"no sheet {wanted!r} with any cell; it has {spelling.listed(filled)}"
            raise ValueError(f"{file} has {which if filled else 'only empty sheets'}")
        if len(names) > 1:
            file.note(
                f"the sheet {names[0]!r} is read, not {spelling.listed(names[1:])}; --sheet changes that"
            )
        yield from progress(filled[names[0]].values, file.path.name, unit="row")


def _write(rows: Iterable[tuple[object, ...]], path: Path, decimal: str) -> None:
    """A row ends at its last value, so it is padded once the widest is known."""
    width = 0
    csv.field_size_limit(2**25)
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="", dir=path.parent) as ragged:
        writer = csv.writer(ragged)
        for row in rows:
            cells = [_spelt(cell, decimal) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            writer.writerow(cells)
            width = max(width, len(cells))
        ragged.seek(0)
        with path.open("w", encoding="utf-8", newline="") as padded:
            csv.writer(padded).writerows(
                row and row + [""] * (width - len(row)) for row in csv.reader(ragged)
            )


def _spelt(cell: object, decimal: str) -> str:
    """Numbers get the decimal mark of those that were typed as text."""
    if isinstance(cell, float):
        return repr(cell).replace(".", decimal)
    return "" if cell is None else " ".join(str(cell).splitlines())

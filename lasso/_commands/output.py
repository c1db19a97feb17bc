"""What the commands write: tables, notes, and the checks on where they go."""

import csv
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from oadm._engine.files import atomic

from .._files import text


def say(note: str) -> None:
    print(f"oadm: {note}", file=sys.stderr)


def check_plot(path: Path | None) -> None:
    if path and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg, got {path}")


def check_paths(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.is_dir() or path.resolve() in taken:
            raise ValueError(f"cannot write to {path}: it is a folder, or a file that this command also uses")
        taken.add(path.resolve())


def write_table(path: Path | None, rows: Iterable[Iterable[object]]) -> None:
    """To standard output, or to a file whole or not at all."""
    if path is None:
        _write_csv(sys.stdout, rows)
        return
    with atomic(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        _write_csv(file, rows)


def _write_csv(file: TextIO, rows: Iterable[Iterable[object]]) -> None:
    if hasattr(file, "reconfigure"):
        file.reconfigure(encoding="utf-8")
    csv.writer(file, lineterminator="\n").writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula and text.number(str(cell), ".") is None else cell

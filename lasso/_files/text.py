"""Text files as people save them: any usual encoding, compressed or not, with numbers in local spelling."""

import codecs
import gzip
import io
import math
import re
import sys
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from oadm._engine.progress import progress

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 2**20  # characters
_told: set[Path] = set()
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"),
}
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", ".", "-"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def key(name: object) -> str:
    """What two spellings of a column's name have in common."""
    return " ".join(clean(str(name)).casefold().split())


def clean(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.replace("\ufeff", "").replace("\u200b", "")).strip()


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def number(cell: str, decimal: str) -> float | None:
    """The finite number that a cell spells with this decimal mark, if any."""
    if not cell.isascii():
        cell = re.sub(r"\s", " ", clean(cell)).replace("−", "-").replace("’", "'")
    cell = cell.strip()
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(f"[^0-9+{decimal}-]", "", cell)
    if decimal == ",":
        cell = cell.translate({ord(","): ".", ord("."): ","})
    return float(cell) if _NUMBER.fullmatch(cell) and math.isfinite(float(cell)) else None


def blocks(path: Path, encoding: str | None, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
    """About a megabyte of lines at a time, with the number of the first. A quoted line break stays whole."""
    with (
        _opened(path, encoding) as (text, raw),
        progress(None, path.name, total=path.stat().st_size, unit="B", unit_scale=True) as bar,
    ):
        for _ in range(skip):
            text.readline()
        first = skip + 1
        while lines := text.readlines(_BLOCK):
            quotes = sum(line.count('"') for line in lines)
            for _ in range(1000):
                if not quotes % 2 or not (line := text.readline()):
                    break
                lines.append(line)
                quotes += line.count('"')
            if lines[-1].endswith("\x1a"):  # the end-of-file mark of DOS
                lines[-1] = lines[-1][:-1]
            yield first, lines
            first += len(lines)
            bar.update(raw.tell() - bar.n)


def head(path: Path, encoding: str | None, count: int = 60) -> list[str]:
    with _opened(path, encoding) as (text, _):
        lines = [line for _ in range(count) if (line := text.readline(2**26))]
    if any("\0" in line for line in lines):
        raise ValueError(f"{path} is not a text, parquet or gzip file; save it as CSV")
    return lines


@contextmanager
def _opened(path: Path, encoding: str | None) -> Iterator[tuple[TextIO, BinaryIO]]:
    with path.open("rb") as raw:
        try:
            binary = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            start = binary.peek(4096)[:4096]
            found = encoding or next((name for mark, name in _MARKS if start.startswith(mark)), None)
            if found is None and start.count(0) > len(start) / 3:
                found = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
            yield io.TextIOWrapper(binary, found or "utf-8", "strict" if found else _fall_back(path)), raw
        except LookupError as error:
            if type(error) is not LookupError:
                raise
            raise ValueError(f"--encoding: {error}") from None
        except UnicodeError as error:
            raise ValueError(f"{path} cannot be decoded ({error}); give its --encoding") from None
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"{path} is cut off or damaged: {error}") from None


def _fall_back(path: Path) -> str:
    """The name of an error handler that reads whatever is not UTF-8 as cp1252, and says so once."""

    def handle(error: UnicodeDecodeError) -> tuple[str, int]:
        if path not in _told:
            _told.add(path)
            note = "is not UTF-8, so it is read as cp1252; --encoding changes that"
            print(f"oadm: {path} {note}", file=sys.stderr)
        return error.object[error.start : error.end].decode("cp1252"), error.end

    codecs.register_error("oadm-cp1252", handle)  # type: ignore[arg-type]
    return "oadm-cp1252"

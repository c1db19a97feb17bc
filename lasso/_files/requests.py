"""What the user said of a file. Each field is the option of that name."""

import argparse
from collections.abc import Sequence
from typing import NamedTuple

from . import spelling

FOLDS = 5


class Reading(NamedTuple):
    """The file's form. Whatever is None is detected."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    no_header: bool = False
    sheet: str | None = None
    na_values: Sequence[str] = ()
    not_missing: Sequence[str] = ()
    width: int | None = None
    index_base: int | None = None

    @classmethod
    def of(cls, options: argparse.Namespace) -> "Reading":
        return cls(**{name: value for name, value in vars(options).items() if name in cls._fields})

    def is_missing(self, word: str, among_numbers: bool) -> bool:
        if word in self.na_values:
            return True
        if among_numbers:
            return word.casefold() in spelling.NO_NUMBER
        return not word or (word in spelling.NO_WORD and word not in self.not_missing)


class Request(NamedTuple):
    """Which columns and rows to take, and what for."""

    target: str | None = None
    drop: Sequence[str] = ()
    columns: Sequence[str] = ()
    categorical: Sequence[str] = ()
    weights: str | None = None
    missing: str | None = None
    total_row: str | None = None
    loss: str | None = None
    cv: int | None = None
    alpha: float | None = 0.0  #: all that matters here is that None means cross-validation

    @classmethod
    def of(cls, options: argparse.Namespace) -> "Request":
        return cls(**{name: value for name, value in vars(options).items() if name in cls._fields})

    @property
    def folds(self) -> int:
        """1 if there is no cross-validation."""
        return (self.cv or FOLDS) if self.alpha is None else 1

    @property
    def is_labelled(self) -> bool:
        return self.loss in ("logistic", "hinge")


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"

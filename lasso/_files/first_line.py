"""Telling a line of names from a line of data, by the rows below it."""

import numpy as np

from oadm._support.types import Array

from . import spelling

_SAMPLED = 100  # columns at each end
_LONG_RUN = 10  # so many values are in order by chance less than once in a million rows
_EVEN = 0.02  # of a step, by which rounded wavelengths may be uneven
_LEAST_WAVELENGTH = 100  # in a short run; years pass too


def sampled(cells: list[str]) -> list[str]:
    """Enough of a line, however long."""
    return cells if len(cells) <= 2 * _SAMPLED else cells[:_SAMPLED] + cells[-_SAMPLED:]


def is_number(cell: str) -> bool:
    return spelling.any_number(cell) is not None


def is_word(cell: str) -> bool:
    return cell.casefold() not in spelling.NO_NUMBER and not is_number(cell)


def names_a_column(names: list[str], below: list[list[str]], keys: set[str]) -> bool:
    """Whether a wanted name is a word, and not also among its column's values."""
    return any(
        is_word(name) and not _recurs(name, place, below)
        for place, (name, key) in enumerate(zip(names, spelling.keys(names), strict=True))
        if key in keys
    )


def is_like_the_rest(first: list[str], below: list[list[str]]) -> bool:
    """No word stands above numbers; and if there are only words, most of them come again."""
    for place, cell in enumerate(first):
        if is_word(cell) and not any(is_word(row[place]) for row in below):
            return False
    if any(map(is_number, first)):
        return True
    return sum(_recurs(cell, place, below) for place, cell in enumerate(first)) > len(first) / 2


def is_plainly_a_header(first: list[str], below: list[list[str]]) -> bool:
    """Numbers that count the columns, or that run like wavelengths or years, unlike the rows under them."""
    places = [place for place, cell in enumerate(first) if is_number(cell)]
    names = np.array([spelling.any_number(first[place]) for place in places], dtype=float)
    if len(names) < 2 or not _is_run(names) or all(_recurs(first[place], place, below) for place in places):
        return False
    rows = np.array([[spelling.any_number(row[place]) for place in places] for row in below], dtype=float)
    steps, values = np.diff(names), rows[np.isfinite(rows)]
    is_apart = not np.any((values >= names.min()) & (values <= names.max()))
    is_counting = bool(np.all(steps == 1)) and all(first[place].isdecimal() for place in places)
    is_above_fractions = is_counting and bool(np.any(values % 1))
    if len(names) > 2 and _is_run(rows[0]) and not is_apart and not is_above_fractions:
        return False
    if is_counting and names[0] <= 1:  # 1, 2, 3 is a likelier row than 0, 1, 2, which pandas writes
        return is_above_fractions or len(names) >= (5 if names[0] else 3)
    is_even = is_counting or (len(names) > 2 and np.ptp(steps) <= _EVEN * np.abs(steps).max())
    return len(names) >= _LONG_RUN or bool(is_even and is_apart and names.min() >= _LEAST_WAVELENGTH)


def _is_run(values: Array) -> bool:
    return bool(np.all(np.diff(values) > 0) or np.all(np.diff(values) < 0))


def _recurs(cell: str, place: int, below: list[list[str]]) -> bool:
    return any(place < len(row) and spelling.clean(row[place]) == cell for row in below)

"""A classifier's target: its classes, and whether there are enough rows to cross-validate."""

import itertools
from collections import Counter

from . import spelling
from .requests import Request
from .troubles import refusal

MOST_CLASSES = 100

_ANY_ALPHA = 0.01  # the classifier's default


def check(counts: Counter[str], where: str, request: Request) -> list[str]:
    """Returns what the user should know of these classes."""
    labels = spelling.in_order(counts)
    for one, other in itertools.combinations(labels, 2):
        if spelling.key(one) == spelling.key(other) or _are_one_number(one, other):
            raise ValueError(f"{where}: the labels {one!r} and {other!r} may be one class; spell them alike")
    if len(labels) == 1:
        raise ValueError(f"{where}: the target has only the class {spelling.listed(labels)}")
    check_folds(max(counts.values()), "its largest class has", where, request)
    notes = [
        f"{label!r} is taken as a class; --na-values makes it a missing value"
        for label in labels
        if label.casefold() in spelling.NO_NUMBER and label != "-"
    ]
    if lone := [label for label in labels if counts[label] == 1]:
        notes.append(f"warning: there is only one row of the class {spelling.listed(lone)}; is it a typo?")
    if few := [label for label in labels if 1 < counts[label] < request.folds]:
        notes.append(f"warning: some folds have no row of the class {spelling.listed(few)}")
    return notes


def check_count(counts: Counter[str], where: str) -> None:
    if len(counts) > MOST_CLASSES:
        what = f"{where}: the target has over {MOST_CLASSES} classes"
        if all(spelling.any_number(label) is not None for label in counts):
            raise refusal(f"{what}; use --loss squared", loss="squared")
        raise ValueError(what)


def check_folds(rows: int, whose: str, where: str, request: Request) -> None:
    if rows >= request.folds:
        return
    what = f"{where}: {whose} {spelling.counted(rows, 'row')}, too few for {request.folds} folds"
    if rows > 1:
        raise refusal(f"{what}; give a lower --cv, or --alpha", cv=rows)
    if request.cv is None:
        raise refusal(f"{what}; give --alpha", alpha=_ANY_ALPHA)
    raise ValueError(f"{what}; give --alpha in place of --cv")


def _are_one_number(one: str, other: str) -> bool:
    value = spelling.any_number(one)
    return value is not None and abs(value) < 2**53 and value == spelling.any_number(other)

"""A claim, its criterion and a control that should fail it; and wording measurements as Markdown."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import pandas as pd

HOLDS, PARTLY, FAILS = "holds", "partly", "does not hold"


class Finding(NamedTuple):
    measured: str  #: the numbers that decide it
    parts: Iterable[object]  #: whether each part of the criterion is met

    @property
    def verdict(self) -> str:
        met = [bool(part) for part in self.parts]
        return HOLDS if met and all(met) else PARTLY if any(met) else FAILS


class Control(NamedTuple):
    name: str
    apply: Callable[[pd.DataFrame], pd.DataFrame]  #: the table as it would be for the control


class Claim(NamedTuple):
    words: str
    criterion: str
    test: Callable[[pd.DataFrame], Finding]
    control: Control


def judged(table: pd.DataFrame, papers: Sequence[Claim], ours: Sequence[Claim] = ()) -> str:
    """A table of the paper's claims, and one of the questions that we add."""
    header = ("Criterion", "Measured", "Verdict", "Control")
    kinds = ("The paper says", papers), ("Our own question", ours)
    return "\n".join(
        markdown((title, *header), [_row(c, table) for c in claims]) for title, claims in kinds if claims
    )


def _row(claim: Claim, table: pd.DataFrame) -> list[str]:
    cells = [claim.words, claim.criterion]
    try:
        found = claim.test(table)
        cells += [found.measured, f"**{found.verdict}**"]
        control = claim.test(claim.control.apply(table))
    except KeyError as error:  # results of an earlier release
        return [*cells, *[f"needs {error}; run the sweep again"] * (5 - len(cells))]
    outcome = {HOLDS: "**passes too**", PARTLY: "fails in part", FAILS: "fails"}[control.verdict]
    return [*cells, f"{claim.control.name} {outcome}: {control.measured}"]


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [header, ["---"] * len(header), *rows])


def spread(values: pd.Series, digits: int = 0, unit: str = "") -> str:
    if values.isna().all():
        return "n/a"
    values = values * (100 if unit == "%" else 1)
    mean, deviation = (
        f"{round(value, digits) + 0.0:,.{digits}f}{unit}" for value in (values.mean(), values.std())
    )
    return f"{mean} ± {deviation}" if values.nunique() > 1 else mean


def rounded(value: float, digits: int = 2) -> str:
    return "n/a" if pd.isna(value) else f"{float(f'{value:.{digits}g}'):,.12g}"


def median(values: pd.Series, unit: str = "") -> str:
    if values.isna().all():
        return "n/a"
    values = values * (100 if unit == "%" else 1)
    middle, low, high = (rounded(value) + unit for value in (values.median(), values.min(), values.max()))
    return middle if low == high else f"{middle} ({low} to {high})"

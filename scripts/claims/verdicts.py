"""A claim, its criterion and a control that should fail it; and wording measurements as Markdown."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

HOLDS = "holds"
PARTLY = "partly"
FAILS = "does not hold"
UNKNOWN = "unknown"

_ANSWERS = {HOLDS: "yes", PARTLY: "partly", FAILS: "no", UNKNOWN: UNKNOWN}  # to a question of ours
_CONTROL_OUTCOMES = {HOLDS: "**passes too**", PARTLY: "fails in part", FAILS: "fails", UNKNOWN: UNKNOWN}


class Finding(NamedTuple):
    measured: str  #: a sentence with the numbers that decide it
    parts: Iterable[object] | None  #: whether each part of the criterion is met; None if it cannot be told

    @property
    def verdict(self) -> str:
        if self.parts is None:
            return UNKNOWN
        met = [bool(part) for part in self.parts]
        if not any(met):
            return FAILS
        return HOLDS if all(met) else PARTLY


class Control(NamedTuple):
    """A case that should fail a criterion, which shows that the criterion can fail."""

    name: str
    apply: Callable[[pd.DataFrame], pd.DataFrame]  #: the table as it would be for the control


class Claim(NamedTuple):
    words: str
    criterion: str
    test: Callable[[pd.DataFrame], Finding]
    control: Control


class Section(NamedTuple):
    """What one experiment adds to the page."""

    summary: list[tuple[str, str]]  #: each claim of the paper in a few words, with its verdict
    text: str
    details: str = ""  #: long tables, for the end of the page


def judged(table: pd.DataFrame, papers: Mapping[str, Claim], ours: Mapping[str, Claim]) -> Section:
    """The paper's claims and the questions that we add, each by its short name. Controls are the details."""
    summary = []
    claim_rows = []
    question_rows = []
    control_rows = []
    for name, claim in {**papers, **ours}.items():
        found = _finding(claim, table)
        control = _finding(claim, table, claim.control.apply)
        verdict = f"**{found.verdict if name in papers else _ANSWERS[found.verdict]}**"
        if control.verdict == HOLDS:
            verdict += ", but the control passes too"
        row = (claim.words, claim.criterion, found.measured, verdict)
        if name in papers:
            summary.append((name, verdict))
            claim_rows.append(row)
        else:
            question_rows.append(row)
        control_rows.append((name, claim.control.name, control.measured, _CONTROL_OUTCOMES[control.verdict]))

    text = markdown(("The paper says", "Criterion", "Measured", "Verdict"), claim_rows)
    if question_rows:
        text += "\n" + markdown(("We also ask", "Criterion", "Measured", "Answer"), question_rows)
    controls = markdown(("Claim", "Control", "Measured on the control", "The control"), control_rows)
    return Section(summary, text, controls)


def _finding(
    claim: Claim, table: pd.DataFrame, change: Callable[[pd.DataFrame], pd.DataFrame] = lambda table: table
) -> Finding:
    try:
        return claim.test(change(table))
    except KeyError as error:  # results of an earlier release
        return Finding(f"The results lack {error}; run the sweep again.", None)


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [header, ["---"] * len(header), *rows])


def listed(words: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def spread(values: pd.Series, digits: int = 0, unit: str = "") -> str:
    """The mean ± the standard deviation."""
    if values.isna().all():
        return "n/a"
    values = values * (100 if unit == "%" else 1)
    mean, deviation = (
        f"{round(value, digits) + 0.0:,.{digits}f}{unit}" for value in (values.mean(), values.std())
    )
    return f"{mean} ± {deviation}" if values.nunique() > 1 else mean


def rounded(value: float, digits: int = 2) -> str:
    """To so many significant digits."""
    return "n/a" if pd.isna(value) else f"{float(f'{value:.{digits}g}'):,.12g}"


def median(values: pd.Series, unit: str = "") -> str:
    """The median, with the range in brackets."""
    if values.isna().all():
        return "n/a"
    values = values * (100 if unit == "%" else 1)
    middle, low, high = (rounded(value) + unit for value in (values.median(), values.min(), values.max()))
    return middle if low == high else f"{middle} ({low} to {high})"

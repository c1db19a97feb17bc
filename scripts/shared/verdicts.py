"""Wording measurements as Markdown."""

from collections.abc import Iterable, Sequence

import pandas as pd

#: The claim, its criterion, what was measured, and each part's truth.
Claim = tuple[str, str, str, Iterable[object]]


def claims(rows: list[Claim]) -> str:
    lines = [
        (claim, criterion, measured, f"**{verdict(parts)}**") for claim, criterion, measured, parts in rows
    ]
    return markdown(("Claim", "Criterion", "Measured", "Verdict"), lines)


def verdict(parts: Iterable[object]) -> str:
    met = [bool(part) for part in parts]
    return "holds" if met and all(met) else "partly" if any(met) else "does not hold"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [header, ["---"] * len(header), *rows])


def spread(values: pd.Series, digits: int = 0, unit: str = "") -> str:
    if values.isna().all():
        return "n/a"
    values = values * (100 if unit == "%" else 1)
    return f"{values.mean():,.{digits}f}{unit} ± {values.std():,.{digits}f}{unit}"


def median(values: pd.Series) -> str:
    if values.isna().all():
        return "n/a"
    middle, low, high = (
        f"{float(f'{value:.2g}'):g}" for value in (values.median(), values.min(), values.max())
    )
    return f"{middle} ({low} to {high})"

"""The benchmarks' tables."""

import json
from statistics import geometric_mean

import numpy as np
import pandas as pd

from ..claims.verdicts import markdown


def markdown_of(table: pd.DataFrame) -> str:
    """As in docs/performance.md; and last, for contributors, the ratios that miss their column `target`."""
    config = json.loads(table["config"].iloc[0])
    machine = f"{config['processor']}, {config['cores']} cores"
    parts = [f"{machine}; {table['versions'].iloc[0]}; {config['peers']}\n"]
    table = table.assign(**{name: np.nan for name in ("table", "speedup", "target") if name not in table})
    for name, rows in table.groupby("part", sort=False):
        if name == "growth":
            parts += _growth(rows)
        elif name == "one_pass":
            parts.append(_one_pass(rows))
        else:
            is_in_grid = rows["table"].notna()
            if is_in_grid.any():
                parts += [_grid(part, str(heading)) for heading, part in rows.groupby("heading", sort=False)]
            if not is_in_grid.all():
                parts.append(_list(rows[~is_in_grid]))
    missed = table[table["speedup"] < table["target"].astype(float)]
    if len(missed):
        lines = [
            f"- {row['work']}: {_ratio(row['speedup'])}, not {_ratio(row['target'])}\n"
            for _, row in missed.iterrows()
        ]
        parts.append("Short of the project's targets:\n\n" + "".join(lines))
    return "\n".join(parts)


def _list(rows: pd.DataFrame) -> str:
    lines = []
    for _, row in rows.iterrows():
        against = ("", "") if pd.isna(row["speedup"]) else (row["peer"], _ratio(row["speedup"]))
        lines.append((row["work"], _cost(row), *against))
    return markdown(("Work", "Time", "Peer", "oadm is"), lines)


def _grid(rows: pd.DataFrame, heading: str) -> str:
    """A line for each table, and a column for each q."""

    def cell(row: pd.Series) -> str:
        over = "over " if row["peer"].endswith("unfinished") else ""
        text = f"{_time(row['seconds'])}, {over}{_ratio(row['speedup'])}"
        return text if pd.isna(row.get("gap")) else f"{text}; {abs(row['gap']):.2%} ({row['peer_gap']:,.1%})"

    cells = rows.assign(cell=rows.apply(cell, axis=1), work=rows["table"], q="q = " + rows["q"].astype(str))
    return f"{_pivot(cells, 'q', heading)}\nGeometric mean: {_ratio(geometric_mean(rows['speedup']))}.\n"


def _growth(rows: pd.DataFrame) -> list[str]:
    cells = rows.assign(cell=rows.apply(_cost, axis=1))
    headings = cells.get("heading", pd.Series("Work", cells.index))
    return [_pivot(part, "size", str(heading)) for heading, part in cells.groupby(headings, sort=False)]


def _one_pass(rows: pd.DataFrame) -> str:
    cells = [f"{row['gap']:.2%}, {row['nnz']:.0f}/{row['exact_nnz']:.0f}" for _, row in rows.iterrows()]
    cases = rows["loss"].str.lower() + ", q = " + rows["q"].astype(str)
    return _pivot(rows.assign(cell=cells, case=cases), "case", "Table")


def _pivot(cells: pd.DataFrame, column: str, title: str) -> str:
    wide = cells.pivot(index="work", columns=column, values="cell").loc[
        cells["work"].unique(), cells[column].unique()
    ]
    return markdown((title, *wide.columns), wide.fillna("").itertuples())


def _ratio(speedup: float) -> str:
    size = max(speedup, 1 / speedup)
    if size < 1.05:
        return "the same"
    return f"{size:.{int(size < 20)}f}× {'faster' if speedup >= 1 else 'slower'}"


def _time(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{float(f'{seconds * scale:.2g}'):g} {unit}"


def _cost(row: pd.Series) -> str:
    """The time, and the memory if that was measured."""
    if pd.isna(row.get("bytes")):
        return _time(row["seconds"])
    return f"{_time(row['seconds'])}, {float(f'{row.bytes / 1e6:.2g}'):g} MB"

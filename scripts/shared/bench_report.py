"""The benchmarks' tables."""

import json
from statistics import geometric_mean

import pandas as pd

from ..claims.verdicts import markdown


def markdown_of(table: pd.DataFrame) -> str:
    config = json.loads(table["config"].iloc[0])
    parts = [
        f"{config['processor']}, {config['cores']} cores; {table['versions'].iloc[0]}; {config['peers']}\n"
    ]
    is_in_grid = table.get("table", pd.Series(index=table.index)).notna()
    if "speedup" in table and len(listed := table[~is_in_grid].dropna(subset="speedup")):
        rows = [
            (
                row["work"],
                row["peer"],
                _time(row["seconds"]) + _memory(row, ", "),
                _ratio(row["speedup"]),
                *_target(row),
            )
            for _, row in listed.iterrows()
        ]
        parts.append(markdown(("Work", "Peer", "Ours", "Against the peer", "Target", "Met"), rows))
    if is_in_grid.any():
        parts += [
            _grid(part, str(heading)) for heading, part in table[is_in_grid].groupby("heading", sort=False)
        ]
    if len(grown := table[table["part"] == "growth"]):
        cells = grown.assign(cell=[_time(row["seconds"]) + _memory(row, ", ") for _, row in grown.iterrows()])
        headings = cells.get("heading", pd.Series("Work", cells.index))
        parts += [_pivot(part, "size", str(heading)) for heading, part in cells.groupby(headings, sort=False)]
    if len(passes := table[table["part"] == "one_pass"]):
        cells = passes.assign(
            cell=[
                f"{row['gap']:.2%}, {row['nnz']:.0f}/{row['exact_nnz']:.0f}" for _, row in passes.iterrows()
            ],
            case=passes["loss"].str.lower() + ", q = " + passes["q"].astype(str),
        )
        parts.append(_pivot(cells, "case", "Table"))
    return "\n".join(parts)


def _grid(rows: pd.DataFrame, heading: str) -> str:
    """A line for each table, and a column for each q. A ratio that misses its target is bold."""

    def cell(row: pd.Series) -> str:
        ratio = "over " * row["peer"].endswith("unfinished") + _ratio(row["speedup"])
        text = f"{_time(row['seconds'])}, " + (ratio if row["speedup"] >= row["target"] else f"**{ratio}**")
        return text if pd.isna(row.get("gap")) else f"{text}; {abs(row['gap']):.2%} ({row['peer_gap']:,.1%})"

    cells = rows.assign(cell=rows.apply(cell, axis=1), work=rows["table"], q="q = " + rows["q"].astype(str))
    return f"{_pivot(cells, 'q', heading)}\nGeometric mean: {_ratio(geometric_mean(rows['speedup']))}.\n"


def _pivot(cells: pd.DataFrame, column: str, title: str) -> str:
    wide = cells.pivot(index="work", columns=column, values="cell").loc[
        cells["work"].unique(), cells[column].unique()
    ]
    return markdown((title, *wide.columns), wide.fillna("").itertuples())


def _target(row: pd.Series) -> tuple[str, str]:
    if pd.isna(row["target"]):
        return "", ""
    wanted = f"{row['target']:g}× faster" if row["target"] >= 1 else f"within {1 / row['target']:.2g}×"
    return "" if row["target"] == 1 else wanted, "yes" if row["speedup"] >= row["target"] else "**no**"


def _ratio(speedup: float) -> str:
    size = max(speedup, 1 / speedup)
    if size < 1.05:
        return "the same"
    return f"{size:.{int(size < 20)}f}× {'faster' if speedup >= 1 else 'slower'}"


def _time(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{float(f'{seconds * scale:.2g}'):g} {unit}"


def _memory(row: pd.Series, prefix: str) -> str:
    return "" if pd.isna(row.get("bytes")) else f"{prefix}{float(f'{row.bytes / 1e6:.2g}'):g} MB"

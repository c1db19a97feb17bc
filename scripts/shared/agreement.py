"""Whether two runs of a figure gave the same numbers, within what another processor may change."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .drawn import Tables

#: Of a real number. It is twice the worst error of storing five digits; a processor changes about 1e-11.
RELATIVE = 1e-4
#: Of a count of nonzeros, since an entry at the threshold may round either way.
NONZEROS = 1.0
#: Of a curve after its runs have exploded, as a share of n; and of the round in which they come back. Other
#: vector instructions moved such a curve by 2%.
AFTER_EXPLOSION = 0.05


class Agreement(NamedTuple):
    size: int  #: how many numbers were compared
    difference: str | None  #: in words, or None if they agree


def compare(found: Tables, expected: Tables) -> Agreement:
    """Each table of `expected`, against the one of its name in `found`."""
    count = 0
    outside = 0
    largest_excess = 0.0
    worst = ""
    for name, table in expected.items():
        mismatch = _mismatch_of_points(found[name], table)
        if mismatch is not None:
            return Agreement(count, f"{name}.csv {mismatch}")
        ours = found[name].reindex(index=table.index, columns=table.columns).astype(float)
        tolerance = _tolerances(name, expected)
        count += int((table.notna() & ~np.isinf(tolerance)).to_numpy().sum())

        excess = _excess(ours.to_numpy(), table.to_numpy(float), tolerance.to_numpy(float))
        outside += int((excess > 1).sum())
        row, column = np.unravel_index(excess.argmax(), excess.shape)
        if excess[row, column] > largest_excess:
            largest_excess = excess[row, column]
            place = f"{table.columns[column]} at {_point(table.index, row)} in {name}.csv"
            values = f"{ours.iat[row, column]:.6g} and not {table.iat[row, column]:.6g}"
            worst = f"{place}, which is {values}"
    if not outside:
        return Agreement(count, None)
    return Agreement(count, f"{outside:,} of {count:,} numbers are out of tolerance. The worst is {worst}")


def _mismatch_of_points(found: pd.DataFrame, expected: pd.DataFrame) -> str | None:
    """The first column or point that only one of them has, as the rest of a sentence on the expected one."""
    cases = (
        (expected, found, "has", "but the run does not"),
        (found, expected, "lacks", "which the run has"),
    )
    for first, second, verb, ending in cases:
        columns = first.columns.difference(second.columns)
        if len(columns):
            return f"{verb} the column {columns[0]}, {ending}"
        points = first.index.difference(second.index)
        if len(points):
            return f"{verb} the point {_point(points, 0)}, {ending}"
    return None


def _excess(found: np.ndarray, expected: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """Each difference as a multiple of its tolerance. It is infinite if just one of the two is missing."""
    is_same = (found == expected) | (np.isnan(found) & np.isnan(expected))
    with np.errstate(all="ignore"):
        excess = np.abs(found - expected) / tolerance
    return np.where(is_same, 0.0, np.where(np.isnan(excess), np.inf, excess))


def _tolerances(name: str, expected: Tables) -> pd.DataFrame:
    """For each number of the table `name`."""
    table = expected[name].astype(float)
    tolerance = RELATIVE * table.abs()
    tolerance[[column for column in table if column.startswith("nnz")]] = NONZEROS
    if name == "figure2":
        starts = expected["figure2_levels"]["explodes_from"].reindex(table.index.droplevel("t"))
        has_exploded = table.index.get_level_values("t") >= starts.to_numpy(float)
        n = table.index.get_level_values("n").to_numpy()
        for column in ("nnz", "nnz_low", "nnz_high"):
            tolerance.loc[has_exploded, column] = AFTER_EXPLOSION * n[has_exploded]
        tolerance.loc[has_exploded, "nnz_first_seed"] = np.inf  # nothing averages out in one run
    elif name == "figure2_levels":
        tolerance["explodes_until"] = AFTER_EXPLOSION * table["explodes_until"]
    elif name == "figure3":  # an entry near 0 has the rounding errors of its larger neighbours
        tolerance = tolerance.groupby("seed").transform("max")
    return tolerance


def _point(index: pd.Index, row: int | np.intp) -> str:
    keys = index.to_frame().iloc[row]
    texts = {key: value if isinstance(value, str) else f"{value:g}" for key, value in keys.items()}
    return ", ".join(f"{key} = {text}" for key, text in texts.items())

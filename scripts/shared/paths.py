"""Runs on the lasso, round by round: what Figures 1 and 2 both draw."""

import pandas as pd
from matplotlib.axes import Axes

from . import curves, style
from .sweep import Curve, Panel

#: Keys that a title states, if the config has them.
MODEL = ("data.loss", "data.structure")
#: A run explodes if its objective passes this many times the optimum. If it comes back, rounding errors
#: have been magnified so much that its digits depend on the processor.
EXPLODED = 1e12


def by_round(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """A row for each round, and a column for each seed."""
    return curves.by_seed(rows, "t", column)


def level(rows: pd.DataFrame, column: str) -> float:
    """The mean over the seeds of a column that is constant in a run."""
    return rows.drop_duplicates("seed")[column].mean()


def over_the_optimum(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows, with the objective and that of x = 0 as multiples of each run's optimum."""
    columns = [column for column in ("objective", "zero_objective") if column in rows]
    return rows.assign(**{column: rows[column] / rows["optimum"] for column in columns})


def references(axes: Axes, panel: Panel) -> None:
    """The nonzeros of the true x and of the exact solution."""
    for column, label, dashes in (("k", "true $k$", ":"), ("optimum_nnz", "exact optimum", "-.")):
        heights = [(level(curve.rows, column), curve.colour) for curve in panel.curves]
        style.levels(axes, heights, label, dashes)


def is_exploding(rows: pd.DataFrame) -> pd.Series:
    """For each row. A run whose optimum is unknown or not positive has no yardstick, and never explodes."""
    return (rows["optimum"] > 0) & (rows["objective"] > EXPLODED * rows["optimum"])


def mark_divergence(
    axes: Axes, curve: Curve, in_seconds: bool = False, note_top: float = style.NOTE_TOP
) -> None:
    """A cross where the runs that diverged were stopped, and a note."""
    diverged = curve.rows[curve.rows["status"] == "diverged"]
    ends = diverged.groupby("seed")["seconds" if in_seconds else "t"].max()
    if ends.empty:
        return
    top = curve.rows["n"].max()
    axes.plot(ends.median(), top, "X", color=curve.colour, clip_on=False, label="diverged")
    runs = curve.rows["seed"].nunique()
    style.note(axes, f"{curve.label} diverged in {len(ends)} of {runs} runs", curve.colour, note_top)

"""A curve over several seeds: its centre and its band, against its own steps or against seconds."""

from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from . import style
from .sweep import Curve, Sweep

#: A run of another status has no answer.
ANSWERED = ("ok", "max_iter")

_BAND = (10, 90)  # percentiles
_MARKERS_ON_A_CURVE = 6
_STAGGERED_CURVES = 4  # so many in a row have their markers at different places


def by_seed(rows: pd.DataFrame, step: str, column: str) -> pd.DataFrame:
    """A row for each step, and a column for each seed.

    A seed that failed is NaN from then on, and so is any mean over it: leaving it out would improve the
    curve. A batch method stays where it stopped.
    """
    values = rows.dropna(subset=step).pivot(index=step, columns="seed", values=column)
    values = values.reindex(columns=rows["seed"].unique()).astype(float)
    if "batch" in rows and rows["batch"].all():
        stopped = rows.loc[rows["status"].isin(ANSWERED), "seed"].unique()
        values[stopped] = values[stopped].ffill()
    return values.dropna(how="all")


def places(rows: pd.DataFrame, step: str, steps: pd.Index, in_seconds: bool) -> np.ndarray:
    """Where these steps stand on the x-axis: at their own numbers, or at their mean time over the seeds."""
    if not in_seconds:
        return steps.to_numpy()
    return by_seed(rows, step, "seconds").mean(axis=1, skipna=False).reindex(steps).to_numpy()


def summary(values: pd.DataFrame, centre: Literal["mean", "median"] = "mean") -> pd.DataFrame:
    """The columns centre, low and high: a curve and its band, from a column for each seed."""
    if values.empty:
        return pd.DataFrame(index=values.index, columns=["centre", "low", "high"], dtype=float)
    with np.errstate(invalid="ignore"):  # between two infinite values
        low, high = np.percentile(values, _BAND, axis=1)
    return pd.DataFrame({"centre": values.agg(centre, axis=1, skipna=False), "low": low, "high": high})


def draw(
    axes: Axes,
    curve: Curve,
    x: np.ndarray,
    values: pd.DataFrame,
    centre: Literal["mean", "median"] = "mean",
    shade: float = 0.2,
    **line: object,
) -> None:
    """The centre of `values` over the seeds, and their band of opacity `shade`. `line` goes to `plot`."""
    middle, low, high = summary(values, centre).to_numpy().T
    axes.plot(x, middle, color=curve.colour, label=curve.label, **line)  # type: ignore[arg-type]
    if len(values) and values.shape[1] > 1:
        axes.fill_between(
            x, low, high, color=curve.colour, alpha=shade, linewidth=0, rasterized=len(x) > 1000
        )


def markers(curve: Curve, x: np.ndarray, is_log: bool) -> dict:
    """Arguments of `plot` that put a few markers on a curve, evenly along the x-axis."""
    with np.errstate(divide="ignore"):
        positions = np.log(x) if is_log else np.asarray(x, dtype=float)
    shown = np.flatnonzero(np.isfinite(positions))
    if not len(shown):
        return {}
    positions = positions[shown]
    stagger = (curve.number % _STAGGERED_CURVES + 0.5) / _STAGGERED_CURVES
    fractions = (np.arange(_MARKERS_ON_A_CURVE) + stagger) / _MARKERS_ON_A_CURVE
    wanted = positions.min() + fractions * np.ptp(positions)
    nearest = np.abs(positions - wanted[:, None]).argmin(axis=1)
    return {
        "marker": style.MARKERS[curve.number % len(style.MARKERS)],
        "markevery": np.unique(shown[nearest]).tolist(),
        "markersize": 4,
        "markeredgecolor": "black",
        "markeredgewidth": 0.4,
    }


def in_seconds(sweep: Sweep) -> bool:
    return sweep.plot["x"] == "seconds"


def label_x(axes: Axes, sweep: Sweep, own_label: str) -> None:
    if in_seconds(sweep):
        axes.set(xlabel="solver's seconds", xscale="log")
    else:
        axes.set_xlabel(own_label)


def spread(sweep: Sweep, centre: str = "Mean") -> str:
    """What the curves and bands are, for a caption."""
    seeds = sweep.table["seed"].nunique()
    return "One seed" if seeds == 1 else f"{centre} and {_BAND[0]}–{_BAND[1]}% of {seeds} seeds"

"""Tuned methods on real tables, pass by pass: what the figures of real data and of successors share."""

from matplotlib.axes import Axes

from . import curves, paths, style
from .sweep import Panel, Sweep

FLOOR = 1e-8  # the optimum itself is known no better
_SHADE = 0.08  # seven bands may overlap


def plot(
    axes: Axes, panel: Panel, column: str, label: str, is_log: bool = False, in_seconds: bool = False
) -> None:
    """Each curve's mean over the seeds with its band, and the exact optimum's if the table has it.

    A method that failed on any seed has no curve.
    """
    for curve in panel.curves:
        if (curve.rows["status"] == "ok").all():
            values = curves.by_seed(curve.rows, "pass", column).clip(lower=FLOOR if is_log else None)
            x = curves.places(curve.rows, "pass", values.index, in_seconds)
            curves.draw(axes, curve, x, values, shade=_SHADE, marker=".", markersize=3)
    exact = f"optimum_{column}"
    if exact in panel.curves[0].rows:
        levels = [(paths.level(curve.rows, exact), curve.colour) for curve in panel.curves]
        style.levels(axes, levels, "exact optimum", "-.")
    axes.set(ylabel=label + f" (floor {FLOOR:g})" * is_log, yscale="log" if is_log else "linear")


def title(sweep: Sweep, panel: Panel) -> str:
    table = "" if {"data", "data.path"} & {*sweep.keys} else panel.curves[0].rows["data"].iloc[0]
    return f"{style.literal(table)}\n{panel.title}".strip()


def missing(panel: Panel) -> str:
    """The runs that have no curve, and why."""
    lines = []
    for curve in panel.curves:
        statuses = curve.rows.drop_duplicates("seed")["status"]
        for status, count in statuses[statuses != "ok"].value_counts().items():
            lines.append(f"{curve.label}: {status}" + f" in {count} of {len(statuses)}" * (len(statuses) > 1))
    return "\n".join(lines)

"""The benchmarks: each peer's time over ours."""

import pandas as pd
from matplotlib.figure import Figure

from oadm.scripts.shared import command, style
from oadm.scripts.shared.sweep import Sweep


def draw(sweep: Sweep) -> dict[str, Figure]:
    table = sweep.table
    if "speedup" not in table:
        return {}
    rows = table.dropna(subset="speedup")[::-1]
    figure, [[axes]] = style.panels(1, 1, (8, 0.8 + 0.19 * len(rows)))
    places = pd.Series(range(len(rows)), index=rows.index)
    is_faster = rows["speedup"] >= 1
    for label, colour, chosen in (
        ("oadm is faster", style.BLUE, is_faster),
        ("the peer is", style.RED, ~is_faster),
    ):
        axes.plot(rows["speedup"][chosen], places[chosen], "o", color=colour, markersize=4, label=label)
    axes.axvline(1, color=style.GREY, linewidth=0.5)
    axes.set_yticks(places, rows["work"] + " vs " + rows["peer"], fontsize=7)
    axes.set(xscale="log", xlabel="the peer's time over ours", ymargin=0.02)
    axes.grid(axis="y", linewidth=0.3)
    style.legend(figure)
    return {"": figure}


if __name__ == "__main__":
    command.main({"bench": draw}, __doc__)

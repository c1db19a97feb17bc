"""Figure 2: the nonzeros of each algorithm on the lasso, round by round."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from oadm.scripts.shared import command, paths, style
from oadm.scripts.shared.sweep import Sweep

TICKS = (0, 20, 100, 250, 500, 1000, 2500, 5000, 10000)


def draw(sweep: Sweep) -> dict[str, Figure]:
    """The whole sweep; and the part of it that the paper shows, if it holds more than that."""
    shown = sweep.where(n=1000, q=0.5)
    if 0 < len(shown.runs) < len(sweep.runs) and not {"n", "q"} & {*sweep.plot["overlay"]}:
        return {"": nonzeros(shown), "_grid": nonzeros(sweep)}
    return {"": nonzeros(sweep)}


def nonzeros(sweep: Sweep) -> Figure:
    panels = sweep.panels(stated=("n", "q"))
    figure, places = style.grid([panel.setting for panel in panels], sharey="row")
    for axes, panel in zip(places, panels, strict=True):
        last = max(curve.rows["t"].max() for curve in panel.curves)
        for curve in panel.curves:
            paths.mark_divergence(axes, curve)
            nnz = paths.by_round(curve.rows, "nnz")
            if curve.rows["batch"].all():  # it stays where it stopped
                nnz = nnz.reindex(nnz.index.union([last])).ffill()
            axes.plot(nnz.mean(axis=1, skipna=False), color=curve.colour, label=curve.label)
            if len(nnz):
                low, high = np.percentile(nnz, [10, 90], axis=1)
                axes.fill_between(nnz.index, low, high, color=curve.colour, alpha=0.2, linewidth=0)
            if len(nnz) and curve.algorithm == "FOBOS":  # a mean over seeds would hide its oscillation
                axes.plot(nnz.iloc[:, 0], color=curve.colour, linewidth=0.5, label=f"{curve.label}, one seed")
        paths.references(axes, panel)
        axes.set_yscale(
            "function", functions=(lambda v: np.sign(v) * np.abs(v) ** 0.5, lambda v: v * np.abs(v))
        )
        top = max(axes.get_ylim()[1], *(1.05 * curve.rows["n"].max() for curve in panel.curves))
        axes.set_yticks([tick for tick in TICKS if tick <= top] if top > 100 else [0, 1, 5, 10, 20, 50, 100])
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.set(title=panel.title, xlabel="round $t$ (ADM: iteration)", ylim=(-top / 4000, top))
        if style.is_leftmost(axes):
            axes.set_ylabel("nonzeros, mean and 10–90%\n(square-root scale)")
    style.legend(figure)
    return figure


if __name__ == "__main__":
    command.main({"figure2": draw}, __doc__)

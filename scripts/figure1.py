"""Figure 1: the nonzeros, the objective and the residuals on the lasso, round by round."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oadm.scripts.shared import command, paths, style
from oadm.scripts.shared.sweep import Curve, Sweep


def draw(sweep: Sweep) -> dict[str, Figure]:
    panels = sweep.panels()
    figure = Figure((8, 2.7 * len(panels) + 0.3), layout="constrained")
    grid = figure.add_gridspec(2 * len(panels), 3)
    for row, panel in enumerate(panels):
        nnz, objective = (figure.add_subplot(grid[2 * row : 2 * row + 2, column]) for column in (0, 1))
        primal = figure.add_subplot(grid[2 * row, 2])
        dual = figure.add_subplot(grid[2 * row + 1, 2], sharex=primal)
        for curve in panel.curves:
            curve = curve._replace(rows=curve.rows.eval("relative = objective / optimum"))
            paths.mark_divergence(nnz, curve)
            band(nnz, curve, "nnz")
            band(objective, curve, "relative")
            for axes, kind in ((primal, "primal"), (dual, "dual")):
                band(axes, curve, f"{kind}_residual")
                tolerance = paths.by_round(curve.rows, f"{kind}_tolerance").median(axis=1)
                colour = curve.colour if len(panel.curves) > 1 else "black"
                axes.plot(tolerance, "--", color=colour, linewidth=0.8)
        paths.references(nnz, panel)
        objective.axhline(1, color=style.GREY, linestyle="-.", linewidth=0.8, label="exact optimum")
        dual.plot([], [], "--", color="black", linewidth=0.8, label="stopping tolerance")
        nnz.set(title=f"{panel.title}\n(a) sparsity".strip(), xlabel="round $t$", ylabel="nonzeros of $z$")
        objective.set(title="(b) objective", xlabel="round $t$", ylabel="$f(x) + g(z)$, over the optimum")
        objective.set(xscale="log", yscale="log" if objective.get_ylim()[1] > 20 else "linear")
        without = [curve for curve in panel.curves if curve.rows["primal_residual"].isna().all()]
        names = ", ".join(dict.fromkeys(curve.algorithm for curve in without))
        primal.set(title="(c) residuals" + f"\nnone for {names}" * bool(names), ylabel=r"$\|x - z\|$")
        primal.tick_params(labelbottom=False)
        dual.set(xlabel="round $t$", ylabel=r"$\rho\,\|z_{t+1} - z_t\|$")
        for axes in (primal, dual) if len(without) < len(panel.curves) else ():
            axes.set_yscale("log")
    figure.supxlabel(f"Median and 10–90% of {sweep.table['seed'].nunique()} seeds", fontsize=8)
    style.legend(figure)
    return {"": figure}


def band(axes: Axes, curve: Curve, column: str) -> None:
    values = paths.by_round(curve.rows, column).ffill()
    low, middle, high = np.percentile(values, [10, 50, 90], axis=1) if len(values) else np.empty((3, 0))
    axes.fill_between(values.index, low, high, color=curve.colour, alpha=0.25, linewidth=0, rasterized=True)
    axes.plot(values.index, middle, color=curve.colour, linewidth=0.7, label=curve.label)


if __name__ == "__main__":
    command.main({"figure1": draw}, __doc__)

"""Figure 1: the nonzeros, the objective and the residuals on the lasso, round by round."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oadm.scripts.shared import command, curves, parameters, paths, style
from oadm.scripts.shared.sweep import Curve, Panel, Sweep

ROUNDS = "round $t$"
ROW_HEIGHT = 2.6  # inches
LINEAR_UP_TO = 20  # times the optimum; a higher objective gets a log scale


def draw(sweep: Sweep) -> dict[str, Figure]:
    """A row of panels for each setting."""
    panels = sweep.panels(stated=("n", "q", *paths.MODEL))
    figure = Figure((style.PAGE_WIDTH, ROW_HEIGHT * len(panels) + 0.3), layout="constrained")
    grid = figure.add_gridspec(2 * len(panels), 3)
    for row, panel in enumerate(panels):
        top = 2 * row
        nonzeros = figure.add_subplot(grid[top : top + 2, 0])
        objective = figure.add_subplot(grid[top : top + 2, 1])
        primal = figure.add_subplot(grid[top, 2])
        dual = figure.add_subplot(grid[top + 1, 2], sharex=primal)
        draw_nonzeros(nonzeros, sweep, panel)
        draw_objective(objective, sweep, panel)
        draw_residuals(primal, dual, sweep, panel)
        setting = ", ".join(filter(None, [panel.title, *parameters.in_words(sweep, panel)]))
        objective.set_title(f"{setting}\n{objective.get_title()}")
    style.caption(figure, [f"{curves.spread(sweep)}."])
    style.legend(figure)
    return {"": figure}


def draw_nonzeros(axes: Axes, sweep: Sweep, panel: Panel) -> None:
    for curve in panel.curves:
        paths.mark_divergence(axes, curve, curves.in_seconds(sweep))
        draw_curve(axes, sweep, curve, "nnz")
    paths.references(axes, panel)
    axes.set(title="(a) sparsity", ylabel="nonzeros of $z$")
    curves.label_x(axes, sweep, ROUNDS)


def draw_objective(axes: Axes, sweep: Sweep, panel: Panel) -> None:
    """As a multiple of the optimum, if that is known and positive."""
    rows = pd.concat([curve.rows for curve in panel.curves])
    has_gap = rows["gap"].notna() | ~rows["status"].isin(curves.ANSWERED)
    is_relative = (has_gap & (rows["optimum"] > 0)).all()
    at_zero = []
    for curve in panel.curves:
        shown = paths.over_the_optimum(curve.rows) if is_relative else curve.rows
        draw_curve(axes, sweep, curve._replace(rows=shown), "objective", is_log=True)
        if "zero_objective" in shown:  # results of an earlier release lack it
            at_zero.append((paths.level(shown, "zero_objective"), curve.colour))
    if is_relative:
        axes.axhline(1, color=style.GREY, linestyle="-.", linewidth=0.8, label="exact optimum")
        axes.set_yscale("log" if axes.get_ylim()[1] > LINEAR_UP_TO else "linear")
    else:
        optima = [(paths.level(curve.rows, "optimum"), curve.colour) for curve in panel.curves]
        style.levels(axes, optima, "exact optimum", "-.")
    style.levels(axes, at_zero, "objective of $x = 0$", "-")
    ylabel = "$(f(x) + g(z))$ / optimum" if is_relative else "$f(x) + g(z)$"
    axes.set(title="(b) objective", ylabel=ylabel, xscale="log")
    curves.label_x(axes, sweep, ROUNDS)


def draw_residuals(primal: Axes, dual: Axes, sweep: Sweep, panel: Panel) -> None:
    """Both residuals of Boyd's stopping rule, each with its tolerance."""
    for axes, kind in ((primal, "primal"), (dual, "dual")):
        measured = [curve for curve in panel.curves if curve.rows[f"{kind}_residual"].notna().any()]
        for curve in measured:
            draw_curve(axes, sweep, curve, f"{kind}_residual")
            tolerance = curves.summary(paths.by_round(curve.rows, f"{kind}_tolerance"))["centre"]
            x = curves.places(curve.rows, "t", tolerance.index, curves.in_seconds(sweep))
            colour = curve.colour if len(panel.curves) > 1 else "black"
            axes.plot(x, tolerance.to_numpy(), "--", color=colour, linewidth=0.8)
        if measured:
            axes.set_yscale("log")
    dual.plot([], [], "--", color="black", linewidth=0.8, label="stopping tolerance")

    title = ["(c) residuals"]
    drawn = [curve for curve in panel.curves if curve.rows["nnz"].notna().any()]
    without = [curve for curve in drawn if curve.rows["primal_residual"].isna().all()]
    feasible = [curve for curve in panel.curves if curve.rows["primal_residual"].max() == 0]
    for words, which in (("none for", without), ("always feasible:", feasible)):
        if which:
            title.append(f"{words} {', '.join(dict.fromkeys(curve.algorithm for curve in which))}")
    is_lasso = all(curve.config.get("data.structure", "lasso") == "lasso" for curve in panel.curves)
    primal.set(title="\n".join(title), ylabel=r"$\|x - z\|$" if is_lasso else r"$\|Dx - z\|$")
    dual.set_ylabel(r"$\rho\,\|z_{t+1} - z_t\|$" if is_lasso else r"$\rho\,\|D^\top(z_{t+1} - z_t)\|$")
    curves.label_x(dual, sweep, ROUNDS)
    primal.tick_params(labelbottom=False, which="both")


def draw_curve(axes: Axes, sweep: Sweep, curve: Curve, column: str, is_log: bool = False) -> None:
    """The mean of a column over the seeds, with its band. `is_log` is said of the x-axis."""
    values = paths.by_round(curve.rows, column)
    x = curves.places(curve.rows, "t", values.index, curves.in_seconds(sweep))
    markers = curves.markers(curve, x, is_log or curves.in_seconds(sweep))
    curves.draw(axes, curve, x, values, linewidth=0.8, **markers)


if __name__ == "__main__":
    command.main({"figure1": draw}, __doc__)

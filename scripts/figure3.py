"""Figure 3: the piecewise constant patterns that each algorithm recovers."""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oadm.scripts.shared import command, curves, drawn, style
from oadm.scripts.shared.sweep import Curve, Panel, Sweep

PAPERS_ALGORITHMS = {"oadm", "adm", "fobos", "rda"}
ADM_VARIANTS = {"adm_10", "adm_early"}
KEY = "The dashed line is the true pattern x₀, and the error is ‖x − x₀‖/‖x₀‖."
TRUTH = {"color": "black", "linestyle": "--", "linewidth": 0.6, "zorder": 3}


def draw(sweep: Sweep) -> dict[str, Figure]:
    """A figure for each setting. Beside the paper's four algorithms, ADM's variants get one of their own."""
    figures = {}
    for number, panel in enumerate(sweep.panels()):
        ending = f"_{number}" if number else ""
        names = {name_of(curve) for curve in panel.curves}
        if names >= PAPERS_ALGORITHMS and names & ADM_VARIANTS:
            figures[ending] = patterns(only(panel, names - ADM_VARIANTS))
            figures[f"{ending}_adm"] = patterns(only(panel, {"adm", *ADM_VARIANTS}))
        else:
            figures[ending] = patterns(panel)
    return figures


def name_of(curve: Curve) -> str:
    return str(curve.config.get("algorithm.name"))


def is_cross_validated(curve: Curve) -> bool:
    has_fixed_rho = curve.config.get("algorithm.fixed_rho") or curve.rows["rho"].isna().all()
    return "rho" in curve.config and curve.config["rho"] is None and not has_fixed_rho


def only(panel: Panel, names: set[str]) -> Panel:
    return panel._replace(curves=[curve for curve in panel.curves if name_of(curve) in names])


def patterns(panel: Panel) -> Figure:
    """A column for each algorithm, and a row for each of the first seeds."""
    every_seed = sorted({seed for curve in panel.curves for seed in curve.rows["seed"].unique()})
    seeds = every_seed[: drawn.PATTERNS]
    algorithms = list(dict.fromkeys(curve.algorithm for curve in panel.curves))
    variants = len(panel.curves) - len(algorithms)
    least_width = 2.4 if variants else style.PAGE_WIDTH / len(PAPERS_ALGORITHMS)  # of a column's titles
    size = max(least_width, style.PAGE_WIDTH / len(algorithms)), 1.45 + 0.15 * variants
    figure, grid = style.panels(len(seeds), len(algorithms), size, sharex=True, sharey="row")
    for row, seed in zip(grid, seeds, strict=True):
        for axes, algorithm in zip(row, algorithms, strict=True):
            title = [algorithm] if seed == seeds[0] else []
            title += [draw_run(axes, curve, seed) for curve in panel.curves if curve.algorithm == algorithm]
            axes.set_title("\n".join(title))
        row[0].set_ylabel(f"$x_i$, seed {seed}")
    for axes in grid[-1]:
        axes.set_xlabel("coordinate $i$")

    sentences = []
    if all(map(is_cross_validated, panel.curves)):
        sentences.append("ρ is cross-validated.")
    if len(seeds) < len(every_seed):
        sentences.append(f"The first {len(seeds)} of {len(every_seed)} seeds.")
    style.caption(figure, [KEY, " ".join(sentences), panel.title])
    if variants:  # or the titles name every curve
        style.legend(figure)
    return figure


def draw_run(axes: Axes, curve: Curve, seed: int) -> str:
    """Returns its line of the title."""
    run = curve.rows[curve.rows["seed"] == seed]
    markers = curves.markers(curve, run["index"].to_numpy(), is_log=False) if curve.variant else {}
    axes.plot(run["index"], run["x"], color=curve.colour, linewidth=1.4, label=curve.label, **markers)
    axes.plot(run["index"], run["truth"], **TRUTH)  # type: ignore[arg-type]
    words = outcome(run.iloc[0])
    return f"{curve.variant}: {words}" if curve.variant else words


def outcome(run: pd.Series) -> str:
    rho = "" if math.isnan(run["rho"]) else f"ρ = {run['rho']:g}, "
    return rho + (f"error {run['error']:.2g}" if run["status"] in curves.ANSWERED else run["status"])


if __name__ == "__main__":
    command.main({"figure3": draw}, __doc__)

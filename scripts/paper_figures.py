"""Figures 1–3. Each function takes a results table and returns figures by file-name suffix."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from . import style

_PATTERNS = 3


def convergence(table: pd.DataFrame) -> dict[str, Figure]:
    """Lines are medians over seeds, and bands run from the 10th to the 90th percentile."""
    settings = style.by_setting(table)
    figure = Figure((8, 2.7 * len(settings) + 0.3), layout="constrained")
    grid = figure.add_gridspec(2 * len(settings), 3)
    for row, (title, rows) in enumerate(settings):
        nnz, objective = (figure.add_subplot(grid[2 * row : 2 * row + 2, column]) for column in (0, 1))
        primal = figure.add_subplot(grid[2 * row, 2])
        dual = figure.add_subplot(grid[2 * row + 1, 2], sharex=primal)
        for line, (runs, label, colour) in enumerate(style.algorithms(rows)):
            runs = runs.assign(relative=runs["objective"] / runs["optimum"])
            _mark_divergence(nnz, runs, label, colour, line)
            _band(nnz, runs, "nnz", colour, f"{label}: median and 10–90% of {runs['seed'].nunique()} seeds")
            _band(objective, runs, "relative", colour)
            for axes, kind in ((primal, "primal"), (dual, "dual")):
                _band(axes, runs, f"{kind}_residual", colour)
                tolerance = _by_round(runs, f"{kind}_tolerance").median(axis=1)
                axes.plot(tolerance, "--", color="black", linewidth=0.8, label="stopping tolerance")
        _references(nnz, rows)
        objective.axhline(1, color=style.GREY, linestyle="-.", linewidth=0.8, label="exact optimum")
        nnz.set(
            title="\n".join(filter(None, [title, "(a) sparsity"])),
            xlabel="round $t$",
            ylabel="nonzeros of $z$",
        )
        objective.set(
            title="(b) objective", xlabel="round $t$", ylabel="$f(x) + g(z)$, over the optimum", xscale="log"
        )
        if objective.get_ylim()[1] > 20:
            objective.set_yscale("log")
        primal.set(title="(c) residuals", ylabel=r"$\|x - z\|$", yscale="log")
        primal.tick_params(labelbottom=False)
        dual.set(xlabel="round $t$", ylabel=r"$\rho\,\|z_{t+1} - z_t\|$", yscale="log")
    style.legend(figure)
    return {"": figure}


def sparsity(table: pd.DataFrame) -> dict[str, Figure]:
    """The whole sweep, and the part of it that the paper shows if the sweep holds more than that."""
    shown = table[(table["n"] == 1000) & (table["q"] == 0.5)]
    if 0 < len(shown) < len(table):
        return {"": _sparsity_panels(shown), "_grid": _sparsity_panels(table)}
    return {"": _sparsity_panels(table)}


def _sparsity_panels(table: pd.DataFrame) -> Figure:
    settings = style.by_setting(table)
    columns = min(len(settings), max(table["rho"].nunique(), 3 if table["rho"].nunique() == 1 else 1))
    height = math.ceil(len(settings) / columns)
    figure, grid = style.panels(
        height, columns, (max(2.7, 7 / columns), 2.7 if height == 1 else 2.1), sharey="row"
    )
    for axes in grid.flat[len(settings) :]:
        axes.remove()
    for axes, (title, rows) in zip(grid.flat, settings, strict=False):
        for line, (runs, label, colour) in enumerate(style.algorithms(rows)):
            _mark_divergence(axes, runs, label, colour, line)
            paths = _by_round(runs, "nnz")
            if label.startswith("ADM"):  # it stays where it stopped
                paths = paths.reindex(paths.index.union([rows["t"].max()])).ffill()
            axes.fill_between(
                paths.index, *np.percentile(paths, [10, 90], axis=1), color=colour, alpha=0.2, linewidth=0
            )
            axes.plot(paths.mean(axis=1, skipna=False), color=colour, label=label)
            if label == "FOBOS":  # a mean over seeds would hide its oscillation
                axes.plot(paths.iloc[:, 0], color=colour, linewidth=0.5, label="FOBOS, one seed")
        _references(axes, rows)
        axes.set_yscale(
            "function", functions=(lambda v: np.sign(v) * np.abs(v) ** 0.5, lambda v: v * np.abs(v))
        )
        top = 1.05 * max(axes.get_ylim()[1] / 1.05, rows["n"].max())
        axes.set_yticks([tick for tick in (0, 20, 100, 250, 500, 1000, 2500, 5000, 10000) if tick <= top])
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.set(title=title, xlabel="round $t$ (ADM: iteration)", ylim=(0, top))
    for axes in grid[:, 0]:
        axes.set_ylabel("nonzeros, mean and 10–90%\n(square-root scale)")
    style.legend(figure)
    return figure


def total_variation(table: pd.DataFrame) -> dict[str, Figure]:
    """One figure per setting, of its first three seeds."""
    settings = style.by_setting(table)
    return {f"_{number}" if number else "": _patterns(*setting) for number, setting in enumerate(settings)}


def _patterns(title: str, table: pd.DataFrame) -> Figure:
    seeds, methods = np.unique(table["seed"])[:_PATTERNS], style.algorithms(table)
    figure, grid = style.panels(
        len(seeds), len(methods), (max(1.9, 4 / len(methods)), 1.65), sharex=True, sharey="row"
    )
    for row, seed in zip(grid, seeds, strict=True):
        for axes, (runs, label, colour) in zip(row, methods, strict=True):
            run = runs[runs["seed"] == seed]
            first = run.iloc[0]
            axes.plot(run["index"], run["x"], color=colour, linewidth=1.3)
            axes.plot(run["index"], run["truth"], "--", color="black", linewidth=0.6, label="true pattern")
            outcome = "diverged" if first["status"] == "diverged" else f"error {first['error']:.2g}"
            axes.set_title((f"{label}\n" if seed == seeds[0] else "") + f"ρ = {first['rho']:g}, {outcome}")
        row[0].set_ylabel(f"$x_i$, seed {seed}")
    for axes in grid[-1]:
        axes.set_xlabel("coordinate $i$")
    if title:
        figure.supxlabel(title, fontsize=8)
    style.legend(figure)
    return figure


def _by_round(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    return (
        runs.dropna(subset="nnz")
        .drop_duplicates(["t", "seed"])
        .pivot(index="t", columns="seed", values=column)
    )


def _band(axes: Axes, runs: pd.DataFrame, column: str, colour: str, label: str | None = None) -> None:
    paths = _by_round(runs, column).ffill()
    if len(paths):
        low, middle, high = np.percentile(paths, [10, 50, 90], axis=1)
        axes.fill_between(paths.index, low, high, color=colour, alpha=0.25, linewidth=0, rasterized=True)
        axes.plot(paths.index, middle, color=colour, linewidth=0.7, label=label)


def _references(axes: Axes, rows: pd.DataFrame) -> None:
    per_seed = rows.drop_duplicates("seed")
    axes.axhline(per_seed["k"].mean(), color="black", linestyle=":", linewidth=0.9, label="true $k$")
    axes.axhline(
        per_seed["optimum_nnz"].mean(), color=style.GREY, linestyle="-.", linewidth=0.8, label="exact optimum"
    )


def _mark_divergence(axes: Axes, runs: pd.DataFrame, label: str, colour: str, line: int) -> None:
    ends = runs[runs["status"] == "diverged"].groupby("seed")["t"].max()
    if len(ends):
        axes.plot(ends.median(), runs["n"].max(), "X", color=colour, clip_on=False, label="diverged")
        style.note(axes, f"{label} diverged in {len(ends)} of {runs['seed'].nunique()} runs", colour, line)

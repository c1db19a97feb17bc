"""Pictures of the examples, the real-data comparison and the consensus experiment."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import style

_LOOKS: dict[str, dict] = {
    "reference": {
        "color": "black",
        "marker": "o",
        "fillstyle": "none",
        "markersize": 5,
        "markeredgewidth": 0.6,
    },
    "ADM": {"color": style.ORANGE, "marker": ".", "markersize": 4},
    "OADM": {"color": style.BLUE, "marker": "+", "markersize": 4, "markeredgewidth": 0.7},
}


def example(table: pd.DataFrame) -> dict[str, Figure]:
    kind, settings = table["experiment"].iloc[0], list(style.by_setting(table, keep=("seed",)))
    columns, draw = _EXAMPLES[kind]
    figure, grid = style.panels(len(settings), columns, (7.5 / columns, 2.4))
    for row, (title, rows) in zip(grid, settings, strict=True):
        draw(row, {str(name): part["value"].to_numpy() for name, part in rows.groupby("series", sort=False)})
        if title:
            row[0].set_title("\n".join(filter(None, [title, row[0].get_title()])))
    outcome = "passed" if (table["status"] == "ok").all() else "FAILED"
    figure.supxlabel(f"Check {outcome}: {table['check'].iloc[0]}: {table['error'].max():.1e}", fontsize=8)
    style.legend(figure)
    return {"": figure}


def _points(
    axes: Axes, series: dict[str, np.ndarray], names: tuple[str, ...], xlabel: str, ylabel: str
) -> None:
    for name in names:
        axes.plot(series[name], linestyle="none", label=name, **_LOOKS.get(name, _LOOKS["reference"]))
    axes.set(xlabel=xlabel, ylabel=ylabel)


def _group_lasso(row: np.ndarray, series: dict[str, np.ndarray]) -> None:
    _points(row[0], series, ("cvxpy", "ADM", "OADM"), "coordinate", "coefficient")


def _images(row: np.ndarray, series: dict[str, np.ndarray]) -> None:
    low, high = min(map(min, series.values())), max(map(max, series.values()))
    for axes, (name, values) in zip(row, series.items(), strict=True):
        image = axes.imshow(values.reshape(math.isqrt(len(values)), -1), cmap="cividis", vmin=low, vmax=high)
        axes.set(title=name, xlabel="column", ylabel="row")
    row[0].figure.colorbar(
        image, ax=row[-1], label="value" if low else "label", ticks=None if low else range(int(high) + 1)
    )


def _ldpc(row: np.ndarray, series: dict[str, np.ndarray]) -> None:
    ratios, sent = series["log-likelihood ratio"], series["sent"]
    wrong = (ratios < 0) != sent
    row[0].bar(range(len(ratios)), ratios, color=[style.RED if flipped else style.GREY for flipped in wrong])
    row[0].set(title=f"received: {wrong.sum()} bits wrong (red)", xlabel="bit", ylabel="log-likelihood ratio")
    _points(row[1], series, ("linprog", "OADM"), "bit", "decoded value")
    row[1].set(title=f"decoded: {(abs(series['OADM'] - sent) > 1e-6).sum()} bits wrong", ylim=(-0.1, 1.1))


def _portfolio(row: np.ndarray, series: dict[str, np.ndarray]) -> None:
    _points(row[0], series, ("cvxpy", "OADM"), "asset", "mean weight")
    rounds = range(1, len(series["sector"]) + 1)
    for axes, name, label in (
        (row[1], "regret per round", "regret per round"),
        (row[2], "sector", "weight of the capped sector"),
    ):
        axes.semilogx(rounds, series[name], linewidth=0.7)
        axes.set(xlabel="round $t$", ylabel=label)


_EXAMPLES = {
    "group_lasso": (1, _group_lasso),
    "map_lp": (3, _images),
    "ldpc": (2, _ldpc),
    "robust_pca": (3, _images),
    "portfolio": (3, _portfolio),
}


def real_data(table: pd.DataFrame) -> dict[str, Figure]:
    settings = [
        (title, rows) for _, one in table.groupby("data", sort=False) for title, rows in style.by_setting(one)
    ]
    figure, grid = style.panels(len(settings), 3, (2.7, 2.1))
    for (gap, error, nnz), (title, rows) in zip(grid, settings, strict=True):
        first = rows.iloc[0]
        for runs, label, colour in style.algorithms(rows[rows["status"] == "ok"]):
            means = runs.groupby("pass")[["gap", "test_error", "nnz"]].mean()
            gap.semilogy(means["gap"].clip(lower=1e-8), color=colour, label=label)
            error.plot(means["test_error"], color=colour)
            nnz.plot(means["nnz"], color=colour)
        for axes, column in ((error, "optimum_test_error"), (nnz, "optimum_nnz")):
            axes.axhline(
                rows[column].mean(), color=style.GREY, linestyle="-.", linewidth=0.8, label="exact optimum"
            )
        missing = [
            f"{label}: {runs['status'].iloc[0]}"
            for runs, label, _ in style.algorithms(rows[rows["status"] != "ok"])
        ]
        gap.set(title=f"{style.literal(first['data'])} {title}", ylabel="objective gap (floor 1e-8)")
        error.set(
            title="; ".join(missing), ylabel="test MSE" if first["loss"] == "squared" else "test error rate"
        )
        nnz.set_ylabel("nonzeros of $Dw$")
    for axes in grid[-1]:
        axes.set_xlabel("passes (ADM: iterations)")
    style.legend(figure)
    return {"": figure}


def consensus(table: pd.DataFrame) -> dict[str, Figure]:
    settings, shards = (
        style.by_setting(table, ignore=("shards", "sync_every")),
        sorted(table["shards"].unique()),
    )
    intervals = sorted(table["sync_every"].unique())
    size = max(2.6, 6 / len(intervals)), 1.8
    figure, grid = style.panels(2 * len(settings), len(intervals), size, sharex=True, sharey="row")
    for number, (title, rows) in enumerate(settings):
        gaps, residuals = grid[2 * number], grid[2 * number + 1]
        for (interval, count), runs in rows.groupby(["sync_every", "shards"]):
            means, column = (
                runs.groupby("sync")[["gap", "residual"]].mean().clip(lower=1e-9),
                intervals.index(interval),
            )
            colour = style.PALETTE[shards.index(count) % len(style.PALETTE)]
            gaps[column].semilogy(means["gap"], color=colour, label=f"{count} shard{'s' * (count != 1)}")
            residuals[column].semilogy(means["residual"], color=colour)
            gaps[column].set_title("\n".join(filter(None, [title, f"{interval} rounds between syncs"])))
        gaps[0].set_ylabel("objective gap")
        residuals[0].set_ylabel("consensus residual")
    for axes in grid[-1]:
        axes.set_xlabel("communication rounds")
    style.legend(figure)
    return {"": figure}

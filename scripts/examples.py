"""The applications of the paper's §3, each beside its independent answer."""

import math

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oadm.scripts.shared import command, style
from oadm.scripts.shared.sweep import Sweep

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


def draw(sweep: Sweep) -> dict[str, Figure]:
    table, panels = sweep.table, sweep.single_panels()
    columns, picture = _EXAMPLES[table["experiment"].iloc[0]]
    figure, grid = style.panels(len(panels), columns, (7.5 / columns, 2.4))
    for row, panel in zip(grid, panels, strict=True):
        (run,) = panel.curves
        series = {
            str(name): part["value"].to_numpy() for name, part in run.rows.groupby("series", sort=False)
        }
        picture(row, series)
        if picture is _portfolio:
            row[2].axhline(run.config["cap"], color="black", linestyle="--", linewidth=0.8, label="cap")
        row[0].set_title(f"{panel.title}\n{row[0].get_title()}".strip())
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


def _denoising(row: np.ndarray, series: dict[str, np.ndarray]) -> None:
    greys = matplotlib.colormaps["gray"].with_extremes(bad=style.ORANGE)
    for axes, (name, values) in zip(row, series.items(), strict=True):
        axes.imshow(values.reshape(math.isqrt(len(values)), -1), cmap=greys, vmin=0, vmax=1)
        error, lost = np.nanmean((values - series["photograph"]) ** 2) ** 0.5, np.isnan(values).mean()
        title = name + f": RMS error {error:.3f}" * bool(error) + f", {lost:.0%} lost (orange)" * bool(lost)
        axes.set(title=title, xlabel="column", ylabel="row")
    row[0].set_title("photograph (danielbuechele, CC BY 2.0)")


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
    "denoising": (3, _denoising),
}


if __name__ == "__main__":
    command.main({"examples": draw}, __doc__)

"""One figure for each of Theorems 1–6, and one for the claims about cost."""

import math

import pandas as pd
from matplotlib.figure import Figure

from . import style

_QUANTITIES = {
    "objective": "summed objective excess (6)",
    "residuals": "summed residuals (7)",
    "inequality": "left side of (9)",
    "R1": "regret $R_1$",
    "R2": "regret $R_2$",
    "Rc": "constraint regret $R^c$",
}
_CONSTRAINTS = {
    "lasso": "$x = z$",
    "general": "dense $A$, $B$, $c$",
    "coupled": r"dense $A$, $B$, $c$ and $B^\top B$",
}
_STREAMS = {"iid": style.BLUE, "drifting": style.GREEN, "adversarial": style.ORANGE}


def theorems(table: pd.DataFrame) -> dict[str, Figure]:
    return {str(theorem): _theorem(int(str(theorem)), rows) for theorem, rows in table.groupby("theorem")}


def _theorem(theorem: int, table: pd.DataFrame) -> Figure:
    quantities = list(table["quantity"].unique())
    constraints = [name for name in _CONSTRAINTS if name in set(table["constraint"])]
    figure, grid = style.panels(
        len(quantities), len(constraints), (max(2.6, 7 / len(constraints)), 2.2), sharex="col"
    )
    for row, quantity in zip(grid, quantities, strict=True):
        for axes, constraint in zip(row, constraints, strict=True):
            rows = table[(table["quantity"] == quantity) & (table["constraint"] == constraint)]
            for _, run in rows.groupby(["config", "schedule", "seed"], observed=True):
                first = run.iloc[0]
                if first["schedule"] == "control":
                    axes.plot(
                        run["T"], run["measured"], "x-", color=style.RED, label="adversarial, wrong schedule"
                    )
                    continue
                if first["stream"] in _STREAMS:
                    label, colour = first["stream"].replace("iid", "i.i.d."), _STREAMS[first["stream"]]
                else:
                    label = f"ρ = {first['rho']:g}"
                    colour = style.PALETTE[
                        sorted(table["rho"].unique()).index(first["rho"]) % len(style.PALETTE)
                    ]
                axes.plot(run["T"], run["measured"], "o-", color=colour, markersize=2.5, label=label)
                axes.plot(run["T"], run["bound"], "--", color=colour, linewidth=0.8)
            if rows["measured"].min() > 0:
                axes.set_yscale("log")
            else:
                axes.set_yscale("symlog", linthresh=10.0 ** math.floor(math.log10(rows["bound"].min()) - 1))
            axes.set(xscale="log", title=_CONSTRAINTS[constraint] if quantity == quantities[0] else "")
        row[0].set_ylabel(_QUANTITIES[quantity])
    for axes in grid[-1]:
        axes.set_xlabel("rounds $T$")
    grid[0, 0].plot([], [], "--", color="black", linewidth=0.8, label=f"bound of Theorem {theorem}")
    style.legend(figure)
    return figure


def cost(table: pd.DataFrame) -> dict[str, Figure]:
    figure, [[rounds, work, gap]] = style.panels(1, 3)
    timed = table[table["part"] == "round"]
    for method, rows in timed.groupby("method"):
        rounds.loglog(rows["n"], 1e6 * rows["seconds"], "o-", markersize=3, label=method)
    sizes = timed["n"].sort_values()
    rounds.loglog(
        sizes, 0.5e6 * timed["seconds"].min() * sizes / sizes.min(), ":", color="black", label="slope 1"
    )
    rounds.set(xlabel="coordinates $n$", ylabel="microseconds per round")
    loops = table[table["part"] == "loop"].groupby("method", sort=False)[["iterations", "gap"]].mean()
    for axes, values, label in (
        (work, loops["iterations"], "updates per round"),
        (gap, 100 * loops["gap"], "final objective gap (%)"),
    ):
        axes.bar_label(axes.bar(loops.index, values, color=[style.BLUE, style.GREY], width=0.5), fmt="%.2f")
        axes.set(ylabel=label, ymargin=0.1)
    style.legend(figure)
    return {"": figure}

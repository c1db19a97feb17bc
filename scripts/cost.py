"""The claims about cost: a round's time against n, and one pass against the double loop."""

from matplotlib.figure import Figure

from oadm.scripts.shared import command, style
from oadm.scripts.shared.sweep import Sweep


def draw(sweep: Sweep) -> dict[str, Figure]:
    panels = sweep.single_panels()
    figure, grid = style.panels(len(panels), 3)
    for (rounds, work, gap), panel in zip(grid, panels, strict=True):
        table = panel.curves[0].rows
        timed, loops = table[table["part"] != "loop"], table[table["part"] == "loop"]
        for method, rows in timed.groupby("method"):
            rounds.loglog(rows["n"], 1e6 * rows["seconds"], "o-", markersize=3, label=method)
        sizes = timed["n"].drop_duplicates().sort_values()
        linear = 0.5e6 * timed["seconds"].min() * sizes / sizes.min()
        rounds.loglog(sizes, linear, ":", color="black", label="slope 1")
        rounds.set(title=panel.title, xlabel="coordinates $n$", ylabel="microseconds per round")
        for axes, values, label in (
            (work, loops["iterations"], "updates per round"),
            (gap, 100 * loops["gap"], "final objective gap (%)"),
        ):
            axes.bar_label(
                axes.bar(loops["method"], values, color=[style.BLUE, style.GREY], width=0.5), fmt="%.2f"
            )
            axes.set(ylabel=label, ymargin=0.1)
    style.legend(figure)
    return {"": figure}


if __name__ == "__main__":
    command.main({"cost": draw}, __doc__)

"""OADM and its successors: objective gap, test error and constraint violation against passes."""

from matplotlib.figure import Figure

from oadm.scripts.shared import command, passes, style
from oadm.scripts.shared.sweep import Sweep

BATCH = "For ADM they are iterations, each of which reads the rows many times."


def draw(sweep: Sweep) -> dict[str, Figure]:
    panels = sweep.panels(stated=["data.loss"])
    figure, grid = style.panels(len(panels), 3, (2.8, 2.2))
    for (gap, error, violation), panel in zip(grid, panels, strict=True):
        passes.plot(gap, panel, "gap", "objective gap", is_log=True)
        passes.plot(error, panel, "test_error", "test error rate")
        passes.plot(violation, panel, "violation", r"$\|Fx - z\|$", is_log=True)
        gap.set_title(passes.title(sweep, panel))
        error.set_title(passes.missing(panel))
    seeds = sweep.table["seed"].nunique()
    figure.supxlabel(f"passes, with SVRG's full gradients; means of {seeds} seeds\n{BATCH}", fontsize=8)
    style.legend(figure)
    return {"": figure}


if __name__ == "__main__":
    command.main({"successors": draw}, __doc__)

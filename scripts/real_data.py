"""The methods side by side on real tables: objective gap, test error and nonzeros against passes."""

from matplotlib.figure import Figure

from oadm.scripts.shared import command, passes, style
from oadm.scripts.shared.sweep import Sweep


def draw(sweep: Sweep) -> dict[str, Figure]:
    panels = sweep.panels()
    figure, grid = style.panels(len(panels), 3, (2.7, 2.1))
    for (gap, error, nnz), panel in zip(grid, panels, strict=True):
        losses = {curve.rows["loss"].iloc[0] for curve in panel.curves}
        measures = {"test MSE" if loss == "squared" else "test error rate" for loss in losses}
        passes.plot(gap, panel, "gap", "objective gap", is_log=True)
        passes.plot(error, panel, "test_error", " or ".join(sorted(measures)))
        passes.plot(nnz, panel, "nnz", "nonzeros of $Dw$")
        gap.set_title(passes.title(sweep, panel))
        error.set_title(passes.missing(panel))
    for axes in grid[-1]:
        axes.set_xlabel("passes (ADM: iterations)")
    style.legend(figure)
    return {"": figure}


if __name__ == "__main__":
    command.main({"real_data": draw}, __doc__)

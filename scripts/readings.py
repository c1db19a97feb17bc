"""Which of the paper's verdicts depend on how it is read."""

from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from oadm.scripts.claims import readings
from oadm.scripts.claims.readings import MARKS
from oadm.scripts.shared import command, style
from oadm.scripts.shared.sweep import Sweep

SHADES = ListedColormap(["#88CCEE", "#EEEEEE", "#EEAA77"])


def draw(sweep: Sweep) -> dict[str, Figure]:
    """A grid for each value of any swept key but the reading and the figure."""
    panels = sweep.along("reading").along("figure").single_panels(by_seed=False)
    grids = [readings.verdicts(panel.curves[0].rows) for panel in panels]
    figure, places = style.panels(len(panels), 1, (3 + 0.35 * grids[0].shape[1], 2 + 0.19 * len(grids[0])))
    for (axes,), panel, grid in zip(places, panels, grids, strict=True):
        axes.imshow(grid.map([*MARKS].index), cmap=SHADES, vmin=0, vmax=2, aspect="auto")
        for row, verdicts in enumerate(grid.to_numpy()):
            for column, verdict in enumerate(verdicts):
                axes.text(column, row, MARKS[verdict], ha="center", va="center", fontsize=7)
        axes.set_xticks(range(grid.shape[1]), grid.columns, rotation=60, ha="right", rotation_mode="anchor")
        axes.set_yticks(range(len(grid)), grid.index)
        axes.set_title(f"{panel.title}\nDoes the claim hold?".strip())
    return {"": figure}


if __name__ == "__main__":
    command.main({"readings": draw}, __doc__)

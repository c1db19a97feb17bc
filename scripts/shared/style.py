"""One look for every figure, and the helpers that plots share."""

import itertools
import math
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Literal, cast

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib import colors
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oadm._support.files import atomic

Sharing = bool | Literal["row", "col"]

# Okabe and Ito's palette, which stays distinct with any common colour blindness.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#666666")
BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY = PALETTE
# For further curves: a brown and Tol's muted palette, with those least like the paper's four algorithms
# first.
_SPARE = (
    "#8C510A",
    "#332288",
    "#88CCEE",
    "#999933",
    "#882255",
    "#DDCC77",
    "#AA4499",
    "#117733",
    "#CC6677",
    "#44AA99",
)
#: They tell curves apart in grey, and leave dashes for the lines of reference.
MARKERS = ("o", "s", "^", "D", "v", "P", "*", "<", ">", "h")
PAGE_WIDTH = 6.75  # inches, of the text of an ICML paper
NOTE_HEIGHT = 0.08  # of a panel
NOTE_TOP = 0.62  # likewise: where a panel's first note stands by default
_GOLDEN = 0.618  # steps of this much round the colour wheel stay far apart
_LEGEND_LINE = 0.18  # inches
_CAPTION_LINE = 0.14  # likewise
_LETTERS_IN_AN_INCH = 15  # of a caption, with room for wide ones

_LOOK: dict = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=PALETTE),
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "pdf.fonttype": 42,
    "figure.dpi": 170,
}


def applied() -> AbstractContextManager[None]:
    """Our look, for the figures that are made or saved inside. What the program has set itself stays."""
    look = {
        key: value for key, value in _LOOK.items() if matplotlib.rcParams[key] == matplotlib.rcParamsOrig[key]
    }
    return matplotlib.rc_context(look)


def panels(
    rows: int,
    columns: int,
    size: tuple[float, float] = (2.5, 2.1),
    sharex: Sharing = False,
    sharey: Sharing = False,
) -> tuple[Figure, np.ndarray]:
    """A figure and a 2-D array of axes, each of `size` inches."""
    figure = Figure((size[0] * columns, size[1] * rows + 0.3), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey)


def columns(settings: Sequence[Mapping[str, object]]) -> int:
    """For panels with these settings: one for each value of the last key, if they fit a page."""
    count = len({list(setting.values())[-1] for setting in settings if setting})
    return count if 2 <= count <= 4 else min(len(settings), 3)


def grid(
    settings: Sequence[Mapping[str, object]], sharey: Sharing = False, width: float | None = None
) -> tuple[Figure, list[Axes]]:
    """A figure, and axes for each setting. `width` is the whole figure's, in inches."""
    across = columns(settings)
    down = math.ceil(len(settings) / across)
    panel_width = max(2.7, 7 / across) if width is None else width / across
    panel_height = 2.7 if down == 1 else 2.1
    figure, places = panels(down, across, (panel_width, panel_height), sharey=sharey)
    for axes in places.flat[len(settings) :]:
        axes.remove()
    return figure, list(places.flat[: len(settings)])


def is_leftmost(axes: Axes) -> bool:
    place = axes.get_subplotspec()
    return place is None or place.is_first_col()


def colours(wishes: list[object], spare_ours: bool) -> list[str]:
    """As many different colours. A wish is granted to the first that has it."""
    for wish in filter(None, wishes):
        if not colors.is_color_like(wish):
            raise ValueError(f"algorithm.colour must be a colour, such as red or '#AA4499', got {wish!r}")
    wanted = [colors.to_hex(cast(str, wish)) if wish else None for wish in wishes]
    wheel = (colors.hsv_to_rgb((step * _GOLDEN % 1, 0.8, 0.75)) for step in itertools.count())
    offered = itertools.chain(_SPARE if spare_ours else (*PALETTE[:-1], *_SPARE), wheel)
    spare = (colour for colour in map(colors.to_hex, offered) if colour not in wanted)  # type: ignore[arg-type]
    return [wish if wish and wish not in wanted[:place] else next(spare) for place, wish in enumerate(wanted)]


def levels(axes: Axes, heights: list[tuple[float, str]], label: str, dashes: str) -> None:
    """A line for reference: grey if all curves share it, and else one for each, in its colour."""
    heights = [(height, colour) for height, colour in heights if not math.isnan(height)]
    is_shared = np.allclose([height for height, _ in heights], heights[0][0], atol=0) if heights else False
    for height, colour in [(heights[0][0], GREY)] if is_shared else heights:
        axes.axhline(height, color=colour, linestyle=dashes, linewidth=0.8)
    if heights:
        axes.plot([], [], color=GREY, linestyle=dashes, linewidth=0.8, label=label)


def legend(figure: Figure) -> None:
    """One legend above all panels, in as few rows as fit. The figure grows to hold it."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    width, height = figure.get_size_inches()
    for rows in range(1, len(entries) + 1):
        across = math.ceil(len(entries) / rows)
        box = figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=across)
        needed = box.get_window_extent().width / figure.dpi + 0.2
        if needed <= width or across == 1:
            figure.set_size_inches(max(width, needed), height + _LEGEND_LINE * (rows - 1))
            return
        box.remove()


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics, nor leave out of a legend."""
    return " " * str(text).startswith("_") + str(text).replace("$", r"\$")


def note(axes: Axes, text: str, colour: str = "black", top: float = NOTE_TOP) -> None:
    """Below any earlier one. The first stands at `top`, as a share of the panel's height."""
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
    height = top - NOTE_HEIGHT * len(axes.texts)
    axes.text(0.97, height, text, color=colour, ha="right", transform=axes.transAxes, fontsize=7, bbox=box)


def caption(figure: Figure, lines: list[str]) -> None:
    """Below the panels, and below any earlier caption. The figure grows to hold it."""
    if not lines:
        return
    width, height = figure.get_size_inches()
    wrapped = [part for line in lines for part in textwrap.wrap(line, int(width * _LETTERS_IN_AN_INCH))]
    figure.set_size_inches(width, height + _CAPTION_LINE * len(wrapped))
    figure.supxlabel("\n".join([*figure.get_supxlabel().splitlines(), *wrapped]), fontsize=8)


def footnote(figure: Figure, lines: list[str]) -> None:
    """A warning, which turns the caption red."""
    caption(figure, list(map(literal, lines)))
    figure.supxlabel(figure.get_supxlabel(), color=RED, fontsize=8)


def save(figure: Figure, *paths: Path) -> None:
    engine = figure.get_layout_engine()
    if engine is not None:
        with applied():
            engine.execute(figure)
    figure.set_layout_engine(None)  # or each save would lay it out and draw it once more
    for path in paths:
        kind = path.suffix[1:].lower()
        undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
        with applied(), atomic(path) as draft:
            figure.savefig(draft, format=kind, metadata=undated)

"""The plot of `oadm fit --plot`."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from oadm._engine.files import atomic
from oadm._engine.types import Array

_MOST_NAMES = 40
_LOOK = {"font.size": 8, "text.parse_math": False, "pdf.fonttype": 42, "lines.linewidth": 1.1}
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#666666")  # Okabe and Ito's


@matplotlib.rc_context(_LOOK)  # type: ignore[arg-type]
def draw(features: list[str], coef: Array, classes: list[str] | None, path: Path) -> None:
    figure = Figure((7, 3.8), dpi=170, layout="constrained")
    axes, is_named = figure.subplots(), len(features) <= _MOST_NAMES
    axes.set_prop_cycle(color=_COLOURS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.axhline(0, color="grey", linewidth=0.5)
    axes.plot(coef.T, "o" if is_named else "-", drawstyle="steps-mid", markersize=4)
    if is_named:
        axes.set_xticks(range(len(features)), [name[:24] for name in features], rotation=60, ha="right")
    axes.set(xlabel="feature" if is_named else "feature, by place", ylabel="coefficient")
    if classes:
        labels = [f"class {label}" for label in classes]
        figure.legend(axes.lines[1:], labels, loc="outside upper center", ncols=7, frameon=False)
    kind = path.suffix[1:].lower()
    with atomic(path) as draft:
        figure.savefig(
            draft, format=kind, metadata={"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
        )

"""The pictures of `--plot`."""

from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from oadm._engine.files import atomic
from oadm._engine.types import Array

if TYPE_CHECKING:
    from .._denoising import Denoised
    from .._files.series import Column

_MOST_NAMES = 40
_CROWD = 5000  # points; more are drawn small, and as an image within a PDF
_LOOK = {
    "font.size": 8,
    "text.parse_math": False,
    "pdf.fonttype": 42,
    "lines.linewidth": 1.1,
    "date.converter": "concise",
}
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#666666")  # Okabe and Ito's


@matplotlib.rc_context(_LOOK)  # type: ignore[arg-type]
def coefficients(features: list[str], coef: Array, classes: list[str] | None, path: Path) -> None:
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
    _save(figure, path)


@matplotlib.rc_context(_LOOK)  # type: ignore[arg-type]
def series(y: "Column", x: "Column | None", result: "Denoised", order: int, path: Path) -> None:
    figure = Figure((7, 3.8), dpi=170, layout="constrained")
    axes, n = figure.subplots(), len(y.values)
    places = np.arange(1, n + 1) if x is None else x.values
    ranking, is_crowd = np.argsort(places, kind="stable"), n > _CROWD
    axes.spines[["top", "right"]].set_visible(False)
    size = 1 if is_crowd else 3
    axes.plot(places, y.values, ".", color="#999999", markersize=size, rasterized=is_crowd, label="data")
    style, label = "steps-mid" if order == 1 else "default", f"fitted: order {order}, lam = {result.lam:.3g}"
    axes.plot(places[ranking], result.fitted[ranking], color=_COLOURS[0], drawstyle=style, label=label)
    axes.set(xlabel="row" if x is None else x.name[:80], ylabel=y.name[:60])
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    kind = path.suffix[1:].lower()
    with atomic(path) as draft:
        figure.savefig(
            draft, format=kind, metadata={"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
        )

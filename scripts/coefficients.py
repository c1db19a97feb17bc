"""The plot of `oadm fit --plot`."""

from pathlib import Path
from typing import Any

from oadm._checks import Array
from oadm.scripts import style

_MOST_NAMES = 40


def draw(features: list[str], coef: Array, classes: list[Any] | None, path: Path) -> None:
    figure, [[axes]] = style.panels(1, 1, (7, 3.5))
    is_named = len(features) <= _MOST_NAMES
    axes.axhline(0, color=style.GREY, linewidth=0.5)
    for model, values in enumerate(coef):
        label = f"class {style.literal(classes[model])}" if classes else None
        axes.plot(values, "o" if is_named else "-", drawstyle="steps-mid", markersize=4, label=label)
    if is_named:
        axes.set_xticks(
            range(len(features)), [style.literal(name[:24]) for name in features], rotation=60, ha="right"
        )
    axes.set(xlabel="feature" if is_named else "feature, by place", ylabel="coefficient")
    style.legend(figure)
    style.save(figure, path)

"""One look for every figure, and the helpers that plots share."""

import json
import math
from pathlib import Path
from typing import Literal

import matplotlib
import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oadm._engine.files import atomic

Sharing = bool | Literal["row", "col"]

# Okabe and Ito's palette, which stays distinct with any common colour blindness.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#666666")
BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY = PALETTE
ALGORITHMS = {
    "oadm": ("OADM", BLUE),
    "adm": ("ADM", ORANGE),
    "adm_early": ("ADM, stopped early", RED),
    "fobos": ("FOBOS", GREEN),
    "rda": ("RDA", PINK),
    "estimator": ("estimator's partial_fit", "black"),
}

matplotlib.rcParams.update(
    {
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
)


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


def legend(figure: Figure, columns: int = 7) -> None:
    """One legend for all panels, above them."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        columns = math.ceil(len(entries) / math.ceil(len(entries) / columns))  # rows of even length
        figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=columns)


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    kind = path.suffix[1:].lower()
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    with atomic(path) as draft:
        figure.savefig(draft, format=kind, metadata=undated)


def algorithms(table: pd.DataFrame) -> list[tuple[pd.DataFrame, str, str]]:
    """Each algorithm's rows, label and colour."""
    present = set(table["algorithm"].unique())
    return [(table[table["algorithm"] == key], *look) for key, look in ALGORITHMS.items() if key in present]


def by_setting(
    table: pd.DataFrame, ignore: tuple[str, ...] = (), keep: tuple[str, ...] = ()
) -> list[tuple[str, pd.DataFrame]]:
    """The rows split by whatever the sweep varied, apart from the algorithm, the seeds and `ignore`."""
    configs = {
        text: pd.json_normalize(json.loads(text)).iloc[0].to_dict() for text in table["config"].unique()
    }
    ignore = tuple({"algorithm.name", "seed", "seeds", *ignore} - set(keep))

    def varies(key: str) -> bool:
        if key.startswith("algorithm."):  # an algorithm's own key counts only if it varies within one
            if key.removeprefix("algorithm.") in next(iter(configs.values())):
                return False
            pairs = {(config["algorithm.name"], str(config.get(key))) for config in configs.values()}
            return len(pairs) > len({name for name, _ in pairs})
        return len({str(config[key]) for config in configs.values() if key in config}) > 1

    keys = sorted({key for config in configs.values() for key in config}, key=lambda key: (key == "rho", key))
    keys = [key for key in keys if key not in ignore and varies(key)]
    groups: dict[tuple[object, ...], list[str]] = {}
    for text, config in configs.items():
        values = (config.get(key) for key in keys)
        groups.setdefault(
            tuple(v if isinstance(v, int | float | np.number) else str(v) for v in values), []
        ).append(text)
    return [
        (
            literal(
                ", ".join(
                    f"{key.replace('rho', 'ρ')} = {value}" for key, value in zip(keys, values, strict=True)
                )
            ),
            table[table["config"].isin(groups[values])],
        )
        for values in sorted(groups, key=lambda values: [(isinstance(v, str), v) for v in values])
    ]


def note(axes: Axes, text: str, colour: str = "black", line: int = 0) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
    height = 0.62 - 0.1 * line
    axes.text(0.97, height, text, color=colour, ha="right", transform=axes.transAxes, fontsize=7, bbox=box)

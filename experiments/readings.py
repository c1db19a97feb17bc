"""One of Figures 1–3 again, from its own config, under another reading of the paper."""

import itertools
import re

import hydra
import pandas as pd
from omegaconf import DictConfig

from ._runner import configs, jobs

_READINGS = r"default|summed|divided|shuffled|rda_rho|k\d+"


def run(config: DictConfig) -> pd.DataFrame:
    """The figure's own table, with all its seeds, and the reading as a column."""
    readings = str(config.reading).split("+")
    if unknown := [reading for reading in readings if not re.fullmatch(_READINGS, reading)]:
        raise ValueError(
            f"there is no reading {unknown[0]!r}; choose from summed, divided, shuffled, rda_rho, k30, ..."
        )
    if config.figure not in config.shown:
        raise ValueError(f"figure must be one of {', '.join(config.shown)}, got {config.figure!r}")
    first, found = f"experiment={config.figure}", configs.Configs([], [])
    written = hydra.compose("config", [first], return_hydra_config=True)
    choices = found.own_sweep(written) | found.parse([*config.shown[config.figure], *config.everywhere])
    if "k" not in written.data:
        choices.pop("data.k", None)
    tables = []
    for texts in itertools.product(*(choice.texts for choice in choices.values())):
        point = hydra.compose("config", [first, f"seed={config.seed}", *map("{}={}".format, choices, texts)])
        _read(point, readings)
        table = jobs.table_of(point)
        tables.append(table if point.rho is None else table.assign(rho=float(point.rho)))
    return pd.concat(tables).assign(reading=config.reading, figure=config.figure)


run.depends_on = [configs.FOLDER]  # type: ignore[attr-defined]


def _read(point: DictConfig, readings: list[str]) -> None:
    if "summed" in readings and point.algorithm.name == "oadm" and point.rho is not None:
        point.algorithm.update(rho=point.rho / point.data.N, eta=point.eta / point.data.N)
    point.data.divide_by_N |= "divided" in readings
    point.shuffle |= "shuffled" in readings
    point.rda_uses_rho ^= "rda_rho" in readings
    for reading in readings:
        if reading.startswith("k") and "k" in point.data:
            point.data.k = int(reading[1:])

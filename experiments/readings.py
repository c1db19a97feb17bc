"""One of Figures 1–3 again, from its own config, under another reading of the paper."""

import re
from dataclasses import dataclass

import pandas as pd
from omegaconf import DictConfig

from ._runner import jobs
from ._runner.declarations import Keys, declare

_READINGS = r"default|summed|divided|shuffled|rda_rho|k\d+"


@dataclass(kw_only=True)
class ReadingsKeys(Keys):
    reading: str  #: several are joined by +
    figure: str  #: the name of its experiment
    shown: dict[str, list[str]]  #: for each figure, the overrides that leave what the paper shows
    everywhere: list[str]  #: overrides of all the figures

    def __post_init__(self) -> None:
        for reading in self.reading.split("+"):
            if not re.fullmatch(_READINGS, reading):
                raise ValueError(
                    f"there is no reading {reading!r}; choose from summed, divided, shuffled, "
                    "rda_rho, k30, ..."
                )
        if self.figure not in self.shown:
            raise ValueError(f"figure must be one of {', '.join(self.shown)}, got {self.figure!r}")

    def sweep(self) -> list[str]:
        """The overrides of the figure's own sweep."""
        lines = [*self.shown[self.figure], *self.everywhere]
        if self.figure == "total_variation":  # its x is not sparse
            lines = [line for line in lines if not line.startswith("data.k=")]
        return [f"experiment={self.figure}", *lines]


@declare(ReadingsKeys, includes=ReadingsKeys.sweep)
def run(keys: ReadingsKeys) -> pd.DataFrame:
    """The figure's own table, with all its seeds, and the reading as a column."""
    included = jobs.surroundings().included
    if included is None:
        raise ValueError("the experiment readings needs its sweep: call oadm.experiments.run")
    tables = []
    for job in included:
        config = job.config()
        config.seed = keys.seed
        _apply(keys.reading.split("+"), config)
        table = jobs.table_of(config)
        tables.append(table if config.rho is None else table.assign(rho=float(config.rho)))
    return pd.concat(tables).assign(reading=keys.reading, figure=keys.figure)


def _apply(readings: list[str], config: DictConfig) -> None:
    if "summed" in readings and config.algorithm.name == "oadm" and config.rho is not None:
        config.algorithm.update(rho=config.rho / config.data.N, eta=config.eta / config.data.N)
    config.data.divide_by_N |= "divided" in readings
    config.shuffle |= "shuffled" in readings
    config.rda_uses_rho ^= "rda_rho" in readings
    for reading in readings:
        if reading.startswith("k") and "k" in config.data:
            config.data.k = int(reading[1:])

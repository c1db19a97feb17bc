"""figures/data: the published numbers of Figures 1-3, and the versions that made them."""

import json
import platform
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from oadm._support.files import atomic

from . import drawn
from .drawn import Tables

FORMAT_VERSION = 1

_DIGITS = "%.5g"  # with one more, the files would take over 1 MB
_RECORD = "versions.json"


class Figure(NamedTuple):
    title: str
    numbers: Callable[[pd.DataFrame], Tables]  #: from the results of its experiment


#: By experiment.
FIGURES = {
    "convergence": Figure("Figure 1", drawn.figure1),
    "sparsity": Figure("Figure 2", drawn.figure2),
    "total_variation": Figure("Figure 3", drawn.figure3),
}


def numbers(experiment: str, results: pd.DataFrame) -> Tables:
    try:
        return FIGURES[experiment].numbers(results)
    except KeyError as error:
        raise ValueError(f"the results of {experiment} lack {error}; run `oadm reproduce` again") from None


def write(folder: Path, results: Mapping[str, pd.DataFrame]) -> None:
    """Publish the results of each experiment."""
    texts = {}
    versions = {}
    for experiment, rows in results.items():
        versions[experiment] = json.loads(rows["versions"].iloc[0])
        for name, table in numbers(experiment, rows).items():
            texts[f"{name}.csv"] = table.to_csv(float_format=_DIGITS, lineterminator="\n")
    machine = f"{platform.system()} {platform.machine()}"
    record = {"format_version": FORMAT_VERSION, "machine": machine, "versions": versions}
    texts[_RECORD] = json.dumps(record, indent=2) + "\n"
    for name, text in texts.items():
        with atomic(folder / name) as draft:
            draft.write_bytes(text.encode())


def versions(folder: Path) -> dict[str, dict[str, str]]:
    """Of each library, by experiment. It refuses a folder that this release cannot read."""
    path = folder / _RECORD
    if not path.exists():
        raise ValueError(
            f"there are no published numbers in {folder}; run this in a checkout, or give --figures"
        )
    try:
        record = json.loads(path.read_bytes())
        if record["format_version"] <= FORMAT_VERSION:
            return {experiment: dict(record["versions"][experiment]) for experiment in FIGURES}
    except (ValueError, LookupError, TypeError):
        raise ValueError(f"{path} is damaged") from None
    raise ValueError(f"{path} has format version {record['format_version']}: upgrade oadm")


def read(folder: Path, like: Tables) -> Tables:
    """The published tables that have the names and the columns of these."""
    return {name: _read_table(folder / f"{name}.csv", table) for name, table in like.items()}


def _read_table(path: Path, like: pd.DataFrame) -> pd.DataFrame:
    keys = like.index.to_frame().dtypes
    try:
        table = pd.read_csv(path, dtype={**keys, **dict.fromkeys(like.columns, float)})
        table = table.set_index(list(keys.index))
    except KeyError:
        raise ValueError(f"{path} is damaged: its first line must name {', '.join(keys.index)}") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {str(error).strip().splitlines()[0]}") from None
    if not table.index.is_unique:
        raise ValueError(f"{path} is damaged: it gives a point twice")
    return table

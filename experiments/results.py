"""The results format: tidy parquet with a version. docs/formats.md lists the columns."""

import functools
import json
import platform
from importlib import metadata
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from oadm._engine.files import atomic

FORMAT_VERSION = 1

_LIBRARIES = ("oadm", "numpy", "scipy", "numba", "scikit-learn")


@functools.cache
def versions() -> str:
    found = {name: metadata.version(name) for name in _LIBRARIES}
    return json.dumps(found | {"python": platform.python_version()})


def stamped(table: pd.DataFrame, config: dict[str, object]) -> pd.DataFrame:
    """The table with the columns that every result has."""
    shared = {
        "experiment": config["experiment"],
        "seed": table.get("seed", config["seed"]),
        "status": table.get("status", "ok"),
        "config": json.dumps(config, sort_keys=True),
        "versions": versions(),
        "format_version": FORMAT_VERSION,
    }
    return table.assign(**shared).astype({"config": "category", "versions": "category"})


def write(table: pd.DataFrame, path: Path) -> None:
    with atomic(path) as draft:
        table.to_parquet(draft, index=False)


def merge(parts: list[Path], path: Path) -> None:
    tables = [pq.read_table(part).replace_schema_metadata() for part in parts]
    with atomic(path) as draft:
        pq.write_table(pa.concat_tables(tables, promote_options="permissive"), draft)


def is_readable(path: Path) -> bool:
    try:
        pq.read_metadata(path)
    except (OSError, pa.ArrowException):
        return False
    return True


def read(path: Path) -> pd.DataFrame:
    try:
        table = pd.read_parquet(path)
        version = table["format_version"].max()
    except (KeyError, pa.ArrowException):
        raise ValueError(
            f"{path} is not a results file of oadm, or is damaged; run its sweep again"
        ) from None
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}, newer than {FORMAT_VERSION}: upgrade oadm")
    return table

"""The results format: tidy parquet with a version. docs/formats.md lists the columns."""

import contextlib
import functools
import json
import platform
from collections import defaultdict
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from oadm._support.files import atomic

FORMAT_VERSION = 1

_LIBRARIES = ("oadm", "numpy", "scipy", "numba", "scikit-learn")
_SEEDS = ("seed", "seeds")


class Part(NamedTuple):
    """One job of a sweep."""

    path: str  #: of its table
    swept: dict[str, object]  #: its values of the swept keys that reach it
    plot: dict[str, object]

    def setting(self, *without: str) -> str:
        return json.dumps({key: value for key, value in self.swept.items() if key not in without})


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


def write(table: pd.DataFrame, path: Path, sources: dict[str, str] | None = None) -> None:
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    with atomic(path) as draft:
        pq.write_table(arrow.replace_schema_metadata({"sources": json.dumps(sources or {})}), draft)


def sources_of(path: Path) -> dict[str, str] | None:
    """The files that a job's table was written with, or None if it is missing or damaged."""
    try:
        return json.loads(pq.read_metadata(path).metadata[b"sources"])
    except (OSError, KeyError, TypeError, pa.ArrowException):
        return None


def merge(parts: list[Part], path: Path) -> None:
    """Each swept key becomes a column, which is null where a job lacks the key. A run is kept once."""
    keys = dict.fromkeys(key for part in parts for key in part.swept)
    columns = {key: _column([part.swept.get(key) for part in parts]) for key in keys}
    tables, seeds = [], defaultdict[str, set[int]](set)
    for place, part in enumerate(parts):
        table, seen = pq.read_table(part.path).replace_schema_metadata(), seeds[part.setting(*_SEEDS)]
        table = table.filter(~table["seed"].to_pandas().isin(seen).to_numpy())
        seen.update(table["seed"].unique().to_pylist())
        plot = pa.scalar(json.dumps(part.plot | {"swept": part.swept}))
        for key, column in columns.items():
            if key not in table.column_names:
                table = table.append_column(key, pa.repeat(column[place], len(table)))
        tables.append(table.append_column("plot", pa.repeat(plot, len(table)).dictionary_encode()))
    with atomic(path) as draft:
        pq.write_table(pa.concat_tables(tables, promote_options="permissive"), draft)


def idle_keys(parts: list[Part]) -> Iterator[str]:
    """The swept keys that made no difference to any job's numbers."""
    keys = dict.fromkeys(key for part in parts for key in part.swept)

    def numbers(part: Part) -> pa.Table:
        table = pq.read_table(part.path)
        return table.select([name for name in table.column_names if name not in (*keys, "config")])

    for key in keys:
        firsts: dict[str, Part] = {}
        pairs = [(firsts.setdefault(part.setting(key), part), part) for part in parts]
        pairs = [(first, part) for first, part in pairs if first is not part]
        if pairs and all(numbers(first).equals(numbers(part)) for first, part in pairs):
            yield key


def _column(values: list[object]) -> pa.Array:
    """Lists, and values of mixed kinds, are JSON."""
    with contextlib.suppress(pa.ArrowException, OverflowError):
        if not pa.types.is_nested((column := pa.array(values)).type):
            return column
    return pa.array(
        [value if value is None or isinstance(value, str) else json.dumps(value) for value in values]
    )


def read(path: Path) -> pd.DataFrame:
    try:
        table = pd.read_parquet(path)
        version, _ = table["format_version"].max(), table[["experiment", "seed", "status", "config"]].iloc[0]
    except (KeyError, IndexError, pa.ArrowException):
        raise ValueError(
            f"{path} is not a results file of oadm, or is damaged; run its sweep again"
        ) from None
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}, newer than {FORMAT_VERSION}: upgrade oadm")
    return table

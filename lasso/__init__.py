"""The tool for users' own data. Its estimators are reached as `oadm.GeneralizedLasso` and so on.

Importing this package is quick: scikit-learn and pyarrow load only when they are used.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from oadm._engine.types import Array, Matrix, Sparse

from ._commands.options import add_commands

__all__ = ["Table", "add_commands", "read_table", "structure"]


class Table(NamedTuple):
    X: Matrix
    y: Array
    features: list[str]


def read_table(
    path: str | Path, target: str | None, drop: Sequence[str] = (), labelled: bool = False
) -> Table:
    """A whole file, read as `oadm fit` reads it. If `labelled`, the target is a class and stays text."""
    from ._files import readers

    table = readers.Table(path, readers.Reading(), target, list(drop), labelled=labelled)
    return Table(*table.whole(), table.features)


def structure(
    name: str,
    features: list[str],
    *,
    shape: str | Sequence[int] | None = None,
    edges: str | Path | None = None,
) -> Sparse | None:
    """The D of `oadm fit --structure name` over these features; None for the lasso."""
    from ._files import structures

    return structures.build(name, features, shape=shape, edges=edges)

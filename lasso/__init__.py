"""The tool for users' own data. Its estimators are reached as `oadm.GeneralizedLasso` and so on.

Importing this package is quick: scikit-learn and pyarrow load only when they are used.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oadm._support.types import Array, Matrix, Sparse

from ._commands.options import add_commands

__all__ = ["Table", "add_commands", "files_of", "read_table", "structure"]


class Table(NamedTuple):
    X: Matrix
    y: Array
    features: Sequence[str]
    indicators: list[int]  #: the places of the features that stand for a category's levels


def read_table(
    path: str | Path, target: str | None, drop: Sequence[str] = (), labelled: bool = False
) -> Table:
    """A whole file, read as `oadm fit` reads it. If `labelled`, the target is a class and stays text."""
    from ._commands import output
    from ._files import finding, requests, rows, tables, troubles

    request = requests.Request(target, drop, loss="logistic" if labelled else None)
    with finding.files(path) as files:
        try:
            table = tables.to_fit(files, requests.Reading(), request, tables.Fitted())
        except troubles.Refusal as error:
            raise ValueError(error.faults) from None
        X, y, _ = rows.join(list(table.chunks()), table.width)
    for note in table.notes:
        output.say(note)
    return Table(X, np.array(table.classes)[y] if labelled else y, table.features, table.indicators)


def files_of(path: str | Path) -> list[str]:
    """The files that `read_table` opens for this path, which may be a folder or a glob."""
    from ._files import finding

    return finding.names(path)


def structure(
    name: str,
    features: Sequence[str],
    *,
    shape: str | Sequence[int] | None = None,
    edges: str | Path | None = None,
    indicators: Sequence[int] = (),
) -> Sparse | None:
    """The D of `oadm fit --structure name` over these features; None for the lasso."""
    from ._files.structures import Structure

    return Structure(name, shape=shape, edges=edges).matrix(features, indicators)

"""A config in, a tidy table out; and the `oadm` command.

`run` is the command for Python, and `declare` gives an experiment of your own typed keys. Besides these, only
the command line and the `_target_`s in `conf/` are a stable interface.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["declare", "run"]


def run(*overrides: str) -> "pd.DataFrame":
    """Run a sweep as `oadm run` does, and return its table. It draws nothing: see `oadm.scripts.draw`.

    Parameters
    ----------
    *overrides : str
        The command's arguments, one to a string: Hydra's overrides, "--toy", and "--config-dir" with its
        folder.

    Returns
    -------
    pandas.DataFrame
        The table that is also written to the results folder; for several experiments, one after the other.

    Raises
    ------
    ValueError
        If an override is refused, or a job fails. With "keep_going=true" a failed job is a row, and a
        warning.

    Examples
    --------
    >>> table = run("experiment=sparsity", "n=200", "algorithm=oadm,rda", "seeds=2")  # doctest: +SKIP
    """
    from . import cli

    return cli.table_of(overrides)


def declare(schema: type) -> Callable[[Callable], Callable]:
    """A decorator that declares the keys of an experiment's function.

    The function then gets an instance of the dataclass. A value of the wrong type, or a key that the
    dataclass lacks and nothing refers to, is refused before any job starts.

    Parameters
    ----------
    schema : type
        A dataclass with a field for each key that the function reads, `seed` included. A default serves where
        the config lacks the key. OmegaConf checks the types, and a `Literal` lists a key's choices.

    Returns
    -------
    callable
        The decorator.
    """
    from ._runner import declarations

    return declarations.declare(schema)

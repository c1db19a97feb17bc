"""Fitting rows spread over many files or machines. `Consensus` works without Dask; `fit` needs it."""

from oadm.lasso._distributed.cluster import connect
from oadm.lasso._distributed.consensus import Consensus
from oadm.lasso._distributed.fitting import fit

__all__ = ["Consensus", "connect", "fit"]
__path__: list[str] = []  # released pickles name modules below this one: see oadm._support.imports

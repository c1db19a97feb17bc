"""Fitting rows spread over many files or machines. `Consensus` works without Dask; `fit` needs it."""

from oadm.distributed._cluster import connect
from oadm.distributed._consensus import Consensus
from oadm.distributed._fit import fit

__all__ = ["Consensus", "connect", "fit"]

"""Which tasks are signals in disguise, and which method their D calls for."""

from typing import NamedTuple

import numpy as np
from scipy import special

from oadm._support.types import Array, is_sparse

from ..pairs import Pair
from ..structure import Structure
from ..task import Solution, Task
from .graph import Graph
from .riccati import HIGHEST_ORDER
from .signal import Goal, Signal, Smoother, smooth
from .steps import Steps
from .trend import Trend

_LEAST_BEND = 1e-20  # of its terms; a pair holds a row at zero to far less


class Method(NamedTuple):
    smoother: Smoother
    strength: float = 1.0  #: D is this times the smoother's own
    least_points: int = 1  #: that have to be seen


def method_for(structure: Structure) -> Method | None:
    D, n, order = structure.D, structure.n, structure.n - structure.m
    if structure.m and 1 <= order <= HIGHEST_ORDER and D.nnz == structure.m * (order + 1):
        places, strength = np.arange(order + 1), float(D.data[order])
        stencil = strength * special.comb(order, places) * (-1.0) ** (order - places)
        is_banded = np.array_equal(D.indices.reshape(-1, order + 1), np.arange(structure.m)[:, None] + places)
        if is_banded and np.all(D.data.reshape(-1, order + 1) == stencil):
            return Method(Steps() if order == 1 else Trend(n, order), strength, order)
    if structure.m and structure.is_graph and structure.tails.max() < n:
        return Method(Graph(n, structure.heads, structure.tails, D.data[::2]))
    return None


def solve(task: Task, tol: float, max_iter: int) -> Solution | None:
    """None unless each row has at most one entry, and there is a method for D."""
    rows, n = task.rows, task.structure.n
    if not (task.is_squared and task.alpha and is_sparse(rows) and np.diff(rows.indptr).max() <= 1):
        return None
    weights, method = np.bincount(rows.indices, rows.data**2, n), method_for(task.structure)
    if method is None or np.count_nonzero(weights) < method.least_points or not np.isfinite(weights).all():
        return None
    y = (task.targets @ rows) / np.where(weights > 0, weights, 1)
    mass = float(weights.max())
    signal = Signal.of(y, None if weights.min() == mass else weights / mass)
    found = smooth(method.smoother, signal, task.alpha * abs(method.strength) / mass, Goal(tol, max_iter))
    duals = np.cumsum(signal.masses * (found.v - signal.y))[:-1] if found.duals is None else found.duals
    slopes = rows @ found.v - task.targets
    return Solution(found.v, slopes, duals * mass / method.strength, found.gap, found.iterations)


def on_lattice(task: Task, w: Pair) -> Array | None:
    """w rounded so that it bends only at its knots, if D is a trend's. A last, free column is left alone."""
    structure = task.structure
    n = structure.n - (structure.column_sizes[-1] == 0)
    method = method_for(Structure(structure.D[:, :n]))
    if method is None or not isinstance(method.smoother, Trend):
        return None
    knots = np.abs(structure.moves(w)) > _LEAST_BEND * (np.abs(w.high) @ structure.sizes)
    return np.append(method.smoother.on_lattice(w.at(np.arange(n)), knots, task.curvatures[:n]), w.high[n:])

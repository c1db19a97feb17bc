"""How a signal's points hang together: along a series, on a grid, or by any D."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from oadm import losses
from oadm._linalg import matrices
from oadm._support import checks, positions
from oadm._support.types import Array

from .. import _exact
from .._exact import direct
from .._exact.direct import Goal, Method, Signal, Smoothed

FOLDS = 5
_NUMBERS_PER_TREND_POINT, _NUMBERS_PER_EDGE = 80, 20  # at the peak


@dataclass(frozen=True, eq=False)
class Layout:
    signal: Signal  #: a point for each position, in order
    method: Method | None  #: None if D has no rows
    shape: tuple[int, ...]
    turns: Callable[
        [], Array
    ]  #: a fold for each point, unlike its neighbours'; negative if it is never held out
    stiffness: float  #: a typical Σⱼ|Dᵢⱼ|
    order: int = 1
    points: Array | None = None  #: that of each value of y, unless they are the same

    @property
    def is_trivial(self) -> bool:
        """Whether y itself is the answer, for every lam."""
        return self.method is None or (not self.signal.spread and not isinstance(self.method.smoother, _Any))

    def smooth(self, signal: Signal, lam: float, goal: Goal) -> Smoothed:
        assert self.method is not None
        return direct.smooth(self.method.smoother, signal, lam * abs(self.method.strength), goal)

    def first_lam(self) -> float:
        """One that takes off a small part of the noise."""
        seen = self.signal.masses > 0
        y = self.signal.y[seen]
        roughness = np.abs(np.diff(y)).mean() if self.signal.spread else abs(y[0]) or 1.0
        return float(self.signal.masses[seen].mean() * roughness / self.stiffness / 4)

    def unfolded(self, v: Array) -> Array:
        return (v if self.points is None else v[self.points]).reshape(self.shape)


def choose(signal: Signal, shape: tuple[int, ...], order: int, x: Any, D: Any) -> Layout:
    is_series = D is None and max(shape) == math.prod(shape)
    if is_series:
        return _series(signal, shape, order, x)
    if order != 1 or x is not None:
        given = "D says it all" if D is not None else f"y has shape {shape}; for other differences, give D"
        raise ValueError(f"order and x are for a series, but {given}")
    return _grid(signal, shape) if D is None else _given(signal, shape, D)


def _series(signal: Signal, shape: tuple[int, ...], order: int, x: Any) -> Layout:
    if order > direct.HIGHEST_ORDER:
        raise ValueError(
            f"order must be at most {direct.HIGHEST_ORDER}, got {order}; for more, give the matrix as D"
        )
    places = points = None
    if x is not None:
        places = positions.read(x, len(signal.y))
        if not np.all(places[1:] > places[:-1]):
            places, points = np.unique(places, return_inverse=True)
            signal = _merged(signal, points)
    n = len(signal.y)
    seen = n if signal.weights is None else np.count_nonzero(signal.weights)
    if seen < min(order, n):
        raise ValueError(
            f"order {order} needs values at {order} positions to fill in the others, but has {seen}"
        )
    method = None if n <= order else Method(direct.Steps()) if order == 1 else _trend(n, order, places)

    def turns() -> Array:
        ranks = np.cumsum(signal.masses > 0)
        return np.where(
            (ranks > 1) & (ranks < seen), ranks % FOLDS, -1
        )  # an end would have to be extrapolated

    return Layout(
        signal, method, shape, turns, 2.0**order * (method.strength if method else 1), order, points
    )


def _merged(signal: Signal, points: Array) -> Signal:
    """Values at one position act as their weighted mean, with their total weight."""
    masses = np.bincount(points, signal.masses)
    shares = signal.masses / np.where(masses > 0, masses, 1)[points]
    return Signal.of(np.bincount(points, shares * signal.y), masses)


def _trend(n: int, order: int, places: Array | None) -> Method:
    """In units of a typical spacing, so that the solver's numbers do not depend on those of x."""
    checks.memory(f"a trend through {n:,} points", _NUMBERS_PER_TREND_POINT * n)
    if places is None:
        return Method(direct.Trend(n, order), 1.0, order)
    spacings = np.diff(places)
    unit = float(np.median(spacings))
    if not 1e-60 < unit < 1e60:
        raise ValueError(f"the positions x are typically {unit:g} apart, whose powers overflow; rescale them")
    is_even = np.all(spacings == unit)
    scales = None if is_even else [scale * unit for scale in positions.scales(places, order)]
    return Method(direct.Trend(n, order, scales), unit ** (1 - order), order)


def _grid(signal: Signal, shape: tuple[int, ...]) -> Layout:
    n, axes = len(signal.y), range(len(shape))
    checks.memory(f"the grid of {n:,} points", _NUMBERS_PER_EDGE * n * len(shape))
    nodes = np.arange(n, dtype=np.uint32).reshape(shape)
    heads, tails = (np.concatenate([np.delete(nodes, end, axis).ravel() for axis in axes]) for end in (0, -1))

    def turns() -> Array:
        """A knight's move apart, on an image."""
        places = np.indices(shape, sparse=True)
        return np.ravel(sum((axis % (FOLDS - 1) + 1) * places[axis] for axis in axes)) % FOLDS

    return Layout(signal, Method(direct.Graph(n, heads, tails, np.ones(len(heads)))), shape, turns, 2.0)


def _given(signal: Signal, shape: tuple[int, ...], D: Any) -> Layout:
    structure, n = _exact.Structure(checks.matrix("D", D)), len(signal.y)
    if structure.n != n:
        raise ValueError(f"D has {structure.n} columns, but y has {n} values")
    if not signal.masses.all():
        _check_links(structure, signal.masses > 0)
    method = direct.method_for(structure)
    if method is not None and np.count_nonzero(signal.masses) < method.least_points:
        raise ValueError(f"this D needs {method.least_points} values to fill in the others")

    def turns() -> Array:
        return np.cumsum(signal.masses > 0) % FOLDS

    if not structure.m:
        return Layout(signal, None, shape, turns, 1.0)
    method = method or Method(_Any(structure))
    stiffness = float(np.median(structure.sizes.sum(axis=0)))
    return Layout(signal, method, shape, turns, stiffness, method.least_points)


def _check_links(structure: _exact.Structure, seen: Array) -> None:
    """Every missing value must be tied by D to one that is not, or to zero."""
    from scipy.sparse.csgraph import connected_components

    rows = sparse.block_array([[None, structure.sizes], [structure.sizes.T, None]])
    labels = connected_components(rows, directed=False)[1][: structure.n]
    anchors = np.append(labels[seen], labels[structure.heads[structure.tails == structure.n]])
    if not (is_linked := np.isin(labels, anchors)).all():
        raise ValueError(f"value {np.argmin(is_linked)} of y is missing, and D links it to none that is not")


@dataclass(frozen=True, eq=False)
class _Any:
    """Any other D, by the estimators' solver."""

    structure: _exact.Structure
    is_centred = False

    def smooth(self, signal: Signal, lam: float, goal: Goal) -> Smoothed:
        roots = np.sqrt(signal.masses)
        rows = matrices.diagonal_matrix(roots)[roots > 0]
        task = _exact.Task(losses.Squared(), rows, (roots * signal.y)[roots > 0], self.structure, lam)
        found = _exact.solve(task, goal.tol, goal.max_iter)
        return Smoothed(found.w, task.objective(found.w), found.gap, found.iterations, found.duals)

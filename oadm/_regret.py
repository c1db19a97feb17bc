"""Regret against the best fixed feasible point in hindsight."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oadm._hindsight import hindsight
from oadm._lagrangian import Lagrangian, as_checked_function
from oadm._linalg import matrices, scaling
from oadm._linalg.functions import Batch, CheckedFunction, provides
from oadm._online import OnlineSolver
from oadm._problem import Function, Problem
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.progress import progress
from oadm._support.types import Array, Convex, Matrix

# How far from feasible a given comparator may be, relative to its size. Other solvers reach about this.
_FEASIBILITY = 1e-4
_COPIES_OF_ITERATES = 4.0  # that scoring them holds at once


@dataclass(frozen=True, eq=False)
class Regret:
    """The regrets after T rounds, and the quantities that the theorems' bounds are made of.

    Attributes
    ----------
    r1 : float
        R₁ of (18): the sum of fₜ(xₜ) + g(zₜ), scored before each update, less the same at (x*, z*).
    r2 : float or None
        R₂ of (21): the same at the feasible x̂ₜ. It is None unless A is invertible.
    constraint : float
        Rᶜ, the sum of (17).
    x_best, z_best : ndarray
        x* and z*.
    largest_lead : float
        The smallest F ≥ 0 that meets assumption (4) on this run.
    largest_x : float
        The largest ‖xₜ‖, which bounds the gradient of a ridge term.
    """

    r1: float
    r2: float | None
    constraint: float
    x_best: Array
    z_best: Array
    largest_lead: float
    largest_x: float


def regret(solver: OnlineSolver, rows: Any, targets: Any = None, *, best: Any = None) -> Regret:
    """Play a new solver once through a stream, and measure its regret.

    Parameters
    ----------
    solver : OnlineSolver
        One that has played no round. If the penalty is a set, it must start inside it: give it a `z0`.
    rows : array_like or sparse matrix, of shape (T, n); or a list of functions
        A row for each round, or each round's fₜ.
    targets : array_like of shape (T,)
        The rows' targets. Leave them out for functions.
    best : (array_like, array_like), optional
        The feasible pair (x*, z*) to compare with. By default it is found by `hindsight`, for which functions
        need gradients.

    Returns
    -------
    Regret

    Examples
    --------
    The first round loses ½ at x = 0, and the best fixed point nothing:

    >>> from oadm import OADM, losses
    >>> round(regret(OADM(Problem(losses.Squared())), [[1.0]], [1.0]).r1, 6)
    0.5
    """
    if solver.t:
        raise ValueError(f"regret counts from the first round, but this solver has played {solver.t}")
    stream = _Functions(solver, rows) if targets is None else _Rows(solver, rows, targets)

    with solver._transaction(stream.rows) as run:
        lagrangian = run.lagrangian
        constraint = lagrangian.constraint
        if not np.isfinite(lagrangian.g.value(solver.z)):
            raise ValueError(
                "the regret would be infinite, since the first z is outside the penalty's set: give the "
                "solver a z0 inside it"
            )
        stream.prepare(lagrangian)
        if best is None:
            x_best, z_best = stream.hindsight()
        else:
            x_best, z_best = _checked_best(best, lagrangian, stream.size())

        # Row t of each is the iterate after t rounds.
        T = stream.length
        checks.memory(
            f"the iterates of {T:,} rounds", _COPIES_OF_ITERATES * T * (constraint.n + constraint.m)
        )
        xs = np.tile(solver.x, (T + 1, 1))
        zs = np.tile(solver.z, (T + 1, 1))
        for t in progress(range(1, T + 1), "rounds"):
            stream.play_round()
            xs[t], zs[t], _ = run.iterates

        penalties = np.array([lagrangian.g.value(z) for z in zs])
        before_update = stream.losses(xs[:-1]) + penalties[:-1]
        after_update = stream.losses(xs[1:]) + penalties[1:]
        at_best = stream.losses(np.broadcast_to(x_best, xs[1:].shape)) + lagrangian.g.value(z_best)
        _check_finite(at_best, "the comparator is outside the set of the round's loss")
        _check_finite(before_update, "the solver's x or z was outside the set of its loss or of the penalty")

    Bz = (constraint.B @ zs.T).T
    violations = (constraint.A @ xs[1:].T).T + Bz[1:] - constraint.c
    r2 = None
    if constraint.is_invertible:
        feasible_xs = constraint.A_inverse((constraint.c - Bz[:-1]).T).T
        r2 = float(np.sum(stream.losses(feasible_xs) + penalties[:-1] - at_best))  # (21)
    return Regret(
        r1=float(np.sum(before_update - at_best)),  # (18)
        r2=r2,
        constraint=float(np.sum(violations**2) + np.sum(np.diff(Bz, axis=0) ** 2)),  # (17)
        x_best=x_best,
        z_best=z_best,
        largest_lead=float(np.max(at_best - after_update, initial=0)),
        largest_x=float(np.linalg.norm(xs, axis=1).max()),
    )


class _Rows:
    """A stream whose fₜ is the loss of a row."""

    def __init__(self, solver: OnlineSolver, rows: Any, targets: Any) -> None:
        self._solver = solver
        self.rows, self._targets = checks.stream(rows, targets)
        self.length = len(self._targets)
        if not self.length:
            raise ValueError("there are no rows")

    def prepare(self, lagrangian: Lagrangian) -> None:
        assert lagrangian.row_loss is not None
        self._constraint = lagrangian.constraint
        self._loss = lagrangian.row_loss
        self._rounds = self._solver._rounds_as_by_update(self.rows, self._targets, batch_size=1)

    def hindsight(self) -> tuple[Array, Array]:
        return hindsight(self._solver._regret_problem(), self.rows, self._targets)

    def size(self) -> float:
        """The size of an entry of Ax, in the problem's units."""
        units = scaling.units(Batch(self._loss, self.rows, self._targets), self._constraint)
        return 1.0 if units is None else units.size or 1.0

    def play_round(self) -> None:
        self._rounds.play(1)

    def losses(self, points: Array) -> Array:
        """fₜ at points[t], for the rows in the order in which the solver took them."""
        rows = self.rows
        targets = self._targets
        if self._rounds.order is not None:
            order = np.resize(self._rounds.order, self.length)
            rows = rows[order]
            targets = targets[order]
        predictions = matrices.row_products(rows, points)
        return self._loss.value(predictions, targets) + self._loss.ridge / 2 * (points**2).sum(axis=1)


class _Functions:
    """A stream that gives each fₜ as a function."""

    rows: Matrix | None = None

    def __init__(self, solver: OnlineSolver, functions: Sequence[Convex]) -> None:
        self._solver = solver
        self._functions = list(functions)
        self.length = len(self._functions)
        if not self._functions or not all(provides(f, "value") for f in self._functions):
            raise ValueError("regret needs rows and targets, or a list of functions")

    def prepare(self, lagrangian: Lagrangian) -> None:
        self._c = lagrangian.constraint.c
        self._checked: list[CheckedFunction] = [
            as_checked_function(f, lagrangian.constraint.n) for f in self._functions
        ]

    def hindsight(self) -> tuple[Array, Array]:
        if not all(provides(f, "gradient") for f in self._functions):
            raise UnsupportedError("the optimum in hindsight needs every function's gradient; or give best=")
        mean = Function(
            value=lambda x: float(np.mean([f.value(x) for f in self._checked])),
            gradient=lambda x: np.mean([f.gradient(x) for f in self._checked], axis=0),
        )
        problem: Problem = replace(
            self._solver._regret_problem(), loss=mean, c=self._c
        )  # c fixes the length of x
        return hindsight(problem)

    def size(self) -> float:
        return 1.0

    def play_round(self) -> None:
        # By the class, since a subclass may keep its step size in `self.step`.
        type(self._solver).step(self._solver, self._functions[self._solver.t])

    def losses(self, points: Array) -> Array:
        return np.array([f.value(point) for f, point in zip(self._checked, points, strict=True)])


def _checked_best(best: Any, lagrangian: Lagrangian, size: float) -> tuple[Array, Array]:
    """A user's comparator. `size` is that of an entry of Ax, for one that is nearly zero."""
    constraint = lagrangian.constraint
    expected = f"best must be (x, z) of lengths {constraint.n} and {constraint.z_size}"
    if not hasattr(best, "__len__") or len(best) < 2:
        raise ValueError(expected)
    x = checks.vector("best x", best[0])
    z = checks.vector("best z", best[1])
    if len(x) != constraint.n or len(z) != constraint.z_size:
        raise ValueError(expected)

    violation = np.abs(constraint.violation(x, z)).max(initial=0)
    if violation > _FEASIBILITY * max(np.abs(constraint.A @ x).max(initial=0), size):
        raise ValueError(f"best is not feasible: an entry of Ax + Bz − c is {violation:.3g}")
    if not np.isfinite(lagrangian.g.value(z)):
        raise ValueError("best is not feasible: its z is outside the penalty's set")
    if lagrangian.domain is not None:
        distance = np.abs(lagrangian.domain.prox(x, 1.0) - x).max()
        if distance > _FEASIBILITY * max(np.abs(x).max(), size):
            raise ValueError(f"best is not feasible: its x is {distance:.3g} outside the domain")
    return x, z


def _check_finite(scores: Array, cause: str) -> None:
    if not np.isfinite(scores).all():
        t = np.argmin(np.isfinite(scores)) + 1
        raise ValueError(f"the regret would not be finite: in round {t}, {cause}")

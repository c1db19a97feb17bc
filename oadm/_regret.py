"""Regret against the best fixed feasible point in hindsight, or against a point for each round."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from oadm._checkpoints import Online
from oadm._hindsight import hindsight
from oadm._lagrangian import Lagrangian, as_checked_function
from oadm._linalg import matrices, scaling
from oadm._linalg.functions import Batch, CheckedFunction, provides
from oadm._online import OnlineSolver
from oadm._problem import Function, Problem
from oadm._rounds import Rounds, Updates
from oadm._support import checks
from oadm._support.errors import DivergenceError, UnsupportedError
from oadm._support.progress import progress
from oadm._support.types import Array, Convex, Matrix

# How far from feasible a given comparator may be, relative to its size. Other solvers reach about this.
_FEASIBILITY = 1e-4
_NUMBERS_AT_ONCE = 2**15  # in the iterates of the rounds that are scored together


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
        Rᶜ, the regret of the constraint violation: the sum of (17).
    x_best, z_best : ndarray
        x* and z*. For dynamic regret they have a row for each round.
    largest_lead : float
        The smallest F ≥ 0 that meets assumption (4) on this run: the most by which a round's objective, after
        its update, fell below that of (x*, z*).
    largest_x : float
        The largest ‖xₜ‖, which bounds the gradient of a ridge term.
    by_round : dict
        The running totals of "r1", "r2" and "constraint", each with an entry for each round; "r2" is None if
        `r2` is. All rounds are against the same comparator, and not against the best one so far.
    """

    r1: float
    r2: float | None
    constraint: float
    x_best: Array
    z_best: Array
    largest_lead: float
    largest_x: float
    by_round: dict[str, Array | None] | None = None  # None only in the pickles of earlier releases


def regret(
    solver: Online, rows: Any, targets: Any = None, *, best: Any = None, problem: Problem | None = None
) -> Regret:
    """Play a new solver once through a stream, and measure its regret.

    Besides what `hindsight` takes, it keeps a few numbers for each round, and not the iterates.

    Parameters
    ----------
    solver : object
        An `OnlineSolver` that has played no round; if the penalty is a set, give it a `z0` inside that. Or
        anything with `update(rows, targets)`, `x` and `z`, which count as zero while it has none.
    rows : array_like or sparse matrix, of shape (T, n); or a list of functions
        A row for each round, or each round's fₜ. Functions need an `OnlineSolver`.
    targets : array_like of shape (T,)
        The rows' targets. Leave them out for functions.
    best : (array_like, array_like), optional
        The feasible pair (x*, z*) to compare with. If each has a row for each round, the regret is dynamic.
        By default it is found by `hindsight`, for which functions need gradients.
    problem : Problem, optional
        The problem, for a solver that is not an `OnlineSolver`. By default its attribute `problem`.

    Returns
    -------
    Regret

    Examples
    --------
    The first round loses ½ at x = 0, and the best fixed point nothing:

    >>> from oadm import OADM, losses
    >>> regret(OADM(Problem(losses.Squared()), eta=0), [[1.0], [1.0]], [1.0, 1.0]).by_round["r1"].round(6)
    array([0.5  , 0.625])
    """
    player = _Subclass(solver, problem) if isinstance(solver, OnlineSolver) else _AnySolver(solver, problem)
    stream = _Functions(player, rows) if targets is None else _Rows(player, rows, targets)

    with player.playing(stream.rows) as lagrangian:
        if not np.isfinite(lagrangian.g.value(player.iterates()[1])):
            raise ValueError(
                "the regret would be infinite, since the first z is outside the penalty's set: give the "
                "solver a z0 inside it"
            )
        stream.prepare(lagrangian)
        x_best, z_best = stream.hindsight() if best is None else _checked_best(best, lagrangian, stream)

        scores = _Scores(lagrangian, stream, x_best, z_best)
        for block in _blocks(player, stream, lagrangian):
            scores.add(block)
    return scores.regret()


class _Block(NamedTuple):
    """Some consecutive rounds. xs and zs have the iterate before the first, and that after each."""

    rounds: slice  #: counted from 0
    xs: Array
    zs: Array


def _blocks(player: "_Player", stream: "_Stream", lagrangian: Lagrangian) -> Iterator[_Block]:
    constraint = lagrangian.constraint
    at_once = 1 + _NUMBERS_AT_ONCE // (constraint.n + constraint.m)
    with progress(None, "rounds", total=stream.length) as bar:
        for first in range(0, stream.length, at_once):
            count = min(at_once, stream.length - first)
            xs = np.empty((count + 1, constraint.n))
            zs = np.empty((count + 1, constraint.z_size))
            xs[0], zs[0] = player.iterates()
            for played in range(1, count + 1):
                stream.play_round()
                xs[played], zs[played] = player.iterates()
            bar.update(count)
            yield _Block(slice(first, first + count), xs, zs)


class _Scores:
    """Each round's terms of the three regrets."""

    def __init__(self, lagrangian: Lagrangian, stream: "_Stream", x_best: Array, z_best: Array) -> None:
        self._g = lagrangian.g
        self._constraint = lagrangian.constraint
        self._stream = stream
        self._x_best = x_best
        self._z_best = z_best
        self._r1 = np.zeros(stream.length)
        self._r2 = np.zeros(stream.length) if self._constraint.is_invertible else None
        self._violations = np.zeros(stream.length)
        self._largest_lead = 0.0
        self._largest_x = 0.0

    def add(self, block: _Block) -> None:
        rounds, xs, zs = block
        constraint = self._constraint
        losses = self._stream.losses
        penalties = np.array([self._g.value(z) for z in zs])
        before_update = losses(rounds, xs[:-1]) + penalties[:-1]
        after_update = losses(rounds, xs[1:]) + penalties[1:]
        at_best = self._at_best(rounds)
        _check_finite(at_best, rounds, "the comparator is outside the set of the round's loss")
        _check_finite(
            before_update, rounds, "the solver's x or z was outside the set of its loss or of the penalty"
        )
        self._r1[rounds] = before_update - at_best  # (18)

        Bz = (constraint.B @ zs.T).T
        if self._r2 is not None:
            feasible_xs = constraint.A_inverse((constraint.c - Bz[:-1]).T).T
            self._r2[rounds] = losses(rounds, feasible_xs) + penalties[:-1] - at_best  # (21)
        violations = (constraint.A @ xs[1:].T).T + Bz[1:] - constraint.c
        moves = np.diff(Bz, axis=0)
        self._violations[rounds] = np.sum(violations**2, axis=1) + np.sum(moves**2, axis=1)  # (17)

        self._largest_lead = max(self._largest_lead, float(np.max(at_best - after_update)))
        self._largest_x = max(self._largest_x, float(np.linalg.norm(xs, axis=1).max()))

    def regret(self) -> Regret:
        r1 = np.cumsum(self._r1)
        r2 = None if self._r2 is None else np.cumsum(self._r2)
        constraint = np.cumsum(self._violations)
        return Regret(
            r1=float(r1[-1]),
            r2=None if r2 is None else float(r2[-1]),
            constraint=float(constraint[-1]),
            x_best=self._x_best,
            z_best=self._z_best,
            largest_lead=self._largest_lead,
            largest_x=self._largest_x,
            by_round={"r1": r1, "r2": r2, "constraint": constraint},
        )

    def _at_best(self, rounds: slice) -> Array:
        if self._x_best.ndim == 2:
            penalties = [self._g.value(z) for z in self._z_best[rounds]]
            return self._stream.losses(rounds, self._x_best[rounds]) + penalties
        points = np.broadcast_to(self._x_best, (rounds.stop - rounds.start, len(self._x_best)))
        return self._stream.losses(rounds, points) + self._g.value(self._z_best)


# The two kinds of solver.


class _Subclass:
    """An `OnlineSolver`, which is left as it was if anything raises."""

    def __init__(self, solver: OnlineSolver, problem: Problem | None) -> None:
        if solver.t:
            raise ValueError(f"regret counts from the first round, but this solver has played {solver.t}")
        if problem is not None and problem is not solver.problem:
            raise ValueError("an OnlineSolver is scored on its own problem: leave out problem=")
        self.solver = solver
        self.problem = solver._regret_problem()

    @contextmanager
    def playing(self, rows: Matrix | None) -> Iterator[Lagrangian]:
        with self.solver._transaction(rows) as self._run:
            yield self._run.lagrangian

    def rounds(self, rows: Matrix, targets: Array) -> Rounds | Updates:
        return self.solver._rounds_as_by_update(rows, targets, batch_size=1)

    def iterates(self) -> tuple[Array, Array]:
        x, z, _ = self._run.iterates
        return x, z


class _AnySolver:
    """One that has only `update`, x and z, and may make no checks of its own."""

    def __init__(self, solver: Online, problem: Problem | None) -> None:
        problem = problem or getattr(solver, "problem", None)
        if not isinstance(problem, Problem):
            raise ValueError(f"regret needs the problem= that this {type(solver).__name__} solves")
        self.solver = solver
        self.problem = problem
        self._rounds = 0

    @contextmanager
    def playing(self, rows: Matrix | None) -> Iterator[Lagrangian]:
        assert rows is not None
        lagrangian = Lagrangian(self.problem, rows.shape[1], tol=0.0)
        if lagrangian.row_loss is None:
            raise UnsupportedError("rows need a loss from oadm.losses")
        checks.finite("rows", rows)
        self._lengths = {"x": lagrangian.constraint.n, "z": lagrangian.constraint.z_size}
        yield lagrangian

    def rounds(self, rows: Matrix, targets: Array) -> Updates:
        def update(row: Matrix, target: Array) -> None:
            self.solver.update(row, target)
            self._rounds += 1

        checks.finite("targets", targets)
        return Updates(update, rows, targets, batch_size=1)

    def iterates(self) -> tuple[Array, Array]:
        return self._vector("x"), self._vector("z")

    def _vector(self, name: str) -> Array:
        length = self._lengths[name]
        given: Any = getattr(self.solver, name, None)
        if not self._rounds and (given is None or not np.size(given)):
            return np.zeros(length)
        vector = checks.floats(name, given)
        if not self._rounds and not vector.ndim:  # as in `self.x = 0`
            return np.full(length, vector)
        if vector.shape != (length,):
            raise ValueError(f"the solver's {name} has shape {vector.shape}, but the problem's has {length}")
        if not np.isfinite(vector).all():
            solver = type(self.solver).__name__
            raise DivergenceError(
                f"{solver} diverged at round {self._rounds}: its {name} is not finite", self._rounds
            )
        return vector


_Player = _Subclass | _AnySolver


# The two kinds of stream.


class _Rows:
    """A stream whose fₜ is the loss of a row."""

    def __init__(self, player: _Player, rows: Any, targets: Any) -> None:
        self._player = player
        self.rows, self._targets = checks.stream(rows, targets)
        self.length = len(self._targets)
        if not self.length:
            raise ValueError("there are no rows")

    def prepare(self, lagrangian: Lagrangian) -> None:
        assert lagrangian.row_loss is not None
        self._constraint = lagrangian.constraint
        self._loss = lagrangian.row_loss
        self._rounds = self._player.rounds(self.rows, self._targets)

    def hindsight(self) -> tuple[Array, Array]:
        return hindsight(self._player.problem, self.rows, self._targets)

    def size(self) -> float:
        """The size of an entry of Ax, in the problem's units."""
        units = scaling.units(Batch(self._loss, self.rows, self._targets), self._constraint)
        return 1.0 if units is None else units.size or 1.0

    def play_round(self) -> None:
        self._rounds.play(1)

    def losses(self, rounds: slice, points: Array) -> Array:
        """Each round's fₜ at its point, for the rows in the order in which the solver took them."""
        order = self._rounds.order
        places = rounds if order is None else order.take(np.arange(rounds.start, rounds.stop), mode="wrap")
        predictions = matrices.row_products(self.rows[places], points)
        values = self._loss.value(predictions, self._targets[places])
        return values + self._loss.ridge / 2 * (points**2).sum(axis=1)


class _Functions:
    """A stream that gives each fₜ as a function."""

    rows: Matrix | None = None

    def __init__(self, player: _Player, functions: Sequence[Convex]) -> None:
        self._functions = list(functions)
        self.length = len(self._functions)
        if not self._functions or not all(provides(f, "value") for f in self._functions):
            raise ValueError("regret needs rows and targets, or a list of functions")
        if not isinstance(player, _Subclass):
            raise UnsupportedError("a list of functions needs an OnlineSolver; give rows and targets")
        self._solver = player.solver
        self._problem = player.problem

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
            gradient=lambda x: sum((f.gradient(x) for f in self._checked), 0 * x) / self.length,
        )
        return hindsight(replace(self._problem, loss=mean, c=self._c))  # c fixes the length of x

    def size(self) -> float:
        return 1.0

    def play_round(self) -> None:
        # By the class, since a subclass may keep its step size in `self.step`.
        type(self._solver).step(self._solver, self._functions[self._solver.t])

    def losses(self, rounds: slice, points: Array) -> Array:
        return np.array([f.value(point) for f, point in zip(self._checked[rounds], points, strict=True)])


_Stream = _Rows | _Functions


# A user's comparator.


def _checked_best(best: Any, lagrangian: Lagrangian, stream: _Stream) -> tuple[Array, Array]:
    constraint = lagrangian.constraint
    expected = (
        f"best must be (x, z) of lengths {constraint.n} and {constraint.z_size}, or have such a row of each "
        f"for all {stream.length} rounds"
    )
    if not hasattr(best, "__len__") or len(best) < 2:
        raise ValueError(expected)
    size = stream.size()
    if np.ndim(best[0]) < 2 and np.ndim(best[1]) < 2:
        x = checks.vector("best x", best[0])
        z = checks.vector("best z", best[1])
        if len(x) != constraint.n or len(z) != constraint.z_size:
            raise ValueError(expected)
        _check_feasible("best", x, z, lagrangian, size)
        return x, z

    checks.unmasked("best x", best[0])
    checks.unmasked("best z", best[1])
    xs = np.asarray(best[0])  # not copies, which would be T × n
    zs = np.asarray(best[1])
    if xs.shape != (stream.length, constraint.n) or zs.shape != (stream.length, constraint.z_size):
        raise ValueError(expected)
    for t, (x, z) in enumerate(zip(xs, zs, strict=True), start=1):
        name = f"best in round {t}"
        _check_feasible(
            name, checks.vector(f"x of {name}", x), checks.vector(f"z of {name}", z), lagrangian, size
        )
    return xs, zs


def _check_feasible(name: str, x: Array, z: Array, lagrangian: Lagrangian, size: float) -> None:
    """`size` is that of an entry of Ax, for a pair that is nearly zero."""
    constraint = lagrangian.constraint
    violation = np.abs(constraint.violation(x, z)).max(initial=0)
    if violation > _FEASIBILITY * max(np.abs(constraint.A @ x).max(initial=0), size):
        raise ValueError(f"{name} is not feasible: an entry of Ax + Bz − c is {violation:.3g}")
    if not np.isfinite(lagrangian.g.value(z)):
        raise ValueError(f"{name} is not feasible: its z is outside the penalty's set")
    if lagrangian.domain is not None:
        distance = np.abs(lagrangian.domain.prox(x, 1.0) - x).max()
        if distance > _FEASIBILITY * max(np.abs(x).max(), size):
            raise ValueError(f"{name} is not feasible: its x is {distance:.3g} outside the domain")


def _check_finite(scores: Array, rounds: slice, cause: str) -> None:
    if not np.isfinite(scores).all():
        t = rounds.start + np.argmin(np.isfinite(scores)) + 1
        raise ValueError(f"the regret would not be finite: in round {t}, {cause}")

"""Feeding any online solver a table, and stopping at chosen rounds to look at it."""

import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from oadm._linalg.convergence import Residuals
from oadm._online import OnlineSolver
from oadm._problem import Constraint, Problem, length_of_x
from oadm._rounds import Rounds, Updates, rounds_in_a_pass
from oadm._support import checks
from oadm._support.errors import DivergenceError, UnsupportedError
from oadm._support.progress import progress
from oadm._support.types import Array, Matrix

_NO_RESIDUALS = Residuals(np.nan, np.nan, np.nan, np.nan)


class Online(Protocol):
    """Anything that learns from rows, one round each."""

    def update(self, rows: Matrix, targets: Array, /) -> object: ...
    @property
    def x(self) -> ArrayLike: ...
    @property
    def z(self) -> ArrayLike: ...


class Checkpoint(NamedTuple):
    """A solver after one of its rounds. The arrays are copies.

    Attributes
    ----------
    t : int
        The round.
    seconds : float
        The time that the solver has worked since the call began. It leaves out the caller's work between
        checkpoints, but not the time that Numba takes to compile.
    is_compiled : bool
        Whether compiled (Numba) code played most of those rounds. A solver that is not an `OnlineSolver` may
        say so itself, by an attribute of this name.
    x, z : ndarray
        The last iterates.
    x_mean, z_mean : ndarray or None
        Their means over the rounds, if they were asked for with `averaged=True`.
    residuals : named tuple of float
        Boyd's `primal`, ‖Ax + Bz − c‖, and `dual`, ρ‖AᵀB(zₜ₊₁ − zₜ)‖, with the `primal_tolerance` and
        `dual_tolerance` of his stopping rule. They are those of the means, if those were asked for. The dual
        pair is NaN for a method with no ρ or y. All four are NaN for one that keeps z alone, as FOBOS does.
    """

    t: int
    seconds: float
    is_compiled: bool
    x: Array
    z: Array
    x_mean: Array | None = None
    z_mean: Array | None = None
    residuals: Residuals = _NO_RESIDUALS

    @property
    def answer(self) -> tuple[Array, Array]:
        """The pair `(x_mean, z_mean)` if the means were asked for, and else `(x, z)`."""
        if self.x_mean is None or self.z_mean is None:
            return self.x, self.z
        return self.x_mean, self.z_mean


class _Request(NamedTuple):
    """The checked arguments of `checkpoints`."""

    rows: Matrix
    targets: Array
    batch_size: int
    shuffle: np.random.Generator | None
    averaged: bool
    count_full_gradients: bool
    problem: object
    abs_tol: float
    rel_tol: float


def checkpoints(
    solver: Online,
    rows: Any,
    targets: ArrayLike,
    at: Iterable[int],
    *,
    batch_size: int = 1,
    shuffle: np.random.Generator | None = None,
    averaged: bool = False,
    count_full_gradients: bool = False,
    problem: Problem | None = None,
    abs_tol: float = 1e-4,
    rel_tol: float = 1e-2,
) -> Generator[Checkpoint, None, None]:
    """Feed a solver the rows pass after pass, and yield its state at chosen rounds.

    Parameters
    ----------
    solver : object
        An `OnlineSolver`; or anything with `update(rows, targets)`, `x` and `z`, whose rounds then count from
        this call. Do not feed it yourself between two checkpoints.
    rows : array_like or sparse matrix, of shape (N, n)
        Each row aₜ of the data.
    targets : array_like of shape (N,)
        Each target bₜ.
    at : iterable of int
        The rounds to stop at. The run ends at the last of them.
    batch_size : int
        The number of rows in a round.
    shuffle : numpy.random.Generator, optional
        It draws a new order of the rows for each pass. An order that the solver's `begin_pass` returns wins.
    averaged : bool
        Whether to give the mean iterates too. They are the solver's own `x_mean` and `z_mean` if it has them,
        and else the means over the rounds of this call.
    count_full_gradients : bool
        Whether t also counts a pass of rounds for each gradient of all rows, which is what that costs. Those
        taken of the `f` of `begin_pass` are counted. A solver that reads the rows in another way can give its
        total of passes in an attribute `passes_read`.
    problem : Problem, optional
        The problem whose constraint gives the residuals, for a solver that is not an `OnlineSolver`.
    abs_tol, rel_tol : float
        The absolute and relative tolerances of Boyd's stopping rule, as in `ADM`. The thresholds that they
        give are recorded, and do not stop the run.

    Returns
    -------
    iterator of Checkpoint

    Raises
    ------
    DivergenceError
        While iterating. An `OnlineSolver` is then left as it was before the call.

    Examples
    --------
    >>> from oadm import OADM, losses
    >>> solver = OADM(Problem(losses.Squared()), eta=0)
    >>> for point in checkpoints(solver, [[1.0]], [8.0], at=[1, 3], averaged=True):
    ...     print(point.t, point.x, point.x_mean.round(2))
    1 [4.] [4.]
    3 [7.] [5.67]
    """
    played = solver.t if isinstance(solver, OnlineSolver) else 0
    if not isinstance(at, Iterable):
        raise ValueError(f"at must be a list of rounds, got {at!r}")
    rounds = sorted({checks.repeats("each round in at", t, least=played + 1) for t in at})
    if not isinstance(shuffle, np.random.Generator | None):
        raise ValueError(f"shuffle must be None, or a generator as from default_rng(0); got {shuffle!r}")
    rows, targets = checks.stream(rows, targets)
    if not len(targets):
        raise ValueError("there are no rows")
    request = _Request(
        rows=rows,
        targets=targets,
        batch_size=checks.repeats("batch_size", batch_size),
        shuffle=shuffle,
        averaged=averaged,
        count_full_gradients=count_full_gradients,
        problem=problem or getattr(solver, "problem", None),
        abs_tol=checks.number("abs_tol", abs_tol),
        rel_tol=checks.number("rel_tol", rel_tol),
    )
    if isinstance(solver, OnlineSolver):
        return _SubclassFollower(solver, request).follow(rounds)
    return _AnyFollower(solver, request).follow(rounds)


class _Follower:
    """Takes a solver to each checkpoint in turn, and keeps its clock."""

    _rounds: Rounds | Updates

    def __init__(self, solver: Online, request: _Request, first: int) -> None:
        self._request = request
        self._per_pass = rounds_in_a_pass(len(request.targets), request.batch_size)
        self._first = first  # the solver's rounds before this call
        self._played = 0
        self._passes_begun = 0
        self._seconds = 0.0
        self._solver = solver
        self._passes_read_before = getattr(solver, "passes_read", None)

    def follow(self, at: list[int]) -> Generator[Checkpoint, None, None]:
        reached = self._first
        with self._following():
            for t in progress(at, "rounds"):
                if t <= reached:
                    continue
                reached = self._advance(t)
                checkpoint = self._checkpoint(reached)
                try:
                    yield checkpoint
                except GeneratorExit:  # a caller that stops early keeps the rounds so far
                    return

    def _advance(self, t: int) -> int:
        """Work until the count is t. Returns t; or more, if the solver's own `update` read more."""
        request = self._request
        goes_by_pass = request.shuffle is not None or (request.count_full_gradients and self._may_read_more)
        while self._count < t:
            left_in_pass = self._passes_begun * self._per_pass - self._played
            if goes_by_pass and not left_in_pass:
                self._begin_pass()
                continue
            rounds = t - self._count
            if goes_by_pass:
                rounds = min(rounds, left_in_pass)
            try:
                self._play(rounds)
            except DivergenceError as error:
                error.round += self._full_gradients * self._per_pass
                raise
            if self._count > t:
                return self._count
        return t

    def _begin_pass(self) -> None:
        if self._request.shuffle is not None:
            self._rounds.reorder(self._request.shuffle.permutation(len(self._request.targets)))
        self._passes_begun += 1
        started = time.perf_counter()
        self._rounds.begin_pass()
        self._seconds += time.perf_counter() - started

    def _play_timed(self, count: int) -> None:
        started = time.perf_counter()
        self._rounds.play(count)
        self._seconds += time.perf_counter() - started
        self._played += count

    @property
    def _count(self) -> int:
        """The t of a checkpoint."""
        return self._first + self._played + self._full_gradients * self._per_pass

    @property
    def _has_own_means(self) -> bool:
        return hasattr(self._solver, "x_mean") and hasattr(self._solver, "z_mean")

    @property
    def _may_read_more(self) -> bool:
        return self._passes_read_before is not None or self._rounds.has_begin_pass

    @property
    def _full_gradients(self) -> int:
        """Those that count."""
        if not self._request.count_full_gradients:
            return 0
        if self._passes_read_before is None:
            return self._rounds.full_gradients
        passes_read = self._solver.passes_read - self._passes_read_before  # type: ignore[attr-defined]
        return max(passes_read - self._passes_begun, 0)

    @contextmanager
    def _following(self) -> Iterator[None]:
        """Sets `_rounds`."""
        raise NotImplementedError

    def _play(self, count: int) -> None:
        raise NotImplementedError

    def _checkpoint(self, t: int) -> Checkpoint:
        raise NotImplementedError


class _SubclassFollower(_Follower):
    """For an `OnlineSolver`. It stays inside one call, so that its kernel and its passes go on."""

    _solver: OnlineSolver

    def __init__(self, solver: OnlineSolver, request: _Request) -> None:
        super().__init__(solver, request, first=solver.t)
        self._z_before: Array | None = None  # the last round; the mean z, if that is asked for

    @contextmanager
    def _following(self) -> Iterator[None]:
        request = self._request
        with self._solver._transaction(request.rows) as run:
            self._run = run
            self._compiled_before = run.compiled_rounds
            self._uses_own_means = request.averaged and self._has_own_means
            self._rounds = self._solver._rounds_as_by_update(
                request.rows, request.targets, request.batch_size
            )
            with run.summing(request.averaged and not self._uses_own_means):
                yield

    def _play(self, count: int) -> None:
        if count > 1:
            self._play_timed(count - 1)
        self._z_before = self._mean("z") if self._request.averaged else self._run.state.z.copy()
        self._play_timed(1)

    def _mean(self, name: str) -> Array:
        if self._uses_own_means and hasattr(self._solver, f"{name}_mean"):
            return checks.floats(f"{name}_mean", getattr(self._solver, f"{name}_mean"))
        if self._run.state.sums is None or not self._played:
            return getattr(self._solver, name)
        return getattr(self._run.state.sums, name) / self._played

    def _checkpoint(self, t: int) -> Checkpoint:
        x, z, _ = self._run.iterates
        is_compiled = 2 * (self._run.compiled_rounds - self._compiled_before) > self._played
        if not self._request.averaged:
            residuals = self._residuals(x, z)
            return Checkpoint(t, self._seconds, is_compiled, x.copy(), z.copy(), None, None, residuals)
        x_mean = self._mean("x")
        z_mean = self._mean("z")
        residuals = self._residuals(x_mean, z_mean)
        return Checkpoint(t, self._seconds, is_compiled, x.copy(), z.copy(), x_mean, z_mean, residuals)

    def _residuals(self, x: Array, z: Array) -> Residuals:
        request = self._request
        state = self._run.state
        constraint = self._run.lagrangian.constraint
        if state.x is None:
            return _NO_RESIDUALS
        if state.y is None or self._z_before is None:
            return _primal_residual(constraint, x, z, request)
        rho = self._solver._rho_of_round(state.t)
        if not rho > 0:
            return _primal_residual(constraint, x, z, request)
        y = self._mean("y") if request.averaged else state.y
        return constraint.residuals(x, z, y, self._z_before, rho, request.abs_tol, request.rel_tol)


class _AnyFollower(_Follower):
    """For a solver that has only `update`, x and z, and may make no checks of its own."""

    def __init__(self, solver: Online, request: _Request) -> None:
        super().__init__(solver, request, first=0)
        self._rounds = Updates(solver.update, request.rows, request.targets, request.batch_size)
        self._sums: dict[str, Array] = {}
        self._constraint = None
        n = request.rows.shape[1]
        if isinstance(request.problem, Problem) and length_of_x(request.problem) in (None, n):
            self._constraint = Constraint(request.problem, n)

    @contextmanager
    def _following(self) -> Iterator[None]:
        yield

    def _play(self, count: int) -> None:
        counts_passes = self._request.count_full_gradients and self._passes_read_before is not None
        end = self._played + count
        while self._played < end:
            is_summing = self._request.averaged and not self._has_own_means
            if counts_passes and (is_summing or count % self._per_pass):
                raise UnsupportedError(
                    f"{type(self._solver).__name__} reads all rows at once, so it cannot be stopped between "
                    "rounds; subclass oadm.OnlineSolver, and write begin_pass"
                )
            self._play_timed(1 if is_summing else end - self._played)
            for name in ("x", "z") if is_summing else ():
                self._sums[name] = self._sums.get(name, 0.0) + self._vector(name)

    def _vector(self, name: str) -> Array:
        return checks.floats(name, getattr(self._solver, name))

    def _mean(self, name: str) -> Array:
        if self._has_own_means:
            return self._vector(f"{name}_mean")
        return self._sums[name] / self._played

    def _checkpoint(self, t: int) -> Checkpoint:
        is_compiled = bool(getattr(self._solver, "is_compiled", False))
        checkpoint = Checkpoint(t, self._seconds, is_compiled, self._vector("x"), self._vector("z"))
        if self._request.averaged:
            checkpoint = checkpoint._replace(x_mean=self._mean("x"), z_mean=self._mean("z"))
        x, z = checkpoint.answer
        self._check(t, x, z)
        if self._constraint is None or z.shape != (self._constraint.z_size,):
            return checkpoint
        if self._constraint.is_identity and self._solver.x is self._solver.z:  # it keeps one vector alone
            return checkpoint
        return checkpoint._replace(residuals=_primal_residual(self._constraint, x, z, self._request))

    def _check(self, t: int, x: Array, z: Array) -> None:
        rows = self._request.rows
        if x.shape != rows.shape[1:]:
            raise ValueError(f"the solver's x has shape {x.shape}, but the rows have {rows.shape[1]} columns")
        if not (np.isfinite(x).all() and np.isfinite(z).all()):
            checks.finite("rows", rows)
            checks.finite("targets", self._request.targets)
            name = type(self._solver).__name__
            raise DivergenceError(f"{name} had diverged by round {t}: its x or z is not finite", t)


def _primal_residual(constraint: Constraint, x: Array, z: Array, request: _Request) -> Residuals:
    residuals = constraint.residuals(x, z, np.zeros(constraint.m), z, 0.0, request.abs_tol, request.rel_tol)
    return residuals._replace(dual=np.nan, dual_tolerance=np.nan)

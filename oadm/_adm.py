"""Batch ADM."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from oadm import _compiled
from oadm._compiled.case import BatchCase, IterationBlock
from oadm._lagrangian import Lagrangian, as_checked_function
from oadm._linalg.convergence import Monitor, Residuals, balanced_rho
from oadm._linalg.functions import Batch, CheckedFunction
from oadm._problem import Problem, length_of_x
from oadm._support import checks
from oadm._support.errors import ConvergenceWarning, DivergenceError, UnsupportedError
from oadm._support.progress import progress
from oadm._support.state import Iterates
from oadm._support.types import Array
from oadm._trace import Trace, trace_of
from oadm.losses import Loss

_FIRST_RHO_UPDATE = 5  # iterations before an adaptive ρ first changes, and the fewest between two changes
_THINNING = 3  # the wait for the next change grows by a third of the iterations so far, so that ρ settles
_SETTLED = 1e-4  # the loosest relative change at which an adaptive solve trusts its absolute tolerance


class Iterate(NamedTuple):
    """One iteration of batch ADM.

    Attributes
    ----------
    x, z, y : ndarray
        The iterates. y is not scaled by ρ.
    rho : float
        The ρ that made them.
    """

    x: Array
    z: Array
    y: Array
    rho: float


@dataclass(frozen=True, eq=False)
class Result:
    """Where batch ADM stopped.

    Attributes
    ----------
    x, z, y : ndarray
        The last iterates.
    rho : float
        The last ρ.
    converged : bool
        Whether the stopping rule held.
    history : Trace
        A record of each iteration.
    x_mean, z_mean, y_mean : ndarray
        The averaged iterates of Theorem 2.
    is_compiled : bool
        Whether compiled (Numba) code ran the iterations, and not NumPy.
    """

    x: Array
    z: Array
    y: Array
    rho: float
    converged: bool
    history: Trace
    x_mean: Array
    z_mean: Array
    y_mean: Array
    is_compiled: bool = False


class Task(NamedTuple):
    """A problem with its data."""

    f: Batch | CheckedFunction
    lagrangian: Lagrangian
    monitor: Monitor


@dataclass(frozen=True, eq=False)
class ADM:
    """Batch ADM, or ADMM, for min f(x) + g(z) subject to Ax + Bz = c, where f is the mean loss of the rows.

        x ← argmin f(x) + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖²     (3)
        z ← argmin g(z) + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖²     (4)
        y ← y + ρ(Ax + Bz − c)                                       (5)

    For the squared loss, (3) reuses one factorisation, which is N × N where N < n.

    Parameters
    ----------
    problem : Problem
        What to solve. It needs a loss.
    rho : float
        ρ > 0.
    abs_tol, rel_tol : float
        The absolute and relative tolerances of the stopping rule of Boyd et al. (2010, §3.3). `abs_tol` is in
        the problem's own units. If it alone allows a stop that is far from the solution, `solve` warns.
    max_iter : int
        After this many iterations `solve` warns, and says if the problem looks infeasible or unbounded.
    relaxation : float
        The over-relaxation parameter, between 0 and 2 (Boyd's §3.4.3). The paper's method has 1.
    adaptive : bool
        Whether to move ρ so as to balance the relative residuals, which is beyond the paper. It then also
        iterates on where only `abs_tol` would allow a stop, until the iterates have settled.
    inner_tol : float
        The relative tolerance of an update that has no closed form.

    Examples
    --------
    >>> from oadm import losses, penalties
    >>> problem = Problem(losses.Squared(), penalties.L1(0.25))
    >>> result = ADM(problem, abs_tol=1e-8, rel_tol=1e-8).solve(np.eye(2), [2.0, 0.1])
    >>> result.converged, result.z.round(4)
    (True, array([1.5, 0. ]))
    """

    problem: Problem
    rho: float = 1.0
    abs_tol: float = 1e-4
    rel_tol: float = 1e-2
    max_iter: int = 1000
    relaxation: float = 1.0
    adaptive: bool = False
    inner_tol: float = 1e-10

    def __post_init__(self) -> None:
        for name in ("rho", "relaxation", "inner_tol"):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), positive=True))
        for name in ("abs_tol", "rel_tol"):
            object.__setattr__(self, name, checks.number(name, getattr(self, name)))
        object.__setattr__(self, "max_iter", checks.count("max_iter", self.max_iter))
        if self.relaxation >= 2:
            raise ValueError(f"relaxation must be below 2, got {self.relaxation}")
        if not isinstance(self.problem, Problem):
            raise ValueError(f"problem must be an oadm.Problem, got {self.problem!r}")
        if self.problem.loss is None:
            raise UnsupportedError("batch ADM needs a problem with a loss")

    def solve(self, rows: Any = None, targets: ArrayLike | None = None, *, start: Any = None) -> Result:
        """Iterate until the stopping rule holds, or for `max_iter` iterations.

        Parameters
        ----------
        rows : array_like or sparse matrix, of shape (N, n)
            Each row aₜ of the data. Leave them out if the loss is a function of x alone.
        targets : array_like of shape (N,)
            Each target bₜ. Leave them out with the rows.
        start : object, optional
            Anything with an x, z and y to start from: a `Result`, an `Iterate` or an online solver. By
            default all three are zero.

        Returns
        -------
        Result
        """
        task = self._task(rows, targets)
        result = self._solve(task, self._first_iterate(task, start))
        message = self._warning_message(task, result)
        if message is not None:
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return result

    def iterate(
        self, rows: Any = None, targets: ArrayLike | None = None, *, start: Any = None
    ) -> Iterator[Iterate]:
        """The iterates without end, for a stopping rule of your own.

        Parameters
        ----------
        rows, targets, start
            As in `solve`.

        Returns
        -------
        iterator of Iterate
        """
        task = self._task(rows, targets)
        return self._iterate(task.f, task.lagrangian, self._first_iterate(task, start))

    def _iterate(
        self, f: Batch | CheckedFunction, lagrangian: Lagrangian, start: Iterate
    ) -> Iterator[Iterate]:
        x, z, y, rho = start
        constraint = lagrangian.constraint
        next_rho_update = _FIRST_RHO_UPDATE
        for t in itertools.count(1):
            z_before = z
            x = lagrangian.argmin_x(f, z, y, rho, 0.0, near=x)  # (3)
            if self.relaxation != 1:
                # Boyd mixes Ax with c − Bz in (4) and (5), which comes to the same as this change of y.
                y = y + (self.relaxation - 1) * rho * constraint.violation(x, z)
            z = lagrangian.argmin_z(x, y, rho, near=z)  # (4)
            y = y + rho * constraint.violation(x, z)  # (5)
            yield Iterate(x, z, y, rho)

            if self.adaptive and t == next_rho_update:
                # y is not scaled by ρ, so it needs no change.
                rho = balanced_rho(rho, constraint.residuals(x, z, y, z_before, rho), z, z_before)
                next_rho_update = t + _FIRST_RHO_UPDATE + t // _THINNING

    # Stopping.

    def _solve(self, task: Task, start: Iterate) -> Result:
        records: list[list[float]] = []
        with progress(None, "ADM", total=self.max_iter) as bar:
            for iterations in self._recorded(task, start):
                records += [[t, *record] for t, record in enumerate(iterations.records, len(records) + 1)]
                *_, primal, primal_tolerance, dual, _ = records[-1]
                if not math.isfinite(primal + primal_tolerance + dual):
                    t = len(records)
                    raise DivergenceError(f"ADM diverged at iteration {t}: the problem may be unbounded", t)
                if iterations.has_converged:
                    break
                bar.update(len(iterations.records))
        x_mean, z_mean, y_mean = (total / len(records) for total in iterations.sums)
        return Result(
            *iterations.last,
            rho=iterations.rho,
            converged=iterations.has_converged,
            history=trace_of(records),
            x_mean=x_mean,
            z_mean=z_mean,
            y_mean=y_mean,
            is_compiled=iterations.is_compiled,
        )

    def _recorded(self, task: Task, start: Iterate) -> Iterator[IterationBlock]:
        """Up to `max_iter` iterations with their records: many at a time if a kernel takes the case."""
        f, lagrangian, _ = task
        first = Iterates(start.x, start.z, start.y)
        if isinstance(f, Batch) and not self.adaptive and self.relaxation == 1:
            case = BatchCase(lagrangian.objective(f.loss), f, start.rho, self.abs_tol, self.rel_tol)
            route = _compiled.find_route(case)
            if route is not None:
                yield from route.iterate(first, self.max_iter)
                return

        sums = Iterates(*map(np.zeros_like, first))
        z_before = start.z
        for point in itertools.islice(self._iterate(f, lagrangian, start), self.max_iter):
            x, z, y, rho = point
            residuals = lagrangian.constraint.residuals(x, z, y, z_before, rho, self.abs_tol, self.rel_tol)
            objective = np.nan
            if math.isfinite(residuals.primal + residuals.dual):
                objective = f.value(x) + lagrangian.g.value(z)
            for total, vector in zip(sums, (x, z, y), strict=True):
                total += vector
            record = [int(np.count_nonzero(z)), objective, *residuals]
            has_converged = self._may_stop(task.monitor, point, z_before, residuals)
            yield IterationBlock(Iterates(x, z, y), rho, sums, [record], has_converged)
            z_before = z

    def _may_stop(self, monitor: Monitor, point: Iterate, z_before: Array, residuals: Residuals) -> bool:
        if not residuals.are_met:
            return False
        if self.adaptive and monitor.met_only_by_abs_tol(
            point, residuals.primal, residuals.dual, self.rel_tol
        ):
            return monitor.has_settled(point, z_before, min(self.rel_tol or _SETTLED, _SETTLED))
        return True

    def _warning_message(self, task: Task, result: Result) -> str | None:
        """Why the result may be far from the solution, if it may."""
        monitor = task.monitor
        resume = partial(self._resume, task)
        history = result.history
        primal = history.primal_residual[-1]
        dual = history.dual_residual[-1]

        if not result.converged:
            columns = (
                history.primal_residual,
                history.primal_tolerance,
                history.dual_residual,
                history.dual_tolerance,
            )
            cause = monitor.lack_of_solution(result, list(map(Residuals, *columns)), resume)
            advice = cause or self._advice_at_max_iter()
            residuals = f"residuals {primal:.1e} and {dual:.1e}"
            return f"ADM did not converge in {self.max_iter} iterations ({residuals}): {advice}"
        met_only_by_abs_tol = not self.adaptive and monitor.met_only_by_abs_tol(
            result, primal, dual, self.rel_tol
        )
        if met_only_by_abs_tol and monitor.is_far(result, self.abs_tol, resume):
            return (
                f"ADM may have stopped far from the solution, since abs_tol={self.abs_tol:g} or the size of "
                "c is too large for this problem's units: lower abs_tol, set adaptive=True, or rescale it"
            )
        return monitor.lost_digits(result, self.rel_tol)

    def _advice_at_max_iter(self) -> str:
        if self.adaptive:
            return "raise max_iter, or rescale the problem"
        return "raise max_iter, change rho or set adaptive=True"

    def _resume(self, task: Task, start: Iterates, rho: float, adaptive: bool) -> Iterator[Iterate]:
        solver = replace(self, adaptive=adaptive)
        return solver._iterate(task.f, task.lagrangian, Iterate(*start, rho))

    # Checking the arguments.

    def _task(self, rows: Any, targets: ArrayLike | None) -> Task:
        loss = self.problem.loss
        f: Batch | CheckedFunction
        if isinstance(loss, Loss):
            if rows is None or targets is None:
                raise ValueError(f"the {type(loss).__name__} loss needs rows and targets")
            rows, targets = checks.stream(rows, targets)
            if not len(targets):
                raise ValueError("there are no rows")
            checks.finite("rows", rows)
            f = Batch(loss._as_row_loss(), rows, targets)
            f.loss.check_targets(targets)
            n = rows.shape[1]
        else:
            if rows is not None or targets is not None:
                raise UnsupportedError("this loss is a function of x alone: call solve() without rows")
            n = length_of_x(self.problem)
            if n is None:
                raise ValueError("the length of x is unknown: give the problem an A, B or c")
            f = as_checked_function(loss, n)
        lagrangian = Lagrangian(self.problem, n, self.inner_tol)
        return Task(f, lagrangian, Monitor(f, lagrangian.constraint, self.rho))

    def _first_iterate(self, task: Task, start: object) -> Iterate:
        constraint = task.lagrangian.constraint
        lengths = {"x": constraint.n, "z": constraint.z_size, "y": constraint.m}
        if start is None:
            x, z, y = map(np.zeros, lengths.values())
            return Iterate(x, z, y, self.rho)

        vectors = {}
        for name, length in lengths.items():
            if not hasattr(start, name):
                raise ValueError(
                    f"start must have an x, z and y, as a Result or Iterate(x, z, y, rho) has; this "
                    f"{type(start).__name__} has no {name}"
                )
            vectors[name] = checks.vector(f"start.{name}", getattr(start, name))
            if len(vectors[name]) != length:
                raise ValueError(
                    f"start.{name} has {len(vectors[name])} entries, but the problem has {length}"
                )
        return Iterate(**vectors, rho=self.rho)

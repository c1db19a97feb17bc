"""A record of a run at chosen rounds."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, nullcontext
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oadm import penalties
from oadm._checkpoints import Checkpoint, Online, checkpoints
from oadm._online import OnlineSolver
from oadm._problem import Problem
from oadm._support import checks
from oadm._support.errors import DivergenceError, UnsupportedError
from oadm._support.types import Array, Matrix
from oadm.losses import Loss

_NUMBERS_AT_ONCE = 2**17  # the losses of several points are found together, as one matrix product


@dataclass(frozen=True, eq=False)
class Trace(Mapping[str, Array]):
    """A solver's progress: columns with an entry for each recorded round, by attribute or by name.

    `pandas.DataFrame(dict(trace))` makes a table of them.

    Attributes
    ----------
    t : ndarray of int
        The round.
    nnz : ndarray of int
        The number of exact nonzeros of z.
    objective : ndarray
        The mean loss of all rows at x, plus g(z).
    primal_residual, dual_residual : ndarray
        Boyd's ‖Ax + Bz − c‖ and ρ‖AᵀB(zₜ₊₁ − zₜ)‖. The second is NaN for a method with no ρ or y. Both are
        NaN for one that keeps z alone, such as FOBOS and RDA.
    primal_tolerance, dual_tolerance : ndarray
        The thresholds of Boyd's stopping rule for those two residuals.
    """

    t: Array
    nnz: Array
    objective: Array
    primal_residual: Array
    primal_tolerance: Array
    dual_residual: Array
    dual_tolerance: Array

    def __getitem__(self, name: str) -> Array:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))


def trace_of(records: list[list[float]]) -> Trace:
    """A trace from a list of its rows."""
    t, nnz, *rest = np.array(records, dtype=float).reshape(-1, len(fields(Trace))).T
    return Trace(t.astype(np.int64), nnz.astype(np.int64), *rest)


def trace(
    solver: Online,
    rows: Any,
    targets: ArrayLike,
    at: Iterable[int],
    *,
    abs_tol: float = 1e-4,
    rel_tol: float = 1e-2,
    problem: Problem | None = None,
    batch_size: int = 1,
    averaged: bool = False,
) -> Trace:
    """Feed a solver the rows cyclically, from the first, and record its progress at chosen rounds.

    Parameters
    ----------
    solver : object
        An `OnlineSolver`; or anything with `update(rows, targets)`, `x` and `z`, whose rounds then count from
        this call.
    rows : array_like or sparse matrix, of shape (N, n)
        Each row aₜ of the data.
    targets : array_like of shape (N,)
        Each target bₜ.
    at : iterable of int
        The rounds to record. The run ends at the last of them.
    abs_tol, rel_tol : float
        The absolute and relative tolerances of Boyd's stopping rule, as in `ADM`. The thresholds that they
        give are recorded, and do not stop the run.
    problem : Problem, optional
        The problem whose objective is recorded. By default the solver's own.
    batch_size : int
        The number of rows in a round.
    averaged : bool
        Whether to record the mean iterates in place of x and z, as `checkpoints` finds them.

    Returns
    -------
    Trace

    Raises
    ------
    DivergenceError
        Its `trace` holds the rounds before. An `OnlineSolver` is left as it was before the call.

    Examples
    --------
    >>> from oadm import OADM, losses
    >>> path = trace(OADM(Problem(losses.Squared())), np.eye(2), [1.0, 2.0], at=[1, 10, 100])
    >>> path.t, path.nnz
    (array([  1,  10, 100]), array([1, 2, 2]))
    """
    rows, targets = checks.stream(rows, targets)
    problem = problem or getattr(solver, "problem", None)
    points = checkpoints(
        solver,
        rows,
        targets,
        at,
        batch_size=batch_size,
        averaged=averaged,
        problem=problem,
        abs_tol=abs_tol,
        rel_tol=rel_tol,
    )
    recorder = _Recorder(problem, rows, targets)
    # This outer transaction also undoes the rounds if the recording fails.
    transaction = solver._transaction(rows) if isinstance(solver, OnlineSolver) else nullcontext()
    try:
        with transaction, closing(points):
            for point in points:
                recorder.add(point)
    except DivergenceError as error:
        error.trace = recorder.finished()
        raise
    return recorder.finished()


class _Recorder:
    """Collects the rows of a trace."""

    def __init__(self, problem: object, rows: Matrix, targets: Array) -> None:
        self.rows = rows
        self.targets = targets
        self._records: list[list[float]] = []
        self._waiting: list[Array] = []  # each x whose loss is still to be found
        self._losses: list[float] = []
        self._has_objective = isinstance(problem, Problem)
        if not isinstance(problem, Problem):
            warnings.warn("the trace's objective will be NaN: give trace the problem=", stacklevel=3)
            return
        if not isinstance(problem.loss, Loss):
            raise UnsupportedError("rows need a loss from oadm.losses; for a function, call step(function)")
        self._loss = problem.loss._as_row_loss()
        self._penalty = penalties._as_checked(problem.penalty)

    def add(self, point: Checkpoint) -> None:
        x, z = point.answer
        penalty = np.nan
        if self._has_objective:
            penalty = self._penalty.value(z)
            self._waiting.append(x)
        self._records.append([point.t, int(np.count_nonzero(z != 0)), penalty, *point.residuals])
        if len(self._waiting) * max(self.rows.shape) >= _NUMBERS_AT_ONCE:
            self._find_losses()

    def finished(self) -> Trace:
        self._find_losses()
        without_loss = trace_of(self._records)
        if not self._has_objective:
            return without_loss
        return replace(without_loss, objective=without_loss.objective + self._losses)

    def _find_losses(self) -> None:
        if not self._waiting:
            return
        points = np.array(self._waiting)
        means = self._loss.value(points @ self.rows.T, self.targets).mean(axis=1)
        self._losses.extend(means + self._loss.ridge / 2 * np.einsum("ij,ij->i", points, points))
        self._waiting.clear()

"""The best fixed feasible point in hindsight, against which regret is measured."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oadm._adm import ADM, Iterate, Task
from oadm._linalg import scaling
from oadm._linalg.convergence import Monitor, Residuals
from oadm._linalg.functions import Batch
from oadm._problem import Problem
from oadm._support.errors import ConvergenceWarning
from oadm._support.types import Array

_TOLERANCE = 1e-9
_INNER_TOLERANCE = 1e-11

# Most of the way, and a good ρ, can be had from a sample of the rows and from loose tolerances.
_SAMPLE = 2000
_ROUGH_TOLERANCE = 1e-4
_ROUGH_INNER_TOLERANCE = 1e-6
_ROUGH_MAX_ITER = 10_000


class _RelativeADM(ADM):
    """It stops by `rel_tol` alone, so that its answer depends on no units."""

    def _may_stop(self, monitor: Monitor, point: Iterate, z_before: Array, residuals: Residuals) -> bool:
        return monitor.has_settled(point, z_before, self.rel_tol)

    def _advice_at_max_iter(self) -> str:
        return "the problem may have no minimum, or be badly conditioned"


def hindsight(
    problem: Problem, rows: Any = None, targets: ArrayLike | None = None, *, max_iter: int = 100_000
) -> tuple[Array, Array]:
    """The best fixed feasible point for all the rows, by batch ADM to relative residuals of 1e-9.

    The answer does not depend on the units of the rows, the targets or the constraint. If ADM does not get
    there, it warns.

    Parameters
    ----------
    problem : Problem
        What to solve.
    rows : array_like or sparse matrix, of shape (N, n)
        Each row aₜ of the data. Leave them out if the loss is a function of x alone.
    targets : array_like of shape (N,)
        Each target bₜ. Leave them out with the rows.
    max_iter : int
        The most iterations on all rows, after a warm start. A loss with kinks can need very many.

    Returns
    -------
    x, z : ndarray
        The paper's x* and z*.

    Raises
    ------
    ValueError
        If an entry of c is so large that Ax loses all but six digits in its rounding.

    Examples
    --------
    >>> from oadm import losses
    >>> x, z = hindsight(Problem(losses.Squared()), [[1e-5]], [3e-5])
    >>> x.round(6)
    array([3.])
    """
    solver = _RelativeADM(
        problem, abs_tol=0, rel_tol=_TOLERANCE, max_iter=max_iter, adaptive=True, inner_tol=_INNER_TOLERANCE
    )
    task = solver._task(rows, targets)
    if task.lagrangian.g.terms is not None:  # another penalty's prox would need an inner solve afterwards
        rescaled = scaling.equilibrated(task.f, task.lagrangian.constraint)
        if rescaled is not None:
            A, B, c = rescaled
            solver = replace(solver, problem=replace(problem, A=A, B=B, c=c))
            task = solver._task(rows, targets)

    result = solver._solve(task, _warm_start(solver, task))
    refusal = task.monitor.lost_digits(result, _TOLERANCE)
    if refusal is not None:
        raise ValueError(refusal)
    if not result.converged:
        warnings.warn(str(solver._warning_message(task, result)), ConvergenceWarning, stacklevel=2)
    return result.x, result.z


def _warm_start(solver: ADM, task: Task) -> Iterate:
    x, z, y, _ = solver._first_iterate(task, None)
    rho = task.monitor.units.rho
    if task.lagrangian.constraint.c.any():  # from z = 0, a large c would first throw x far off
        z = task.lagrangian.argmin_z(x, y, rho, near=z)
    start = Iterate(x, z, y, rho)

    f = task.f
    if not isinstance(f, Batch) or len(f.targets) <= _SAMPLE:
        return start
    rough = replace(
        solver,
        rel_tol=_ROUGH_TOLERANCE,
        inner_tol=_ROUGH_INNER_TOLERANCE,
        max_iter=min(solver.max_iter, _ROUGH_MAX_ITER),
    )
    sample = np.random.default_rng(0).permutation(len(f.targets))[:_SAMPLE]
    for rows, targets in ((f.rows[sample], f.targets[sample]), (f.rows, f.targets)):
        result = rough._solve(rough._task(rows, targets), start)
        if result.converged:  # a sample can be unbounded where the whole table is not
            start = Iterate(result.x, result.z, result.y, result.rho)
    return start

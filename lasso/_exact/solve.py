"""The order in which the exact solver tries its methods."""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from oadm import losses, penalties
from oadm._adm import ADM, Iterate
from oadm._lagrangian import Lagrangian
from oadm._linalg import matrices
from oadm._linalg.functions import Batch
from oadm._problem import Problem
from oadm._support.errors import SingularError
from oadm._support.progress import progress
from oadm._support.types import is_sparse

from . import direct, interior, newton
from .pairs import Pair
from .polish import flattest, polish
from .structure import Structure
from .task import EXACT, FLOOR, Bracket, Solution, Task

_CHECKPOINTS = (10, 25, 50, 90, 150)  # ADM iterations; beyond these the interior-point method is cheaper
_LAST_BANDED = 10  # a banded factorisation, and so a Newton step, costs only a few of them
_MARGIN = 1e-3  # aiming this far below tol gets the active set right, not just the objective
_MOST_ENTERING = 256  # beyond the columns in use; more would make the final solve the slow part
_DOMINANT = 1e-2  # of the null objective; a part that leaves less than this is worth taking out


def solve(task: Task, tol: float, max_iter: int, start: Solution | None = None) -> Solution:
    """The best point found. The caller compares its gap with `tol`."""
    with matrices.threads_for(min(task.rows.shape)):
        if (solution := direct.solve(task, tol, max_iter)) is not None:
            return solution
        bracket = _solve(task, tol, max_iter, start)
        structure = task.structure
        is_all_penalised = structure.is_lasso and structure.m == structure.n
        if task.is_squared and task.alpha and structure.m and not is_all_penalised:
            _without_offset(bracket, tol, max_iter)
        return _rounded(bracket, tol)


def _without_offset(bracket: Bracket, tol: float, max_iter: int) -> None:
    """Solve again, less the best w with Dw = 0, if that is nearly all of the targets.

    Such a part costs nothing, so it must neither set the floor of the gap nor round the rest away.
    """
    task = bracket.task
    if bracket.upper >= (FLOOR if bracket.gap <= tol else _DOMINANT) * task.null_objective:
        return
    try:
        offset = flattest(task)
    except SingularError:
        return
    rest = replace(task, targets=task.targets - task.rows @ offset.high)
    rest.equations = task.equations
    if rest.null_objective <= EXACT * task.null_objective:
        bracket.best, bracket.upper, bracket.lower = Pair.of(offset.high), 0.0, 0.0
    elif rest.null_objective < _DOMINANT * task.null_objective:
        again = _solve(rest, tol, max_iter, bracket.solution()._replace(w=bracket.w - offset.high))
        bracket.best, bracket.iterations = (
            offset.plus(again.w).plus(again.best.low),
            bracket.iterations + again.iterations,
        )
        bracket.slopes, bracket.duals, bracket.lower = again.slopes, again.duals, again.lower
        bracket.upper, bracket.floor = task.upper_bound(bracket.best), again.floor


def _rounded(bracket: Bracket, tol: float) -> Solution:
    """The best point in float64, with the gap of those very numbers."""
    task, solution = bracket.task, bracket.solution()
    if not bracket.best.low.any():
        return solution
    gap = bracket.gap_at(task.objective(bracket.w))
    w = direct.on_lattice(task, bracket.best) if gap > tol * _MARGIN else None
    if w is not None and (exact_gap := bracket.gap_at(task.objective(w))) <= min(gap, tol):
        return solution._replace(w=w, gap=exact_gap)
    return solution._replace(gap=gap)


def _solve(task: Task, tol: float, max_iter: int, start: Solution | None) -> Bracket:
    if not task.alpha:
        task = replace(task, structure=Structure(task.structure.D[:0]), alpha=1.0)
        start = None if start is None else start._replace(duals=np.zeros(0))
    bracket, structure = Bracket(task), task.structure
    if start is not None and (len(start.w), len(start.duals)) != (structure.n, structure.m):
        start = None
    if start is not None:
        bracket.offer_primal(start.w)
        if len(start.slopes) == len(task.targets):
            bracket.offer_dual(start.w, start.slopes, start.duals)
    if bracket.gap <= tol * (_MARGIN if task.is_squared else 1):
        return bracket

    with np.errstate(all="ignore"):  # a step that overflows is rejected by its objective
        if structure.is_lasso and structure.m and task.loss._smooth and not task.equations.is_banded:
            newton.solve(bracket, tol, max_iter)
            if bracket.gap <= tol or bracket.iterations >= max_iter:
                return bracket
            start = bracket.solution()
        if start is None or not _by_polishing(bracket, tol, start):
            _directly(bracket, tol, max_iter, start)
    return bracket


def _by_polishing(bracket: Bracket, tol: float, start: Solution) -> bool:
    """From the start's active set and, for a lasso, the columns that want to enter, unless they are many."""
    task = bracket.task
    if not task.is_squared:
        return False
    moves = task.structure.D @ start.w
    signs = np.sign(moves) * (np.abs(moves) > 1e-12 * (np.abs(start.w) @ task.structure.sizes))
    entering = (signs == 0) & (np.abs(start.duals) > task.alpha)
    if task.structure.is_lasso and entering.sum() <= _MOST_ENTERING + np.count_nonzero(signs):
        signs[entering] = np.sign(start.duals[entering])
    return polish(bracket, signs, start.w, start.duals, attempts=4) and bracket.gap <= tol


def _directly(bracket: Bracket, tol: float, max_iter: int, start: Solution | None) -> None:
    task = bracket.task
    if task.is_squared and task.structure.m and _by_adm(bracket, tol, max_iter, start):
        return
    if task.is_squared and not task.structure.m and _by_least_squares(bracket, tol):
        return
    for careful in (False, True):
        if bracket.iterations < max_iter and not (careful and bracket.gap <= tol):
            _by_interior_point(bracket, tol, max_iter, careful)


def _by_least_squares(bracket: Bracket, tol: float) -> bool:
    task = bracket.task
    if is_sparse(task.rows) and np.prod(task.rows.shape, dtype=float) > 2**24:
        return False
    scales = np.sqrt(task.curvatures)
    w = linalg.lstsq(matrices.dense(task.rows) / scales, task.targets, cond=1e-13)[0] / scales
    w[matrices.squared_norms(task.rows, 0) == 0] = 0
    bracket.iterations += 1
    bracket.offer_primal(w)
    bracket.offer_dual(w, task.rows @ w - task.targets, np.zeros(0))
    return bracket.gap <= tol


def _by_adm(bracket: Bracket, tol: float, max_iter: int, start: Solution | None) -> bool:
    """ADM on rescaled rows of D, with weights that leave the objective as it is, polished at checkpoints."""
    task, structure = bracket.task, bracket.task.structure
    scales, N = np.sqrt(task.stiffness), len(task.targets)
    A, weights = matrices.scale_rows(structure.D, scales), task.alpha / scales
    if not (structure.is_lasso and structure.m == structure.n):
        # Faint unpenalised rows act as a proximal term, which keeps (3) nonsingular whatever D leaves free.
        A = sparse.vstack([A, matrices.diagonal_matrix(1e-3 * np.sqrt(task.curvatures))], format="csr")
        weights = np.append(weights, np.zeros(structure.n))
    # ADM minimises the mean loss, so its objective and duals are ours divided by N.
    problem = Problem(losses.Squared(), penalties.L1(weights / N), A=A)
    w, y = np.zeros(structure.n), np.zeros(len(weights))
    if start is not None:
        w, y[: structure.m] = start.w, np.clip(start.duals, -task.alpha, task.alpha) / scales / N
    loss = Batch(problem.loss._as_row_loss(), task.rows, task.targets)
    loss.equations = task.equations
    adm = ADM(problem, rho=1 / N, relaxation=1.7, adaptive=True)
    iterates = adm._iterate(
        loss, Lagrangian(problem, structure.n, adm.inner_tol), Iterate(w, A @ w, y, adm.rho)
    )
    before, last = np.zeros(structure.m), _LAST_BANDED if task.equations.is_banded else _CHECKPOINTS[-1]
    attempts = 20 if structure.is_chain else 4 if structure.is_graph else 1
    try:
        for t, point in zip(progress(range(1, last + 1), "ADM"), iterates, strict=False):
            bracket.iterations += 1
            is_last = bracket.iterations >= max_iter
            if t + 3 in _CHECKPOINTS:
                before = np.sign(point.z[: structure.m])
            if t not in _CHECKPOINTS and not is_last:
                continue
            signs = np.sign(point.z[: structure.m])
            if not is_last and np.count_nonzero(signs != before) > 2 + np.count_nonzero(signs) / 10:
                continue
            settled = polish(bracket, signs, point.x, point.y[: structure.m] * scales * N, attempts)
            if is_last or bracket.gap <= tol * (1 if settled else _MARGIN):
                return True
    except SingularError:
        pass
    return False


def _by_interior_point(bracket: Bracket, tol: float, max_iter: int, careful: bool) -> None:
    task, polished, stalled = bracket.task, np.array([np.nan]), 0
    for point in progress(interior.iterate(task, careful), "Newton steps"):
        bracket.iterations += 1
        gap_before, is_last = bracket.gap, bracket.iterations >= max_iter
        bracket.offer_dual(point.w, *point.certificate)
        bracket.offer_primal(task.structure.tied(point.w, point.signs == 0, task.curvatures)[0])
        closeness = point.barrier / bracket.upper if bracket.upper else 0.0
        if task.is_squared and (closeness < 1e-4 or is_last) and not np.array_equal(point.signs, polished):
            polished = point.signs
            if polish(bracket, point.signs, point.w, point.duals, attempts=2) and bracket.gap <= tol:
                return
        stalled = stalled + 1 if closeness < 1e-9 and bracket.gap > 0.9 * gap_before else 0
        aim = tol * (_MARGIN if task.is_squared else _MARGIN**2 / 10)  # a classifier gets no final solve
        if is_last or bracket.gap <= aim or stalled > (2 if bracket.gap <= tol else 30 if careful else 8):
            return

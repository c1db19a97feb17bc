"""A primal-dual interior-point method (Mehrotra's), whose iteration count barely depends on conditioning."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from oadm._linalg import matrices
from oadm._support.errors import SingularError
from oadm._support.types import Array

from .saddle import saddle
from .task import Task

Step = tuple[Array, Array]  # dw and du


class Point(NamedTuple):
    w: Array
    signs: Array  #: the active set that this point suggests
    duals: Array
    certificate: tuple[Array, Array]  #: a (θ, u) that meets the dual equation
    barrier: float  #: the gap that the barrier still accounts for


def iterate(task: Task, careful: bool) -> Iterator[Point]:
    """Newton steps on the optimality conditions, until rounding stops them.

    Every kink, a row of D or a hinge, has a residual v = above − below and a dual u between two bounds.
    The products above·(upper − u) and below·(u − lower) are driven to zero together.
    `careful` trades speed for digits in the linear algebra.
    """
    structure, rows, targets, loss = task.structure, task.rows, task.targets, task.loss
    N = 0 if loss._smooth else len(targets)  # hinges come first among the kinks
    upper, lower = np.full(N + structure.m, task.alpha), np.full(N + structure.m, -task.alpha)
    if N:
        upper[:N], lower[:N] = task.weights * (targets < 0), -task.weights * (targets > 0)
    offsets = np.append(targets[:N], np.zeros(structure.m))

    w, u = np.zeros(structure.n), (upper + lower) / 2
    gaps = np.array([upper - u, u - lower])
    parts = np.abs(offsets) + task.null_objective / max(len(u), 1) / gaps
    for _ in range(200):
        predictions = rows @ w
        if N:
            slopes, bends = u[:N], np.zeros(N)
        else:
            slopes = loss.slope(predictions, targets)
            slopes, bends = task.weights * slopes, task.weights * loss._curvature(slopes)
        stationarity = slopes @ rows + structure.transpose @ u[N:]
        mismatch = np.append(predictions[:N], structure.D @ w) - offsets - parts[0] + parts[1]
        stiffness = 1 / (parts / gaps).sum(axis=0)
        try:
            inverse = _inverse(task, stiffness[:N] if N else bends, 1 / stiffness[N:], careful)
        except SingularError:
            return

        wanted, barrier = np.zeros_like(parts), float(np.sum(parts * gaps))
        for is_predictor in (True, False):
            drift = wanted / gaps - parts
            miss = mismatch - drift[0] + drift[1]
            dw, du = inverse(-stationarity - ((stiffness * miss)[:N] @ rows if N else 0), -miss[N:])
            along = rows @ dw
            du = np.append(stiffness[:N] * (along[:N] + miss[:N]), du)
            d_gaps = np.array([-du, du])
            d_parts = drift - parts / gaps * d_gaps
            steepest = max(np.max(-d_parts / parts, initial=0), np.max(-d_gaps / gaps, initial=0))
            length = 1 / max(steepest / 0.995, 1.0)
            if is_predictor and len(u):
                reached = np.sum((parts + length * d_parts) * (gaps + length * d_gaps))
                target = barrier * max(reached / barrier, 0.01) ** 3
                if not task.is_squared and not N:  # the barrier must not outrun Newton on a curved loss
                    target = max(target, min(barrier, bends @ along**2) / 10)
                wanted = target / parts.size - length * d_parts * d_gaps
        if not np.isfinite(dw).all():
            return

        certificate = (slopes + (du[:N] if N else bends * along), (u + du)[N:])
        if not task.is_squared and not N:
            length = _within_model(task, predictions, along, slopes, bends, length, barrier)
        w, u, parts, gaps = w + length * dw, u + length * du, parts + length * d_parts, gaps + length * d_gaps
        v = structure.D @ w
        signs = np.sign(v) * (task.stiffness * np.abs(v) > gaps[:, N:].min(axis=0))
        yield Point(w, signs, u[N:], certificate, float(np.sum(parts * gaps)))


def _within_model(
    task: Task, predictions: Array, along: Array, slopes: Array, bends: Array, length: float, barrier: float
) -> float:
    """Shorten a step until the loss is no further above Newton's model of it than the step can afford."""
    here, slope, bend = task.data_term(predictions), slopes @ along, bends @ along**2
    allowance = 1e-14 * here + barrier / 2
    while task.data_term(predictions + length * along) > here + allowance + length * (slope + length * bend):
        length /= 2
    return length


def _inverse(task: Task, weights: Array, slack: Array, careful: bool) -> Callable[[Array, Array], Step]:
    """Solves XᵀWX·dw + Dᵀ·du = top and D·dw − slack·du = bottom, by a damped factorisation and refinement."""
    rows, D, Dt = task.rows, task.structure.D, task.structure.transpose
    size = 1.0 if task.is_squared else weights.sum()
    given, scales = 1.0 if task.is_squared else weights, size * task.curvatures
    if careful:
        whole = saddle(task.equations, given, scales, D, slack)

        def near(top: Array, bottom: Array) -> Step:
            both = whole(np.append(top, bottom))
            return both[: len(top)], both[len(top) :]
    else:
        # A row of D much stiffer than the data would round the data out of the normal equations.
        stiffness = 1 / (slack + 1e-12 / (size * task.stiffness))
        M, damping = task.structure.gram(stiffness), 1e-10 if task.equations.is_wide else 1e-14
        normal = task.equations.factorize(
            given, matrices.plus_diagonal(M, damping * scales + 1e-15 * M.diagonal()), False
        )

        def near(top: Array, bottom: Array) -> Step:
            dw = normal(top + Dt @ (stiffness * bottom))
            return dw, stiffness * (D @ dw - bottom)

    def solve(top: Array, bottom: Array) -> Step:
        dw, du = near(top, bottom)
        more_dw, more_du = near(top - (weights * (rows @ dw)) @ rows - Dt @ du, bottom - D @ dw + slack * du)
        return dw + more_dw, du + more_du

    return solve

"""min (ρ/2)vᵀQv − ⟨rhs, v⟩ + a separable penalty, for a small dense Q, by an active-set method.

A coordinate is free if it is at no bound and no kink of the penalty. Over the free ones the objective is a
quadratic, which one Newton step minimises. The free set changes little between rounds, so v starts as the
last answer.
"""

import math
from typing import NamedTuple

import numpy as np

from oadm._linalg.kernels.scalar import clip, soft_threshold
from oadm._support.jit import optional_kernel
from oadm._support.types import Array

_MOST_SWEEPS = 1000  # a few are enough, unless the problem is unbounded
_DAMPING = 1e-12  # of Q's diagonal. Along a flat direction, a step then goes on to the nearest kink
_ROUNDING = 2e-15  # the relative error of one coordinate's update, for each term of its sum


class TermVectors(NamedTuple):
    """The penalty Σ l1ᵢ|vᵢ| + l2ᵢvᵢ²/2, on lower ≤ v ≤ upper."""

    l1: Array
    l2: Array
    lower: Array
    upper: Array


@optional_kernel
def minimise(Q: Array, rho: float, rhs: Array, terms: TermVectors, tol: float, v: Array) -> bool:
    """Change v in place, and say whether it reached `tol`.

    A sweep of coordinate descent finds the free coordinates, and Newton's method then solves for them.
    """
    l1, l2, lower, upper = terms
    n = len(v)
    for _ in range(_MOST_SWEEPS):
        # Sums of squares, each in the units of a gradient.
        change = 0.0
        rhs_size = 0.0
        v_size = 0.0
        for i in range(n):
            linear = rhs[i] + rho * Q[i, i] * v[i]
            for j in range(n):
                linear -= rho * Q[i, j] * v[j]
            curvature = rho * Q[i, i] + l2[i]
            new = clip(soft_threshold(linear, l1[i]) / curvature, lower[i], upper[i])
            change += (curvature * (new - v[i])) ** 2
            rhs_size += rhs[i] ** 2
            v_size += (curvature * new) ** 2
            v[i] = new
        if not math.sqrt(change) > tol * math.sqrt(rhs_size) + _ROUNDING * n * math.sqrt(v_size):
            return True  # also for NaN, which the caller reports as divergence
        for _ in range(n):
            if _newton_step(Q, rho, rhs, terms, v):
                break
    return False


@optional_kernel
def _newton_step(Q: Array, rho: float, rhs: Array, terms: TermVectors, v: Array) -> bool:
    """Move towards the minimum over the free coordinates. False if one met a kink or a bound on the way."""
    l1, l2, lower, upper = terms
    free = np.empty(len(v), np.intp)
    count = 0
    for i in range(len(v)):
        if lower[i] < v[i] < upper[i] and (v[i] or not l1[i]):
            free[count] = i
            count += 1

    # Factorise their Hessian as LLᵀ row by row, and solve L·step = −gradient on the way.
    L = np.empty((count, count))
    step = np.empty(count)
    for row in range(count):
        i = free[row]
        descent = rhs[i] - l2[i] * v[i] - math.copysign(l1[i], v[i])
        for j in range(len(v)):
            descent -= rho * Q[i, j] * v[j]
        for column in range(row + 1):
            entry = rho * Q[i, free[column]]
            for k in range(column):
                entry -= L[row, k] * L[column, k]
            if column < row:
                L[row, column] = entry / L[column, column]
                descent -= L[row, column] * step[column]
            else:
                L[row, row] = math.sqrt(abs(entry) + l2[i] + _DAMPING * rho * Q[i, i])
        step[row] = descent / L[row, row]

    # Solve with Lᵀ, and find the coordinate that first stops being free along the step.
    length = 1.0
    blocking = -1
    blocking_value = 0.0
    for row in range(count - 1, -1, -1):
        i = free[row]
        step[row] /= L[row, row]
        for column in range(row):
            step[column] -= L[row, column] * step[row]
        limit = upper[i] if step[row] > 0 else lower[i]
        if l1[i] and step[row] * v[i] < 0:
            limit = 0.0
        if abs(limit - v[i]) < length * abs(step[row]):
            length = (limit - v[i]) / step[row]
            blocking = i
            blocking_value = limit

    for row in range(count):
        v[free[row]] += length * step[row]
    if blocking >= 0:
        v[blocking] = blocking_value  # exactly, whatever the rounding
    return blocking < 0

"""min ½vᵀQv − ⟨pull, v⟩ + a separable penalty, for a small dense Q, from the last answer's active set."""

import math
from typing import NamedTuple

import numpy as np

from oadm._compiled.kernels.scalar import clip, shrink
from oadm._support.jit import kernel
from oadm._support.types import Array

_SWEEPS = 1000
_DAMPING = 1e-12  # of Q's diagonal. Along a flat direction, a step then goes on to the nearest kink
_ROUNDING = 2e-15


class Terms(NamedTuple):
    """Σ l1|vᵢ| + l2 vᵢ²/2, on lower ≤ v ≤ upper."""

    l1: Array
    l2: Array
    lower: Array
    upper: Array


@kernel
def minimise(Q: Array, scale: float, pull: Array, terms: Terms, tol: float, v: Array) -> bool:
    """With scale·Q, in place. False if it did not reach `tol`.

    A sweep of coordinate descent finds the free coordinates, and Newton's method then solves for them.
    """
    (l1, l2, lower, upper), n = terms, len(v)
    for _ in range(_SWEEPS):
        moved = size = noise = 0.0
        for i in range(n):
            wanted, curvature = pull[i] + scale * Q[i, i] * v[i], scale * Q[i, i] + l2[i]
            for j in range(n):
                wanted -= scale * Q[i, j] * v[j]
            new = clip(shrink(wanted, l1[i]) / curvature, lower[i], upper[i])
            moved, size = moved + (curvature * (new - v[i])) ** 2, size + pull[i] ** 2
            noise, v[i] = noise + (curvature * new) ** 2, new
        if not math.sqrt(moved) > tol * math.sqrt(size) + _ROUNDING * n * math.sqrt(noise):
            return True  # also for NaN, which the caller reports as divergence
        for _ in range(n):
            if _newton_step(Q, scale, pull, terms, v):
                break
    return False


@kernel
def _newton_step(Q: Array, scale: float, pull: Array, terms: Terms, v: Array) -> bool:
    """Towards the minimum over the free coordinates. False if one of them met a kink or a bound first."""
    (l1, l2, lower, upper), free, count = terms, np.empty(len(v), np.intp), 0
    for i in range(len(v)):
        if lower[i] < v[i] < upper[i] and (v[i] or not l1[i]):
            free[count], count = i, count + 1
    L, step = np.empty((count, count)), np.empty(count)
    for a in range(count):
        i = free[a]
        right = pull[i] - l2[i] * v[i] - math.copysign(l1[i], v[i])
        for j in range(len(v)):
            right -= scale * Q[i, j] * v[j]
        for b in range(a + 1):
            entry = scale * Q[i, free[b]]
            for k in range(b):
                entry -= L[a, k] * L[b, k]
            if b < a:
                L[a, b] = entry / L[b, b]
                right -= L[a, b] * step[b]
            else:
                L[a, a] = math.sqrt(abs(entry) + l2[i] + _DAMPING * scale * Q[i, i])
        step[a] = right / L[a, a]

    length, blocked, end = 1.0, -1, 0.0
    for a in range(count - 1, -1, -1):
        i, step[a] = free[a], step[a] / L[a, a]
        for b in range(a):
            step[b] -= L[a, b] * step[a]
        limit = upper[i] if step[a] > 0 else lower[i]
        limit = 0.0 if l1[i] and step[a] * v[i] < 0 else limit
        if abs(limit - v[i]) < length * abs(step[a]):
            length, blocked, end = (limit - v[i]) / step[a], i, limit
    for a in range(count):
        v[free[a]] += length * step[a]
    if blocked >= 0:
        v[blocked] = end
    return blocked < 0

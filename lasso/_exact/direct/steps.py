"""Steps along a series: D takes first differences."""

import numpy as np

from oadm._engine.kernels import strict, variation
from oadm._engine.types import Array

from .signal import Goal, Signal, Smoothed


class Steps:
    """Exact, in linear time. A missing point takes the level of the nearest one that is not."""

    is_centred = True

    def smooth(self, signal: Signal, lam: float, goal: Goal) -> Smoothed:
        y, weights = signal.y, signal.weights
        seen = None if weights is None or weights.all() else np.flatnonzero(weights)
        if weights is not None and seen is not None:
            y, weights = y[seen], weights[seen]
        v = variation.flatten(y, weights, lam)
        objective, excess = _certificate(y, weights, lam, v)
        if seen is not None:
            v = np.repeat(v, np.diff((seen[:-1] + seen[1:]) // 2, prepend=-1, append=len(signal.y) - 1))
        return Smoothed.of(v, objective, excess, 1, None)


@strict
def _certificate(y: Array, weights: Array | None, lam: float, v: Array) -> tuple[float, float]:
    """The objective, and its duality gap against a u that is ±λ at the steps and a running sum between."""
    n, loss, variation, excess, running, before = len(y), 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(n):
        weight = 1.0 if weights is None else weights[i]
        error, jump, limit = v[i] - y[i], v[min(i + 1, n - 1)] - v[i], lam if i < n - 1 else 0.0
        running += weight * error
        u = min(max(running, limit if jump > 0 else -limit), -limit if jump < 0 else limit)
        miss, before = running - u - before, running - u
        loss, variation, excess = (
            loss + weight * error * error,
            variation + abs(jump),
            excess + miss * miss / weight,
        )
    return loss / 2 + lam * variation, excess / 2

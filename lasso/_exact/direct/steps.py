"""Steps along a series: D takes first differences."""

import numpy as np
from numpy import uintp as unsigned

from oadm._linalg.kernels.total_variation import prox, weight_at
from oadm._support.jit import kernel
from oadm._support.types import Array

from .signal import Goal, Signal, Smoothed

_BLOCK = 1024
_ROUNDING = 1e-12  # of the spread


class Steps:
    """Exact, in linear time. A missing point takes the level of the nearest one that is not."""

    is_centred = True

    def smooth(self, signal: Signal, lam: float, goal: Goal) -> Smoothed:
        if signal.weights is None:
            y, weights = signal.y, None
        else:
            y, weights, places = _seen(signal.y, signal.weights)
        v = prox(y, weights, lam)
        objective, excess = _certificate(y, weights, lam, v, signal.spread)
        return Smoothed.of(
            v if len(y) == len(signal.y) else _filled(v, places, len(signal.y)), objective, excess, 1, None
        )


@kernel
def _seen(y: Array, weights: Array) -> tuple[Array, Array, Array]:
    values, masses, places, count = np.empty(len(y)), np.empty(len(y)), np.empty(len(y), np.int64), 0
    for i in range(len(y)):
        values[unsigned(count)], masses[unsigned(count)], places[unsigned(count)] = y[i], weights[i], i
        count += weights[i] > 0
    return values[:count], masses[:count], places[:count]


@kernel
def _filled(v: Array, places: Array, n: int) -> Array:
    whole, nearest, last = np.empty(n), 0, len(v) - 1
    for i in range(n):
        nearest += (nearest < last) & (
            2 * i > places[unsigned(nearest)] + places[unsigned(min(nearest + 1, last))]
        )
        whole[i] = v[unsigned(nearest)]
    return whole


@kernel
def _certificate(y: Array, weights: Array | None, lam: float, v: Array, reach: float) -> tuple[float, float]:
    """The objective, and its duality gap against the running sum u of w(v − y), kept within ±λ.

    It goes a block at a time, so that all but the running sum is vectorised.
    """
    n, loss, variation, excess = len(y), 0.0, 0.0, 0.0
    sums, lost, running = np.empty(_BLOCK), np.zeros(_BLOCK + 1), 0.0
    for start in range(0, n, _BLOCK):
        size, first = min(_BLOCK, n - start), unsigned(start)
        inner = min(size, n - 1 - start)  # the last point has no step after it, and its u is zero
        for i in range(unsigned(size)):
            weight, error = weight_at(weights, first + i), v[first + i] - y[first + i]
            running += weight * error
            sums[i], lost[i + unsigned(1)] = running, running
            loss += weight * error * error
        for i in range(unsigned(inner)):
            jump = v[first + i + unsigned(1)] - v[first + i]
            # At a step u is put on its bound, unless the step is only rounding between two equal levels.
            bound = lam if jump > 0 else -lam
            u = bound if abs(jump) > _ROUNDING * reach else min(max(sums[i], -lam), lam)
            lost[i + unsigned(1)] = sums[i] - u
            variation, excess = variation + abs(jump), excess + (bound - u) * jump
        for i in range(unsigned(size)):
            miss = abs(lost[i + unsigned(1)] - lost[i])
            excess += min(miss * miss / (2 * weight_at(weights, first + i)), miss * reach)
        lost[0] = lost[size]
    return loss / 2 + lam * variation, excess

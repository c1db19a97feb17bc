"""The exact minimiser v of ½Σwᵢ(yᵢ − vᵢ)² + λΣ|vᵢ₊₁ − vᵢ|, in linear time.

Weights are positive, or None for ones. With uᵢ = Σⱼ≤ᵢ wⱼ(vⱼ − yⱼ), v is optimal when |uᵢ| ≤ λ, uᵢ = ±λ
wherever v steps up or down, and the last u is 0.
"""

import math

import numpy as np
from numpy import uintp as unsigned

from oadm._support.jit import helper, kernel
from oadm._support.types import Array

# Scanning reads a point in about an eighth of the time that dynamic programming spends on it.
_READS_PER_POINT = 8
_SPARE_READS = 4096


def flatten(y: Array, weights: Array | None, lam: float) -> Array:
    """Scanning is the faster on rough series, but quadratic on smooth ones, where it hands over."""
    v = np.empty(len(y))
    done, entering = _by_scanning(y, weights, lam, v)
    if done < len(y):
        _by_dynamic_programming(
            y[done:], None if weights is None else weights[done:], lam, entering, v[done:]
        )
    return v


@kernel
def _by_scanning(y: Array, weights: Array | None, lam: float, v: Array) -> tuple[int, float]:
    """Grow each step until no level keeps |u| ≤ λ along it (Condat, 2013).

    Returns how many points are settled, and the u that enters the rest.
    """
    n, start, entering, reads = len(y), 0, 0.0, 0
    while start < n and reads <= _READS_PER_POINT * start + _SPARE_READS + n // 4:
        total, mass, lowest, highest, low_end, high_end = -entering, 0.0, -math.inf, math.inf, start, start
        i, low, high = start, 0.0, 0.0
        while i < n:
            weight = weight_at(weights, i)
            total, mass = total + weight * y[unsigned(i)], mass + weight
            room, share = lam if i < n - 1 else 0.0, 1.0 / mass
            low, high = (total - room) * share, (total + room) * share
            if high < lowest or low > highest:
                break
            i += 1
            low_end, high_end = i if low >= lowest else low_end, i if high <= highest else high_end
            lowest, highest = max(lowest, low), min(highest, high)
        reads += i - start
        end, level, entering = (high_end, highest, lam) if low > highest else (low_end, lowest, -lam)
        for j in range(start, end):
            v[unsigned(j)] = level
        start = end
    return start, entering


@kernel
def _by_dynamic_programming(y: Array, weights: Array | None, lam: float, entering: float, v: Array) -> None:
    """Carry uᵢ as a piecewise linear function of vᵢ, clipped to ±λ (Johnson, 2013).

    Its kinks stand in a queue that grows at both ends, each with the slope that it adds. Going back, vᵢ is
    vᵢ₊₁ clipped to the two places where that function reaches ±λ.
    """
    n = len(y)
    places, bends, ceilings = np.empty(2 * n + 2), np.empty(2 * n + 2), np.empty(n)
    first, end, below, above = unsigned(n + 1), unsigned(n + 1), entering, entering
    one = unsigned(1)
    for i in range(n):
        weight, room = weight_at(weights, i), lam if i < n - 1 else 0.0
        slope, offset = weight, below + room - weight * y[i]
        while first < end and slope * places[first] + offset < 0:
            slope, offset = slope + bends[first], offset - bends[first] * places[first]
            first += one
        floor, floor_slope = -offset / slope, slope

        slope, offset = weight, above - room - weight * y[i]
        while first < end and slope * places[end - one] + offset > 0:
            end -= one
            slope, offset = slope - bends[end], offset + bends[end] * places[end]
        ceiling = -offset / slope

        first -= one
        places[first], bends[first], places[end], bends[end] = floor, floor_slope, ceiling, -slope
        end += one
        v[i], ceilings[i], below, above = floor, ceiling, -lam, lam
    level = v[n - 1]
    for i in range(n - 2, -1, -1):
        level = min(max(level, v[unsigned(i)]), ceilings[unsigned(i)])
        v[unsigned(i)] = level


@helper
def weight_at(weights: Array | None, i: int) -> float:
    return 1.0 if weights is None else weights[unsigned(i)]

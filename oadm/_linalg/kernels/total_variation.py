"""The exact minimiser v of ½Σwᵢ(yᵢ − vᵢ)² + λΣ|vᵢ₊₁ − vᵢ|, in linear time.

Weights are positive, or None for ones. With the dual variable uᵢ = Σⱼ≤ᵢ wⱼ(vⱼ − yⱼ), v is optimal when
|uᵢ| ≤ λ, uᵢ = ±λ wherever v steps up or down, and the last u is 0.
"""

import math

import numpy as np
from numpy import uintp as unsigned

from oadm._support.jit import optional_helper, optional_kernel
from oadm._support.types import Array

# Scanning reads a point in about an eighth of the time that dynamic programming spends on it. So it may read
# eight points for each that it settles, and some more to get past a long first segment.
_READS_PER_POINT = 8
_SPARE_READS = 4096


def prox(y: Array, weights: Array | None, lam: float) -> Array:
    """Scanning is the faster on rough series, but quadratic on smooth ones, where it hands over."""
    v = np.empty(len(y))
    done, dual = _by_scanning(y, weights, lam, v)
    if done < len(y):
        remaining_weights = None if weights is None else weights[done:]
        _by_dynamic_programming(y[done:], remaining_weights, lam, dual, v[done:])
    return v


@optional_kernel
def _by_scanning(y: Array, weights: Array | None, lam: float, v: Array) -> tuple[int, float]:
    """Grow each flat segment until no level keeps |u| ≤ λ along it (Condat, 2013).

    Returns how many points are settled, and u at the last of them.
    """
    n = len(y)
    start = 0
    dual = 0.0
    reads = 0
    while start < n and reads <= _READS_PER_POINT * start + _SPARE_READS + n // 4:
        total = -dual
        total_weight = 0.0
        # The levels that all points so far allow, and the points after those that set each limit.
        lowest = -math.inf
        highest = math.inf
        lowest_end = start
        highest_end = start
        # The levels that the point i allows.
        low = 0.0
        high = 0.0
        i = start
        while i < n:
            weight = weight_at(weights, i)
            total += weight * y[unsigned(i)]
            total_weight += weight
            dual_bound = lam if i < n - 1 else 0.0
            inverse_weight = 1.0 / total_weight
            low = (total - dual_bound) * inverse_weight
            high = (total + dual_bound) * inverse_weight
            if high < lowest or low > highest:
                break
            i += 1
            lowest_end = i if low >= lowest else lowest_end
            highest_end = i if high <= highest else highest_end
            lowest = max(lowest, low)
            highest = min(highest, high)
        reads += i - start

        if low > highest:  # v steps up after this segment
            end = highest_end
            level = highest
            dual = lam
        else:
            end = lowest_end
            level = lowest
            dual = -lam
        for j in range(start, end):
            v[unsigned(j)] = level
        start = end
    return start, dual


@optional_kernel
def _by_dynamic_programming(y: Array, weights: Array | None, lam: float, dual: float, v: Array) -> None:
    """Carry uᵢ as a piecewise linear function of vᵢ, clipped to ±λ (Johnson, 2013). `dual` is u before y.

    Its knots stand in a queue that grows at both ends, each with the slope that it adds. Going back, vᵢ is
    vᵢ₊₁ clipped to the two places where that function reaches ±λ.
    """
    n = len(y)
    knots = np.empty(2 * n + 2)
    added_slopes = np.empty(2 * n + 2)
    ceilings = np.empty(n)
    one = unsigned(1)
    first = unsigned(n + 1)
    end = unsigned(n + 1)
    # The function's values to the left and to the right of all knots.
    left_value = dual
    right_value = dual
    for i in range(n):
        weight = weight_at(weights, i)
        dual_bound = lam if i < n - 1 else 0.0

        # Drop the knots at which the function is below −λ, and find where it reaches that.
        slope = weight
        offset = left_value + dual_bound - weight * y[i]
        while first < end and slope * knots[first] + offset < 0:
            slope += added_slopes[first]
            offset -= added_slopes[first] * knots[first]
            first += one
        floor = -offset / slope
        floor_slope = slope

        # Likewise above λ.
        slope = weight
        offset = right_value - dual_bound - weight * y[i]
        while first < end and slope * knots[end - one] + offset > 0:
            end -= one
            slope -= added_slopes[end]
            offset += added_slopes[end] * knots[end]
        ceiling = -offset / slope

        first -= one
        knots[first] = floor
        added_slopes[first] = floor_slope
        knots[end] = ceiling
        added_slopes[end] = -slope
        end += one
        v[i] = floor
        ceilings[i] = ceiling
        left_value = -lam
        right_value = lam

    level = v[n - 1]
    for i in range(n - 2, -1, -1):
        level = min(max(level, v[unsigned(i)]), ceilings[unsigned(i)])
        v[unsigned(i)] = level


@optional_helper
def weight_at(weights: Array | None, i: int) -> float:
    return 1.0 if weights is None else weights[unsigned(i)]

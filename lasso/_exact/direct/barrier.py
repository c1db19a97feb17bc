"""The entry-by-entry half of an interior-point step on a trend, compiled. `interior.py` has the general form.

Dv is split as parts[0] − parts[1], and u is gaps[0] below λ and gaps[1] above −λ.
The barrier is Σ parts·gaps.
"""

import numpy as np

from oadm._support.jit import kernel
from oadm._support.types import Array

_STOP_SHORT = 0.995  # of the way to a bound


@kernel
def slack(parts: Array, gaps: Array) -> Array:
    result = np.empty(parts.shape[1])
    for i in range(len(result)):
        result[i] = parts[0, i] / gaps[0, i] + parts[1, i] / gaps[1, i]
    return result


@kernel
def correct(parts: Array, gaps: Array, du: Array, jumps: Array, wanted: Array, signs: Array) -> Array:
    """Mehrotra's corrector for the predicted `du`: fills in the parts `wanted`, and returns the right side.

    It also fills in `signs`. A row is a knot if the prediction closes its gap rather than its part.
    """
    m, steepest, barrier, bend = len(du), 1.0, 0.0, 0.0
    for i in range(m):
        up, down = du[i] / gaps[0, i], -du[i] / gaps[1, i]
        steepest = max(steepest, max(max(up, down), 1 - min(up, down)))
        above, below = parts[0, i] * gaps[0, i], parts[1, i] * gaps[1, i]
        wanted[0, i], wanted[1, i] = above * up * (1 - up), below * down * (1 - down)
        barrier, bend = barrier + above + below, bend + wanted[0, i] + wanted[1, i]
        signs[i] = 1.0 if up > 0.5 else -1.0 if down > 0.5 else 0.0
    length, bottom = 1 / steepest, np.empty(m)
    target = barrier * max(1 - length + length**2 * bend / barrier, 0.01) ** 3 / (2 * m)
    for i in range(m):
        wanted[0, i] = (target - length * wanted[0, i]) / gaps[0, i]
        wanted[1, i] = (target - length * wanted[1, i]) / gaps[1, i]
        bottom[i] = wanted[0, i] - wanted[1, i] - jumps[i]
    return bottom


@kernel
def advance(parts: Array, gaps: Array, wanted: Array, du: Array) -> tuple[float, float]:
    """Step as far as the bounds allow, using up `wanted`. Returns that length, and the new barrier."""
    steepest, barrier = 0.0, 0.0
    for i in range(len(du)):
        up, down = du[i] / gaps[0, i], -du[i] / gaps[1, i]
        above, below = wanted[0, i] - parts[0, i] * (1 - up), wanted[1, i] - parts[1, i] * (1 - down)
        steepest = max(steepest, max(max(up, down), -min(above / parts[0, i], below / parts[1, i])))
        wanted[0, i], wanted[1, i] = above, below
    length = 1 / max(steepest / _STOP_SHORT, 1.0)
    for i in range(len(du)):
        parts[0, i], gaps[0, i] = parts[0, i] + length * wanted[0, i], gaps[0, i] - length * du[i]
        parts[1, i], gaps[1, i] = parts[1, i] + length * wanted[1, i], gaps[1, i] + length * du[i]
        barrier += parts[0, i] * gaps[0, i] + parts[1, i] * gaps[1, i]
    return length, barrier

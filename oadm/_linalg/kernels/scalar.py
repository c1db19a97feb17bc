"""The one-dimensional problems that the kernels share."""

import math

from oadm._support.jit import optional_helper, optional_kernel
from oadm._support.types import Array

#: The built-in losses, as the kernels know them.
SQUARED, ABSOLUTE, LOGISTIC, HINGE, LINEAR = range(5)
UNKNOWN = -1  #: a user's loss, which no kernel takes

_MOST_NEWTON_STEPS = 1000  # far from the root a step is about 1 long, and exp overflows past 709
_LAST_NEWTON_STEP = 1e-8  # the error after such a step is about its square, which is rounding
_LARGEST_EXPONENT = 709.0


@optional_helper
def clip(value: float, lower: float, upper: float) -> float:
    # Written as comparisons, which compile to one vector instruction each; min and max do not.
    value = lower if lower > value else value
    return upper if upper < value else value


@optional_helper
def soft_threshold(value: float, threshold: float) -> float:
    return value - clip(value, -threshold, threshold)


@optional_helper
def slope(kind: int, prediction: float, target: float, step: float) -> float:
    """`Loss.slope` for one row: the θ in ∂ℓ(prediction − step·θ, target).

    The minimiser of ℓ(ax) + ½(x − p)ᵀM(x − p) is p − θM⁻¹aᵀ, with prediction = ap and step = aM⁻¹aᵀ.
    At step 0 it is a subgradient. The divisions then give infinities, so only kernels may call this.
    """
    if kind == SQUARED:
        return (prediction - target) / (1.0 + step)
    if kind == ABSOLUTE:
        if prediction == target:
            return 0.0
        return clip((prediction - target) / step, -1.0, 1.0)
    if kind == HINGE:
        shortfall = 1.0 - target * prediction
        if shortfall <= 0.0:
            return 0.0
        return -target * clip(shortfall / step, 0.0, 1.0)
    if kind == LOGISTIC:
        return -target * _error_probability(target * prediction, step)
    return target


@optional_kernel
def error_probabilities(margins: Array, step: float) -> Array:
    """`_error_probability` of each margin, written over `margins`."""
    for i in range(len(margins)):
        margins[i] = _error_probability(margins[i], step)
    return margins


@optional_helper
def _error_probability(margin: float, step: float) -> float:
    """σ(−u), where u = margin + step·σ(−u) is the margin after the implicit step of the logistic loss."""
    # The equation bends one way on each side of 0. From between 0 and the root, Newton never overshoots.
    u = clip(0.0, margin, margin + step)
    for _ in range(_MOST_NEWTON_STEPS):
        if u > _LARGEST_EXPONENT:
            return 0.0
        probability = 1.0 / (1.0 + math.exp(u))
        curvature = probability * (1.0 - probability)
        change = (margin + step * probability - u) / (1.0 + step * curvature)
        if not abs(change) > _LAST_NEWTON_STEP:
            return probability - curvature * change
        u += change
    return probability

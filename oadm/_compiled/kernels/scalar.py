"""The scalar steps that every kernel shares."""

import math

import numpy as np

from oadm._compiled.kernels.arguments import Guard
from oadm._support.jit import helper, kernel
from oadm._support.types import Array

SQUARED, ABSOLUTE, LOGISTIC, HINGE, LINEAR = range(5)


@helper
def clip(value: float, lower: float, upper: float) -> float:
    # Written as comparisons, which compile to one vector instruction each; min and max do not.
    value = lower if lower > value else value
    return upper if upper < value else value


@helper
def shrink(value: float, threshold: float) -> float:
    return value - clip(value, -threshold, threshold)


@helper
def slope(kind: int, prediction: float, target: float, reach: float) -> float:
    """The θ in ∂ℓ(prediction − reach·θ, target).

    The minimiser of ℓ(ax) + ½(x − p)ᵀM(x − p) is p − θM⁻¹aᵀ, with prediction = ap and reach = aM⁻¹aᵀ.
    Reach 0 gives the explicit subgradient.
    """
    if kind == SQUARED:
        return (prediction - target) / (1.0 + reach)
    if kind == ABSOLUTE:
        return 0.0 if prediction == target else clip((prediction - target) / reach, -1.0, 1.0)
    if kind == HINGE:
        shortfall = 1.0 - target * prediction
        return 0.0 if shortfall <= 0.0 else -target * clip(shortfall / reach, 0.0, 1.0)
    if kind == LOGISTIC:
        return -target * _logistic_weight(target * prediction, reach)
    return target


@helper
def _logistic_weight(margin: float, reach: float) -> float:
    """σ(−u) at the root of u = margin + reach·σ(−u)."""
    # The equation bends one way on each side of 0. From between 0 and the root, Newton never overshoots.
    u = clip(0.0, margin, margin + reach)
    for _ in range(1000):
        weight = 1.0 / (1.0 + math.exp(u))
        second = weight * (1.0 - weight)
        step = (margin + reach * weight - u) / (1.0 + reach * second)
        if not abs(step) > 1e-8:
            return weight - second * step
        u += step
    return weight


@helper
def is_sane(kind: int, prediction: float, target: float, guard: Guard) -> bool:
    """False for a bad target, or a prediction that is NaN or dwarfs every target so far."""
    size = abs(target)
    if not size < np.inf or (size != 1.0 and kind in (LOGISTIC, HINGE)):
        return False
    if size > guard.scale[0]:
        guard.scale[0] = size
    return abs(prediction) < guard.blow_up * guard.scale[0]


@kernel
def slopes(kind: int, predictions: Array, targets: Array, reach: float) -> Array:
    """`slope` for each row, written over `predictions`."""
    for i in range(len(predictions)):
        predictions[i] = slope(kind, predictions[i], targets[i], reach)
    return predictions

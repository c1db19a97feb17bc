"""The implicit step of any convex loss of a row, from its derivative ℓ′ alone.

The slope θ after the step solves θ = ℓ′(prediction − step·θ). Since ℓ′ never falls, the excess
θ − ℓ′(prediction − step·θ) rises with θ, and it changes sign between 0 and ℓ′(prediction). At a kink of ℓ it
jumps over zero, so the methods here keep the root in a bracket.
"""

from collections.abc import Callable

import numpy as np

from oadm._linalg.matrices import EPSILON
from oadm._support.errors import SubproblemError
from oadm._support.types import Array

_HUGE = 1e300  # stands in for a derivative that overflowed, so that differences stay finite
_MOST_STEPS = 3000  # bisection takes some 1,100 to get from _HUGE to the last digit of 1
_NEGLIGIBLE = 1e-18  # of the first bracket; it ends the search for a root at 0
_DIFFERENCE = 1e-7  # of the predictions' size: about √eps, which balances truncation and rounding


def slopes(
    derivative: Callable[[Array, Array], Array], predictions: Array, targets: Array, step: float
) -> Array:
    """θ for each row, given a positive step."""
    predictions, targets = np.broadcast_arrays(predictions, targets)
    shape = predictions.shape
    predictions = predictions.ravel()
    targets = targets.ravel()

    with np.errstate(all="ignore"):
        explicit = np.clip(derivative(predictions, targets), -_HUGE, _HUGE)
        rows = np.flatnonzero(np.abs(explicit) > 0)  # the others stay 0, or NaN
        signs = np.sign(explicit[rows])
        predictions = predictions[rows]
        targets = targets[rows]

        def excess(sizes: Array | float, which: Array | slice) -> Array:
            """For |θ| = sizes. NaN counts as too far, since the step has then left the loss's domain."""
            moved = predictions[which] - step * signs[which] * sizes
            difference = sizes - signs[which] * derivative(moved, targets[which])
            return np.maximum(np.fmin(difference, _HUGE), -_HUGE)

        find_roots = _by_brent if len(rows) == 1 else _by_chandrupatla
        explicit[rows] = signs * find_roots(excess, np.abs(explicit[rows]))
    return explicit.reshape(shape)


def curvatures(
    slope: Callable[[Array, Array, float], Array], predictions: Array, targets: Array, at: Array, step: float
) -> Array:
    """The derivative of `slope` in the prediction, by a forward difference from its values `at` them."""
    size = np.abs(predictions).mean() or np.abs(targets).mean() or 1.0
    change = _DIFFERENCE * size
    return np.maximum((slope(predictions + change, targets, step) - at) / change, 0)


def _by_brent(excess: Callable[[float, slice], Array], upper: Array) -> float:
    """For one row, where SciPy's loop costs a fraction of one that works on arrays."""
    from scipy.optimize import brentq

    def scalar_excess(size: float) -> float:
        return excess(size, slice(None)).item()

    end = upper.item()
    if scalar_excess(end) <= 0:
        return end
    negligible = max(_NEGLIGIBLE * min(end, 1.0), np.finfo(float).tiny)
    return brentq(scalar_excess, 0.0, end, xtol=negligible, maxiter=_MOST_STEPS)


def _by_chandrupatla(excess: Callable[[Array, Array], Array], upper: Array) -> Array:
    """For many rows at once: inverse quadratic interpolation where it is safe, and bisection elsewhere.

    The root lies between the newest point a and the point b. c is the point that was last dropped.
    """
    roots = upper.copy()
    at_upper = excess(upper, np.arange(len(upper)))
    rows = np.flatnonzero(at_upper > 0)
    a = upper[rows]
    at_a = at_upper[rows]
    b = np.zeros(len(rows))
    at_b = -a
    negligible = _NEGLIGIBLE * np.minimum(a, 1.0) + np.finfo(float).tiny
    share = np.full(len(rows), 0.5)  # of the way from a to b

    for _ in range(_MOST_STEPS):
        if not len(rows):
            return roots
        new = a + share * (b - a)
        at_new = excess(new, rows)
        replaces_a = (at_new > 0) == (at_a > 0)
        c = np.where(replaces_a, a, b)
        at_c = np.where(replaces_a, at_a, at_b)
        b = np.where(replaces_a, b, a)
        at_b = np.where(replaces_a, at_b, at_a)
        a = new
        at_a = at_new

        # Interpolation is safe if the parabola through the three points is monotone.
        place = (a - b) / (c - b)
        height = (at_a - at_b) / (at_c - at_b)
        is_safe = (height**2 < place) & ((1 - height) ** 2 < 1 - place)
        from_b = at_a / (at_b - at_a) * at_c / (at_b - at_c)
        from_c = (c - a) / (b - a) * at_a / (at_c - at_a) * at_b / (at_c - at_b)
        tolerance = 2 * EPSILON * a + negligible
        least_share = tolerance / np.abs(b - a)
        share = np.where(is_safe, from_b + from_c, 0.5).clip(least_share, 1 - least_share)

        # The excess rises at least as fast as θ, so a small excess also means a small error.
        is_open = (least_share < 0.5) & (np.abs(at_a) > tolerance)
        if not is_open.all():
            roots[rows] = a
            rows, a, at_a, b, at_b, share, negligible = (
                part[is_open] for part in (rows, a, at_a, b, at_b, share, negligible)
            )
    raise SubproblemError("the loss's implicit step was not found: its derivative must never fall")

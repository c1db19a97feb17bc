"""Inner solvers, for the updates that have no closed form. Each reaches its tolerance or raises."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from oadm._linalg.functions import Batch
from oadm._linalg.matrices import EPSILON, norm
from oadm._support.errors import SubproblemError
from oadm._support.types import Array, Map, Matrix, Weights

# These limits only end a solve that would never finish.
_MOST_FISTA_STEPS = 100_000
_MOST_NEWTON_STEPS = 500
_MOST_MULTIPLIER_STEPS = 1000
_MOST_DYKSTRA_STEPS = 100_000

_KINK = 1e15  # times the first curvature; backtracking goes this far only at a kink
_BACKTRACKING_SLACK = 1.001  # so that rounding does not reject the exact step on a quadratic
_LEAST_CURVATURE = 1e-9  # keeps Newton's system nonsingular where the loss is flat
_ROUNDING = 8 * EPSILON  # a step this small, relative to the point, is lost in a few operations' rounding
_LAST_NEWTON_STEP = 1e3 * EPSILON  # relative; the rounding in the system's solution is about this large
_NEWTON_MARGIN = 0.1  # of the tolerance, so that the method of multipliers around it can reach the whole
_OVERSHOOT = 1e-3  # of the first derivative along a line; a full step that ends below it needs no search

# If an iteration of the method of multipliers does not cut the violation to a quarter, its smoothing falls to
# a fifth (Bertsekas, 1982, §2.2.5). It never falls below a millionth of the first, where Newton would stall.
_ENOUGH_PROGRESS = 4
_SMOOTHING_CUT = 5
_LEAST_SMOOTHING = 1e-6


def fista(
    gradient: Map,
    prox: Callable[[Array, float], Array],
    start: Array,
    curvature: float,
    size: float,
    tol: float,
) -> Array:
    """Minimise a smooth function plus one with a prox, by FISTA with backtracking and restarts.

    The first step is 1/curvature. It stops when the gradient mapping is below tol·(size + ‖gradient‖).
    """
    point = start
    extrapolated = start
    momentum = 1.0
    most_curvature = _KINK * curvature
    for _ in range(_MOST_FISTA_STEPS):
        gradient_here = gradient(extrapolated)
        if np.isinf(gradient_here).any():
            raise _failure("the gradient is not finite here; start inside the function's domain")
        while True:
            new = prox(extrapolated - gradient_here / curvature, 1 / curvature)
            move = new - extrapolated
            length = norm(move)
            rounding = _ROUNDING * curvature * norm(new)
            if curvature * length <= tol * (size + norm(gradient_here)) + rounding:
                return new
            # Gradients, unlike values, still tell steps apart this close to the minimum.
            if (gradient(new) - gradient_here) @ move <= _BACKTRACKING_SLACK * curvature * length**2:
                break
            curvature *= 2
            if not curvature < most_curvature:
                raise _failure("the function is not smooth; give it a prox, or use x_update='linearized'")

        if move @ (new - point) < 0:  # the momentum points uphill
            momentum = 1.0
        next_momentum = (1 + (1 + 4 * momentum**2) ** 0.5) / 2
        extrapolated = new + (momentum - 1) / next_momentum * (new - point)
        point = new
        momentum = next_momentum
    raise _failure("it is unbounded or badly conditioned; raise inner_tol or eta, or rescale the constraint")


def newton(
    f: Batch, offsets: Weights, smoothing: float, M: Matrix, rhs: Array, point: Array, tol: float
) -> Array:
    """Minimise the mean of ℓ(av + offset) over the rows a, plus ½vᵀMv − ⟨rhs, v⟩, by Newton's method.

    With a positive `smoothing`, ℓ is replaced by its Moreau envelope of that parameter.
    """
    N = len(f.targets)

    def along_line(
        predictions: Array, change: Array, linear: float, quadratic: float, length: float
    ) -> float:
        """The objective's derivative after a step of this length."""
        slopes = f.loss.slope(predictions + length * change, f.targets, smoothing)
        return slopes @ change / N + linear + length * quadratic

    for _ in range(_MOST_NEWTON_STEPS):
        predictions = f.rows @ point + offsets
        slopes = f.loss.slope(predictions, f.targets, smoothing)
        loss_gradient = f.average(slopes)
        quadratic_gradient = M @ point - rhs
        gradient = loss_gradient + quadratic_gradient
        if not np.isfinite(gradient).all():
            raise _failure("the loss's derivative is not finite here; start inside its domain")
        if norm(gradient) <= _NEWTON_MARGIN * tol * (norm(rhs) + norm(loss_gradient)):
            return point

        curvatures = f.loss.curvature(predictions, f.targets, slopes, smoothing)
        weights = (curvatures + _LEAST_CURVATURE / (smoothing or 1.0)) / N
        direction = -f.equations.factorize(weights, M, strict=False)(gradient)
        if norm(direction) <= _LAST_NEWTON_STEP * norm(point):
            return point + direction

        linear = quadratic_gradient @ direction
        quadratic = direction @ (M @ direction)
        derivative = partial(along_line, predictions, f.rows @ direction, linear, quadratic)
        length = _line_search(derivative, gradient @ direction)
        if length * norm(direction) <= _ROUNDING * norm(point):
            return point
        point = point + length * direction
    raise _failure("Newton's method stalled, so it may be unbounded; use eta > 0 or a ridge term")


def _line_search(derivative: Callable[[float], float], initial: float) -> float:
    """The full step if it hardly passes the minimum on the line, and else that minimum to four digits."""
    from scipy.optimize import brentq

    def finite_derivative(length: float) -> float:
        with np.errstate(over="ignore", invalid="ignore"):  # a user's loss may overflow far out
            return np.fmin(derivative(length), np.finfo(float).max)

    if finite_derivative(1.0) <= _OVERSHOOT * abs(initial):
        return 1.0
    if derivative(0.0) >= 0:
        return 0.0
    return brentq(finite_derivative, 0, 1, xtol=1e-300, rtol=1e-4, disp=False)


@dataclass
class Multipliers:
    """Where the method of multipliers ended, for the next call to start from."""

    smoothing: float  #: the parameter of the Moreau envelope, which is one over the augmented Lagrangian's
    dual: Weights = 0.0
    least_smoothing: float = field(init=False)

    def __post_init__(self) -> None:
        self.least_smoothing = _LEAST_SMOOTHING * self.smoothing


def multipliers(
    minimise: Callable[[Weights, float, Array], Array],
    transform: Map,
    slope: Callable[[Array, float], Array],
    point: Array,
    tol: float,
    warm_start: Multipliers,
) -> Array:
    """The method of multipliers, for an objective with a non-smooth term h(transform(v)).

    `minimise(offsets, smoothing, start)` solves the problem with h replaced by its Moreau envelope at
    transform(v) + offsets, and `slope(point, smoothing)` is that envelope's gradient.
    """
    dual = warm_start.dual
    smoothing = warm_start.smoothing
    last_violation = np.inf
    for _ in range(_MOST_MULTIPLIER_STEPS):
        point = minimise(smoothing * dual, smoothing, point)
        transformed = transform(point)
        new_dual = slope(transformed + smoothing * dual, smoothing)
        violation = smoothing * norm(new_dual - dual)
        dual = new_dual
        if violation <= tol * (norm(transformed) + smoothing * norm(dual)):
            warm_start.dual = dual
            warm_start.smoothing = smoothing
            return point
        if violation > last_violation / _ENOUGH_PROGRESS:
            smoothing = max(smoothing / _SMOOTHING_CUT, warm_start.least_smoothing)
        last_violation = violation
    raise _failure("the method of multipliers stalled; raise inner_tol or eta")


def dykstra(first: Map, second: Map, point: Array, tol: float) -> Array:
    """The prox of a sum of two functions at `point`, from the prox of each, by Dykstra's algorithm."""
    first_correction = np.zeros_like(point)
    second_correction = np.zeros_like(point)
    size = norm(point)
    for _ in range(_MOST_DYKSTRA_STEPS):
        halfway = first(point + first_correction)
        first_correction += point - halfway
        point = second(halfway + second_correction)
        second_correction += halfway - point
        if not norm(halfway - point) > tol * size:
            return point
    raise _failure("Dykstra's algorithm stalled; check that the penalty is convex")


def _failure(advice: str) -> SubproblemError:
    return SubproblemError(f"an update did not reach inner_tol: {advice}")

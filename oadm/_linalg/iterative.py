"""Inner solvers, for the updates that have no closed form. Each reaches its tolerance or raises."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from oadm._linalg.functions import Batch
from oadm._linalg.matrices import EPSILON, norm
from oadm._support.errors import SubproblemError
from oadm._support.types import Array, Map, Matrix, Weights


def accelerated(
    gradient: Map,
    prox: Callable[[Array, float], Array],
    start: Array,
    curvature: float,
    size: float,
    tol: float,
) -> Array:
    """FISTA with restarts and backtracking, until the gradient mapping is below tol times the terms' size."""
    point, ahead, momentum, floor = start, start, 1.0, curvature
    for _ in range(100_000):
        slope = gradient(ahead)
        while True:
            new = prox(ahead - slope / curvature, 1 / curvature)
            move = new - ahead
            length = norm(move)
            if curvature * length <= tol * (size + norm(slope)) + 8 * EPSILON * curvature * norm(new):
                return new
            # Gradients, unlike values, still tell steps apart this close to the minimum.
            if (gradient(new) - slope) @ move <= 1.001 * curvature * length**2:
                break
            curvature *= 2
            if not curvature < 1e15 * floor:
                raise _failure("the function is not smooth; give it a prox, or use x_update='linearized'")
        if move @ (new - point) < 0:
            momentum = 1.0
        following = (1 + (1 + 4 * momentum**2) ** 0.5) / 2
        point, ahead, momentum = new, new + (momentum - 1) / following * (new - point), following
    raise _failure("it is unbounded or badly conditioned; raise inner_tol or eta, or rescale the constraint")


def newton(
    batch: Batch, centres: Weights, step: float, M: Matrix, pull: Array, point: Array, tol: float
) -> Array:
    """Minimise the mean Moreau envelope of a loss at (rows·v + centres), plus ½vᵀMv − ⟨pull, v⟩."""
    loss, rows, targets = batch.loss, batch.rows, batch.targets

    def derivative(predictions: Array, along: Array, rise: float, bend: float, length: float) -> float:
        moved = loss.slope(predictions + length * along, targets, step)
        return moved @ along / len(targets) + rise + length * bend

    for _ in range(500):
        predictions = rows @ point + centres
        slopes, quadratic = loss.slope(predictions, targets, step), M @ point - pull
        data = batch.average(slopes)
        gradient = data + quadratic
        if norm(gradient) <= tol / 10 * (norm(pull) + norm(data)):
            return point
        curvatures = loss._curvature(slopes, step)
        # A floor on the curvature keeps the system regular where the loss is flat.
        weights = (curvatures + 1e-9 / (step or 1.0)) / len(targets)
        direction = -batch.equations.factorize(weights, M, strict=False)(gradient)
        if norm(direction) <= 1e3 * EPSILON * norm(point):
            return point + direction
        line = partial(
            derivative, predictions, rows @ direction, quadratic @ direction, direction @ (M @ direction)
        )
        length = _line_search(line, gradient @ direction)
        if length * norm(direction) <= 4 * EPSILON * norm(point):
            return point
        point = point + length * direction
    raise _failure("Newton's method stalled, so it may be unbounded; use eta > 0 or a ridge term")


def _line_search(derivative: Callable[[float], float], initial: float) -> float:
    from scipy.optimize import brentq

    if derivative(1.0) <= 1e-3 * abs(initial):
        return 1.0
    return 0.0 if derivative(0.0) >= 0 else brentq(derivative, 0, 1, xtol=1e-300, rtol=1e-4, disp=False)


@dataclass
class Multipliers:
    """Where the method of multipliers ended, for the next call to start from."""

    step: float
    dual: Weights = 0.0

    def __post_init__(self) -> None:
        self.floor = 1e-6 * self.step


def multipliers(
    minimise: Callable[[Weights, float, Array], Array],
    image: Map,
    slope: Callable[[Array, float], Array],
    point: Array,
    tol: float,
    memory: Multipliers,
) -> Array:
    """The method of multipliers for a non-smooth term h(image(v)).

    `minimise(centres, step, start)` solves the problem with h replaced by its Moreau envelope at
    image(v) + centres, and `slope` is that envelope's gradient.
    """
    dual, step, before = memory.dual, memory.step, np.inf
    for _ in range(1000):
        point = minimise(step * dual, step, point)
        seen = image(point)
        new_dual = slope(seen + step * dual, step)
        violation, dual = step * norm(new_dual - dual), new_dual
        if violation <= tol * (norm(seen) + step * norm(dual)):
            memory.dual, memory.step = dual, step
            return point
        if violation > before / 4:
            step = max(step / 5, memory.floor)
        before = violation
    raise _failure("the method of multipliers stalled; raise inner_tol or eta")


def _failure(advice: str) -> SubproblemError:
    return SubproblemError(f"an update did not reach inner_tol: {advice}")

"""Inner solvers, for the updates that have no closed form. Each reaches its tolerance or raises."""

from collections.abc import Callable
from typing import Any

import numpy as np

from oadm._checks import Array, Matrix
from oadm._errors import SubproblemError
from oadm._linalg import EPSILON, norm


def accelerated(
    gradient: Callable[[Array], Array],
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


def newton(batch: Any, centres: Any, step: float, M: Matrix, pull: Array, point: Array, tol: float) -> Array:
    """Minimise the mean Moreau envelope of a loss at (rows·v + centres), plus ½vᵀMv − ⟨pull, v⟩."""
    loss, rows, targets = batch.loss, batch.rows, batch.targets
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
        along, bend = rows @ direction, direction @ (M @ direction)

        def derivative(length: float, line: Any = (predictions, along, quadratic @ direction, bend)) -> float:
            moved = loss.slope(line[0] + length * line[1], targets, step)
            return moved @ line[1] / len(targets) + line[2] + length * line[3]

        length = _line_search(derivative, gradient @ direction)
        if length * norm(direction) <= 4 * EPSILON * norm(point):
            return point
        point = point + length * direction
    raise _failure("Newton's method stalled, so it may be unbounded; use eta > 0 or a ridge term")


def _line_search(derivative: Callable[[float], float], initial: float) -> float:
    from scipy.optimize import brentq

    if derivative(1.0) <= 1e-3 * abs(initial):
        return 1.0
    return 0.0 if derivative(0.0) >= 0 else brentq(derivative, 0, 1, xtol=1e-300, rtol=1e-4, disp=False)


def multipliers(
    minimise: Callable[[Any, float, Array], Array],
    image: Callable[[Array], Array],
    slope: Callable[[Array, float], Array],
    point: Array,
    step: float,
    tol: float,
    memory: dict[str, Any],
) -> Array:
    """The method of multipliers for a non-smooth term h(image(v)).

    `minimise(centres, step, start)` solves the problem with h replaced by its Moreau envelope at
    image(v) + centres, and `slope` is that envelope's gradient. `memory` warm-starts the next call.
    """
    dual, step, before = memory.get("dual", 0.0), memory.get("step", step), np.inf
    floor = memory.setdefault("floor", 1e-6 * step)
    for _ in range(1000):
        point = minimise(step * dual, step, point)
        seen = image(point)
        new_dual = slope(seen + step * dual, step)
        violation, dual = step * norm(new_dual - dual), new_dual
        if violation <= tol * (norm(seen) + step * norm(dual)):
            memory.update(dual=dual, step=step)
            return point
        if violation > before / 4:
            step = max(step / 5, floor)
        before = violation
    raise _failure("the method of multipliers stalled; raise inner_tol or eta")


def _failure(advice: str) -> SubproblemError:
    return SubproblemError(f"an update did not reach inner_tol: {advice}")

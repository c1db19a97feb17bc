"""Making a `RowLoss` of a loss: from closed forms if it is built in, and else from its user's methods."""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from oadm._linalg import implicit
from oadm._linalg.functions import RowLoss
from oadm._linalg.kernels import scalar
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.overrides import distance
from oadm._support.types import Array

# Predictions at which an inherited derivative is compared with a new value. They span the usual scales, and
# miss the round numbers at which losses have their kinks.
_PROBES = np.outer([-1.0, 1.0], math.pi * 10.0 ** np.arange(-3, 7)).ravel()
_PROBE_TARGETS = (1.0, -1.0, 0.0, 2.5)  # those that the loss takes are used
_PROBE_STEP = 1e-5  # relative; a central difference is then right to about seven digits
_PROBE_TOLERANCE = 1e-4  # well above that, and below any change that a user would intend


class _Loss(Protocol):
    @property
    def ridge(self) -> float: ...
    def value(self, predictions: Array, targets: Array) -> Array: ...
    def derivative(self, predictions: Array, targets: Array) -> Array: ...
    def slope(self, predictions: Array, targets: Array, step: float) -> Array: ...
    def prox(self, predictions: Array, targets: Array, step: float) -> Array: ...


def built_in(
    loss: _Loss,
    check_targets: Callable[[Array], None],
    kind: int,
    is_smooth: bool,
    closed_form: Callable[[Array, Array, float], Array],
    curvature: Callable[[Array, float], Array],
) -> RowLoss:
    """`closed_form` is the slope for a positive step, and `curvature` its derivative, given the slopes."""

    def slope(predictions: Array, targets: Array, step: float) -> Array:
        if step:
            return closed_form(predictions, targets, step)
        return loss.derivative(predictions, targets)

    def curvature_at(predictions: Array, targets: Array, slopes: Array, step: float) -> Array:
        return curvature(slopes, step)

    return RowLoss(
        loss.value, loss.derivative, slope, curvature_at, check_targets, float(loss.ridge), kind, is_smooth
    )


def of_user(loss: _Loss, check_targets: Callable[[Array], None]) -> RowLoss:
    """Of `derivative`, `slope` and `prox`, the one that was overridden last says what the loss is.

    An inherited one may belong to another loss, as the closed form of `Squared` does for a Huber loss.
    """
    distances = {name: distance(loss, name) for name in ("value", "derivative", "slope", "prox")}
    nearest = min(distances["derivative"], distances["slope"], distances["prox"])
    value = partial(_answer, loss, "value")

    def newest_derivative(predictions: Array, targets: Array) -> Array:
        if distances["slope"] < distances["derivative"]:
            return _answer(loss, "slope", predictions, targets, 0.0)
        return _answer(loss, "derivative", predictions, targets)

    def no_derivative(predictions: Array, targets: Array) -> Array:
        raise UnsupportedError(
            f"{type(loss).__name__} changes value, but not the derivative that the solvers follow: define "
            "derivative(self, predictions, targets) too"
        )

    derivative = newest_derivative
    is_value_newer = distances["value"] < min(distances["derivative"], distances["slope"])
    if is_value_newer and not _belong_together(value, newest_derivative, check_targets):
        derivative = no_derivative

    def slope(predictions: Array, targets: Array, step: float) -> Array:
        if not step:
            return derivative(predictions, targets)
        is_current = nearest <= distances["value"] or derivative is newest_derivative
        if is_current and distances["slope"] == nearest:
            return _answer(loss, "slope", predictions, targets, step)
        if is_current and distances["prox"] == nearest:
            return (predictions - _answer(loss, "prox", predictions, targets, step)) / step
        return implicit.slopes(derivative, predictions, targets, step)

    curvature = partial(implicit.curvatures, slope)
    ridge = checks.number("ridge", loss.ridge)
    return RowLoss(value, derivative, slope, curvature, check_targets, ridge, scalar.UNKNOWN, is_smooth=None)


def _answer(loss: _Loss, method: str, predictions: Array, targets: Array, *step: float) -> Array:
    """What a user's method returns, checked. It gets two vectors of its own, of the same length."""
    predictions = np.asarray(predictions)
    targets = np.asarray(targets)
    shape = predictions.shape
    if targets.shape != shape:
        targets = np.broadcast_to(targets, shape)
    name = f"{type(loss).__name__}.{method}'s result"
    answer = checks.floats(name, getattr(loss, method)(predictions.flatten(), targets.flatten(), *step))
    if answer.size != predictions.size:
        raise ValueError(f"{name} must have an entry for each of {predictions.size} rows, not {answer.shape}")
    return answer.reshape(shape)


def _belong_together(
    value: Callable[[Array, Array], Array],
    derivative: Callable[[Array, Array], Array],
    check_targets: Callable[[Array], None],
) -> bool:
    """Whether the derivative is that of the value, as it is if a subclass only adds a constant."""
    steps = _PROBE_STEP * np.abs(_PROBES)
    for target in _PROBE_TARGETS:
        targets = np.full_like(_PROBES, target)
        try:
            check_targets(targets)
        except ValueError:
            continue
        with np.errstate(all="ignore"):
            try:
                derivatives = derivative(_PROBES, targets)
            except UnsupportedError:
                return False
            differences = (value(_PROBES + steps, targets) - value(_PROBES - steps, targets)) / (2 * steps)
        if not np.allclose(differences, derivatives, _PROBE_TOLERANCE, _PROBE_TOLERANCE, equal_nan=True):
            return False
    return True

"""Losses of a row: fₜ(x) = ℓ(aₜx, bₜ) + (ridge/2)‖x‖². For any other fₜ, see `oadm.Function`."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oadm._compiled.kernels import scalar
from oadm._support import checks
from oadm._support.types import Array

__all__ = ["Absolute", "Hinge", "Linear", "Logistic", "Loss", "Squared"]


@dataclass(frozen=True)
class Loss:
    """The base of the built-in losses. A positive `ridge` makes fₜ strongly convex (Theorem 4)."""

    ridge: float = 0.0

    _kind: ClassVar[int]
    _smooth: ClassVar[bool] = True
    _is_labelled: ClassVar[bool] = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "ridge", checks.number("ridge", self.ridge))

    def value(self, predictions: Array, targets: Array) -> Array:
        """ℓ for each row, without the ridge term."""
        raise NotImplementedError

    def slope(self, predictions: Array, targets: Array, step: float = 0.0) -> Array:
        """The θ in ∂ℓ(prediction − step·θ), for each row. At step 0 it is a plain subgradient."""
        predictions, targets = np.broadcast_arrays(predictions, targets)
        flat = np.array(predictions, float).ravel(), np.array(targets, float).ravel()
        return scalar.slopes(self._kind, *flat, float(step)).reshape(predictions.shape)

    def prox(self, predictions: Array, targets: Array, step: float) -> Array:
        """argmin ℓ(s, b) + (s − prediction)²/(2·step), for each row."""
        return predictions - step * self.slope(predictions, targets, step)

    def _curvature(self, slopes: Array, step: float = 0.0) -> Array:
        """The derivative of `slope` in the prediction, from the slopes it returned."""
        raise NotImplementedError

    def _check_targets(self, targets: Array) -> None:
        checks.finite("targets", targets)
        if self._is_labelled and (wrong := np.abs(targets) != 1).any():
            first = np.argmax(wrong)
            raise ValueError(
                f"{type(self).__name__} needs targets of -1 or +1, but targets[{first}] is {targets[first]}"
            )


class Squared(Loss):
    """½(aₜx − bₜ)²"""

    _kind = scalar.SQUARED

    def value(self, predictions: Array, targets: Array) -> Array:
        return 0.5 * (predictions - targets) ** 2

    def slope(self, predictions: Array, targets: Array, step: float = 0.0) -> Array:
        """Without the kernel, which takes longer to load than most fits take."""
        with np.errstate(over="ignore", invalid="ignore"):  # callers check for divergence
            return np.asarray(np.subtract(predictions, targets, dtype=float) / (1.0 + step))

    def _curvature(self, slopes: Array, step: float = 0.0) -> Array:
        return np.full_like(slopes, 1 / (1 + step))


class Absolute(Loss):
    """|aₜx − bₜ|"""

    _kind, _smooth = scalar.ABSOLUTE, False

    def value(self, predictions: Array, targets: Array) -> Array:
        return np.abs(predictions - targets)

    def _curvature(self, slopes: Array, step: float = 0.0) -> Array:
        return (np.abs(slopes) < 1) / step


class Logistic(Loss):
    """log(1 + exp(−bₜ aₜx)), with bₜ = ±1"""

    _kind, _is_labelled = scalar.LOGISTIC, True

    def value(self, predictions: Array, targets: Array) -> Array:
        margins = targets * predictions
        return np.maximum(-margins, 0) + np.log1p(np.exp(-np.abs(margins)))

    def _curvature(self, slopes: Array, step: float = 0.0) -> Array:
        second = np.abs(slopes) * (1 - np.abs(slopes))
        return second / (1 + step * second)


class Hinge(Loss):
    """max(0, 1 − bₜ aₜx), with bₜ = ±1"""

    _kind, _smooth, _is_labelled = scalar.HINGE, False, True

    def value(self, predictions: Array, targets: Array) -> Array:
        return np.maximum(0, 1 - targets * predictions)

    def _curvature(self, slopes: Array, step: float = 0.0) -> Array:
        return ((slopes != 0) & (np.abs(slopes) < 1)) / step


class Linear(Loss):
    """bₜ aₜx: with targets of 1, each row is a cost vector."""

    _kind = scalar.LINEAR

    def value(self, predictions: Array, targets: Array) -> Array:
        return targets * predictions

    def _curvature(self, slopes: Array, step: float = 0.0) -> Array:
        return np.zeros_like(slopes)

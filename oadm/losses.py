"""Losses of a row a and its target b: fₜ(x) = ℓ(aₜx, bₜ) + (ridge/2)‖x‖².

For a loss of your own, subclass `Loss`. For an fₜ that does not come from a row, see `oadm.Function`.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oadm._linalg import implicit, row_losses
from oadm._linalg.functions import RowLoss
from oadm._linalg.kernels import scalar
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.overrides import overridden
from oadm._support.types import Array

__all__ = ["Absolute", "Hinge", "Linear", "Logistic", "Loss", "Squared"]


@dataclass(frozen=True)
class Loss:
    """The base of the losses, and of yours: write `value` and `derivative` for a convex ℓ.

    A subclass of a built-in loss may replace them too. Every solver then uses yours. If your subclass is a
    dataclass, pass its fields by name, since `ridge` comes first.

    Parameters
    ----------
    ridge : float
        The weight of ‖x‖²/2. If it is positive, fₜ is strongly convex, as Theorem 4 asks.

    Examples
    --------
    >>> class Poisson(Loss):
    ...     def value(self, predictions, targets):
    ...         return np.exp(predictions) - targets * predictions
    ...
    ...     def derivative(self, predictions, targets):
    ...         return np.exp(predictions) - targets
    >>> theta = Poisson().slope(np.array([1.0]), np.array([2.0]), step=0.5)
    >>> np.allclose(theta, np.exp(1.0 - 0.5 * theta) - 2.0)
    True
    """

    ridge: float = 0.0

    _kind: ClassVar[int] = scalar.UNKNOWN  # by which the kernels know a built-in loss
    _smooth: ClassVar[bool] = True
    _is_labelled: ClassVar[bool] = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "ridge", checks.number("ridge", self.ridge))

    def value(self, predictions: Array, targets: Array) -> Array:
        """ℓ for each row, without the ridge term.

        Parameters
        ----------
        predictions, targets : ndarray
            ax and b, with an entry for each row.

        Returns
        -------
        ndarray
            ℓ(ax, b).
        """
        raise NotImplementedError(f"{type(self).__name__} must define value(self, predictions, targets)")

    def derivative(self, predictions: Array, targets: Array) -> Array:
        """The derivative of ℓ in the prediction; at a kink, any subgradient.

        Parameters
        ----------
        predictions, targets : ndarray
            ax and b, with an entry for each row.

        Returns
        -------
        ndarray
            ℓ′(ax, b).
        """
        raise UnsupportedError(f"{type(self).__name__} must define derivative(self, predictions, targets)")

    def slope(self, predictions: Array, targets: Array, step: float = 0.0) -> Array:
        """The derivative after an implicit step: the θ with θ = ℓ′(prediction − step·θ).

        This is all that (13) needs of a loss. It is found from `derivative` by root-finding, so override it
        only if you have a closed form.

        Parameters
        ----------
        predictions, targets : ndarray
            ax and b, with an entry for each row.
        step : float
            The length of the step. At 0 the slope is the derivative.

        Returns
        -------
        ndarray
            θ.
        """
        predictions = np.asarray(predictions, dtype=float)
        targets = np.asarray(targets, dtype=float)
        with np.errstate(over="ignore", invalid="ignore"):  # callers check for divergence
            if not step:
                return np.asarray(self.derivative(predictions, targets))
            if self._kind == scalar.UNKNOWN or "derivative" in overridden(self):
                return implicit.slopes(self.derivative, predictions, targets, step)
            return np.asarray(self._closed_form(predictions, targets, step))

    def prox(self, predictions: Array, targets: Array, step: float) -> Array:
        """The proximal operator: argmin ℓ(s, b) + (s − prediction)²/(2·step), for each row.

        Parameters
        ----------
        predictions, targets : ndarray
            ax and b, with an entry for each row.
        step : float
            The length of the step.

        Returns
        -------
        ndarray
            The prediction s after the step.
        """
        return predictions - step * self.slope(predictions, targets, step)

    def _closed_form(self, predictions: Array, targets: Array, step: float) -> Array:
        """A built-in loss's `slope`, for a positive step."""
        raise NotImplementedError

    def _curvature(self, slopes: Array, step: float = 0.0) -> Array:
        """The derivative of a built-in loss's `slope` in the prediction, from the slopes that it returned."""
        raise NotImplementedError

    def _check_targets(self, targets: Array) -> None:
        checks.finite("targets", targets)
        if self._is_labelled and np.any(np.abs(targets) != 1):
            first = np.argmax(np.abs(targets) != 1)
            raise ValueError(
                f"{type(self).__name__} needs targets of -1 or +1, but targets[{first}] is {targets[first]}"
            )

    def _as_row_loss(self) -> RowLoss:
        """For the solvers. Kernels and closed forms serve only a built-in loss with nothing overridden."""
        if self._kind == scalar.UNKNOWN or overridden(self):
            return row_losses.of_user(self, self._check_targets)
        return row_losses.built_in(
            self, self._check_targets, self._kind, self._smooth, self._closed_form, self._curvature
        )


class Squared(Loss):
    """ℓ = ½(ax − b)², the loss of the lasso (30).

    Parameters
    ----------
    ridge : float
        The weight of ‖x‖²/2.
    """

    _kind = scalar.SQUARED

    def value(self, predictions: Array, targets: Array) -> Array:
        return 0.5 * (predictions - targets) ** 2

    def derivative(self, predictions: Array, targets: Array) -> Array:
        return predictions - targets

    def _closed_form(self, predictions: Array, targets: Array, step: float) -> Array:
        return (predictions - targets) / (1.0 + step)

    def _curvature(self, slopes: Array, step: float = 0.0) -> Array:
        return np.full_like(slopes, 1 / (1 + step))


class Absolute(Loss):
    """ℓ = |ax − b|.

    Parameters
    ----------
    ridge : float
        The weight of ‖x‖²/2.
    """

    _kind = scalar.ABSOLUTE
    _smooth = False

    def value(self, predictions: Array, targets: Array) -> Array:
        return np.abs(predictions - targets)

    def derivative(self, predictions: Array, targets: Array) -> Array:
        return np.sign(predictions - targets)

    def _closed_form(self, predictions: Array, targets: Array, step: float) -> Array:
        return np.minimum(np.maximum((predictions - targets) / step, -1.0), 1.0)

    def _curvature(self, slopes: Array, step: float = 0.0) -> Array:
        return (np.abs(slopes) < 1) / step


class Logistic(Loss):
    """ℓ = log(1 + exp(−b·ax)), for labels b = ±1.

    Parameters
    ----------
    ridge : float
        The weight of ‖x‖²/2.
    """

    _kind = scalar.LOGISTIC
    _is_labelled = True

    def value(self, predictions: Array, targets: Array) -> Array:
        margins = targets * predictions
        return np.maximum(-margins, 0) + np.log1p(np.exp(-np.abs(margins)))

    def derivative(self, predictions: Array, targets: Array) -> Array:
        with np.errstate(over="ignore"):  # one over infinity is the right answer
            return -targets / (1 + np.exp(targets * predictions))

    def _closed_form(self, predictions: Array, targets: Array, step: float) -> Array:
        margins = np.asarray(targets * predictions, dtype=float)
        probabilities = scalar.error_probabilities(margins.ravel(), float(step))  # by Newton's method
        return -targets * probabilities.reshape(margins.shape)

    def _curvature(self, slopes: Array, step: float = 0.0) -> Array:
        second_derivative = np.abs(slopes) * (1 - np.abs(slopes))
        return second_derivative / (1 + step * second_derivative)


class Hinge(Loss):
    """ℓ = max(0, 1 − b·ax), for labels b = ±1.

    Parameters
    ----------
    ridge : float
        The weight of ‖x‖²/2.
    """

    _kind = scalar.HINGE
    _smooth = False
    _is_labelled = True

    def value(self, predictions: Array, targets: Array) -> Array:
        return np.maximum(0, 1 - targets * predictions)

    def derivative(self, predictions: Array, targets: Array) -> Array:
        return -targets * np.heaviside(1 - targets * predictions, 0.0)

    def _closed_form(self, predictions: Array, targets: Array, step: float) -> Array:
        shortfall = 1 - targets * predictions
        return -targets * np.minimum(np.maximum(shortfall / step, 0.0), 1.0)

    def _curvature(self, slopes: Array, step: float = 0.0) -> Array:
        return ((slopes != 0) & (np.abs(slopes) < 1)) / step


class Linear(Loss):
    """ℓ = b·ax. With targets of 1, each row is a cost vector.

    Parameters
    ----------
    ridge : float
        The weight of ‖x‖²/2.
    """

    _kind = scalar.LINEAR

    def value(self, predictions: Array, targets: Array) -> Array:
        return targets * predictions

    def derivative(self, predictions: Array, targets: Array) -> Array:
        return targets * np.ones_like(predictions)

    def _closed_form(self, predictions: Array, targets: Array, step: float) -> Array:
        return targets * np.ones_like(predictions)

    def _curvature(self, slopes: Array, step: float = 0.0) -> Array:
        return np.zeros_like(slopes)

"""`oadm.denoise`."""

import sys
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oadm._support import checks, positions
from oadm._support.errors import ConvergenceWarning
from oadm._support.types import Array

from .._exact.direct import Goal, Signal, Smoothed
from . import layouts, search
from .knots import Series

_TOL = 1e-6
_FAINT = 1e-9  # of the lam at which smoothing starts; this fills gaps, and moves nothing else
_ROUNDED = (
    "The values are those of a certified fit, to their last digit; the gap is what the objective charges "
    "for that rounding. It shrinks with a lower order or lam, or with the level taken off y."
)
_SHORT = "The problem is too ill-conditioned: look for extreme weights, or positions that nearly tie."


@dataclass(frozen=True, eq=False)
class Denoised:
    """What `denoise` returns.

    Attributes
    ----------
    fitted : ndarray
        The smoothed values v, in the shape and order of y, with no value missing.
    lam : float
        The penalty's weight, as given or as cross-validation chose it.
    dual_gap : float
        The relative duality gap, (objective − a lower bound on the optimum)/objective; with channels, the
        largest of theirs.
    lams : ndarray
        The values of `lam` that cross-validation scored on every fold, rising. It is empty if `lam` was
        given.
    errors : ndarray
        The mean squared error on the held-out points, for each of `lams`.
    """

    fitted: Array
    lam: float
    dual_gap: float
    lams: Array
    errors: Array
    _series: Series | None = field(default=None, repr=False, kw_only=True)

    @cached_property
    def knots(self) -> Array | None:
        """For one series, the indices of y at which a piece ends and another begins; otherwise None.

        They are in the order of their positions. For steps, each is the last point before a jump.
        """
        return None if self._series is None else self._series.knots(self.fitted)


def denoise(
    y: ArrayLike,
    lam: float | None = None,
    order: int = 1,
    x: Any = None,
    D: Any = None,
    weights: ArrayLike | None = None,
    *,
    channel_axis: int | None = None,
) -> Denoised:
    """Smooth a series, an image or a signal on a graph, by total variation or trend filtering.

    It finds the v that minimises

        ½ Σ weightsᵢ(yᵢ − vᵢ)² + lam‖Dv‖₁

    where D takes differences between neighbours. The relative duality gap of the result is certified to be at
    most 1e-6, or it warns.

    Parameters
    ----------
    y : array_like
        The noisy values: a series, or an array of more axes, whose D is then `operators.grid(y.shape)`. NaN
        and masked entries are missing values, which are filled in.
    lam : float, optional
        The penalty's weight λ; a larger one smooths more. By default cross-validation chooses it, with five
        folds that each hold out every fifth point.
    order : int
        For a series, the order of the differences in D: 1 gives steps, 2 straight pieces, and 3 and 4 smooth
        curves of quadratic and cubic pieces.
    x : array_like, optional
        A series' positions. They may be uneven, unsorted, tied, or dates, which count in days. By default
        they are evenly spaced.
    D : array_like or sparse matrix, optional
        A matrix of your own in place of those differences, such as `operators.graph` makes. It acts on y
        flattened in C order.
    weights : array_like, optional
        Each value's weight in the squared error, in the shape of y or of one channel. By default 1. A masked
        weight counts as zero, which makes its value a missing one.
    channel_axis : int, optional
        An axis of y, such as that of an image's colours, along which nothing is smoothed. The channels share
        one `lam`.

    Returns
    -------
    Denoised

    Examples
    --------
    >>> denoise([0.0, 0.1, -0.1, 2.0, 2.1], lam=0.3).knots
    array([2])
    """
    values = _values(y)
    if lam is not None:
        lam = checks.number("lam", lam)
    order = checks.count("order", order)
    if x is None and D is None:
        _note_uneven_dates(y)
    channels = [
        layouts.choose(_signal(own, own_weights), own.shape, order, x, D)
        for own, own_weights in _channels(values, weights, channel_axis)
    ]

    curve = search.Curve(lams=np.zeros(0), errors=np.zeros(0), gap=0.0, best=0.0)
    to_smooth = [layout for layout in channels if not layout.is_trivial]
    if lam is None and to_smooth:
        curve = search.cross_validate(to_smooth)
    if lam is None:
        lam = curve.best
    found = [_fit(layout, lam) for layout in channels]
    _warn(found, curve)

    fitted = [layout.unfolded(own.v) for layout, own in zip(channels, found, strict=True)]
    gap = max(own.gap for own in found)
    if channel_axis is not None:
        return Denoised(np.stack(fitted, channel_axis), lam, gap, curve.lams, curve.errors)
    series = None
    if D is None and max(values.shape) == values.size:
        places = None if x is None else np.unique(positions.read(x, values.size))
        series = Series(order, places, channels[0].points, found[0].is_knot)
    return Denoised(fitted[0], lam, gap, curve.lams, curve.errors, _series=series)


def _fit(layout: layouts.Layout, lam: float) -> Smoothed:
    signal = layout.signal
    if layout.is_trivial:
        return Smoothed(signal.y.copy(), objective=0.0, gap=0.0, iterations=0)
    if lam:
        found = layout.smooth(signal, lam, Goal(_TOL))
    else:
        filled = signal.y
        if not signal.masses.all():
            filled = layout.smooth(signal, _FAINT * layout.first_lam(), Goal(_TOL)).v
        found = Smoothed(np.where(signal.masses > 0, signal.y, filled), objective=0.0, gap=0.0, iterations=0)
    if not np.isfinite(found.v).all():
        raise ArithmeticError("the fit overflowed; rescale y, x or the weights")
    return found


def _warn(found: list[Smoothed], curve: search.Curve) -> None:
    messages = []
    for own in found:
        if not own.gap <= _TOL:
            cause = _ROUNDED if own.is_rounding else _SHORT
            messages.append(
                f"denoise is certified only to within {own.gap:.1e} of the optimum, not {_TOL:g}. {cause}"
            )
    if not curve.gap <= search.TOL:
        messages.append(
            f"a fit within the cross-validation is certified only to within {curve.gap:.1e}, so another "
            "lam may be better"
        )
    if curve.is_falling:
        messages.append(
            f"the held-out error is still falling at lam = {curve.best:.3g}, the end of the search; give lam"
        )
    for message in messages:
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


def _note_uneven_dates(y: object) -> None:
    """Dates that follow a calendar's rule, such as each month's first, count as even."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(y, pandas.Series) or len(y) < 3:
        return
    dates = y.index.to_timestamp() if isinstance(y.index, pandas.PeriodIndex) else y.index
    if not isinstance(dates, pandas.DatetimeIndex | pandas.TimedeltaIndex):
        return
    if dates.hasnans or dates.inferred_freq in (None, "B"):  # a weekend is a gap
        warnings.warn(
            "the dates of y are uneven or out of order, but its values are taken as evenly spaced; "
            "x=y.index takes the dates",
            stacklevel=3,
        )


def _values(y: ArrayLike) -> Array:
    """Not a copy, if y is a float64 array already."""
    if isinstance(y, np.ndarray) and y.dtype.kind in "mM":
        raise ValueError("y must hold real numbers, not dates; dates go in x")
    if isinstance(y, np.ma.MaskedArray):
        y = np.where(np.ma.getmaskarray(y), np.nan, y.data)
    is_ready = type(y) is np.ndarray and y.dtype == np.float64 and y.flags.c_contiguous and y.flags.writeable
    values = np.asarray(y) if is_ready else checks.floats("y", y)
    if not values.ndim or not values.size:
        raise ValueError(f"y must be a series or an array with at least one value, got shape {values.shape}")
    return values


def _channels(
    values: Array, weights: ArrayLike | None, axis: int | None
) -> list[tuple[Array, ArrayLike | None]]:
    """Each one's values and weights."""
    if isinstance(weights, np.ma.MaskedArray):
        weights = weights.filled(0)
    if axis is None:
        return [(values, weights)]
    is_whole_number = isinstance(axis, int | np.integer) and not isinstance(axis, bool)
    if values.ndim < 2 or not is_whole_number or not -values.ndim <= axis < values.ndim:
        raise ValueError(
            f"channel_axis={axis!r} must be one of two or more axes of y, which has shape {values.shape}"
        )
    channels = np.ascontiguousarray(np.moveaxis(values, axis, 0))
    if weights is None or np.shape(weights) != values.shape:
        return [(channel, weights) for channel in channels]
    return list(zip(channels, np.moveaxis(checks.floats("weights", weights), axis, 0), strict=True))


def _signal(values: Array, weights: ArrayLike | None) -> Signal:
    if weights is None:
        signal = Signal.of(values.ravel())
        if np.isfinite([signal.lowest, signal.highest]).all():
            return signal
    is_missing = np.isnan(values)
    checks.finite("y", np.where(is_missing, 0, values))
    masses = np.ones(values.shape) if weights is None else checks.floats("weights", weights)
    if masses.shape != values.shape:
        raise ValueError(f"weights has shape {masses.shape}, but y has {values.shape}")
    masses[is_missing] = 0
    checks.finite("weights", masses)
    checks.number("each weight", masses.min())
    if not masses.any():
        raise ValueError("every value of y is missing, or has a weight of zero")
    return Signal.of(values.ravel(), masses.ravel())

"""`oadm.denoise`."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oadm._support import checks
from oadm._support.errors import ConvergenceWarning
from oadm._support.types import Array

from .._exact.direct import Goal, Signal, Smoothed
from . import layouts, search

_TOL = 1e-6
_FAINT = 1e-9  # of the lam at which smoothing starts; this fills gaps, and moves nothing else
_ROUNDED = (
    "The values are those of a certified fit, to their last digit; the gap is what the objective charges "
    "for that rounding. It shrinks with a lower order or lam, or with the level taken off y."
)
_SHORT = "The problem is too ill-conditioned: look for extreme weights, or positions that nearly tie."


@dataclass(frozen=True, eq=False)
class Denoised:
    fitted: Array  #: in the shape and order of y, with no value missing
    lam: float
    dual_gap: float  #: (objective − a lower bound on the optimum)/objective
    lams: Array  #: those that cross-validation scored on every fold, rising; empty if lam was given
    errors: Array  #: the mean squared error of each on the held-out points


def denoise(
    y: ArrayLike,
    lam: float | None = None,
    order: int = 1,
    x: Any = None,
    D: Any = None,
    weights: ArrayLike | None = None,
) -> Denoised:
    """Minimise ½Σ weightsᵢ(yᵢ − vᵢ)² + lam‖Dv‖₁, to a certified gap of 1e-6, or warn.

    For a series, D is `operators.difference(n, order, x)`: order 1 gives steps, 2 straight pieces, and 3 and
    4 smooth curves. The positions `x` may be uneven, unsorted, tied or dates, which count in days. For an
    array of more axes, D is its grid. Any other `D`, such as a graph's, acts on y flattened in C order.

    NaN in y is a missing value, which is filled in. Without `lam`, interleaved folds choose it.
    """
    values = _values(y)
    lam = None if lam is None else checks.number("lam", lam)
    layout = layouts.choose(_signal(values, weights), values.shape, checks.count("order", order), x, D)
    curve = search.Curve(np.zeros(0), np.zeros(0), 0.0, 0.0)
    if layout.is_trivial:
        return Denoised(layout.unfolded(layout.signal.y.copy()), lam or 0.0, 0.0, curve.lams, curve.errors)
    if lam is None:
        curve = search.cross_validate(layout)
        lam = curve.best
    found = _fit(layout, lam)
    if not np.isfinite(found.v).all():
        raise ArithmeticError("the fit overflowed; rescale y, x or the weights")
    if not found.gap <= _TOL:
        message = f"denoise is certified only to within {found.gap:.1e} of the optimum, not {_TOL:g}"
        warnings.warn(
            f"{message}. {_ROUNDED if found.is_rounding else _SHORT}", ConvergenceWarning, stacklevel=2
        )
    if not curve.gap <= search.TOL:
        message = f"a fit within the cross-validation is certified only to within {curve.gap:.1e}"
        warnings.warn(f"{message}, so another lam may be better", ConvergenceWarning, stacklevel=2)
    return Denoised(layout.unfolded(found.v), lam, found.gap, curve.lams, curve.errors)


def _fit(layout: layouts.Layout, lam: float) -> Smoothed:
    signal, v = layout.signal, layout.signal.y
    if lam:
        return layout.smooth(signal, lam, Goal(_TOL))
    if not signal.masses.all():
        v = layout.smooth(signal, _FAINT * layout.first_lam(), Goal(_TOL)).v
    return Smoothed(np.where(signal.masses > 0, signal.y, v), 0.0, 0.0, 0)


def _values(y: ArrayLike) -> Array:
    """Not a copy, if y is a float64 array already."""
    if isinstance(y, np.ma.MaskedArray):
        y = np.where(np.ma.getmaskarray(y), np.nan, y.data)
    if isinstance(y, np.ndarray) and y.dtype.kind in "mM":
        raise ValueError("y must hold real numbers, not dates; dates go in x")
    is_ready = type(y) is np.ndarray and y.dtype == np.float64 and y.flags.c_contiguous and y.flags.writeable
    values = np.asarray(y) if is_ready else checks.floats("y", y)
    if not values.ndim or not values.size:
        raise ValueError(f"y must be a series or an array with at least one value, got shape {values.shape}")
    return values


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

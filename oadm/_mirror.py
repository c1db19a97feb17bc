"""The explicit step under a Bregman divergence, which (16) and COMID share."""

from typing import Any

import numpy as np

from oadm import _linalg
from oadm._checks import Array
from oadm._errors import UnsupportedError
from oadm._problem import call, provides
from oadm._subproblem import Batch, Subproblem
from oadm.divergences import Diagonal, Divergence, Entropy, Euclidean
from oadm.penalties import Simplex, _Separable


def mirror_step(divergence: Divergence, x: Array, gradient: Array, step: float, g: Any, tol: float) -> Array:
    """argmin ⟨gradient, v⟩ + g(v) + B_φ(v, x)/step, where g may be None."""
    if isinstance(divergence, Entropy):
        return divergence._descend(x, step * gradient)
    steps = step / metric_of(divergence)
    point = x - steps * gradient
    if g is None:
        return point
    if isinstance(g, _Separable) or (isinstance(divergence, Euclidean) and provides(g, "prox")):
        return call(g, "prox", point, steps)
    weights = np.zeros(len(x)) + 1 / steps
    root = _linalg.Operator(_linalg.diagonal_matrix(np.sqrt(weights)))
    return Subproblem("proximal", root, None, tol).solve(g, weights * point, 1.0, 0.0, x)


def gradient_of(f: Any, x: Array) -> Array:
    if isinstance(f, Batch):
        return f.gradient(x)
    if not provides(f, "gradient"):
        raise UnsupportedError(
            "this update needs the loss's gradient; with a prox alone, use OADM's exact one"
        )
    return call(f, "gradient", x)


def metric_of(divergence: Divergence) -> Any:
    return divergence.weights if isinstance(divergence, Diagonal) else 1.0


def check_divergence(divergence: Any) -> Divergence:
    if not isinstance(divergence, Divergence | None):
        raise UnsupportedError(f"divergence must come from oadm.divergences, got {divergence!r}")
    return Euclidean() if divergence is None else divergence


def starting_point(divergence: Divergence, x0: Array | None, n: int) -> Array:
    if isinstance(divergence, Diagonal) and len(divergence.weights) != n:
        raise ValueError(f"Diagonal has {len(divergence.weights)} weights, but x has {n} entries")
    if not isinstance(divergence, Entropy):
        return np.zeros(n) if x0 is None else x0.copy()
    if x0 is not None and (x0.min() <= 0 or Simplex().value(x0)):
        raise ValueError("with Entropy, x0 must be positive and sum to 1")
    return np.full(n, 1 / n) if x0 is None else x0.copy()

"""The units of a batch problem, read from its data, so that a tolerance or a first ρ need not assume any."""

from typing import NamedTuple

import numpy as np

from oadm._linalg import matrices
from oadm._linalg.constraint import LinearConstraint
from oadm._linalg.functions import Batch, CheckedFunction
from oadm._linalg.kernels import scalar
from oadm._support.types import Array, Matrix

# Rows of the constraint whose scales differ by less than this are left as they are: one ρ serves them all.
_UNEVEN = 100


class Units(NamedTuple):
    rho: float  #: with which the loss and the constraint's quadratic term have about the same curvature
    size: float  #: of an entry of Ax that would explain the targets


def units(f: Batch | CheckedFunction, constraint: LinearConstraint) -> Units | None:
    """None if the loss says nothing of them."""
    curvatures = _curvatures(f)
    if not isinstance(f, Batch) or curvatures is None:
        return None
    scale = _typical(_row_scales(constraint, curvatures))
    if f.loss.kind == scalar.LINEAR:
        return Units(scale**-2, 0.0)
    return Units(scale**-2, scale * _root_mean_square(f.targets) * _loss_curvature(f) ** 0.5)


def equilibrated(
    f: Batch | CheckedFunction, constraint: LinearConstraint
) -> tuple[Matrix, Matrix, Array] | None:
    """A, B and c with each row rescaled to suit the same ρ; or None if they do so already."""
    curvatures = _curvatures(f)
    scales = _row_scales(constraint, np.ones(constraint.n) if curvatures is None else curvatures)
    if not len(scales) or scales.max() <= _UNEVEN * scales.min():
        return None
    weights = _typical(scales) / scales
    A = matrices.scale_rows(constraint.A.csr, weights)
    B = matrices.scale_rows(constraint.B.csr, weights)
    return A, B, weights * constraint.c


def gradient_sizes(f: Batch | CheckedFunction) -> Array | None:
    """For each coordinate, how large the loss's gradient can be far from the solution; None if unknown."""
    curvatures = _curvatures(f)
    if not isinstance(f, Batch) or curvatures is None or f.loss.kind == scalar.LINEAR or not f.targets.any():
        return None
    return np.sqrt(curvatures * _loss_curvature(f)) * _root_mean_square(f.targets)


def _curvatures(f: Batch | CheckedFunction) -> Array | None:
    """About the diagonal of the loss's Hessian."""
    if not isinstance(f, Batch):
        return None
    curvatures = np.full(f.rows.shape[1], f.loss.ridge)
    if f.loss.kind != scalar.LINEAR:
        curvatures += _loss_curvature(f) * matrices.squared_norms(f.rows, 0) / len(f.targets)
    if not curvatures.any():
        return None
    return np.where(curvatures > 0, curvatures, _typical(curvatures))


def _loss_curvature(f: Batch) -> float:
    """The secant from a prediction of 0 to one of the targets' size."""
    with np.errstate(all="ignore"):
        derivatives = f.loss.derivative(np.zeros_like(f.targets), f.targets)
    secant = _root_mean_square(derivatives) / (_root_mean_square(f.targets) or 1.0)
    return secant if 0 < secant < np.inf else 1.0


def _row_scales(constraint: LinearConstraint, curvatures: Array) -> Array:
    """How far each entry of Ax can move for a given rise in the loss."""
    scales = np.sqrt(constraint.A.csr.power(2) @ (1 / curvatures))
    return np.where(scales > 0, scales, _typical(scales))


def _typical(values: Array) -> float:
    """The geometric mean of those that are positive."""
    positive = values[values > 0]
    return float(np.exp(np.log(positive).mean())) if len(positive) else 1.0


def _root_mean_square(values: Array) -> float:
    return matrices.norm(values) / len(values) ** 0.5

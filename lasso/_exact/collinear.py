"""Directions in which the columns are so nearly collinear that the solver cannot follow them.

The solver works with second moments, which square the condition number. So it takes a direction for flat if
moving along it changes the predictions by under about 1e-7 of what the columns alone would. If the data are
truly flat there, nothing is lost. If not, the certificate must answer for it; and if the penalty is flat
there too, the coefficients are arbitrary.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from oadm._linalg import matrices
from oadm._support.types import Array

from .structure import Structure

WIDEST = 2048  # columns whose Gram matrix is worth factorising for this check alone

_DROPPED = 1e-12  # a pivot of the correlations; the solver damps its systems by this much
_ROUNDING = 1e-14  # of a gradient, relative to its column and to the targets
_SUMS_ROUNDING = 1e-15  # likewise, relative to the terms of Xw
_BOUNDED = 1e-2  # a share of the penalty below which no optimum can be far out along a dropped direction

# How far a direction moves the predictions, relative to what its columns would if they did not cancel.
_FLAT = 1e-6  # second moments cannot tell less from zero
_NEARLY_FLAT = 1e-2  # about what three digits leave of columns that add up to a constant
_AMPLIFIED = 10.0  # times the targets; coefficients that cancel by this much are mostly noise
_FLAT_GRADIENT = 1e-11  # as `_ROUNDING`, for data that were written out with 15 digits
_MOST_FREE = 512  # unpenalised directions that are looked at


class Gradient(NamedTuple):
    """The loss's gradient at a solution, from the data as they are, and the sizes to judge it by."""

    values: Array
    norms: Array  #: of the columns
    targets_size: float


def unabsorbed(
    residual: Array, gradient: Gradient, structure: Structure, alpha: float, terms_size: float = 0.0
) -> float:
    """What a residual of the dual equation adds to the relative gap, since the duals of D must take it up.

    They then exceed α by some share of it, and scaling the dual point back costs that share of the bound.
    `terms_size` is Σ|wⱼ|‖Xⱼ‖, if the residual comes from sums that were rounded at that size.
    """
    excess = np.maximum(np.abs(residual) - _ROUNDING * gradient.targets_size * gradient.norms, 0)
    share = _share_of_alpha(excess, structure, alpha)
    if share > _BOUNDED:
        return min(share, 1.0)
    return _share_of_alpha(
        np.maximum(excess - _SUMS_ROUNDING * terms_size * gradient.norms, 0), structure, alpha
    )


def _share_of_alpha(excess: Array, structure: Structure, alpha: float) -> float:
    places = np.flatnonzero(excess)
    if not len(places):
        return 0.0
    if not alpha or not structure.column_sizes[places].all():
        return np.inf
    if structure.is_lasso:
        return float(np.max(excess[places] / structure.column_sizes[places]) / alpha)
    return float(excess.sum() / (alpha * np.abs(structure.D.data).min()))  # it may all flow through one row


class Dropped:
    """The columns that a pivoted Cholesky factorisation finds to be combinations of the others."""

    def __init__(self, gram: Array, norms: Array, is_penalised: Array) -> None:
        # Unpenalised columns are made larger, so that they are taken first and are not the dropped ones.
        self._units = norms / np.where(is_penalised, 1.0, 2.0)
        with matrices.threads_for(len(norms)):
            factor, order, rank, _ = linalg.lapack.dpstrf(
                gram / self._units / self._units[:, None], tol=_DROPPED
            )
        self._kept = order[:rank] - 1
        self._dropped = order[rank:] - 1
        self._factor = factor[:rank]

    def along(self, vector: Array) -> Array:
        """For each dropped column, a gradient's component along the direction that cancels it; else zero."""
        components = np.zeros(len(vector))
        rank = len(self._kept)
        if rank and len(self._dropped):
            scaled = vector / self._units
            kept = linalg.solve_triangular(
                self._factor[:, :rank], scaled[self._kept], trans="T", check_finite=False
            )
            components[self._dropped] = scaled[self._dropped] - kept @ self._factor[:, rank:]
        return components * self._units


class Settled(NamedTuple):
    w: Array
    is_from_rounding: bool = False  #: whether only the data's last digits determine some direction of w
    is_unresolved: bool = False  #: whether the solver has not even followed those


class FreeDirections:
    """Those along which the penalty does not change, and the predictions hardly do.

    `gram_of(B)` is BᵀXᵀXB, for the weighted rows X. If `has_ones`, the last column is the intercept's.
    """

    def __init__(
        self, structure: Structure, norms: Array, gram_of: Callable[[Array], Array], has_ones: bool
    ) -> None:
        self._structure = structure
        self._norms = norms
        self._gram_of = gram_of
        self._counted = slice(-1 if has_ones else None)  # the coefficients, whose norm is to be least
        self._has_ones = has_ones

    def settled(
        self,
        w: Array,
        duals: Array,
        gradient: Callable[[], Gradient],
        objective: Callable[[Array], float],
        tol: float,
    ) -> Settled:
        """The solution with the least norm along the directions that change nothing."""
        sizes, directions = self._weakest
        if not len(sizes):
            return Settled(w)
        slope = gradient()
        flat = directions[:, sizes < _FLAT]
        if flat.shape[1]:
            slopes = np.abs(slope.values @ flat)
            if self._structure.m:
                # A basis of D's null space is inexact for high differences. The penalty's subgradient is
                # orthogonal to the true one, so adding it removes the slope that only that error causes.
                slopes = np.minimum(slopes, np.abs((slope.values + self._structure.transpose @ duals) @ flat))
            if slopes.max() > _FLAT_GRADIENT * slope.targets_size:
                return Settled(w, is_from_rounding=True, is_unresolved=True)
            shortest = w - flat @ linalg.lstsq(flat[self._counted], w[self._counted])[0]
            shortest = self._structure.tied(shortest, self._structure.D @ w == 0, self._norms**2)[0]
            if objective(shortest) <= objective(w) * (1 + tol) + _FLAT_GRADIENT * tol * slope.targets_size**2:
                w = shortest
        lengths = (w * self._norms**2) @ directions[:, sizes >= _FLAT]
        return Settled(w, bool(np.abs(lengths).max(initial=0) > _AMPLIFIED * slope.targets_size))

    @cached_property
    def _weakest(self) -> tuple[Array, Array]:
        """How far each moves the predictions, and the directions, of length 1 in the columns' norms."""
        basis = _null_space(self._structure)
        if basis is None or basis.shape[1] <= self._has_ones:
            return np.zeros(0), np.zeros((self._structure.n, 0))
        # Dividing by the triangle, and not using the orthogonal factor, keeps tied entries exactly equal.
        triangle = linalg.qr(basis * self._norms[:, None], mode="economic")[1]
        basis = linalg.solve_triangular(triangle, basis.T, trans="T").T
        squares, vectors = linalg.eigh(self._gram_of(basis))
        sizes = np.sqrt(squares.clip(min=0))
        is_weak = sizes < _NEARLY_FLAT
        return sizes[is_weak], basis @ vectors[:, is_weak]


def _null_space(structure: Structure) -> Array | None:
    """A basis of the w with Dw = 0; or None if that would be too much work."""
    n = structure.n
    if structure.is_lasso and structure.m == n:
        return None
    if structure.is_graph:
        labels, count = structure.groups(np.ones(structure.m, dtype=bool))
        return 1.0 * (labels[:, None] == np.arange(count)) if count <= _MOST_FREE else None

    heads = structure.heads
    if np.all(np.diff(heads) > 0):  # each row starts further right, as differences do
        from scipy.sparse.linalg import spsolve_triangular

        free = np.delete(np.arange(n), heads)
        if not 0 < len(free) <= _MOST_FREE:
            return None
        basis = np.zeros((n, len(free)))
        basis[free] = np.eye(len(free))
        D = structure.D
        basis[heads] = -spsolve_triangular(sparse.csr_array(D[:, heads]), D[:, free].toarray(), lower=False)
        return linalg.qr(basis, mode="economic")[0] if np.isfinite(basis).all() else None
    return linalg.null_space(structure.D.toarray()) if max(n, structure.m) <= _MOST_FREE * 2 else None

"""Rows with a cell far beyond its column's spread, which a stream keeps aside and counts exactly.

One such row can decide a coefficient by itself. A stream would forget it, or let it hold back the column's
steps for good.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from oadm import losses
from oadm._linalg import matrices
from oadm._support.jit import kernel
from oadm._support.types import Array, Matrix, is_sparse

from .._exact.products import Flat, weighted_squares
from . import tables
from .columns import Columns, design
from .tables import Chunk

MOST = 128  # rows; past that the mildest are streamed after all
_FAR = 20.0  # times a column's usual nonzero. Among 10,000 rows, a nearer cell weighs under 4% of its column
_HISTORY = 4  # nonzeros, before a column's own size is trusted to be no smaller than the table's
_SAMPLED = 256  # entries that give the table's usual size
_SWEEPS = 100


class Usual(NamedTuple):
    """Each column's origin, and the usual size of its nonzeros about that."""

    origin: Array
    sizes: Array

    @classmethod
    def of(cls, X: Matrix, columns: Columns, intercept: bool) -> "Usual":
        """From the `columns` of the rows streamed so far; or if there are none, from medians of X."""
        entries = X.data[: X.indptr[min(_SAMPLED, X.shape[0])]] if is_sparse(X) else X[:_SAMPLED].ravel()
        entries = np.sort(np.abs(entries[entries != 0][:_SAMPLED]))
        table = float(entries[len(entries) // 2]) if len(entries) else 1.0
        if columns.rows:
            known = columns.scatter, columns.mean, columns.filled, columns.weight
            return cls(columns.origin, _sizes(*known, _HISTORY * columns.weight / columns.rows, table))
        origin, sizes, X = np.zeros(X.shape[1]), np.full(X.shape[1], table), X[:_SAMPLED].astype(float)
        counts = np.bincount(X.indices[X.data != 0]) if is_sparse(X) else np.count_nonzero(X, axis=0)
        filled = np.flatnonzero(counts > X.shape[0] / 2)
        block = matrices.dense(matrices.columns(X, filled))
        origin[filled] = np.median(block, axis=0) * intercept
        spreads = np.median(np.abs(block - origin[filled]), axis=0)
        sizes[filled] = np.where(spreads > 0, spreads, np.maximum(np.abs(origin[filled]), table))
        return cls(origin, sizes)

    def is_far(self, chunks: list[Chunk]) -> Array:
        """For each row; true of `MOST` at most."""
        distances = np.concatenate([self._distances(chunk.X) for chunk in chunks])
        is_far = distances > _FAR
        if np.count_nonzero(is_far) > MOST:
            is_far[np.argsort(-distances.astype(np.float32), kind="stable")[MOST:]] = False
        return is_far

    def _distances(self, X: Matrix) -> Array:
        if is_sparse(X):
            return _largest_entries(
                Flat.of(design(X, self.origin, None) if self.origin.any() else X), self.sizes
            )
        return np.abs(design(X, self.origin, None, 1 / self.sizes)).max(axis=1)


def sifted(chunk: Chunk, aside: list[Chunk], columns: Columns, intercept: bool) -> tuple[Chunk, list[Chunk]]:
    """The rows to stream now, and those to keep aside. `columns` describes the rows streamed so far."""
    is_far = Usual.of(chunk.X, columns, intercept).is_far([*aside, chunk])
    if is_far.all() or np.array_equal(is_far, np.arange(len(is_far)) < len(is_far) - len(chunk.y)):
        return chunk, aside
    everything = tables.joined([*aside, chunk])
    return everything.at(~is_far), [everything.at(is_far)] if is_far.any() else []


def scales(columns: Columns, others: list[Chunk], standardize: bool) -> Array:
    """Each coefficient's unit in the penalty, over the streamed rows and the `others`; then a 1."""
    if not standardize:
        return np.ones(len(columns.origin) + 1)
    for X, _, weights in others:
        columns = columns.plus(X, weights, intercept=True)
    return np.append(columns.scales(), 1.0)


def correction(
    loss: losses.Loss, aside: Chunk, point: Array, recent: Matrix, bends: Array, curvatures: Array
) -> tuple[Array, float]:
    """The step from `point` that minimises the loss of `aside` plus ½step·M·step, and that last term.

    M stands for the streamed rows, which are best at `point`. It is a mixture of their diagonal `curvatures`
    and the Hessian of the `recent` ones. The step is found by coordinate ascent on its dual.
    """
    rows, targets, weights = aside
    direction = (weights * loss.slope(rows @ point, targets)) @ rows / curvatures
    trust = _trust(recent, bends, curvatures, direction)
    # Woodbury's identity inverts M = diag(1/yields) + rootsᵀ·roots in the space of the rows.
    yields = 1 / ((1 - trust) * bends.sum() * curvatures)
    roots = matrices.scale_rows(recent, np.sqrt(trust * bends))

    def products(one: Matrix, other: Matrix) -> Array:
        return matrices.dense(one @ matrices.diagonal_matrix(yields) @ other.T)

    crossed = products(roots, rows)
    absorbed = linalg.solve(np.eye(len(bends)) + products(roots, roots), crossed, assume_a="pos")
    reaches = (products(rows, rows) - crossed.T @ absorbed) * weights
    predictions, slopes = rows @ point, np.zeros(len(weights))
    for _ in range(_SWEEPS):
        before = slopes.copy()
        for i, reach in enumerate(reaches.diagonal()):
            without = predictions[i] - reaches[i] @ slopes + reach * slopes[i]
            slopes[i] = loss.slope(without, targets[i], reach)
        if np.allclose(slopes, before, rtol=1e-6, atol=0):
            break
    pull = (weights * slopes) @ rows
    step = yields * ((absorbed @ (weights * slopes)) @ roots - pull)
    return step, -float(pull @ step) / 2


def _trust(recent: Matrix, bends: Array, curvatures: Array, direction: Array) -> float:
    """The share of their Hessian's off-diagonal part, along `direction`, on which two halves agree."""
    one, other = (
        (half * (recent @ direction)) @ recent - weighted_squares(recent, half) * direction
        for half in (bends * (np.arange(len(bends)) % 2 == side) for side in (0, 1))
    )
    both = (one + other) ** 2 @ (1 / curvatures)
    share = 4 * (one * other) @ (1 / curvatures) / both if both > 0 else 0.0
    return float(np.clip(share, 0, len(bends) / (len(bends) + len(direction))))


@kernel
def _sizes(scatter: Array, mean: Array, filled: Array, weight: float, least: float, table: float) -> Array:
    sizes = np.empty(len(scatter))
    for j in range(len(sizes)):
        own = ((scatter[j] + weight * mean[j] ** 2) / (filled[j] + (filled[j] == 0))) ** 0.5
        sizes[j] = table if own < table and (filled[j] < least or own == 0) else own
    return sizes


@kernel
def _largest_entries(rows: Flat, usual: Array) -> Array:
    sizes = np.zeros(len(rows.starts) - 1)
    for row in range(len(sizes)):
        for p in range(rows.starts[row], rows.starts[row + 1]):
            sizes[row] = max(sizes[row], abs(rows.data[p]) / usual[rows.indices[p]])
    return sizes

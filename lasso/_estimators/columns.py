"""Each column's running mean and spread, and rows standardised by them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from oadm._engine.types import Array, Matrix, Sparse, is_sparse

from . import tables


@dataclass(frozen=True, eq=False)
class Columns:
    """Weighted statistics in O(n) memory. `mean` is relative to `origin`, to keep a timestamp's digits."""

    rows: int
    weight: float
    origin: Array
    mean: Array
    scatter: Array
    filled: Array  #: the weight of each column's nonzeros

    @classmethod
    def empty(cls, n: int) -> "Columns":
        return cls(0, 0.0, *[np.zeros(n)] * 4)

    @classmethod
    def of(cls, X: Matrix, weights: Array) -> "Columns":
        (shifted, origin), weight = tables.centred(X, weights), float(weights.sum())
        if not is_sparse(X):
            scatter = weights @ np.square(shifted, out=shifted)
            filled = weights @ np.not_equal(X, 0, out=shifted)
            return cls(len(weights), weight, origin, np.zeros(X.shape[1]), scatter, filled)

        def total(matrix: Sparse, values: Array) -> Array:
            return np.bincount(
                matrix.indices, values * np.repeat(weights, np.diff(matrix.indptr)), X.shape[1]
            )

        assert is_sparse(shifted)
        mean = total(shifted, shifted.data) / weight
        scatter = np.maximum(total(shifted, shifted.data.astype(float) ** 2) - weight * mean**2, 0)
        return cls(len(weights), weight, origin, mean, scatter, total(X, X.data != 0))

    def merged(self, other: "Columns", intercept: bool) -> "Columns":
        """Both together. With an intercept, the origin moves to the mean of each mostly filled column."""
        weight, filled = self.weight + other.weight, self.filled + other.filled
        apart = (other.origin - self.origin) + (other.mean - self.mean)
        scatter = self.scatter + other.scatter + apart**2 * (self.weight * other.weight / weight)
        if not np.isfinite(scatter).all():
            raise ValueError(tables.OVERFLOW)
        mean = self.mean + apart * (other.weight / weight)
        origin = (self.origin + mean) * (filled > weight / 2) * intercept
        return Columns(self.rows + other.rows, weight, origin, mean - (origin - self.origin), scatter, filled)

    def curvatures(self) -> Array:
        """Mean squares about the origin, then 1 for the intercept. Empty columns borrow a typical one."""
        squares = self.scatter / self.weight + self.mean**2
        seen = squares > 0
        if not seen.all():
            squares[~seen] = np.exp(np.log(squares[seen]).mean()) if seen.any() else 1.0
        return np.append(squares, 1.0)


def design(X: Matrix, origin: Array, intercept: bool, scales: Array) -> Matrix:
    """The rows less the origin, then a column for the intercept, all times `scales`."""
    if not is_sparse(X):
        rows = np.empty((len(X), len(scales)))
        np.subtract(X, origin, out=rows[:, :-1])
        rows[:, -1] = intercept
        rows *= scales
        return rows
    offsets = np.append(-origin, intercept)
    columns, N = np.flatnonzero(offsets), X.shape[0]
    shift = np.tile(offsets[columns], N), np.tile(columns, N), len(columns) * np.arange(N + 1)
    shape = N, len(offsets)
    rows = sparse.csr_array((X.data, X.indices, X.indptr), shape=shape) + sparse.csr_array(shift, shape=shape)
    rows.data *= scales[rows.indices]
    return rows

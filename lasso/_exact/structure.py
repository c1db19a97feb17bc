"""The matrix D, read as a graph wherever its rows allow: that is what makes zeros and ties exact."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from oadm._linalg.matrices import diagonal_matrix, scale_rows
from oadm._support.types import Array, Matrix

from .pairs import Pair


class Structure:
    """D without its zero rows. A row d·(wᵢ − wⱼ) is an edge, and a row d·wᵢ an edge to the ground, node n."""

    def __init__(self, D: Matrix) -> None:
        D = sparse.csr_array(D, copy=True)
        D.eliminate_zeros()
        self.D = D if (counts := np.diff(D.indptr)).all() else D[counts > 0]
        self.D.sort_indices()
        self.m, self.n = self.D.shape
        if self.D.nnz == self.m:  # the same as below, and several times sooner
            self.is_edge, self.heads, self.tails = (
                np.ones(self.m, bool),
                self.D.indices,
                np.full(self.m, self.n),
            )
        else:
            first, last = self.D.indptr[:-1], self.D.indptr[1:] - 1
            is_opposed = (last == first + 1) & (self.D.data[first] == -self.D.data[last])
            self.is_edge, self.heads = (first == last) | is_opposed, self.D.indices[first]
            self.tails = np.where(first == last, self.n, self.D.indices[last])
        self.is_lasso = bool(self.D.nnz == self.m and np.bincount(self.heads).max(initial=0) <= 1)
        self.is_chain = bool(0 < self.m < self.n and np.all(self.tails == self.heads + 1))
        self.is_chain = self.is_chain and self.is_graph and np.array_equal(self.heads, np.arange(self.m))
        self.transpose = self.D.T

    @classmethod
    def of(cls, D: Matrix | None, n: int, free: int = 0) -> "Structure":
        """D, or the identity if None, followed by `free` unpenalised columns."""
        csr = diagonal_matrix(np.ones(n)) if D is None else sparse.csr_array(D)
        return cls(sparse.csr_array((csr.data, csr.indices, csr.indptr), shape=(csr.shape[0], n + free)))

    def scaled(self, scales: Array) -> "Structure":
        """D·diag(scales)."""
        data = self.D.data * scales[self.D.indices]
        return Structure(sparse.csr_array((data, self.D.indices, self.D.indptr), shape=self.D.shape))

    @cached_property
    def sizes(self) -> Matrix:
        return abs(self.transpose)

    @cached_property
    def column_sizes(self) -> Array:
        """Σᵢ|Dᵢⱼ|: for a lasso, each coefficient's weight in the penalty."""
        return np.bincount(self.D.indices, np.abs(self.D.data), self.n)

    @cached_property
    def crowding(self) -> Matrix:
        """Dᵢⱼ² times the entries in column j. With ρ = 1/(crowding @ 1/h), Dᵀdiag(ρ)D is below diag(h)."""
        counts = 1 if self.is_lasso else np.bincount(self.D.indices, minlength=self.n)[self.D.indices]
        return sparse.csr_array((self.D.data**2 * counts, self.D.indices, self.D.indptr), shape=self.D.shape)

    @cached_property
    def is_graph(self) -> bool:
        return bool(self.is_edge.all())

    def norm(self, w: Array) -> float:
        """‖Dw‖₁."""
        return float(self.column_sizes @ np.abs(w) if self.is_lasso else np.abs(self.D @ w).sum())

    def moves(self, w: Pair) -> Array:
        """Dw. Only rows that are not edges can cancel to below the rounding of their terms."""
        return self.D @ w.high if self.is_graph else w.through(self.D)

    def push(self, duals: Pair) -> Array:
        """Dᵀu."""
        return self.transpose @ duals.high if self.is_graph else duals.through(self._rows_of_transpose)

    def gram(self, weights: Array) -> Matrix:
        """DᵀWD."""
        return self._rows_of_transpose @ scale_rows(self.D, weights)

    @cached_property
    def _rows_of_transpose(self) -> Matrix:
        return self.transpose.tocsr()

    def tied(self, w: Array, zero: Array, weights: Array) -> tuple[Array, int]:
        """The nearest point to w at which the `zero` edges are zero, and how many values it leaves free."""
        if self.is_lasso:
            is_free = np.ones(self.n, dtype=bool)
            is_free[self.heads] = ~zero
            return w * is_free + 0.0, int(is_free.sum())
        labels, count = self.groups(zero)
        return group_means(labels, count, w, weights)[labels], count

    def groups(self, zero: Array) -> tuple[Array, int]:
        """A label for each coordinate, shared by those that the `zero` edges tie, and the number of labels.

        Coordinates tied to the ground get that number itself as their label.
        """
        tied = zero & self.is_edge
        if self.is_chain:
            labels = np.cumsum(np.concatenate([[0], ~tied, np.ones(self.n - 1 - self.m, dtype=int)]))
            return labels, int(labels[-1]) + 1
        if self.is_lasso:
            labels = np.arange(self.n + 1)
            labels[self.heads[tied]] = self.n
        else:
            edges = np.ones(np.count_nonzero(tied)), (self.heads[tied], self.tails[tied])
            labels = connected_components(sparse.coo_array(edges, shape=(self.n + 1,) * 2), directed=False)[1]
        labels = np.where(labels == labels[-1], self.n, labels)
        used = np.zeros(self.n + 1, dtype=bool)
        used[labels] = True
        return (np.cumsum(used) - 1)[labels[:-1]], int(np.count_nonzero(used)) - 1


def group_means(labels: Array, count: int, w: Array, weights: Array) -> Array:
    """The weighted mean of w in each group, then a zero for the ground: index it with `labels`."""
    totals = np.bincount(labels, weights * w, count + 1)[:count]
    return np.append(totals / np.bincount(labels, weights, count + 1)[:count], 0.0)

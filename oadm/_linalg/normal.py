"""Normal equations (XᵀWX + M)x = r, for rows X, a diagonal W and a positive semidefinite M."""

from functools import cached_property

import numpy as np
from scipy import sparse

from oadm._linalg import matrices
from oadm._linalg.matrices import dense, factorize, plus_diagonal, scale_rows
from oadm._support import checks
from oadm._support.errors import SingularError
from oadm._support.types import Array, Map, Matrix, Weights, is_sparse

# The sides beyond which a sparse factorisation beats a dense one: of a band, and of a matrix that fills in.
_LEAST_BANDED = 128
_LEAST_SCATTERED = 1000
_NARROW, _NARROW_SHARE = 64, 1 / 8  # a band is narrow up to so many columns, or this share of them
_LARGEST_BAND = 2**27  # numbers; past it, the dense route says what memory it would need


def is_banded(rows: Matrix) -> bool:
    """Whether each sparse row touches only near columns, as a blur does. The last may be an intercept's."""
    n = rows.shape[1]
    if not is_sparse(rows) or n <= _LEAST_BANDED:
        return False
    rows, widest = rows.tocsr(), min(max(_NARROW, _NARROW_SHARE * n), _LARGEST_BAND / n)
    counts = np.diff(rows.indptr)
    if counts.max(initial=0) > widest:
        return False

    def is_narrow(counts: Array) -> bool:
        """By distances from each row's first entry, round the ends, for a blur that wraps."""
        firsts = np.repeat(rows.indices[rows.indptr[: len(counts)][counts > 0]], counts[counts > 0])
        places = rows.indices[: len(firsts)]
        distances = np.abs(places - firsts) * (np.maximum(places, firsts) < n - 1)
        return bool(np.minimum(distances, n - distances).max(initial=0) <= min(widest, n / 4))

    return is_narrow(counts[:_NARROW]) and is_narrow(counts)  # the first rows settle it for most tables


class NormalEquations:
    """Factorises the smaller of the n × n system and the N × N one of the Woodbury identity."""

    def __init__(self, rows: Matrix, gram: Array | None = None) -> None:
        """A `gram` that is already at hand is always used."""
        self.rows, self.is_wide = rows, gram is None and rows.shape[1] > rows.shape[0]
        if gram is not None:
            self.gram = gram

    @cached_property
    def gram(self) -> Matrix:
        return self._product(self.rows)

    @cached_property
    def stays_sparse(self) -> bool:
        """Whether XᵀX is banded, or as sparse as a stencil's."""
        if not is_sparse(self.rows) or self.rows.shape[1] <= _LEAST_SCATTERED:
            return self.is_banded
        counts = np.diff(self.rows.indptr).astype(float)
        return bool(counts @ counts <= 50 * self.rows.shape[1]) or self.is_banded

    @cached_property
    def is_banded(self) -> bool:
        return is_banded(self.rows)

    def factorize(self, weights: Weights, M: Matrix, strict: bool = True, narrow: bool = False) -> Map:
        """`narrow` forces the n × n system, which keeps more digits when M is nearly singular."""
        if self.is_wide and not narrow and not self.stays_sparse:
            return _woodbury(self._weighted(weights), M, strict)
        is_unchanged = self.stays_sparse and not np.ndim(weights) and weights == 1 and is_sparse(self.gram)
        data = self.gram if is_unchanged else self.weighted_gram(weights)
        if is_sparse(data) or not is_sparse(M):
            return factorize(data + M, strict)
        entries = M.tocoo()
        data[entries.row, entries.col] += entries.data
        return factorize(data, strict)

    def weighted_gram(self, weights: Weights) -> Matrix:
        return self._product(self._weighted(weights)) if np.ndim(weights) else weights * self.gram

    def _weighted(self, weights: Weights) -> Matrix:
        return scale_rows(self.rows, np.sqrt(np.zeros(self.rows.shape[0]) + weights))

    def _product(self, rows: Matrix) -> Matrix:
        if self.stays_sparse:
            return sparse.csr_array(rows.T @ rows)
        n = rows.shape[1]
        checks.memory(f"the {n:,} × {n:,} normal equations", 3 * n * n)
        return dense(rows.T @ rows)


def _woodbury(rows: Matrix, M: Matrix, strict: bool) -> Map:
    N, n = rows.shape
    diagonal = matrices.diagonal_of(M) if is_sparse(M) else None
    keep_sparse = diagonal is not None and is_sparse(rows)
    checks.memory(f"factorising {N:,} rows of {n:,} columns", 3 * N * N + (0 if keep_sparse else 2 * N * n))
    try:
        base = factorize(M, strict)
    except SingularError:
        return _refined(rows, M)
    if diagonal is not None:
        spread = scale_rows(rows.T, 1 / diagonal) if keep_sparse else None
    else:
        spread = base(dense(rows).T)
    if spread is None:  # M is diagonal, so the rows alone serve, and half as much is read per solve
        whitened = rows / np.sqrt(M.diagonal())
        inner = whitened @ whitened.T
    else:
        inner = dense(rows @ spread)
    core = factorize(plus_diagonal(inner, 1.0), strict=False)

    def solve(right: Array) -> Array:
        first = base(right)
        if spread is None:
            return first - base(core(rows @ first) @ rows)
        return first - spread @ core(right @ spread)

    return solve


def _refined(rows: Matrix, M: Matrix) -> Map:
    """M alone is singular: factorise it slightly shifted, and refine the shift away."""
    scales = M.diagonal() + matrices.squared_norms(rows, 0)
    if not np.all(scales > 0):
        raise SingularError("a coordinate appears in neither the rows nor the constraint")
    near = _woodbury(rows, plus_diagonal(M, 1e-8 * scales), strict=True)

    def solve(right: Array) -> Array:
        from scipy.sparse.linalg import LinearOperator, cg

        shape = M.shape
        system = LinearOperator(shape, lambda v: (rows @ v) @ rows + M @ v, dtype=float)
        return cg(system, right, rtol=1e-14, maxiter=50, M=LinearOperator(shape, near, dtype=float))[0]

    probe = np.random.default_rng(0).standard_normal(len(scales)) / np.sqrt(scales)
    error = solve((rows @ probe) @ rows + M @ probe) - probe
    if not error**2 @ scales < 1e-10 * len(scales):
        raise SingularError("the rows and the constraint leave a direction free")
    return solve

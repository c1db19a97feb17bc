"""Normal equations (XᵀWX + M)x = r, for rows X, a diagonal W and a positive semidefinite M."""

from functools import cached_property

import numpy as np
from scipy import sparse

from oadm._linalg import matrices
from oadm._linalg.factorizations import factorize
from oadm._linalg.matrices import dense, plus_diagonal, scale_rows
from oadm._support import checks
from oadm._support.errors import SingularError
from oadm._support.types import Array, Map, Matrix, Sparse, Weights, is_sparse

# The sides beyond which a sparse factorisation beats a dense one: of a band, and of a matrix that fills in.
_LEAST_BANDED = 128
_LEAST_SCATTERED = 1000
_STENCIL_ENTRIES = 50  # of XᵀX, for each column; a 7-point stencil has 49 before any coincide

# A band is narrow up to so many columns, or up to this share of them.
_NARROW = 64
_NARROW_SHARE = 1 / 8
_LARGEST_BAND = 2**27  # numbers; past it, the dense route says what memory it would need

_SHIFT = 1e-8  # of the diagonal: about √eps, so the shifted matrix is both nonsingular and close
_CG_TOLERANCE = 1e-14  # as near to rounding as conjugate gradients get
_MOST_CG_STEPS = 50  # with so close a preconditioner a few are enough, unless the system is singular
_PROBE_ERROR = 1e-5  # a direction that is left free gives an error of about 1


def is_banded(rows: Matrix) -> bool:
    """Whether each sparse row touches only near columns, as a blur does. The last may be an intercept's."""
    n = rows.shape[1]
    if not is_sparse(rows) or n <= _LEAST_BANDED:
        return False
    rows = rows.tocsr()
    widest = min(max(_NARROW, _NARROW_SHARE * n), _LARGEST_BAND / n)
    if np.diff(rows.indptr).max(initial=0) > widest:
        return False
    limit = min(widest, n / 4)  # round the ends, no distance is over n/2
    # The first rows settle it for most tables.
    return _bandwidth(rows, _NARROW) <= limit and _bandwidth(rows, rows.shape[0]) <= limit


def _bandwidth(rows: Sparse, count: int) -> int:
    """How far an entry of the first `count` rows lies from its row's first, round the ends if shorter."""
    n = rows.shape[1]
    pointers = rows.indptr[: count + 1]
    lengths = np.diff(pointers)
    is_filled = lengths > 0
    firsts = np.repeat(rows.indices[pointers[:-1][is_filled]], lengths[is_filled])
    places = rows.indices[: len(firsts)]
    is_before_intercept = np.maximum(places, firsts) < n - 1
    distances = np.abs(places - firsts) * is_before_intercept
    return int(np.minimum(distances, n - distances).max(initial=0))


class NormalEquations:
    """Factorises the smaller of the n × n system and the N × N one of the Woodbury identity.

    `gram` is XᵀX. If it is already at hand, it is always used.
    """

    def __init__(self, rows: Matrix, gram: Array | None = None) -> None:
        self.rows = rows
        self.is_wide = gram is None and rows.shape[1] > rows.shape[0]
        if gram is not None:
            self.gram = gram

    @cached_property
    def gram(self) -> Matrix:
        return self._product(self.rows)

    @cached_property
    def stays_sparse(self) -> bool:
        """Whether XᵀX is banded, or as sparse as a stencil's."""
        n = self.rows.shape[1]
        if not is_sparse(self.rows) or n <= _LEAST_SCATTERED:
            return self.is_banded
        lengths = np.diff(self.rows.indptr).astype(float)
        return bool(lengths @ lengths <= _STENCIL_ENTRIES * n) or self.is_banded

    @cached_property
    def is_banded(self) -> bool:
        return is_banded(self.rows)

    def factorize(self, weights: Weights, M: Matrix, strict: bool = True, narrow: bool = False) -> Map:
        """A function that solves the equations, for W = diag(weights).

        If `strict`, a system that is singular to rounding is refused. `narrow` forces the n × n system, which
        keeps more digits when M is nearly singular.
        """
        if self.is_wide and not narrow and not self.stays_sparse:
            return _woodbury(self._weighted(weights), M, strict)
        is_unweighted = not np.ndim(weights) and weights == 1
        if is_unweighted and self.stays_sparse and is_sparse(self.gram):
            return factorize(self.gram + M, strict)
        system = self.weighted_gram(weights)
        if is_sparse(system) or not is_sparse(M):
            return factorize(system + M, strict)
        entries = M.tocoo()
        system[entries.row, entries.col] += entries.data
        return factorize(system, strict)

    def weighted_gram(self, weights: Weights) -> Matrix:
        """XᵀWX, as a new matrix."""
        if np.ndim(weights):
            return self._product(self._weighted(weights))
        return weights * self.gram

    def _weighted(self, weights: Weights) -> Matrix:
        return scale_rows(self.rows, np.sqrt(np.zeros(self.rows.shape[0]) + weights))

    def _product(self, rows: Matrix) -> Matrix:
        if self.stays_sparse:
            return sparse.csr_array(rows.T @ rows)
        n = rows.shape[1]
        checks.memory(f"the {n:,} × {n:,} normal equations", 3 * n * n)
        return dense(rows.T @ rows)


def _woodbury(rows: Matrix, M: Matrix, strict: bool) -> Map:
    """Solve with XᵀX + M, whose inverse is M⁻¹ − M⁻¹Xᵀ(I + XM⁻¹Xᵀ)⁻¹XM⁻¹."""
    N, n = rows.shape
    diagonal = matrices.diagonal_of(M) if is_sparse(M) else None
    stays_sparse = diagonal is not None and is_sparse(rows)
    copies = 0 if stays_sparse else 2
    checks.memory(f"factorising {N:,} rows of {n:,} columns", 3 * N * N + copies * N * n)
    try:
        solve_M = factorize(M, strict)
    except SingularError:
        return _preconditioned(rows, M)

    if diagonal is not None and not stays_sparse:
        # M⁻¹Xᵀ is not kept, so that a solve reads half as much.
        whitened = rows / np.sqrt(diagonal)
        solve_small = factorize(plus_diagonal(whitened @ whitened.T, 1.0), strict=False)

        def solve(rhs: Array) -> Array:
            first = solve_M(rhs)
            return first - solve_M(solve_small(rows @ first) @ rows)

        return solve

    solved_rows = solve_M(dense(rows).T) if diagonal is None else scale_rows(rows.T, 1 / diagonal)
    solve_small = factorize(plus_diagonal(dense(rows @ solved_rows), 1.0), strict=False)
    return lambda rhs: solve_M(rhs) - solved_rows @ solve_small(rhs @ solved_rows)


def _preconditioned(rows: Matrix, M: Matrix) -> Map:
    """Where M alone is singular: conjugate gradients, preconditioned by the system with a shifted M."""
    from scipy.sparse.linalg import LinearOperator, cg

    diagonal = M.diagonal() + matrices.squared_norms(rows, 0)
    if not np.all(diagonal > 0):
        raise SingularError("a coordinate appears in neither the rows nor the constraint")
    shifted = _woodbury(rows, plus_diagonal(M, _SHIFT * diagonal), strict=True)
    system = LinearOperator(M.shape, lambda v: (rows @ v) @ rows + M @ v, dtype=float)
    preconditioner = LinearOperator(M.shape, shifted, dtype=float)

    def solve(rhs: Array) -> Array:
        return cg(system, rhs, rtol=_CG_TOLERANCE, maxiter=_MOST_CG_STEPS, M=preconditioner)[0]

    # A nonsingular system gives a random vector back from its image.
    probe = np.random.default_rng(0).standard_normal(len(diagonal)) / np.sqrt(diagonal)
    error = solve(system @ probe) - probe
    if not error**2 @ diagonal < _PROBE_ERROR**2 * len(diagonal):
        raise SingularError("the rows and the constraint leave a direction free")
    return solve

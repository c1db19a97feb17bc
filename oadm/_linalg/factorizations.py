"""Factorisations that find a matrix's structure by themselves: diagonal, banded, sparse or dense."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from oadm._linalg import matrices
from oadm._linalg.kernels import band_cholesky
from oadm._support import jit
from oadm._support.errors import SingularError
from oadm._support.types import Array, Map, Matrix, Sparse, is_sparse

if TYPE_CHECKING:
    from scipy.sparse.linalg import SuperLU

_MOST_BAND_FILL = 16  # a band with more places than this for each nonzero is slower than a sparse factor
_BLOCKED_BAND = 64  # from this width, LAPACK works in blocks and is faster than our kernel
_SMALL_BAND = 50_000  # numbers; a band that takes a millisecond is not worth loading a kernel for

# A row that is shorter than 100 entries, or than ten mean rows, does a sparse factorisation little harm.
_LEAST_DENSE_ROW = 100
_DENSE_ROW_RATIO = 10

_NOT_DEFINITE = "its matrix is not positive definite"


class _Factor(NamedTuple):
    solve: Map
    pivots: Array
    is_definite: bool


def factorize(matrix: Matrix, strict: bool = True) -> Map:
    """A function that solves with a positive definite matrix, for a vector or for the columns of a matrix.

    If `strict`, a matrix that is singular to rounding is refused.
    """
    n = matrix.shape[0]
    diagonal = matrix.diagonal()
    if not np.all(diagonal > 0):
        raise SingularError("its matrix has a zero on the diagonal")
    if is_sparse(matrix) and matrix.nnz == n:
        return lambda rhs: (rhs.T / diagonal).T

    if matrices.is_full(matrix):
        factor = _factorize_dense(matrices.dense(matrix))
    else:
        row = dense_row_of(matrix)
        if row is not None:
            return bordered(matrix, row, lambda rest: factorize(rest, strict), strict)
        factor = _factorize_sparse(sparse.csr_array(matrix))

    if not factor.is_definite or (strict and not np.all(factor.pivots > _pivot_floor(n) * diagonal)):
        raise SingularError(_NOT_DEFINITE)
    return factor.solve


def dense_row_of(matrix: Sparse) -> int | None:
    """The one nearly full row of a sparse symmetric matrix, if it has one. An intercept makes such a row."""
    counts = np.diff(matrix.tocsr().indptr)
    rows = np.flatnonzero(counts > max(_LEAST_DENSE_ROW, _DENSE_ROW_RATIO * counts.mean()))
    return int(rows[0]) if len(rows) == 1 else None


def bordered(matrix: Sparse, row: int, factorize_rest: Callable[[Sparse], Map], strict: bool) -> Map:
    """Eliminate `row` last, by its Schur complement, so that the rest keeps its band."""
    matrix = sparse.csr_array(matrix)
    others = np.delete(np.arange(matrix.shape[0]), row)
    border = matrix[[row]].toarray()[0, others]
    corner = matrix[row, row]
    is_last = row == len(others)
    solve_rest = factorize_rest(matrix[:-1, :-1] if is_last else matrix[others][:, others])

    solved_border = solve_rest(border)
    pivot = corner - border @ solved_border
    floor = _pivot_floor(len(others)) * corner
    if strict and not pivot > floor:
        raise SingularError(_NOT_DEFINITE)

    def solve(rhs: Array) -> Array:
        last = (rhs[row] - solved_border @ rhs[others]) / max(pivot, floor)
        rest = solve_rest(rhs[others]) - np.multiply.outer(solved_border, last)
        return np.insert(rest, row, last, axis=0)

    return solve


def inverse_root(matrix: Array) -> Array:
    """L⁻¹, where matrix = LLᵀ. Multiplying by it twice keeps far more digits than by the inverse once."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise SingularError("the x-update is singular to rounding; raise rho, or rescale the rows")
    return lapack.dtrtri(factor, lower=True)[0]


def eigenpairs(gram: Matrix) -> tuple[Array, Array]:
    """The eigenvalues of a positive semidefinite matrix, ascending, and its eigenvectors as columns."""
    with matrices.threads_for(gram.shape[0]):
        values, vectors = np.linalg.eigh(matrices.dense(gram))
    return np.maximum(values, 0), vectors


def lu(matrix: Sparse) -> "SuperLU | None":
    """An LU factorisation, or None if the matrix is not invertible."""
    from scipy.sparse.linalg import splu

    if matrix.shape[0] != matrix.shape[1]:
        return None
    try:
        factor = splu(matrix.tocsc())
    except RuntimeError:
        return None
    pivots = np.abs(factor.U.diagonal())
    if pivots.min() > _pivot_floor(len(pivots)) * pivots.max():
        return factor
    return None


def factor_pattern(matrix: Sparse) -> tuple[Sparse, Array]:
    """The places below the diagonal of a symmetric matrix's factor, and their fill-reducing order."""
    adjacency = sparse.csr_array(matrix != 0, dtype=float)
    # In a Laplacian's factor nothing cancels, and in a nearly singular one's nothing underflows.
    laplacian = matrices.plus_diagonal(-adjacency, adjacency.sum(axis=1) + 1e-6)
    factor = _symmetric_lu(laplacian)
    return sparse.tril(factor.L, -1, format="coo"), np.argsort(factor.perm_c)


def _factorize_dense(matrix: Array) -> _Factor:
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)

    def solve(rhs: Array) -> Array:
        if rhs.ndim == 2:
            return lapack.dpotrs(factor, rhs, lower=True)[0]
        halfway = blas.dtrsv(factor, rhs, lower=True)
        return blas.dtrsv(factor, halfway, lower=True, trans=1)

    return _Factor(solve, factor.diagonal() ** 2, not failed)


def _factorize_sparse(matrix: Sparse) -> _Factor:
    n = matrix.shape[0]
    first_columns = np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])
    width = int((np.arange(n) - first_columns).max())
    if (width + 1) * n > _MOST_BAND_FILL * matrix.nnz:
        factor = _symmetric_lu(matrix)
        pivots = factor.U.diagonal()[factor.perm_c]
        return _Factor(factor.solve, pivots, bool(np.all(pivots > 0)))
    if width <= 1:
        pivots, multipliers, failed = lapack.dpttrf(matrix.diagonal(), matrix.diagonal(-1))
        return _Factor(lambda rhs: lapack.dpttrs(pivots, multipliers, rhs)[0], pivots, not failed)
    return _factorize_band(matrix, width)


def _factorize_band(matrix: Sparse, width: int) -> _Factor:
    bands = np.zeros((width + 1, matrix.shape[0]), order="F")
    if width < _BLOCKED_BAND and bands.size > _SMALL_BAND and jit.is_enabled():
        is_definite = band_cholesky.factorize(matrix.indptr, matrix.indices, matrix.data, bands.T)
    else:
        below = sparse.tril(matrix, format="coo")
        bands[below.row - below.col, below.col] = below.data
        bands, failed = lapack.dpbtrf(bands, lower=True, overwrite_ab=True)
        is_definite = not failed
    return _Factor(lambda rhs: lapack.dpbtrs(bands, rhs, lower=True)[0], bands[0] ** 2, is_definite)


def _symmetric_lu(matrix: Sparse) -> "SuperLU":
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        raise SingularError(_NOT_DEFINITE) from None


def _pivot_floor(n: int) -> float:
    """The share of its diagonal entry below which a pivot may be rounding error alone."""
    return 4 * max(n, 16) * matrices.EPSILON

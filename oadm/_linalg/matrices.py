"""Linear algebra that finds a matrix's structure (diagonal, banded, sparse or dense) by itself."""

import math
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from oadm._compiled.kernels.arguments import Bands
from oadm._linalg.kernels.band_cholesky import cholesky
from oadm._support import checks
from oadm._support.errors import SingularError
from oadm._support.types import Array, Map, Matrix, Sparse, Weights, is_sparse

if TYPE_CHECKING:
    from scipy.sparse.linalg import SuperLU
    from threadpoolctl import ThreadpoolController

EPSILON = float(np.finfo(float).eps)
_DENSE_SHARE = 0.25  # a matrix with more nonzeros than this is faster kept dense
_BLOCKED_BAND = 64  # from this width, LAPACK works in blocks and is the faster
_SMALL_BAND = 50_000  # numbers; a band that takes a millisecond is not worth loading a kernel for
_LEAST_HUB = 100  # entries; a shorter row does a sparse factorisation little harm


class Operator:
    """A fixed matrix, with the products and facts that solvers ask for every round."""

    __array_ufunc__ = None  # so that NumPy leaves `vector @ operator` to us

    def __init__(self, matrix: Matrix) -> None:
        self.csr = sparse.csr_array(matrix, copy=True)
        self.csr.eliminate_zeros()
        self.shape: tuple[int, int] = self.csr.shape
        self.diagonal = diagonal_of(self.csr)
        self.matrix = self.csr.toarray() if is_full(self.csr) else self.csr
        self._transpose = self.matrix.T

    @classmethod
    def identity(cls, n: int, sign: float = 1.0) -> "Operator":
        return cls(diagonal_matrix(np.full(n, sign)))

    def __matmul__(self, vector: Array) -> Array:
        if vector.ndim == 1 and self.diagonal is not None:
            return self.diagonal * vector
        if vector.ndim != 1 or self.bands is None:
            return self.matrix @ vector
        result = self.bands.main * vector  # slices cost a third of SciPy's dispatch
        result[:-1] += self.bands.upper[:-1] * vector[1:]
        return result[: self.shape[0]]

    def __rmatmul__(self, vector: Array) -> Array:
        if self.diagonal is not None:
            return self.diagonal * vector
        if vector.ndim != 1 or self.bands is None or self.shape[0] != self.shape[1]:
            return (self._transpose @ vector.T).T
        result = self.bands.main * vector
        result[1:] += self.bands.upper[:-1] * vector[:-1]
        return result

    @property
    def T(self) -> "_Transpose":
        return _Transpose(self)

    def is_identity(self, sign: float = 1.0) -> bool:
        return self.diagonal is not None and bool(np.all(self.diagonal == sign))

    @cached_property
    def gram(self) -> Matrix:
        if not is_sparse(self.matrix):
            checks.memory("the Gram matrix of a dense constraint", 3 * self.shape[1] ** 2)
            return self._transpose @ self.matrix
        return sparse.csr_array(self._transpose @ self.matrix)

    @cached_property
    def orthogonal_squares(self) -> Array | None:
        """The columns' squared norms, if none is zero and they are orthogonal to rounding."""
        if self.diagonal is not None:
            return self.diagonal**2 if np.all(self.diagonal**2 > 0) else None
        entries, squares = sparse.coo_array(self.gram), self.gram.diagonal().copy()
        sizes = np.sqrt(squares[entries.row] * squares[entries.col])
        coupled = (entries.row != entries.col) & (np.abs(entries.data) > 16 * EPSILON * sizes)
        return None if coupled.any() or not np.all(squares > 0) else squares

    @cached_property
    def norm_bound(self) -> float:
        """An upper bound on the Gram matrix's eigenvalues, in O(nnz)."""
        size = abs(self.csr)
        return float(min((size.T @ size.sum(axis=1)).max(initial=0), size.data @ size.data))

    @cached_property
    def bands(self) -> Bands | None:
        (m, n), entries = self.shape, self.csr
        rows = np.repeat(np.arange(m), np.diff(entries.indptr))
        offsets = entries.indices - rows
        if m > n or not np.all((offsets == 0) | (offsets == 1)):
            return None
        bands = np.zeros((2, n))
        bands[offsets, rows] = entries.data
        return Bands(*bands)

    def is_total_variation(self) -> bool:
        bands = self.bands
        return bands is not None and bool(np.all(bands.main == 1) and np.all(bands.upper[:-1] == -1))

    @cached_property
    def inverse(self) -> "SuperLU | None":
        """An LU factorisation, or None if the matrix is not invertible."""
        from scipy.sparse.linalg import splu

        if self.shape[0] != self.shape[1]:
            return None
        try:
            factor = splu(self.csr.tocsc())
        except RuntimeError:
            return None
        pivots = np.abs(factor.U.diagonal())
        return factor if pivots.min() > _pivot_floor(len(pivots)) * pivots.max() else None


class _Transpose:
    def __init__(self, operator: Operator) -> None:
        self.T = operator

    def __matmul__(self, vector: Array) -> Array:
        return self.T.__rmatmul__(vector.T).T


def threads_for(side: int) -> AbstractContextManager[object]:
    """One BLAS thread for small matrices. NumPy and SciPy each bring their own pool, and when calls alternate
    the idle pool spins on the cores that the other needs, which can cost tenfold."""
    return _ONE_THREAD if side < 2000 else nullcontext()


class _OneThread:
    """The limit is the process's. So the first thread to enter sets it, and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._inside, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._undo.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._undo.close()


_ONE_THREAD = _OneThread()


@cache
def _thread_pools() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def is_full(matrix: Matrix) -> bool:
    return not is_sparse(matrix) or matrix.nnz > _DENSE_SHARE * matrix.shape[0] * matrix.shape[1]


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if is_sparse(matrix) else matrix


def diagonal_of(matrix: Sparse) -> Array | None:
    """The diagonal of a square sparse matrix that has no other entries."""
    if matrix.shape[0] != matrix.shape[1] or matrix.nnz > matrix.shape[0]:
        return None
    diagonal = matrix.diagonal()
    return diagonal if np.count_nonzero(diagonal) == np.count_nonzero(matrix.data) else None


def diagonal_matrix(diagonal: Array) -> Sparse:
    index = np.arange(len(diagonal) + 1)
    return sparse.csr_array((diagonal, index[:-1], index), shape=(len(diagonal),) * 2)


def plus_diagonal(matrix: Matrix, shift: Weights) -> Matrix:
    diagonal = np.zeros(matrix.shape[0]) + shift
    return matrix + (diagonal_matrix(diagonal) if is_sparse(matrix) else np.diag(diagonal))


def scale_rows(matrix: Matrix, scales: Array) -> Matrix:
    if not is_sparse(matrix):
        return matrix * scales[:, None]
    matrix = matrix.tocsr()
    data = matrix.data * np.repeat(scales, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def columns(matrix: Matrix, index: Array) -> Matrix:
    if is_sparse(matrix):
        return matrix[:, index].tocsr()
    # `take` is several times faster than indexing in C order, but would first copy any other.
    return matrix.take(index, axis=1) if matrix.flags.c_contiguous else matrix[:, index]


def squared_norms(matrix: Matrix, axis: int) -> Array:
    if is_sparse(matrix):
        return matrix.power(2).sum(axis=axis)
    return np.einsum("ij,ij->" + "ji"[axis], matrix, matrix, dtype=float)


def norm(vector: Array) -> float:
    return math.sqrt(vector.dot(vector))


def factorize(matrix: Matrix, strict: bool = True) -> Map:
    """Factorise a positive definite matrix. If `strict`, one that is singular to rounding is refused."""
    n, diagonal = matrix.shape[0], matrix.diagonal()
    if not np.all(diagonal > 0):
        raise SingularError("its matrix has a zero on the diagonal")
    if is_sparse(matrix) and matrix.nnz == n:
        return lambda right: (right.T / diagonal).T
    if is_full(matrix):
        factor, failed = lapack.dpotrf(dense(matrix).T, lower=True, clean=False)
        pivots = factor.diagonal() ** 2

        def by_cholesky(right: Array) -> Array:
            if right.ndim == 2:
                return lapack.dpotrs(factor, right, lower=True)[0]
            return blas.dtrsv(factor, blas.dtrsv(factor, right, lower=True), lower=True, trans=1)

        solve: Map = by_cholesky
    elif (hub := hub_of(matrix)) is not None:
        return bordered(matrix, hub, lambda rest: factorize(rest, strict), strict)
    else:
        solve, pivots, failed = _factorize_sparse(sparse.csr_array(matrix))
    if failed or (strict and not np.all(pivots > _pivot_floor(n) * diagonal)):
        raise SingularError("its matrix is not positive definite")
    return solve


def hub_of(matrix: Sparse) -> int | None:
    """The one nearly full row of a symmetric matrix, if it has one. An intercept makes such a row."""
    counts = np.diff(matrix.tocsr().indptr)
    hubs = np.flatnonzero(counts > max(_LEAST_HUB, 10 * counts.mean()))
    return int(hubs[0]) if len(hubs) == 1 else None


def bordered(matrix: Sparse, hub: int, factorize_rest: Callable[[Sparse], Map], strict: bool) -> Map:
    """Eliminate the `hub` last, by its Schur complement, so that the rest keeps its band."""
    rows, others = sparse.csr_array(matrix), np.delete(np.arange(matrix.shape[0]), hub)
    border, corner = rows[[hub]].toarray()[0, others], rows[hub, hub]
    solve_rest = factorize_rest(rows[:-1, :-1] if hub == len(others) else rows[others][:, others])
    spread = solve_rest(border)
    pivot, floor = corner - border @ spread, _pivot_floor(len(others)) * corner
    if strict and not pivot > floor:
        raise SingularError("its matrix is not positive definite")

    def solve(right: Array) -> Array:
        last = (right[hub] - spread @ right[others]) / max(pivot, floor)
        return np.insert(solve_rest(right[others]) - np.multiply.outer(spread, last), hub, last, axis=0)

    return solve


def inverse_root(matrix: Array) -> Array:
    """L⁻¹, where matrix = LLᵀ. Multiplying by it twice keeps far more digits than by the inverse once."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise SingularError("the x-update is singular to rounding; raise rho, or rescale the rows")
    return lapack.dtrtri(factor, lower=True)[0]


def _factorize_sparse(matrix: Sparse) -> tuple[Map, Array, bool]:
    n = matrix.shape[0]
    width = int((np.arange(n) - np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])).max())
    if (width + 1) * n > 16 * matrix.nnz:
        factor = _symmetric_lu(matrix)
        pivots = factor.U.diagonal()[factor.perm_c]
        return factor.solve, pivots, not np.all(pivots > 0)
    if width <= 1:
        pivots, links, failed = lapack.dpttrf(matrix.diagonal(), matrix.diagonal(-1))
        return lambda right: lapack.dpttrs(pivots, links, right)[0], pivots, failed
    bands = np.zeros((width + 1, n), order="F")
    if width < _BLOCKED_BAND and bands.size > _SMALL_BAND:
        failed = cholesky(matrix.indptr, matrix.indices, matrix.data, bands.T)
    else:
        below = sparse.tril(matrix, format="coo")
        bands[below.row - below.col, below.col] = below.data
        bands, failed = lapack.dpbtrf(bands, lower=True, overwrite_ab=True)
    return lambda right: lapack.dpbtrs(bands, right, lower=True)[0], bands[0] ** 2, failed


def factor_pattern(matrix: Sparse) -> tuple[Sparse, Array]:
    """A good order for a symmetric matrix, and the places below the diagonal of its factor in that order."""
    links = sparse.csr_array(matrix != 0, dtype=float)
    # In a Laplacian's factor nothing cancels, and in a nearly singular one's nothing dies away.
    factor = _symmetric_lu(plus_diagonal(-links, links.sum(axis=1) + 1e-6))
    return sparse.tril(factor.L, -1, format="coo"), np.argsort(factor.perm_c)


def _symmetric_lu(matrix: Sparse) -> "SuperLU":
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        raise SingularError("its matrix is not positive definite") from None


def _pivot_floor(n: int) -> float:
    return 4 * max(n, 16) * EPSILON

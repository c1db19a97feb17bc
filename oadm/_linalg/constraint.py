"""The matrices of the constraint Ax + Bz = c, and the structure that the solvers can use in them."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from oadm._linalg import factorizations, matrices
from oadm._support import checks
from oadm._support.types import Array, Matrix, is_sparse

if TYPE_CHECKING:
    from scipy.sparse.linalg import SuperLU

# A dense product with this many entries takes no longer than SciPy takes to start a sparse one.
_SMALL = 20_000


class Bands(NamedTuple):
    """The diagonal and superdiagonal of a matrix with no other entries, both padded to its width."""

    main: Array
    upper: Array


class Operator:
    """A fixed matrix, with the products and facts that solvers ask for every round."""

    __array_ufunc__ = None  # so that NumPy leaves `vector @ operator` to us

    def __init__(self, matrix: Matrix) -> None:
        self.csr = sparse.csr_array(matrix, copy=True)
        self.csr.eliminate_zeros()
        self.shape: tuple[int, int] = self.csr.shape
        self.diagonal = matrices.diagonal_of(self.csr)  #: None unless the matrix is diagonal
        self._is_full = matrices.is_full(self.csr)
        is_small = self.shape[0] * self.shape[1] <= _SMALL
        self._matrix = self.csr.toarray() if self._is_full or is_small else self.csr
        self._transpose = self._matrix.T

    @classmethod
    def identity(cls, n: int, sign: float = 1.0) -> "Operator":
        return cls(matrices.diagonal_matrix(np.full(n, sign)))

    def __matmul__(self, vector: Array) -> Array:
        if vector.ndim == 1 and self.diagonal is not None:
            return self.diagonal * vector
        if vector.ndim != 1 or self.bands is None:
            return self._matrix.dot(vector)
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

    def is_total_variation(self) -> bool:
        """Whether it is the paper's square matrix of differences."""
        if self.bands is None:
            return False
        return bool(np.all(self.bands.main == 1) and np.all(self.bands.upper[:-1] == -1))

    @cached_property
    def gram(self) -> Matrix:
        """MᵀM, for this matrix M."""
        if self._is_full:
            checks.memory("the Gram matrix of a dense constraint", 3 * self.shape[1] ** 2)
            return self._transpose @ self._matrix
        return sparse.csr_array(self.csr.T @ self.csr)

    @cached_property
    def orthogonal_squares(self) -> Array | None:
        """The columns' squared norms, if none is zero and they are orthogonal to rounding."""
        if self.diagonal is not None:
            squares = self.diagonal**2
        else:
            squares = self.gram.diagonal().copy()
            entries = sparse.coo_array(self.gram)
            rounding = 16 * matrices.EPSILON * np.sqrt(squares[entries.row] * squares[entries.col])
            if np.any((entries.row != entries.col) & (np.abs(entries.data) > rounding)):
                return None
        return squares if np.all(squares > 0) else None

    @cached_property
    def squared_norm_bound(self) -> float:
        """An upper bound on ‖M‖², in O(nnz): by Gershgorin's theorem on MᵀM, or by the Frobenius norm."""
        absolute = abs(self.csr)
        gershgorin = (absolute.T @ absolute.sum(axis=1)).max(initial=0)
        return float(min(gershgorin, absolute.data @ absolute.data))

    @cached_property
    def bands(self) -> Bands | None:
        """None unless the matrix is upper bidiagonal, with no more rows than columns."""
        m, n = self.shape
        rows = np.repeat(np.arange(m), np.diff(self.csr.indptr))
        offsets = self.csr.indices - rows
        if m > n or not np.all((offsets == 0) | (offsets == 1)):
            return None
        bands = np.zeros((2, n))
        bands[offsets, rows] = self.csr.data
        return Bands(*bands)

    @cached_property
    def inverse(self) -> "SuperLU | None":
        """An LU factorisation, or None if the matrix is not invertible."""
        return factorizations.lu(self.csr)

    @property
    def has_sparse_gram(self) -> bool:
        return is_sparse(self.gram)


class _Transpose:
    def __init__(self, operator: Operator) -> None:
        self.T = operator

    def __matmul__(self, vector: Array) -> Array:
        return self.T.__rmatmul__(vector.T).T


class LinearConstraint:
    """Ax + Bz = c for an x of length n. An A, B or c of None stands for I, −I or 0."""

    def __init__(self, A: Matrix | None, B: Matrix | None, c: Array | None, n: int) -> None:
        self._given_A = A
        self._given_B = B
        self.n = n
        self.m = n if A is None else A.shape[0]
        self.z_size = self.m if B is None else B.shape[1]
        self.c = np.zeros(self.m) if c is None else c

        #: Whether z = Ax, as in the generalised lasso (31).
        self.is_split = (B is None or self.B.is_identity(-1.0)) and not self.c.any()
        #: Whether z = x, as in the lasso.
        self.is_identity = self.is_split and (A is None or self.A.is_identity())
        #: Whether z = Dx, with the paper's square matrix of differences.
        self.is_total_variation = self.is_split and not self.is_identity and self.A.is_total_variation()

    # The lasso never needs its identities, which take long to build where n is in the millions.

    @cached_property
    def A(self) -> Operator:
        if self._given_A is None:
            return Operator.identity(self.n)
        return Operator(self._given_A)

    @cached_property
    def B(self) -> Operator:
        if self._given_B is None:
            return Operator.identity(self.m, -1.0)
        return Operator(self._given_B)

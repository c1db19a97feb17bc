"""Choosing how a kernel solves with AᵀA + diag(shifts)."""

import numpy as np
from scipy import linalg, sparse

from oadm._compiled.kernels.systems import BLOCK, System, csr
from oadm._linalg import matrices
from oadm._linalg.matrices import Operator
from oadm._support.types import Array

_DENSE_GAIN = 3  # a dense round costs n² vector operations, each about a third of an indexed one
_MOST_EIGENVECTORS = 2000  # they take seconds to find
_MOST_DENSE_ROWS = 150  # beyond, LAPACK's factorisation in the plain round beats the kernel's indexed one


def diagonal(squares: Array, eigenvectors: Array | None = None) -> System:
    n, vectors = len(squares), np.zeros((0, 0)) if eigenvectors is None else eigenvectors
    lower = csr(sparse.csr_array((n, n)))
    return System(lower, np.arange(n), np.zeros(0), squares, vectors, np.full(n, -1.0), np.zeros(n))


def choose(A: Operator, is_changing: bool, is_uniform: bool) -> System | None:
    """For shifts that may change from round to round, and may be the same for all coordinates."""
    if A.orthogonal_squares is not None:
        return diagonal(A.orthogonal_squares)
    n, is_dense = A.shape[1], matrices.is_full(A.gram)
    may_decompose = is_changing and is_uniform and n <= _MOST_EIGENVECTORS
    if is_dense and is_changing and n > _MOST_DENSE_ROWS:
        return _decomposed(A) if may_decompose else None
    system = _triangular(A)
    lengths = np.diff(system.lower.indptr.astype(np.int64))
    work = lengths[system.lower.indices].sum() + 8 * lengths.sum()  # a short loop costs some eight entries
    return _decomposed(A) if may_decompose and n * n < _DENSE_GAIN * work else system


def _decomposed(A: Operator) -> System:
    with matrices.threads_for(A.shape[1]):
        values, vectors = linalg.eigh(matrices.dense(A.gram))
    return diagonal(
        np.maximum(values, 0), np.ascontiguousarray(np.pad(vectors.T, ((0, -len(values) % BLOCK), (0, 0))))
    )


def _triangular(A: Operator) -> System:
    gram = sparse.csr_array(A.gram)
    pattern, order = matrices.factor_pattern(gram)
    rows, columns = order[pattern.row], order[pattern.col]
    entries = np.lexsort((pattern.col, rows))
    rows, columns, starts = (
        rows[entries],
        columns[entries],
        np.searchsorted(rows[entries], range(len(order) + 1)),
    )
    lower = csr(sparse.csr_array((np.zeros(len(rows)), columns, starts), gram.shape))
    values = np.asarray(gram[rows, columns], dtype=float) if len(rows) else np.zeros(0)
    return diagonal(gram.diagonal())._replace(lower=lower, order=order, gram=values)

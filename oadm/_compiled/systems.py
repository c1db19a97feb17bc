"""Choosing how a kernel solves with AᵀA + diag(shifts)."""

import numpy as np
from scipy import sparse

from oadm._compiled.kernels.systems import BLOCK, System, csr
from oadm._linalg import factorizations, matrices
from oadm._linalg.constraint import Operator
from oadm._support.types import Array

_DENSE_GAIN = 3  # a dense round costs n² vector operations, each about a third of an indexed one
_LOOP_OVERHEAD = 8  # starting a short loop costs as much as this many of its entries
_MOST_EIGENVECTORS = 2000  # they take seconds to find
_MOST_DENSE_ROWS = 150  # beyond, LAPACK's factorisation in the written round beats the kernel's indexed one


def choose(A: Operator, shifts_change: bool, is_uniform: bool) -> System | None:
    """For shifts that may change from round to round, and may be the same for all coordinates."""
    if A.orthogonal_squares is not None:
        return diagonal(A.orthogonal_squares)
    n = A.shape[1]
    may_decompose = shifts_change and is_uniform and n <= _MOST_EIGENVECTORS
    if shifts_change and n > _MOST_DENSE_ROWS and matrices.is_full(A.gram):
        return _decomposed(A) if may_decompose else None
    system = _triangular(A)
    if may_decompose and n * n < _DENSE_GAIN * _factorisation_work(system):
        return _decomposed(A)
    return system


def work(system: System, shifts_change: bool) -> float:
    """About how many multiply-adds the system takes in a round."""
    solves = 4 * system.eigenvectors.size + 3 * len(system.lower.data)
    if shifts_change:
        return solves + _factorisation_work(system)
    return solves


def diagonal(values: Array) -> System:
    """The system of a diagonal AᵀA."""
    n = len(values)
    return System(
        lower=csr(sparse.csr_array((n, n))),
        order=np.arange(n),
        gram=np.zeros(0),
        diagonal=values,
        eigenvectors=np.zeros((0, 0)),
        shifts=np.full(n, -1.0),  # no round has these, so the first one factorises
        inverse_pivots=np.zeros(n),
    )


def _factorisation_work(system: System) -> float:
    lengths = np.diff(system.lower.indptr.astype(np.int64))
    return float(lengths[system.lower.indices].sum() + _LOOP_OVERHEAD * lengths.sum())


def _decomposed(A: Operator) -> System:
    values, vectors = factorizations.eigenpairs(A.gram)
    padded = np.pad(vectors.T, ((0, -len(values) % BLOCK), (0, 0)))
    return diagonal(values)._replace(eigenvectors=np.ascontiguousarray(padded))


def _triangular(A: Operator) -> System:
    gram = sparse.csr_array(A.gram)
    pattern, order = factorizations.factor_pattern(gram)
    # The factor keeps the coordinates' own numbers. Within a row, its entries follow the order.
    entries = np.lexsort((pattern.col, order[pattern.row]))
    rows = order[pattern.row[entries]]
    columns = order[pattern.col[entries]]
    indptr = np.searchsorted(rows, range(len(order) + 1))
    lower = sparse.csr_array((np.zeros(len(rows)), columns, indptr), gram.shape)
    values = np.asarray(gram[rows, columns], dtype=float) if len(rows) else np.zeros(0)
    return diagonal(gram.diagonal())._replace(lower=csr(lower), order=order, gram=values)

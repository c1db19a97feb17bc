"""Solving with AᵀA + diag(shifts), where the shifts may change from round to round."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from oadm._engine.kernels import helper
from oadm._engine.types import Array, Sparse

_SAME = 1e-15  # shifts this close, relatively, differ by the rounding of η/ρ alone


class Csr(NamedTuple):
    data: Array
    indices: Array
    indptr: Array


def csr(matrix: Sparse) -> Csr:
    """One unsigned index type for every matrix, so that a kernel compiles once."""
    matrix = sparse.csr_array(matrix)
    return Csr(matrix.data, matrix.indices.astype(np.uint32), matrix.indptr.astype(np.uint32))


class System(NamedTuple):
    """The matrix as LPLᵀ with a diagonal P. L is triangular; or, if there are `eigenvectors`, it is those."""

    lower: Csr  #: L − I, with each row's entries in `order`
    order: Array  #: in which L is triangular
    gram: Array  #: AᵀA at the places of `lower`
    diagonal: Array  #: of AᵀA; or its eigenvalues
    eigenvectors: Array  #: a row each. They serve any shift that is the same for all coordinates
    shifts: Array  #: that L and P stand for
    inverse_pivots: Array


@helper
def dot(matrix: Csr, row: int, vector: Array) -> float:
    data, indices, indptr = matrix
    total = 0.0
    for entry in range(indptr[row], indptr[row + 1]):
        total += data[entry] * vector[indices[entry]]
    return total


@helper
def factorise(system: System, shifts: Array, work: Array) -> None:
    """Row by row, unless the shifts are as they were. `work` is zeros before and after."""
    lower, (data, indices, indptr), changed = system.lower, system.lower, 0
    for i in range(len(shifts)):
        changed += abs(shifts[i] - system.shifts[i]) > _SAME * shifts[i]
    if not changed:
        return
    for i in system.order:
        pivot, system.shifts[i] = system.diagonal[i] + shifts[i], shifts[i]
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            work[j] = system.gram[entry] - dot(lower, j, work)
            data[entry] = work[j] * system.inverse_pivots[j]
            pivot -= work[j] * data[entry]
        for entry in range(indptr[i], indptr[i + 1]):
            work[indices[entry]] = 0.0
        system.inverse_pivots[i] = 1.0 / pivot


@helper
def forward(system: System, first: Array, second: Array, p: Array, h: Array) -> None:
    """p = L⁻¹·first and h = L⁻¹·second."""
    vectors, (data, indices, indptr) = system.eigenvectors, system.lower
    for i in system.order:
        one = other = 0.0
        if len(vectors):
            for j in range(len(p)):
                one, other = one + vectors[i, j] * first[j], other + vectors[i, j] * second[j]
        else:
            for entry in range(indptr[i], indptr[i + 1]):
                one, other = one - data[entry] * p[indices[entry]], other - data[entry] * h[indices[entry]]
            one, other = one + first[i], other + second[i]
        p[i], h[i] = one, other


@helper
def backward(system: System, right: Array, x: Array) -> None:
    """x = L⁻ᵀ·right."""
    vectors, (data, indices, indptr), n = system.eigenvectors, system.lower, len(x)
    for i in range(n):
        x[i] = 0.0 if len(vectors) else right[i]
    for place in range(n - 1, -1, -1):  # the last rows read are the likeliest to be in the cache
        i = system.order[place]
        if len(vectors):
            times = right[i]
            for j in range(n):
                x[j] += times * vectors[i, j]
        else:
            times = x[i]
            for entry in range(indptr[i], indptr[i + 1]):
                x[indices[entry]] -= times * data[entry]

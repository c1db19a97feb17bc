"""Solving with M = AᵀA + diag(shifts), where the shifts may change from round to round."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from oadm._support.jit import helper
from oadm._support.types import Array, Sparse

BLOCK = 3  # eigenvectors; their six sums fit the vector registers
SAME_SHIFT = 1e-15  # shifts this close, relatively, differ by the rounding of η/ρ alone


class Csr(NamedTuple):
    data: Array
    indices: Array
    indptr: Array


def csr(matrix: Sparse) -> Csr:
    """One unsigned index type for every matrix, so that a kernel compiles once."""
    matrix = sparse.csr_array(matrix)
    return Csr(matrix.data, matrix.indices.astype(np.uint32), matrix.indptr.astype(np.uint32))


class System(NamedTuple):
    """M as LPLᵀ with a diagonal P. L is triangular; or, if there are `eigenvectors`, it is those."""

    lower: Csr  #: L − I, with each row's entries in `order`
    order: Array  #: in which L is triangular
    gram: Array  #: AᵀA at the places of `lower`
    diagonal: Array  #: of AᵀA; or its eigenvalues
    eigenvectors: Array  #: a row each, and zeros to fill a block. They serve any uniform shift
    shifts: Array  #: that L and P stand for
    inverse_pivots: Array  #: the diagonal of P⁻¹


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
    lower = system.lower
    data, indices, indptr = lower
    changed = 0
    for i in range(len(shifts)):
        changed += abs(shifts[i] - system.shifts[i]) > SAME_SHIFT * shifts[i]
    if not changed:
        return

    for i in system.order:
        system.shifts[i] = shifts[i]
        pivot = system.diagonal[i] + shifts[i]
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            work[j] = system.gram[entry] - dot(lower, j, work)  # row i of LP
            data[entry] = work[j] * system.inverse_pivots[j]
            pivot -= work[j] * data[entry]
        for entry in range(indptr[i], indptr[i + 1]):
            work[indices[entry]] = 0.0
        system.inverse_pivots[i] = 1.0 / pivot


@helper
def begin_solve(system: System, rhs: Array, a: Array, p: Array, h: Array) -> tuple[float, float]:
    """aM⁻¹·rhs and aM⁻¹aᵀ. `finish_solve` goes on from what is left in p and h."""
    prediction = 0.0
    squared_norm = 0.0
    if len(system.eigenvectors):
        _solve_by_eigenvectors(system.eigenvectors, system.inverse_pivots, rhs, a, p, h)
        for i in range(len(p)):
            prediction += a[i] * p[i]
            squared_norm += a[i] * h[i]
        return prediction, squared_norm

    # p ← L⁻¹·rhs and h ← L⁻¹a.
    data, indices, indptr = system.lower
    for i in system.order:
        new_p = rhs[i]
        new_h = a[i]
        for entry in range(indptr[i], indptr[i + 1]):
            new_p -= data[entry] * p[indices[entry]]
            new_h -= data[entry] * h[indices[entry]]
        p[i] = new_p
        h[i] = new_h
        weighted = new_h * system.inverse_pivots[i]
        prediction += weighted * new_p
        squared_norm += weighted * new_h
    return prediction, squared_norm


@helper
def finish_solve(system: System, theta: float, scale: float, p: Array, h: Array, x: Array) -> None:
    """x = scale·M⁻¹(rhs − θa)."""
    if len(system.eigenvectors):
        for i in range(len(x)):
            x[i] = scale * (p[i] - theta * h[i])
        return

    data, indices, indptr = system.lower
    for i in range(len(x)):
        x[i] = scale * (p[i] - theta * h[i]) * system.inverse_pivots[i]
    for place in range(len(x), 0, -1):
        i = system.order[place - 1]
        solved = x[i]
        for entry in range(indptr[i], indptr[i + 1]):
            x[indices[entry]] -= solved * data[entry]


@helper
def _solve_by_eigenvectors(
    vectors: Array, inverse_values: Array, rhs: Array, a: Array, p: Array, h: Array
) -> None:
    """p = M⁻¹·rhs and h = M⁻¹a. The eigenvectors are read once, three at a time: u, v and w."""
    n = len(p)
    for j in range(n):
        p[j] = 0.0
        h[j] = 0.0
    for i in range(0, len(vectors), BLOCK):
        u, v, w = vectors[i], vectors[i + 1], vectors[i + 2]
        # The components of p and h along each of them.
        p_u = p_v = p_w = 0.0
        h_u = h_v = h_w = 0.0
        for j in range(n):
            p_u += u[j] * rhs[j]
            p_v += v[j] * rhs[j]
            p_w += w[j] * rhs[j]
            h_u += u[j] * a[j]
            h_v += v[j] * a[j]
            h_w += w[j] * a[j]
        inverse_u = inverse_values[i]
        inverse_v = inverse_values[min(i + 1, n - 1)]  # past the end, the vector is zero
        inverse_w = inverse_values[min(i + 2, n - 1)]
        p_u *= inverse_u
        p_v *= inverse_v
        p_w *= inverse_w
        h_u *= inverse_u
        h_v *= inverse_v
        h_w *= inverse_w
        for j in range(n):
            u_j, v_j, w_j = u[j], v[j], w[j]  # read once, before p is written
            p[j] += p_u * u_j + p_v * v_j + p_w * w_j
            h[j] += h_u * u_j + h_v * v_j + h_w * w_j

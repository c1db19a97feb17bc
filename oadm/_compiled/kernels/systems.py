"""Solving with AᵀA + diag(shifts), where the shifts may change from round to round."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from oadm._support.jit import helper
from oadm._support.types import Array, Sparse

BLOCK = 3  # eigenvectors; their six sums fit the vector registers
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
    eigenvectors: Array  #: a row each, and zeros to fill a block. They serve any uniform shift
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
def begin(system: System, right: Array, a: Array, p: Array, h: Array) -> tuple[float, float]:
    """aM⁻¹·right and aM⁻¹aᵀ, for the matrix M. `finish` goes on from what is left in p and h."""
    (data, indices, indptr), prediction, reach = system.lower, 0.0, 0.0
    if len(system.eigenvectors):
        _by_eigenvectors(system.eigenvectors, system.inverse_pivots, right, a, p, h)
        for i in range(len(p)):
            prediction, reach = prediction + a[i] * p[i], reach + a[i] * h[i]
        return prediction, reach
    for i in system.order:
        one, other = right[i], a[i]
        for entry in range(indptr[i], indptr[i + 1]):
            one, other = one - data[entry] * p[indices[entry]], other - data[entry] * h[indices[entry]]
        p[i], h[i], weighted = one, other, other * system.inverse_pivots[i]
        prediction, reach = prediction + weighted * one, reach + weighted * other
    return prediction, reach


@helper
def finish(system: System, theta: float, scale: float, p: Array, h: Array, x: Array) -> None:
    """x = scale·M⁻¹(right − θa)."""
    (data, indices, indptr), is_solved = system.lower, len(system.eigenvectors) > 0
    for i in range(len(x)):
        x[i] = scale * (p[i] - theta * h[i]) * (1.0 if is_solved else system.inverse_pivots[i])
    for place in range(0 if is_solved else len(x), 0, -1):
        i = system.order[place - 1]
        times = x[i]
        for entry in range(indptr[i], indptr[i + 1]):
            x[indices[entry]] -= times * data[entry]


@helper
def _by_eigenvectors(
    vectors: Array, inverses: Array, first: Array, second: Array, p: Array, h: Array
) -> None:
    """p = M⁻¹·first and h = M⁻¹·second. The vectors are read once, `BLOCK` at a time."""
    n = len(p)
    for j in range(n):
        p[j] = h[j] = 0.0
    for i in range(0, len(vectors), BLOCK):
        u, v, w = vectors[i], vectors[i + 1], vectors[i + 2]
        pu = pv = pw = hu = hv = hw = 0.0
        for j in range(n):
            pu, pv, pw = pu + u[j] * first[j], pv + v[j] * first[j], pw + w[j] * first[j]
            hu, hv, hw = hu + u[j] * second[j], hv + v[j] * second[j], hw + w[j] * second[j]
        su, sv, sw = inverses[i], inverses[min(i + 1, n - 1)], inverses[min(i + 2, n - 1)]
        pu, pv, pw, hu, hv, hw = pu * su, pv * sv, pw * sw, hu * su, hv * sv, hw * sw
        for j in range(n):
            uj, vj, wj = u[j], v[j], w[j]
            p[j] += pu * uj + pv * vj + pw * wj
            h[j] += hu * uj + hv * vj + hw * wj

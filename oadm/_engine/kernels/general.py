"""OADM for any A and c, a B with orthogonal columns and a separable penalty."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from oadm._engine.kernels import helper, kernel
from oadm._engine.kernels.arguments import Feed, Guard, Iterates, Model
from oadm._engine.kernels.rows import following
from oadm._engine.kernels.scalar import clip, is_sane, shrink, slope
from oadm._engine.types import Array, Sparse


class Csr(NamedTuple):
    data: Array
    indices: Array
    indptr: Array


def csr(matrix: Sparse) -> Csr:
    """One unsigned index type for every matrix, so that the kernel compiles once."""
    matrix = sparse.csr_array(matrix)
    return Csr(matrix.data, matrix.indices.astype(np.uint32), matrix.indptr.astype(np.uint32))


class Parts(NamedTuple):
    A: Csr
    At: Csr
    B: Csr
    Bt: Csr
    c: Array
    metric: Array  #: the divergence's weights
    l1: Array
    l2: Array
    lower: Array
    upper: Array
    squares: Array  #: the diagonal of BᵀB


class Factor(NamedTuple):
    """ρAᵀA + η·metric + ridge as LPLᵀ, where the diagonal P is ρ·by_rho + η·by_eta + ridge."""

    lower: Csr  #: L − I
    order: Array  #: in which L is triangular
    by_rho: Array
    by_eta: Array
    ridge: float = 0.0
    is_linearized: bool = True  #: (16) has no use for the rest

    @classmethod
    def identity(cls, n: int) -> "Factor":
        return cls(csr(sparse.csr_array((n, n))), np.arange(n), np.ones(n), np.zeros(n))


@kernel
def oadm(
    feed: Feed,
    model: Model,
    guard: Guard,
    parts: Parts,
    factor: Factor,
    rho: Array,
    eta: Array,
    state: Iterates,
) -> int:
    """(13)–(15), or (16) in place of (13)."""
    (rows, targets, index), kind, ridge, (x, z, y) = feed, model.loss, model.ridge, state
    (A, At, B, Bt, c, metric, l1, l2, least, most, squares), lower, order = parts, factor.lower, factor.order
    p, h, wanted, Ax = np.empty(len(x)), np.empty(len(x)), np.empty(len(y)), np.empty(len(y))
    for k in range(len(rho)):
        a, penalty, inertia = rows[index], rho[k], eta[k]
        for i in range(len(y)):
            wanted[i] = penalty * (c[i] - _dot(B, i, z)) - y[i]
        prediction = reach = 0.0

        if factor.is_linearized:
            for i in range(len(y)):
                wanted[i] -= penalty * _dot(A, i, x)
            for i in range(len(x)):
                prediction += a[i] * x[i]
            theta = slope(kind, prediction, targets[index], 0.0)
            for i in range(len(x)):
                x[i] -= (theta * a[i] + ridge * x[i] - _dot(At, i, wanted)) / (inertia * metric[i])
        else:
            for i in order:
                p[i] = _dot(At, i, wanted) + inertia * metric[i] * x[i] - _dot(lower, i, p)
                h[i] = a[i] - _dot(lower, i, h)
            for i in range(len(x)):
                x[i] = 1.0 / (penalty * factor.by_rho[i] + inertia * factor.by_eta[i] + factor.ridge)
                prediction += h[i] * x[i] * p[i]
                reach += h[i] * x[i] * h[i]
            theta = slope(kind, prediction, targets[index], reach)
            for i in range(len(x)):
                x[i] *= p[i] - theta * h[i]
            for i in order[::-1]:
                _subtract(lower, i, x[i], x)

        for i in range(len(y)):
            Ax[i] = _dot(A, i, x) - c[i]
            wanted[i] = -penalty * Ax[i] - y[i]
        for i in range(len(z)):
            free = shrink(_dot(Bt, i, wanted), l1[i]) / (penalty * squares[i] + l2[i])
            z[i] = clip(free, least[i], most[i])
        for i in range(len(y)):
            y[i] += penalty * (Ax[i] + _dot(B, i, z))
            reach += abs(y[i])
        if not (is_sane(kind, prediction, targets[index], guard) and reach < math.inf):
            return k
        index = following(index, len(targets))
    return len(rho)


@helper
def _dot(matrix: Csr, row: int, vector: Array) -> float:
    data, indices, indptr = matrix
    total = 0.0
    for entry in range(indptr[row], indptr[row + 1]):
        total += data[entry] * vector[indices[entry]]
    return total


@helper
def _subtract(matrix: Csr, row: int, times: float, vector: Array) -> None:
    data, indices, indptr = matrix
    for entry in range(indptr[row], indptr[row + 1]):
        vector[indices[entry]] -= times * data[entry]

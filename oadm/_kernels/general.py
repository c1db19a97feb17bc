"""OADM for any A and c, a B with orthogonal columns and a separable penalty.

Sparse matrices are `(data, indices, indptr)` in CSR order, with unsigned indices.
"""

import math
from typing import Any

from oadm._checks import Array
from oadm._kernels import helper, kernel
from oadm._kernels.rows import following
from oadm._kernels.scalar import clip, is_sane, shrink, slope


@kernel
def oadm(
    stream: Any,
    model: Any,
    guard: Array,
    parts: Any,
    factor: Any,
    rho: Array,
    eta: Array,
    state: Any,
    work: Array,
) -> int:
    """(13)–(15), or (16) in place of (13) if `linearized`.

    The x-update's matrix M = ρAᵀA + η·metric + ridge is given as LPLᵀ: `lower` is L − I, whose rows come in
    `order`, and the diagonal P is ρ·pivots[0] + η·pivots[1] + pivots[2]. `terms` holds l1, l2, the bounds
    and the diagonal of BᵀB, a row each. `work` is 4 × max(n, m).
    """
    (rows, targets, index), (kind, ridge), (x, z, y) = stream, model, state
    (A, At, B, Bt, c, terms, metric), (linearized, lower, order, pivots) = parts, factor
    p, h, wanted, Ax = work[0], work[1], work[2], work[3]
    for k in range(len(rho)):
        a, penalty, inertia = rows[index], rho[k], eta[k]
        for i in range(len(y)):
            wanted[i] = penalty * (c[i] - _dot(B, i, z)) - y[i]
        prediction = reach = 0.0

        if linearized:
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
                x[i] = 1.0 / (penalty * pivots[0, i] + inertia * pivots[1, i] + pivots[2, i])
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
            free = shrink(_dot(Bt, i, wanted), terms[0, i]) / (penalty * terms[4, i] + terms[1, i])
            z[i] = clip(free, terms[2, i], terms[3, i])
        for i in range(len(y)):
            y[i] += penalty * (Ax[i] + _dot(B, i, z))
            reach += abs(y[i])
        if not (is_sane(kind, prediction, targets[index], guard) and reach < math.inf):
            return k
        index = following(index, len(targets))
    return len(rho)


@helper
def _dot(matrix: Any, row: int, vector: Array) -> float:
    data, indices, indptr = matrix
    total = 0.0
    for entry in range(indptr[row], indptr[row + 1]):
        total += data[entry] * vector[indices[entry]]
    return total


@helper
def _subtract(matrix: Any, row: int, times: float, vector: Array) -> None:
    data, indices, indptr = matrix
    for entry in range(indptr[row], indptr[row + 1]):
        vector[indices[entry]] -= times * data[entry]

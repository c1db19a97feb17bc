"""Batch ADM for the lasso on N rows X of more than N columns, reading X once an iteration."""

import math
from typing import Any

import numpy as np

from oadm._checks import Array
from oadm._kernels import kernel
from oadm._kernels.scalar import shrink


@kernel
def adm(data: Any, settings: Any, summed: bool, state: Array, sums: Array, records: Array) -> int:
    """(3)–(5) until Boyd's rule is met or `records` is full. Returns the number of iterations.

    With v = z − y/ρ, (3) is x = v + Xᵀk, where k = (NρI + XXᵀ)⁻¹(b − Xv). The next v is 2z′ − z − Xᵀk, so
    its Xv needs only the nonzeros of z. `data` is Xᵀ, the two factors of that inverse, b, Xz and Xv; the
    last two are updated. `state` and `sums` hold x, z and y. With `summed`, x stands for Dx, as in (35).
    """
    (columns, roots, targets, fitted, guessed), (rho, l1, l2, abs_tol, rel_tol) = data, settings
    (n, N), x, z, y = columns.shape, state[0], state[1], state[2]
    misses, moves = np.empty(N), np.empty(n)
    for t in range(len(records)):
        for j in range(N):
            misses[j] = targets[j] - guessed[j]
        k = np.dot(roots[1], np.dot(roots[0], misses))
        steps, loss = np.dot(columns, k), 0.0
        for j in range(N):
            loss += N * (rho * k[j]) ** 2 / 2
            guessed[j], fitted[j] = N * rho * k[j] - misses[j] - fitted[j], 0.0

        nnz = penalty = primal = x_size = z_size = 0.0
        for i in range(n):
            wanted = z[i] + steps[i]
            new_x, new_z = wanted - y[i] / rho, shrink(wanted, l1 / rho) * (rho / (rho + l2))
            moves[i], x[i], z[i], y[i] = new_z - z[i], new_x, new_z, rho * (wanted - new_z)
            nnz += 1.0 if new_z else 0.0
            penalty += l1 * abs(new_z) + l2 * new_z**2 / 2
            primal, x_size, z_size = primal + (new_x - new_z) ** 2, x_size + new_x**2, z_size + new_z**2
        dual, y_size = moves[0] ** 2, y[0] ** 2
        for i in range(n - 1):
            dual += (moves[i + 1] - summed * moves[i]) ** 2
            y_size += (y[i + 1] - summed * y[i]) ** 2
        for part in range(3):
            for i in range(n):
                sums[part, i] += state[part, i]
        for i in range(n):
            if z[i]:
                for j in range(N):
                    fitted[j] += z[i] * columns[i, j]
        for j in range(N):
            guessed[j] += 2 * fitted[j]

        record, floor = records[t], math.sqrt(n) * abs_tol
        record[0], record[1] = nnz, loss + penalty
        record[2], record[3] = math.sqrt(primal), floor + rel_tol * math.sqrt(max(x_size, z_size))
        record[4], record[5] = rho * math.sqrt(dual), floor + rel_tol * math.sqrt(y_size)
        if not (record[2] > record[3] or record[4] > record[5]):
            return t + 1
    return len(records)

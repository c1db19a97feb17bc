"""Batch ADM for the lasso on N rows X of more than N columns, reading X once an iteration."""

import math
from typing import NamedTuple

import numpy as np

from oadm._compiled.kernels.arguments import Iterates, Model
from oadm._compiled.kernels.scalar import shrink
from oadm._support.jit import kernel
from oadm._support.types import Array


class Data(NamedTuple):
    columns: Array  #: Xᵀ
    root: Array  #: R, where RᵀR = (NρI + XXᵀ)⁻¹
    root_transposed: Array
    targets: Array
    fitted: Array  #: Xz, kept up to date
    guessed: Array  #: Xv, likewise


class Rule(NamedTuple):
    rho: float
    abs_tol: float
    rel_tol: float


@kernel
def adm(
    data: Data, model: Model, rule: Rule, summed: bool, state: Iterates, sums: Iterates, records: Array
) -> int:
    """(3)–(5) until Boyd's rule is met or `records` is full. Returns the number of iterations.

    With v = z − y/ρ, (3) is x = v + Xᵀk, where k = (NρI + XXᵀ)⁻¹(b − Xv). The next v is 2z′ − z − Xᵀk, so
    its Xv needs only the nonzeros of z. With `summed`, x stands for Dx, as in (35).
    """
    (columns, root, root_transposed, targets, fitted, guessed), (rho, abs_tol, rel_tol) = data, rule
    (n, N), (x, z, y), l1, l2 = columns.shape, state, model.l1, model.l2
    misses, moves = np.empty(N), np.empty(n)
    for t in range(len(records)):
        for j in range(N):
            misses[j] = targets[j] - guessed[j]
        k = np.dot(root_transposed, np.dot(root, misses))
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
        for i in range(n):
            sums.x[i], sums.z[i], sums.y[i] = sums.x[i] + x[i], sums.z[i] + z[i], sums.y[i] + y[i]
        for i in range(n):
            if z[i]:
                for j in range(N):
                    fitted[j] += z[i] * columns[i, j]
        for j in range(N):
            guessed[j] += 2 * fitted[j]

        floor = math.sqrt(n) * abs_tol
        primal, primal_tol = math.sqrt(primal), floor + rel_tol * math.sqrt(max(x_size, z_size))
        dual, dual_tol = rho * math.sqrt(dual), floor + rel_tol * math.sqrt(y_size)
        for column, value in enumerate((nnz, loss + penalty, primal, primal_tol, dual, dual_tol)):
            records[t, column] = value
        if not (primal > primal_tol or dual > dual_tol):
            return t + 1
    return len(records)

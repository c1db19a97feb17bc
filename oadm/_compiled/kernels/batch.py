"""Batch ADM for the lasso on N rows X of more than N columns, reading X once an iteration."""

import math
from typing import NamedTuple

import numpy as np

from oadm._compiled.kernels.arguments import Model
from oadm._linalg.kernels.scalar import soft_threshold
from oadm._support.jit import kernel
from oadm._support.state import Iterates
from oadm._support.types import Array

RECORD_LENGTH = 6  #: the columns of `Trace` after t


class Data(NamedTuple):
    columns: Array  #: Xᵀ
    root: Array  #: R, where RᵀR = (NρI + XXᵀ)⁻¹
    root_transposed: Array
    targets: Array
    Xz: Array  #: kept up to date
    Xv: Array  #: likewise, for v = z − y/ρ


class Rule(NamedTuple):
    rho: float
    abs_tol: float
    rel_tol: float


@kernel
def adm(
    data: Data, model: Model, rule: Rule, cumulative: bool, iterates: Iterates, sums: Iterates, records: Array
) -> int:
    """(3)–(5) until Boyd's rule is met or `records` is full. Returns the number of iterations.

    With v = z − y/ρ, (3) is x = v + Xᵀk, where k = (NρI + XXᵀ)⁻¹(b − Xv), and then b − Xx = Nρk. The next v
    is 2z′ − z − Xᵀk for the next z′, so its Xv needs only the nonzeros of z′. If `cumulative`, x stands for
    Dx, as in (35).
    """
    columns, root, root_transposed, targets, Xz, Xv = data
    rho, abs_tol, rel_tol = rule
    x, z, y = iterates
    l1 = model.l1
    l2 = model.l2
    n, N = columns.shape
    residuals = np.empty(N)
    z_change = np.empty(n)
    for t in range(len(records)):
        for j in range(N):
            residuals[j] = targets[j] - Xv[j]
        k = np.dot(root_transposed, np.dot(root, residuals))
        Xtk = np.dot(columns, k)
        loss = 0.0
        for j in range(N):
            loss += N * (rho * k[j]) ** 2 / 2
            Xv[j] = N * rho * k[j] - residuals[j] - Xz[j]  # −XXᵀk − Xz; 2Xz′ is added below
            Xz[j] = 0.0

        nnz = 0.0
        penalty = 0.0
        violation_squares = 0.0
        x_squares = 0.0
        z_squares = 0.0
        for i in range(n):
            w = z[i] + Xtk[i]  # x + y/ρ
            new_x = w - y[i] / rho  # (3)
            new_z = soft_threshold(w, l1 / rho) * (rho / (rho + l2))  # (4)
            z_change[i] = new_z - z[i]
            x[i] = new_x
            z[i] = new_z
            y[i] = rho * (w - new_z)  # (5)
            nnz += 1.0 if new_z else 0.0
            penalty += l1 * abs(new_z) + l2 * new_z**2 / 2
            violation_squares += (new_x - new_z) ** 2
            x_squares += new_x**2
            z_squares += new_z**2

        # Of Dᵀ(z′ − z) and Dᵀy.
        change_squares = z_change[0] ** 2
        y_squares = y[0] ** 2
        for i in range(n - 1):
            change_squares += (z_change[i + 1] - cumulative * z_change[i]) ** 2
            y_squares += (y[i + 1] - cumulative * y[i]) ** 2

        for i in range(n):
            sums.x[i] += x[i]
            sums.z[i] += z[i]
            sums.y[i] += y[i]
        for i in range(n):
            if z[i]:
                for j in range(N):
                    Xz[j] += z[i] * columns[i, j]
        for j in range(N):
            Xv[j] += 2 * Xz[j]

        primal = math.sqrt(violation_squares)
        dual = rho * math.sqrt(change_squares)
        primal_tolerance = math.sqrt(n) * abs_tol + rel_tol * math.sqrt(max(x_squares, z_squares))
        dual_tolerance = math.sqrt(n) * abs_tol + rel_tol * math.sqrt(y_squares)
        for column, value in enumerate((nnz, loss + penalty, primal, primal_tolerance, dual, dual_tolerance)):
            records[t, column] = value
        if not (primal > primal_tolerance or dual > dual_tolerance):
            return t + 1
    return len(records)

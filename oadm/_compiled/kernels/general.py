"""OADM and its successors for any A, B and c, and a separable penalty."""

import math
from typing import NamedTuple

import numpy as np

from oadm._compiled.kernels import systems
from oadm._compiled.kernels.arguments import Feed, Guard, Model
from oadm._compiled.kernels.rows import add_to, is_valid, next_row
from oadm._compiled.kernels.systems import Csr, System, dot
from oadm._linalg.kernels import active_set
from oadm._linalg.kernels.scalar import clip, slope, soft_threshold
from oadm._support.jit import helper, kernel
from oadm._support.state import Iterates
from oadm._support.types import Array

# The x-updates. The first three solve a system, and the others are explicit.
EXACT, STOCHASTIC, ADAPTIVE, LINEARIZED, DUAL_AVERAGING, SVRG = range(6)
STALLED = -1  # returned if a z-update missed its tolerance


class Parts(NamedTuple):
    """The constraint and the penalty."""

    A: Csr
    At: Csr
    B: Csr
    Bt: Csr
    c: Array
    terms: active_set.TermVectors
    squares: Array  #: the diagonal of BᵀB
    gram: Array  #: BᵀB; empty if it is diagonal
    tol: float


class Update(NamedTuple):
    """An x-update, and the vectors that it keeps."""

    kind: int
    metric: Array  #: the proximal term's weights
    gradients: Array  #: summed squares if ADAPTIVE; a sum if DUAL_AVERAGING; the snapshot's mean if SVRG
    anchor: Array  #: the start if DUAL_AVERAGING; the snapshot if SVRG


@kernel
def rounds(
    feed: Feed,
    model: Model,
    guard: Guard,
    parts: Parts,
    update: Update,
    system: System,
    rho: Array,
    eta: Array,
    iterates: Iterates,
    sums: Iterates | None,
) -> int:
    """(13)–(15), with the x-update of `update.kind` in place of (13).

    With d the round's gradient and H the metric,

        an explicit one moves x along      rhs = −d − Aᵀ(y + ρ(Ax + Bz − c))
        the others solve (ρAᵀA + ηH)x  =   rhs = −d − Aᵀ(y + ρ(Bz − c)) + ηHx

    In the exact one d is θa + ridge·x at the new x, so θ is found halfway through the solve.
    """
    rows, targets, index = feed
    x, z, y = iterates
    kind, metric, gradients, anchor = update
    A = parts.A
    At = parts.At
    c = parts.c
    is_explicit = kind >= LINEARIZED
    implicit_ridge = model.ridge if kind == EXACT else 0.0

    n = len(x)
    m = len(y)
    d = np.zeros(n)
    rhs = np.empty(n)
    shifts = np.empty(n)
    p = np.empty(n)
    h = np.empty(n)
    work = np.zeros(n)
    multiplier = np.empty(m)  # what Aᵀ or Bᵀ is applied to
    z_rhs = np.empty(len(z))
    Ax_less_c = np.empty(m)
    Bz = np.empty(m)
    for i in range(m):
        Ax_less_c[i] = dot(A, i, x) - c[i]
        Bz[i] = dot(parts.B, i, z)

    for k in range(len(rho)):
        a = rows[index]
        rho_now = rho[k]
        eta_now = eta[k]
        prediction = 0.0
        squared_norm = 0.0
        if kind == SVRG and not _update_z(parts, rho_now, Ax_less_c, y, multiplier, z_rhs, z, Bz):
            return STALLED

        if kind != EXACT:
            prediction = _gradient(model, update, a, targets[index], x, d)
        for i in range(m):
            rest = Ax_less_c[i] if is_explicit else -c[i]
            multiplier[i] = -rho_now * (Bz[i] + rest) - y[i]
        for i in range(n):
            rhs[i] = dot(At, i, multiplier) - d[i]

        if kind == DUAL_AVERAGING:
            for i in range(n):
                gradients[i] -= rhs[i]
                x[i] = anchor[i] - gradients[i] / eta_now
        elif is_explicit:
            for i in range(n):
                x[i] += rhs[i] / (eta_now * metric[i])
        else:
            scale = 1.0 / rho_now  # the system is divided by ρ
            for i in range(n):
                rhs[i] += eta_now * metric[i] * x[i]
                shifts[i] = (eta_now * metric[i] + implicit_ridge) * scale
                x[i] = a[i]  # x is free until it is solved for, and holds a in float64
            systems.factorise(system, shifts, work)
            unscaled_prediction, squared_norm = systems.begin_solve(system, rhs, x, p, h)
            theta = 0.0
            if kind == EXACT:
                prediction = scale * unscaled_prediction
                theta = slope(model.loss, prediction, targets[index], scale * squared_norm)
            systems.finish_solve(system, theta, scale, p, h, x)

        for i in range(m):
            Ax_less_c[i] = dot(A, i, x) - c[i]
        if kind != SVRG and not _update_z(parts, rho_now, Ax_less_c, y, multiplier, z_rhs, z, Bz):
            return STALLED

        size = squared_norm
        for i in range(m):
            y[i] += rho_now * (Ax_less_c[i] + Bz[i])  # (15)
            size += abs(y[i])
        if not (is_valid(model.loss, prediction, targets[index], guard) and size < math.inf):
            return k
        if sums is not None:
            add_to(sums, x, z, y)
        index = next_row(index, len(targets))
    return len(rho)


@helper
def _gradient(model: Model, update: Update, a: Array, target: float, x: Array, d: Array) -> float:
    """Write the round's subgradient to d, and return ax."""
    kind, metric, gradients, anchor = update
    prediction = 0.0
    for i in range(len(x)):
        prediction += a[i] * x[i]
    theta = slope(model.loss, prediction, target, 0.0)
    for i in range(len(x)):
        d[i] = theta * a[i] + model.ridge * x[i]

    if kind == ADAPTIVE:
        for i in range(len(x)):
            gradients[i] += d[i] ** 2
            metric[i] = 1.0 + math.sqrt(gradients[i])
    if kind == SVRG:
        snapshot_prediction = 0.0
        for i in range(len(x)):
            snapshot_prediction += a[i] * anchor[i]
        theta = slope(model.loss, snapshot_prediction, target, 0.0)
        for i in range(len(x)):
            d[i] += gradients[i] - theta * a[i] - model.ridge * anchor[i]
    return prediction


@helper
def _update_z(
    parts: Parts, rho: float, Ax_less_c: Array, y: Array, multiplier: Array, rhs: Array, z: Array, Bz: Array
) -> bool:
    """(14): minimise g(z) + (ρ/2)zᵀBᵀBz − ⟨rhs, z⟩, with rhs = −Bᵀ(y + ρ(Ax − c)). False if it stalled."""
    l1, l2, lower, upper = parts.terms
    B = parts.B
    Bt = parts.Bt
    squares = parts.squares
    for i in range(len(y)):
        multiplier[i] = -rho * Ax_less_c[i] - y[i]
    for i in range(len(z)):
        rhs[i] = dot(Bt, i, multiplier)

    is_solved = True
    if len(parts.gram):
        is_solved = active_set.minimise(parts.gram, rho, rhs, parts.terms, parts.tol, z)
    else:
        for i in range(len(z)):
            z[i] = clip(soft_threshold(rhs[i], l1[i]) / (rho * squares[i] + l2[i]), lower[i], upper[i])
    for i in range(len(y)):
        Bz[i] = dot(B, i, z)
    return is_solved

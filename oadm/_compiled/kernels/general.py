"""OADM and its successors for any A, B and c, and a separable penalty."""

import math
from typing import NamedTuple

import numpy as np

from oadm._compiled.kernels import systems
from oadm._compiled.kernels.arguments import Feed, Guard, Iterates, Model
from oadm._compiled.kernels.rows import add_to, following
from oadm._compiled.kernels.scalar import clip, is_sane, shrink, slope
from oadm._compiled.kernels.systems import Csr, System, dot
from oadm._linalg.kernels import active_set as quadratic
from oadm._support.jit import helper, kernel
from oadm._support.types import Array

# The x-updates. Those before LINEARIZED solve a system.
EXACT, STOCHASTIC, ADAPTIVE, LINEARIZED, DUAL_AVERAGING, SVRG = range(6)
STALLED = -1  # returned if a z-update missed its tolerance


class Parts(NamedTuple):
    A: Csr
    At: Csr
    B: Csr
    Bt: Csr
    c: Array
    terms: quadratic.Terms
    squares: Array  #: the diagonal of BᵀB
    gram: Array  #: BᵀB; empty if it is diagonal
    tol: float


class Update(NamedTuple):
    kind: int
    metric: Array  #: the proximal term's weights
    gradients: Array  #: summed squares if ADAPTIVE; a sum if DUAL_AVERAGING; the snapshot's mean if SVRG
    snapshot: Array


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
    state: Iterates,
    sums: Iterates | None,
) -> int:
    """(13)–(15), with the x-update of `update.kind` in place of (13)."""
    (rows, targets, index), ridge, (x, z, y), n = feed, model.ridge, state, len(state.x)
    (kind, metric, gradients, _), A, At, B, c = update, parts.A, parts.At, parts.B, parts.c
    d, right, shifts, p, h, work = (
        np.zeros(n),
        np.empty(n),
        np.empty(n),
        np.empty(n),
        np.empty(n),
        np.zeros(n),
    )
    wanted, Ax, Bz, pull = np.empty(len(y)), np.empty(len(y)), np.empty(len(y)), np.empty(len(z))
    for i in range(len(y)):
        Ax[i], Bz[i] = dot(A, i, x) - c[i], dot(B, i, z)
    for k in range(len(rho)):
        a, penalty, inertia, prediction, reach = rows[index], rho[k], eta[k], 0.0, 0.0
        if kind == SVRG and not _update_z(parts, penalty, Ax, y, wanted, pull, z, Bz):
            return STALLED
        if kind != EXACT:
            prediction = _gradient(model, update, a, targets[index], x, d)
        for i in range(len(y)):
            wanted[i] = -penalty * (Bz[i] + (Ax[i] if kind >= LINEARIZED else -c[i])) - y[i]
        for i in range(n):
            right[i] = dot(At, i, wanted) - d[i]

        if kind == DUAL_AVERAGING:
            for i in range(n):
                gradients[i] -= right[i]
                x[i] = -gradients[i] / inertia
        elif kind >= LINEARIZED:
            for i in range(n):
                x[i] += right[i] / (inertia * metric[i])
        else:
            scale, kept = 1.0 / penalty, ridge if kind == EXACT else 0.0
            for i in range(n):
                right[i] += inertia * metric[i] * x[i]
                shifts[i], x[i] = (inertia * metric[i] + kept) * scale, a[i]  # x is free to hold a in float64
            systems.factorise(system, shifts, work)
            (centre, reach), theta = systems.begin(system, right, x, p, h), 0.0
            if kind == EXACT:
                prediction, theta = (
                    scale * centre,
                    slope(model.loss, scale * centre, targets[index], scale * reach),
                )
            systems.finish(system, theta, scale, p, h, x)

        for i in range(len(y)):
            Ax[i] = dot(A, i, x) - c[i]
        if kind != SVRG and not _update_z(parts, penalty, Ax, y, wanted, pull, z, Bz):
            return STALLED
        for i in range(len(y)):
            y[i] += penalty * (Ax[i] + Bz[i])
            reach += abs(y[i])
        if not (is_sane(model.loss, prediction, targets[index], guard) and reach < math.inf):
            return k
        if sums is not None:
            add_to(sums, x, z, y)
        index = following(index, len(targets))
    return len(rho)


@helper
def _gradient(model: Model, update: Update, a: Array, target: float, x: Array, d: Array) -> float:
    """Write the round's subgradient to d, and return ax."""
    (kind, metric, gradients, snapshot), prediction, before = update, 0.0, 0.0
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
        for i in range(len(x)):
            before += a[i] * snapshot[i]
        theta = slope(model.loss, before, target, 0.0)
        for i in range(len(x)):
            d[i] += gradients[i] - theta * a[i] - model.ridge * snapshot[i]
    return prediction


@helper
def _update_z(
    parts: Parts, rho: float, Ax: Array, y: Array, wanted: Array, pull: Array, z: Array, Bz: Array
) -> bool:
    """(14), where Ax has c taken off."""
    (l1, l2, lower, upper), B, Bt, squares, is_solved = parts.terms, parts.B, parts.Bt, parts.squares, True
    for i in range(len(y)):
        wanted[i] = -rho * Ax[i] - y[i]
    for i in range(len(z)):
        pull[i] = dot(Bt, i, wanted)
    if len(parts.gram):
        is_solved = quadratic.minimise(parts.gram, rho, pull, parts.terms, parts.tol, z)
    else:
        for i in range(len(z)):
            z[i] = clip(shrink(pull[i], l1[i]) / (rho * squares[i] + l2[i]), lower[i], upper[i])
    for i in range(len(y)):
        Bz[i] = dot(B, i, z)
    return is_solved

"""Dense rows with the constraint x = z and the penalty l1‖z‖₁ + l2‖z‖²/2.

With `summed`, the rows become aD⁻¹, which is total variation in the variable Dx, as in (35).
Each loop finishes one round and takes the next round's dot product, so the state is read once a round.
Each round's iterates are added to `sums`, unless that is None; with `summed`, its x is then Dx.
"""

import math

from oadm._compiled.kernels.arguments import Feed, Guard, Iterates, Model
from oadm._compiled.kernels.rows import STRETCH, add_to, aligned, following, read, stretch
from oadm._compiled.kernels.scalar import clip, is_sane, shrink, slope
from oadm._support.jit import kernel
from oadm._support.types import Array


@kernel
def oadm(
    feed: Feed,
    model: Model,
    guard: Guard,
    summed: bool | None,
    rho: Array,
    eta: Array,
    state: Iterates,
    sums: Iterates | None,
) -> int:
    """(13)–(15). Between rounds the state is the dual, and p = (ρz − y + ηx)/(ρ + η + ridge)."""
    (rows, targets, index), (kind, ridge, l1, l2), (x, z, y), n = feed, model, state, len(state.x)
    p, dual, spare = aligned(n), aligned(n), (aligned(n), aligned(n))
    a = read(rows, index, summed, spare[0])
    scale, penalty, inertia = 1.0 / (rho[0] + eta[0] + ridge), rho[0], eta[0]
    prediction = norm = 0.0
    for i in range(n):
        new_p, entry = (penalty * z[i] - y[i] + inertia * x[i]) * scale, 1.0 * a[i]
        p[i], dual[i] = new_p, y[i]
        prediction += entry * new_p
        norm += entry * entry

    for k in range(len(rho)):
        if not (is_sane(kind, prediction, targets[index], guard) and norm < math.inf):
            return k
        move = -scale * slope(kind, prediction, targets[index], scale * norm)
        penalty, to_z = rho[k], 1.0 / (rho[k] + l2)
        if k + 1 == len(rho):
            break
        index = following(index, len(targets))
        ahead = read(rows, index, summed, spare[(k + 1) % 2])
        scale = 1.0 / (rho[k + 1] + eta[k + 1] + ridge)
        from_excess, from_x, to_y = scale * rho[k + 1] * to_z, scale * eta[k + 1], l2 * to_z
        prediction = norm = 0.0
        for start in range(0, n, STRETCH):
            for i in stretch(rows, index, start):
                new_x, entry = p[i] + move * a[i], 1.0 * ahead[i]
                pull = penalty * new_x + dual[i]
                excess = shrink(pull, l1)
                new_y = clip(pull, -l1, l1) + to_y * excess
                new_p = from_excess * excess - scale * new_y + from_x * new_x
                p[i], dual[i] = new_p, new_y
                if sums is not None:
                    sums.x[i], sums.z[i], sums.y[i] = (
                        sums.x[i] + new_x,
                        sums.z[i] + excess * to_z,
                        sums.y[i] + new_y,
                    )
                prediction += entry * new_p
                norm += entry * entry
        a = ahead

    total = 0.0
    for i in range(n):
        new_x = p[i] + move * a[i]
        pull = penalty * new_x + dual[i]
        new_z = shrink(pull, l1) * to_z
        x[i], z[i], y[i] = new_x, new_z, clip(pull, -l1, l1) + l2 * new_z
        total += abs(pull)
    if sums is not None:
        add_to(sums, x, z, y)
    if summed is not None:  # back from Dx to x
        running = 0.0
        for i in range(n - 1, -1, -1):
            running += x[i]
            x[i] = running
    return len(rho) if total < math.inf else len(rho) - 1


@kernel
def fobos(
    feed: Feed, model: Model, guard: Guard, summed: bool | None, steps: Array, z: Array, sums: Array | None
) -> int:
    """z ← prox(z − step·f′(z))."""
    (rows, targets, index), (kind, ridge, l1, l2), n = feed, model, len(z)
    point, spare = aligned(n), (aligned(n), aligned(n))
    a = read(rows, index, summed, spare[0])
    prediction = 0.0
    for i in range(n):
        point[i] = z[i]
        prediction += a[i] * z[i]

    for k in range(len(steps)):
        if not is_sane(kind, prediction, targets[index], guard):
            return k
        move = -steps[k] * slope(kind, prediction, targets[index], 0.0)
        keep, threshold, scale = 1.0 - steps[k] * ridge, steps[k] * l1, 1.0 / (1.0 + steps[k] * l2)
        if k + 1 < len(steps):
            index = following(index, len(targets))
        ahead = read(rows, index, summed, spare[(k + 1) % 2])
        prediction = 0.0
        for start in range(0, n, STRETCH):
            for i in stretch(rows, index, start):
                new_z = shrink(keep * point[i] + move * a[i], threshold) * scale
                point[i] = new_z
                if sums is not None:
                    sums[i] += new_z
                prediction += ahead[i] * new_z
        a = ahead

    for i in range(n):
        z[i] = point[i]
    return len(steps) if abs(prediction) < math.inf else len(steps) - 1


@kernel
def rda(
    feed: Feed,
    model: Model,
    guard: Guard,
    summed: bool | None,
    thresholds: Array,
    scales: Array,
    z: Array,
    gradients: Array,
    sums: Array | None,
) -> int:
    """z ← scale·shrink(the sum of the gradients, threshold). Only that sum is kept between rounds."""
    (rows, targets, index), kind, n = feed, model.loss, len(z)
    total, spare = aligned(n), (aligned(n), aligned(n))
    a = read(rows, index, summed, spare[0])
    prediction = 0.0
    for i in range(n):
        total[i] = gradients[i]
        prediction += a[i] * z[i]

    for k in range(len(scales)):
        if not is_sane(kind, prediction, targets[index], guard):
            return k
        theta, threshold = slope(kind, prediction, targets[index], 0.0), thresholds[k]
        if k + 1 < len(scales):
            index = following(index, len(targets))
        ahead = read(rows, index, summed, spare[(k + 1) % 2])
        prediction = 0.0
        for start in range(0, n, STRETCH):
            for i in stretch(rows, index, start):
                new_total = total[i] + theta * a[i]
                total[i] = new_total
                if sums is not None:
                    sums[i] += scales[k] * shrink(new_total, threshold)
                prediction += ahead[i] * shrink(new_total, threshold)
        prediction *= scales[k]
        a = ahead

    for i in range(n):
        gradients[i], z[i] = total[i], scales[-1] * shrink(total[i], thresholds[-1])
    return len(scales) if abs(prediction) < math.inf else len(scales) - 1

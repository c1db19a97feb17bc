"""Dense rows with the constraint x = z and the penalty l1‖z‖₁ + l2‖z‖²/2.

With `sums`, the rows become aD⁻¹, which is total variation in the variable Dx, as in (35).
Each loop finishes one round and takes the next round's dot product, so the state is read once a round.
`model` is (kind of loss, ridge, l1, l2).
"""

import math
from typing import Any

from oadm._checks import Array
from oadm._kernels import kernel
from oadm._kernels.rows import following, read
from oadm._kernels.scalar import clip, is_sane, shrink, slope


@kernel
def oadm(
    stream: Any, model: Any, guard: Array, sums: Any, rho: Array, eta: Array, x: Array, z: Array, y: Array
) -> int:
    """(13)–(15). Between rounds `x` holds p = (ρz − y + ηx)/(ρ + η + ridge), and `z` is not stored."""
    (rows, targets, index), (kind, ridge, l1, l2) = stream, model
    a = read(rows, index, sums, 0)
    scale, penalty, inertia = 1.0 / (rho[0] + eta[0] + ridge), rho[0], eta[0]
    prediction = norm = 0.0
    for i in range(len(x)):
        p, entry = (penalty * z[i] - y[i] + inertia * x[i]) * scale, 1.0 * a[i]
        x[i] = p
        prediction += entry * p
        norm += entry * entry

    for k in range(len(rho)):
        if not (is_sane(kind, prediction, targets[index], guard) and norm < math.inf):
            return k
        move = -scale * slope(kind, prediction, targets[index], scale * norm)
        penalty, to_z = rho[k], 1.0 / (rho[k] + l2)
        if k + 1 == len(rho):
            break
        index = following(index, len(targets))
        ahead = read(rows, index, sums, k + 1)
        scale = 1.0 / (rho[k + 1] + eta[k + 1] + ridge)
        from_excess, from_x, to_y = scale * rho[k + 1] * to_z, scale * eta[k + 1], l2 * to_z
        prediction = norm = 0.0
        for i in range(len(x)):
            new_x, entry = x[i] + move * a[i], 1.0 * ahead[i]
            pull = penalty * new_x + y[i]
            excess = shrink(pull, l1)
            new_y = clip(pull, -l1, l1) + to_y * excess
            p = from_excess * excess - scale * new_y + from_x * new_x
            x[i], y[i] = p, new_y
            prediction += entry * p
            norm += entry * entry
        a = ahead

    total = 0.0
    for i in range(len(x)):
        new_x = x[i] + move * a[i]
        pull = penalty * new_x + y[i]
        new_z = shrink(pull, l1) * to_z
        x[i], z[i], y[i] = new_x, new_z, clip(pull, -l1, l1) + l2 * new_z
        total += abs(pull)
    if sums is not None:  # back from Dx to x
        running = 0.0
        for i in range(len(x) - 1, -1, -1):
            running += x[i]
            x[i] = running
    return len(rho) if total < math.inf else len(rho) - 1


@kernel
def fobos(stream: Any, model: Any, guard: Array, sums: Any, steps: Array, z: Array) -> int:
    """z ← prox(z − step·f′(z))."""
    (rows, targets, index), (kind, ridge, l1, l2) = stream, model
    a = read(rows, index, sums, 0)
    prediction = 0.0
    for i in range(len(z)):
        prediction += a[i] * z[i]

    for k in range(len(steps)):
        if not is_sane(kind, prediction, targets[index], guard):
            return k
        move = -steps[k] * slope(kind, prediction, targets[index], 0.0)
        keep, threshold, scale = 1.0 - steps[k] * ridge, steps[k] * l1, 1.0 / (1.0 + steps[k] * l2)
        if k + 1 < len(steps):
            index = following(index, len(targets))
        ahead = read(rows, index, sums, k + 1)
        prediction = 0.0
        for i in range(len(z)):
            new_z = shrink(keep * z[i] + move * a[i], threshold) * scale
            z[i] = new_z
            prediction += ahead[i] * new_z
        a = ahead
    return len(steps) if abs(prediction) < math.inf else len(steps) - 1


@kernel
def rda(
    stream: Any, model: Any, guard: Array, sums: Any, thresholds: Array, scales: Array, z: Array, total: Array
) -> int:
    """z ← scale·shrink(total, threshold), where `total` sums the gradients. `z` is stored at the end."""
    (rows, targets, index), kind = stream, model[0]
    a = read(rows, index, sums, 0)
    prediction = 0.0
    for i in range(len(z)):
        prediction += a[i] * z[i]

    for k in range(len(scales)):
        if not is_sane(kind, prediction, targets[index], guard):
            return k
        theta, threshold = slope(kind, prediction, targets[index], 0.0), thresholds[k]
        if k + 1 < len(scales):
            index = following(index, len(targets))
        ahead = read(rows, index, sums, k + 1)
        prediction = 0.0
        for i in range(len(z)):
            new_total = total[i] + theta * a[i]
            total[i] = new_total
            prediction += ahead[i] * shrink(new_total, threshold)
        prediction *= scales[k]
        a = ahead

    for i in range(len(z)):
        z[i] = scales[-1] * shrink(total[i], thresholds[-1])
    return len(scales) if abs(prediction) < math.inf else len(scales) - 1

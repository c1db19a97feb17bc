"""Dense rows with the constraint x = z and the penalty l1‖z‖₁ + l2‖z‖²/2.

If `cumulative` is not None, the rows become aD⁻¹: total variation is a lasso in the variable Dx, as in (35).
Each loop finishes one round and takes the next round's dot product, so the state is read once a round.
Each round's iterates are added to `sums`, unless that is None; with `cumulative`, its x is then Dx.
"""

import math

from oadm._compiled.kernels.arguments import Feed, Guard, Model
from oadm._compiled.kernels.rows import SEGMENT, add_to, aligned, is_valid, next_row, read, segment
from oadm._linalg.kernels.scalar import clip, slope, soft_threshold
from oadm._support.jit import kernel
from oadm._support.state import Iterates
from oadm._support.types import Array


@kernel
def oadm(
    feed: Feed,
    model: Model,
    guard: Guard,
    cumulative: bool | None,
    rho: Array,
    eta: Array,
    iterates: Iterates,
    sums: Iterates | None,
) -> int:
    """(13)–(15). With s = 1/(ρ + η + ridge), the minimiser of (13) without its loss is p = s(ρz − y + ηx). So

        x = p − sθa,  where θ is the slope after an implicit step of s‖a‖² from the prediction ap
        z = soft_threshold(w, l1)/(ρ + l2),  where w = ρx + y
        y = w − ρz = clip(w, −l1, l1) + l2·z

    Between rounds only p and y are kept. The last round also writes x and z.
    """
    rows, targets, index = feed
    loss, ridge, l1, l2 = model
    x, z, y = iterates
    n = len(x)
    p = aligned(n)
    dual = aligned(n)  # y, on a cache line
    buffers = (aligned(n), aligned(n))  # for the cumulative sums of this row and the next

    a = read(rows, index, cumulative, buffers[0])
    rho_now = rho[0]
    eta_now = eta[0]
    s = 1.0 / (rho_now + eta_now + ridge)
    prediction = 0.0
    squared_norm = 0.0
    for i in range(n):
        new_p = (rho_now * z[i] - y[i] + eta_now * x[i]) * s
        entry = 1.0 * a[i]  # in float64, even if the rows are float32
        p[i] = new_p
        dual[i] = y[i]
        prediction += entry * new_p
        squared_norm += entry * entry

    for k in range(len(rho)):
        if not (is_valid(loss, prediction, targets[index], guard) and squared_norm < math.inf):
            return k
        move = -s * slope(loss, prediction, targets[index], s * squared_norm)
        rho_now = rho[k]
        z_scale = 1.0 / (rho_now + l2)
        if k + 1 == len(rho):
            break

        index = next_row(index, len(targets))
        next_a = read(rows, index, cumulative, buffers[(k + 1) % 2])
        s = 1.0 / (rho[k + 1] + eta[k + 1] + ridge)
        # z is not formed: the next p and y take their shares of it from the thresholded w.
        p_from_z = s * rho[k + 1] * z_scale
        p_from_x = s * eta[k + 1]
        y_from_z = l2 * z_scale
        prediction = 0.0
        squared_norm = 0.0
        for start in range(0, n, SEGMENT):
            for i in segment(rows, index, start):
                new_x = p[i] + move * a[i]
                entry = 1.0 * next_a[i]
                w = rho_now * new_x + dual[i]
                thresholded = soft_threshold(w, l1)
                new_y = clip(w, -l1, l1) + y_from_z * thresholded
                new_p = p_from_z * thresholded - s * new_y + p_from_x * new_x
                p[i] = new_p
                dual[i] = new_y
                if sums is not None:
                    sums.x[i] += new_x
                    sums.z[i] += thresholded * z_scale
                    sums.y[i] += new_y
                prediction += entry * new_p
                squared_norm += entry * entry
        a = next_a

    size = 0.0
    for i in range(n):
        new_x = p[i] + move * a[i]
        w = rho_now * new_x + dual[i]
        new_z = soft_threshold(w, l1) * z_scale
        x[i] = new_x
        z[i] = new_z
        y[i] = clip(w, -l1, l1) + l2 * new_z
        size += abs(w)
    if sums is not None:
        add_to(sums, x, z, y)
    if cumulative is not None:  # back from Dx to x
        running_sum = 0.0
        for i in range(n - 1, -1, -1):
            running_sum += x[i]
            x[i] = running_sum
    return len(rho) if size < math.inf else len(rho) - 1


@kernel
def fobos(
    feed: Feed,
    model: Model,
    guard: Guard,
    cumulative: bool | None,
    steps: Array,
    z: Array,
    sums: Array | None,
) -> int:
    """z ← prox(z − step·f′(z)), where f′(z) = θa + ridge·z and the prox soft-thresholds and scales."""
    rows, targets, index = feed
    loss, ridge, l1, l2 = model
    n = len(z)
    point = aligned(n)  # z, on a cache line
    buffers = (aligned(n), aligned(n))

    a = read(rows, index, cumulative, buffers[0])
    prediction = 0.0
    for i in range(n):
        point[i] = z[i]
        prediction += a[i] * z[i]

    for k in range(len(steps)):
        if not is_valid(loss, prediction, targets[index], guard):
            return k
        move = -steps[k] * slope(loss, prediction, targets[index], 0.0)
        decay = 1.0 - steps[k] * ridge
        threshold = steps[k] * l1
        scale = 1.0 / (1.0 + steps[k] * l2)
        if k + 1 < len(steps):
            index = next_row(index, len(targets))
        next_a = read(rows, index, cumulative, buffers[(k + 1) % 2])
        prediction = 0.0
        for start in range(0, n, SEGMENT):
            for i in segment(rows, index, start):
                new_z = soft_threshold(decay * point[i] + move * a[i], threshold) * scale
                point[i] = new_z
                if sums is not None:
                    sums[i] += new_z
                prediction += next_a[i] * new_z
        a = next_a

    for i in range(n):
        z[i] = point[i]
    return len(steps) if abs(prediction) < math.inf else len(steps) - 1


@kernel
def rda(
    feed: Feed,
    model: Model,
    guard: Guard,
    cumulative: bool | None,
    thresholds: Array,
    scales: Array,
    z: Array,
    gradients: Array,
    sums: Array | None,
) -> int:
    """z ← scale·soft_threshold(the sum of the gradients θa, threshold). Only that sum is kept."""
    rows, targets, index = feed
    loss = model.loss
    n = len(z)
    total = aligned(n)  # `gradients`, on a cache line
    buffers = (aligned(n), aligned(n))

    a = read(rows, index, cumulative, buffers[0])
    prediction = 0.0
    for i in range(n):
        total[i] = gradients[i]
        prediction += a[i] * z[i]

    for k in range(len(scales)):
        if not is_valid(loss, prediction, targets[index], guard):
            return k
        theta = slope(loss, prediction, targets[index], 0.0)
        threshold = thresholds[k]
        if k + 1 < len(scales):
            index = next_row(index, len(targets))
        next_a = read(rows, index, cumulative, buffers[(k + 1) % 2])
        prediction = 0.0
        for start in range(0, n, SEGMENT):
            for i in segment(rows, index, start):
                new_total = total[i] + theta * a[i]
                total[i] = new_total
                if sums is not None:
                    sums[i] += scales[k] * soft_threshold(new_total, threshold)
                prediction += next_a[i] * soft_threshold(new_total, threshold)
        prediction *= scales[k]
        a = next_a

    for i in range(n):
        gradients[i] = total[i]
        z[i] = scales[-1] * soft_threshold(total[i], thresholds[-1])
    return len(scales) if abs(prediction) < math.inf else len(scales) - 1

"""CSR rows with the constraint x = z and an ℓ1 penalty, at a cost per round that follows the nonzeros.

A column index outside the row stops a kernel like any bad value. That check is free here, where a pass of
its own over the indices would add a tenth to the time.
"""

import math

import numpy as np

from oadm._compiled.kernels.arguments import Guard, Model, SparseFeed
from oadm._compiled.kernels.rows import is_valid, next_row, prefetch, prefetch_ahead
from oadm._linalg.kernels.scalar import clip, slope, soft_threshold
from oadm._support.jit import helper, kernel
from oadm._support.types import Array

_CACHED = 2**16  # coordinates; beyond this, waiting for memory is most of a round

# A coordinate's two entries in the workspace, side by side to share a cache line.
_VALUE = 0
_SHRINKAGE = 1


def workspace(n: int) -> Array:
    """For `shrinking`. NumPy allocates it, since it asks the system for large pages."""
    return np.empty((n, 2))


@kernel
def shrinking(
    feed: SparseFeed,
    model: Model,
    guard: Guard,
    is_implicit: bool,
    steps: Array,
    z: Array,
    y: Array,
    lazy: Array,
) -> int:
    """OADM with η = 0 and steps 1/ρ if `is_implicit`, and FOBOS if not, which neither reads nor writes y.

    In both, z = soft_threshold(w, step·l1) for one vector w. In OADM, w = z + step·y by (27). A round moves w
    to z − step·θa, so a coordinate that its row does not touch only shrinks, and shrinkages add up. `lazy[i]`
    keeps wᵢ as it was when a row last touched it, and the total shrinkage up to then. The rest is applied
    when the coordinate is next read.
    """
    data, indices, indptr, targets, index = feed
    loss = model.loss
    l1 = model.l1
    last_step = steps[0]
    for i in range(len(z)):
        subgradient = y[i] if is_implicit else math.copysign(l1, z[i])
        lazy[i, _VALUE] = z[i] + last_step * subgradient
        lazy[i, _SHRINKAGE] = 0.0

    shrinkage = 0.0
    for k in range(len(steps)):
        threshold = last_step * l1
        # OADM predicts at z − step·y, and last_step·y is what the threshold takes off w.
        dual_weight = steps[k] / last_step if is_implicit else 0.0
        if not _has_valid_indices(indices, indptr, index, len(z)):
            return k
        next_index = next_row(index, len(targets))
        _prefetch_row(data, indices, indptr, next_index, lazy)
        prediction = 0.0
        squared_norm = 0.0
        for entry in range(indptr[index], indptr[index + 1]):
            i = indices[entry]
            w = soft_threshold(lazy[i, _VALUE], shrinkage - lazy[i, _SHRINKAGE])
            taken_off = clip(w, -threshold, threshold)
            lazy[i, _VALUE] = w - taken_off
            prediction += data[entry] * (w - taken_off - dual_weight * taken_off)
            squared_norm += data[entry] * data[entry]
        if not (is_valid(loss, prediction, targets[index], guard) and squared_norm < math.inf):
            return k

        implicit_step = steps[k] * squared_norm if is_implicit else 0.0
        move = -steps[k] * slope(loss, prediction, targets[index], implicit_step)
        shrinkage += threshold
        last_step = steps[k]
        for entry in range(indptr[index], indptr[index + 1]):
            i = indices[entry]
            lazy[i, _VALUE] += move * data[entry]
            lazy[i, _SHRINKAGE] = shrinkage
        index = next_index

    size = 0.0
    for i in range(len(z)):
        w = soft_threshold(lazy[i, _VALUE], shrinkage - lazy[i, _SHRINKAGE])
        z[i] = soft_threshold(w, last_step * l1)
        if is_implicit:
            y[i] = clip(w / last_step, -l1, l1)
        size += abs(w)
    return len(steps) if size < math.inf else len(steps) - 1


@kernel
def rda(
    feed: SparseFeed, model: Model, guard: Guard, thresholds: Array, scales: Array, z: Array, gradients: Array
) -> int:
    """RDA's z is a function of the sum of the gradients, so only the coordinates in use are worked out."""
    data, indices, indptr, targets, index = feed
    loss = model.loss
    for k in range(len(scales)):
        if not _has_valid_indices(indices, indptr, index, len(z)):
            return k
        next_index = next_row(index, len(targets))
        _prefetch_row(data, indices, indptr, next_index, gradients)
        prediction = 0.0
        for entry in range(indptr[index], indptr[index + 1]):
            i = indices[entry]
            current = scales[k - 1] * soft_threshold(gradients[i], thresholds[k - 1]) if k else z[i]
            prediction += data[entry] * current
        if not is_valid(loss, prediction, targets[index], guard):
            return k
        theta = slope(loss, prediction, targets[index], 0.0)
        for entry in range(indptr[index], indptr[index + 1]):
            gradients[indices[entry]] += theta * data[entry]
        index = next_index

    size = 0.0
    for i in range(len(z)):
        z[i] = scales[-1] * soft_threshold(gradients[i], thresholds[-1])
        size += abs(z[i])
    return len(scales) if size < math.inf else len(scales) - 1


@helper
def _has_valid_indices(indices: Array, indptr: Array, row: int, n: int) -> bool:
    """The row's indices are sorted, so its first and last decide. Being unsigned, a negative one is huge."""
    start = indptr[row]
    stop = indptr[row + 1]
    return start == stop or max(indices[start], indices[stop - np.uint32(1)]) < np.uintp(n)


@helper
def _prefetch_row(data: Array, indices: Array, indptr: Array, row: int, state: Array) -> None:
    """Start loading what the coming rounds will read: the rows, and the state of this row's coordinates."""
    prefetch_ahead(data, indptr[row], indptr[row + 1])
    prefetch_ahead(indices, indptr[row], indptr[row + 1])
    if len(state) > _CACHED:
        width = state.size // len(state)
        for entry in range(indptr[row], indptr[row + 1]):
            prefetch(state, width * np.intp(indices[entry]))  # type: ignore[call-arg]

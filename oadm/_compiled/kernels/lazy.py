"""CSR rows with the constraint x = z and an ℓ1 penalty, at a cost per round that follows the nonzeros."""

import math

import numpy as np

from oadm._compiled.kernels.arguments import Guard, Model, SparseFeed
from oadm._compiled.kernels.rows import following, prefetch, request
from oadm._compiled.kernels.scalar import clip, is_sane, shrink, slope
from oadm._support.jit import helper, kernel
from oadm._support.types import Array

_CACHED = 2**16  # coordinates; beyond this, waiting for memory is most of a round
_VALUE, _CLOCK = 0, 1  # a coordinate's two entries in the book, side by side to share a cache line


@kernel
def shrinking(
    feed: SparseFeed,
    model: Model,
    guard: Guard,
    implicit: bool,
    steps: Array,
    z: Array,
    y: Array,
    book: Array,
) -> int:
    """OADM with η = 0 and steps 1/ρ if `implicit`, and FOBOS if not.

    In both, a coordinate that a row does not touch only shrinks by step·l1. So `book[i]` keeps the value
    that coordinate i had before its last shrinkage, and the total shrinkage up to then. The rest is applied
    when the coordinate is next read. `y` is read and written only if `implicit`.
    """
    (data, indices, indptr, targets, index), kind, l1 = feed, model.loss, model.l1
    last = steps[0]
    for i in range(len(z)):
        dual = y[i] if implicit else math.copysign(l1, z[i])
        book[i, _VALUE], book[i, _CLOCK] = z[i] + last * dual, 0.0

    clock = 0.0
    for k in range(len(steps)):
        threshold, dual_weight = last * l1, steps[k] / last if implicit else 0.0
        ahead = following(index, len(targets))
        _prepare(data, indices, indptr, ahead, book)
        prediction = norm = 0.0
        for entry in range(indptr[index], indptr[index + 1]):
            i = indices[entry]
            before = shrink(book[i, _VALUE], clock - book[i, _CLOCK])
            taken = clip(before, -threshold, threshold)
            book[i, _VALUE] = before - taken
            prediction += data[entry] * (before - taken - dual_weight * taken)
            norm += data[entry] * data[entry]
        if not (is_sane(kind, prediction, targets[index], guard) and norm < math.inf):
            return k
        move = -steps[k] * slope(kind, prediction, targets[index], steps[k] * norm if implicit else 0.0)
        clock, last = clock + threshold, steps[k]
        for entry in range(indptr[index], indptr[index + 1]):
            i = indices[entry]
            book[i, _VALUE] += move * data[entry]
            book[i, _CLOCK] = clock
        index = ahead

    total = 0.0
    for i in range(len(z)):
        before = shrink(book[i, _VALUE], clock - book[i, _CLOCK])
        z[i] = shrink(before, last * l1)
        if implicit:
            y[i] = clip(before / last, -l1, l1)
        total += abs(before)
    return len(steps) if total < math.inf else len(steps) - 1


@kernel
def rda(
    feed: SparseFeed, model: Model, guard: Guard, thresholds: Array, scales: Array, z: Array, total: Array
) -> int:
    """RDA's iterate is a function of the gradient sum, so only the coordinates in use are worked out."""
    (data, indices, indptr, targets, index), kind = feed, model.loss
    for k in range(len(scales)):
        ahead = following(index, len(targets))
        _prepare(data, indices, indptr, ahead, total)
        prediction = 0.0
        for entry in range(indptr[index], indptr[index + 1]):
            i = indices[entry]
            prediction += data[entry] * (scales[k - 1] * shrink(total[i], thresholds[k - 1]) if k else z[i])
        if not is_sane(kind, prediction, targets[index], guard):
            return k
        theta = slope(kind, prediction, targets[index], 0.0)
        for entry in range(indptr[index], indptr[index + 1]):
            total[indices[entry]] += theta * data[entry]
        index = ahead

    size = 0.0
    for i in range(len(z)):
        z[i] = scales[-1] * shrink(total[i], thresholds[-1])
        size += abs(z[i])
    return len(scales) if size < math.inf else len(scales) - 1


@helper
def _prepare(data: Array, indices: Array, indptr: Array, row: int, state: Array) -> None:
    """Start loading what the coming rounds will read: the rows, and the state of this row's coordinates."""
    request(data, indptr[row], indptr[row + 1])
    request(indices, indptr[row], indptr[row + 1])
    if len(state) > _CACHED:
        width = state.size // len(state)
        for entry in range(indptr[row], indptr[row + 1]):
            prefetch(state, width * np.intp(indices[entry]))  # type: ignore[call-arg]

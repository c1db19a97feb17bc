"""A run of x-updates (13) with z and y held still, for mini-batches and for consensus workers."""

from typing import NamedTuple

import numpy as np

from oadm._linalg.kernels.scalar import slope
from oadm._support.jit import kernel
from oadm._support.types import Array, Matrix


class Terms(NamedTuple):
    """Each row's function, weight·(ℓ(offset + av, target) − tilt·av)."""

    loss: int
    targets: Array
    weights: Array
    offsets: Array
    tilts: Array


def sweep(
    rows: Matrix, terms: Terms, order: Array, step: float, v: Array, keep: float = 1.0, leeway: float = 0.0
) -> Array:
    """v ← argmin term + ‖v − keep·v_before‖²/(2·step), for each row in `order`. Returns each row's slope ℓ′.

    With a leeway, a step is explicit, as in (16), up to step·‖a‖² = leeway, and only the rest is implicit.
    """
    if isinstance(rows, np.ndarray):
        flat = rows.ravel(), None, rows.shape[1] * np.arange(len(rows) + 1)
    else:
        flat = rows.data, rows.indices.astype(np.int64, copy=False), rows.indptr.astype(np.int64, copy=False)
    return _sweep(*flat, terms, order, float(step), v, float(keep), leeway)


@kernel
def _sweep(
    data: Array, indices: Array | None, indptr: Array, terms: Terms, order: Array,
    usual: float, v: Array, keep: float, leeway: float,
) -> Array:  # fmt: skip
    (kind, targets, weights, offsets, tilts), slopes = terms, np.zeros(len(terms.targets))
    scale = 1.0  # the iterate is scale·v, so that a sparse row need not touch every coordinate
    for row in order:
        scale *= keep
        if scale < 1e-30:
            for i in range(len(v)):
                v[i] *= scale
            scale = 1.0
        a, step = data[indptr[row] : indptr[row + 1]], usual * weights[row]
        product = norm = 0.0
        for i in range(len(a)):
            product += a[i] * (v[i] if indices is None else v[indices[indptr[row] + i]])
            norm += a[i] * a[i]
        tilt, reach = tilts[row], max(step * norm - leeway, 0.0)
        slopes[row] = slope(kind, offsets[row] + scale * product + reach * tilt, targets[row], reach)
        move = step * (tilt - slopes[row]) / scale
        for i in range(len(a)):
            v[i if indices is None else indices[indptr[row] + i]] += move * a[i]
    for i in range(len(v)):
        v[i] *= scale
    return slopes

"""A run of x-updates (13) with z and y held still, for mini-batches and for consensus workers."""

from typing import Any

from oadm._checks import Array
from oadm._kernels import kernel
from oadm._kernels.scalar import slope


@kernel
def sweep(
    data: Array, indices: Any, indptr: Array, terms: Any, order: Array, steps: Array, keeps: Array, v: Array
) -> None:
    """v ← argmin weight·(ℓ(offset + av) − tilt·av) + ‖v − keep·v_before‖²/(2·step), for each row in `order`.

    Rows are CSR, or dense and flattened if `indices` is None. `terms` is (kind, leeway, targets, weights,
    offsets, tilts, slopes); each row's slope ℓ′ is written to the last. With a leeway, a step is explicit, as
    in (16), up to step·‖a‖² = leeway, and only the rest of it is implicit.
    """
    kind, leeway, targets, weights, offsets, tilts, slopes = terms
    scale = 1.0  # the iterate is scale·v, so that a sparse row need not touch every coordinate
    for k in range(len(order)):
        row, scale = order[k], scale * keeps[k]
        if scale < 1e-30:
            for i in range(len(v)):
                v[i] *= scale
            scale = 1.0
        a, step = data[indptr[row] : indptr[row + 1]], steps[k] * weights[row]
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

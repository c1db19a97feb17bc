"""A weighted lasso given by its columns, by coordinate descent with Anderson's extrapolation.

A sweep costs only the nonzeros, so this is for supports too large to factorise. It keeps the model's slopes,
θ = slopes + bends·X(w − start), which are also its dual point.
"""

import numpy as np
from scipy import sparse

from oadm._support.jit import kernel
from oadm._support.types import Array, Matrix, is_sparse

from .products import Flat

_MEMORY = 6  # sweeps between extrapolations


class Descent:
    def __init__(self, rows: Matrix) -> None:
        N, n = rows.shape
        self._flat: tuple[Array, Array | None, Array]
        if is_sparse(rows):
            self._columns = sparse.csc_array(rows)
            self._flat = Flat.of(self._columns)
        else:
            self._columns = np.asfortranarray(rows)
            self._flat = self._columns.ravel("F"), None, N * np.arange(n + 1, dtype=np.uint64)
        self.sweeps = 0

    def minimise(
        self, slopes: Array, bends: Array, limits: Array, start: Array, violation: float, most_sweeps: int
    ) -> Array:
        """Towards argmin slopes·along + ½bends·along² + Σ limitsⱼ|wⱼ|, with along = X(w − start).

        It stops once no gradient misses its optimal value by more than the share `violation` of its limit.
        """
        w, slopes, last = start.copy(), slopes.copy(), self.sweeps + most_sweeps
        columns = *self._flat, *_weighted(*self._flat, bends)
        free, everything = np.flatnonzero(limits == 0), np.arange(len(w))

        def sweep(order: Array, count: int) -> tuple[float, Array]:
            history = np.empty((count, len(order)))
            return _sweep(*columns, limits, w, slopes, order, history), history

        while sweep(everything, 1)[0] > violation and self.sweeps < last:
            support = np.flatnonzero((w != 0) | (limits == 0))
            _, history = sweep(support, _MEMORY)
            self.sweeps += _MEMORY + 1
            far = w.copy()
            far[support] = _extrapolated(history)
            along = self._columns @ (far - w)
            if along @ (slopes + bends * along / 2) + limits @ (np.abs(far) - np.abs(w)) < 0:
                w[:] = far
                slopes += bends * along
        sweep(free, 1)  # an intercept's dual equation has to hold exactly
        return w


def _extrapolated(history: Array) -> Array:
    """The mixture of the iterates whose steps cancel best, kept on the last one's side of zero."""
    steps = np.diff(history, axis=0)
    products = steps @ steps.T
    try:
        shares = np.linalg.solve(products + 1e-10 * np.diag(products.diagonal()), np.ones(len(steps)))
    except np.linalg.LinAlgError:
        return history[-1]
    far = shares / shares.sum() @ history[1:]
    return np.where(far * history[-1] > 0, far, 0.0)


@kernel
def _weighted(data: Array, indices: Array | None, starts: Array, bends: Array) -> tuple[Array, Array]:
    """Each entry times its row's bend, and each column's curvature."""
    weighted, curvatures = np.empty(len(data)), np.empty(len(starts) - 1)
    for j in range(len(curvatures)):
        first, total = starts[j], 0.0
        for p in range(first, starts[j + 1]):
            weighted[p] = data[p] * (bends[p - first] if indices is None else bends[indices[p]])
            total += weighted[p] * data[p]
        curvatures[j] = total
    return weighted, curvatures


@kernel
def _sweep(
    data: Array, indices: Array | None, starts: Array, weighted: Array, curvatures: Array,
    limits: Array, w: Array, slopes: Array, order: Array, history: Array,
) -> float:  # fmt: skip
    """A sweep over `order` for each row of `history`, which records it. Returns the last one's violation."""
    worst = 0.0
    for record in history:
        worst = 0.0
        for place in range(len(order)):
            j = order[place]
            first, pull = starts[j], curvatures[j] * w[j]
            for p in range(first, starts[j + 1]):
                pull -= data[p] * (slopes[p - first] if indices is None else slopes[indices[p]])
            is_active = abs(pull) > limits[j] and curvatures[j] > 0
            new = (pull - np.sign(pull) * limits[j]) / curvatures[j] if is_active else 0.0
            move, w[j], record[place] = new - w[j], new, new
            if move == 0:
                continue
            if limits[j] > 0:
                worst = max(worst, abs(move) * curvatures[j] / limits[j])
            for p in range(first, starts[j + 1]):
                if indices is None:
                    slopes[p - first] += move * weighted[p]
                else:
                    slopes[indices[p]] += move * weighted[p]
    return worst

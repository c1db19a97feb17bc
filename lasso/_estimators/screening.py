"""A plain lasso that needs few of its columns, solved sooner than its n × n sums could be formed."""

import numpy as np

from oadm import losses
from oadm._engine import matrices
from oadm._engine.types import Array

from .. import _exact
from . import tables
from .base import Settings
from .sums import MAX_WIDTH

_LEAST_WIDTH = 128  # below it, the sums cost no more than a few passes over the rows
_LARGEST = MAX_WIDTH**2  # numbers; the rows are kept for `partial_fit`, in no more room than the widest sums
_SHARE = 0.25  # of the columns


def solve(
    chunk: tables.Chunk, settings: Settings, start: _exact.Solution | None
) -> tuple[_exact.Solution, float] | None:
    """The solution and its intercept, or None if the sums are the better way.

    It solves on the columns that pull hardest. If the dual point found there is feasible for all
    the other columns too, its gap certifies the whole problem. If not, the offenders join.
    """
    (X, y, weights), alpha, intercept = chunk, settings["alpha"], settings["fit_intercept"]
    n = X.shape[1]
    is_lasso = settings["D"] is None and alpha > 0
    if not (is_lasso and isinstance(X, np.ndarray) and n >= _LEAST_WIDTH and X.size <= _LARGEST):
        return None
    if start is None or not len(start.w) == len(start.duals) == n:
        start = _exact.Solution(np.zeros(n), np.zeros(0), np.zeros(n), np.inf, 0)
    w, shares, chosen = start.w, weights / weights.sum(), start.w != 0
    pull, excess = _pulls(X, shares, shares * (X[:, chosen] @ w[chosen] - y), intercept, alpha)
    duals, iterations = np.where(chosen, start.duals, -pull), 0
    strongest = np.argsort(-excess)[: max(n // 16, 16)]
    chosen[strongest[: max(1, np.count_nonzero(excess > 0))]] = True
    while np.count_nonzero(chosen) <= _SHARE * n:
        columns = matrices.columns(X, np.flatnonzero(chosen))
        table = tables.from_rows(losses.Squared(), chunk._replace(X=columns), None, alpha, intercept)
        before = _exact.Solution(w[chosen], np.zeros(0), duals[chosen], np.inf, 0)
        part = table.solve(alpha, settings["tol"], settings["max_iter"], before)
        if not part.gap <= settings["tol"]:
            break
        iterations += part.iterations or int(np.any(np.sign(part.w) != np.sign(before.w)))
        pull, excess = _pulls(X, shares, part.slopes * np.sqrt(shares), intercept, alpha)
        w, duals = np.zeros(n), -pull
        w[chosen], duals[chosen] = part.w, part.duals
        if np.all(chosen | (excess <= 0)):
            return _exact.Solution(w, np.zeros(0), duals, part.gap, iterations), table.coefficients(part.w)[1]
        chosen |= excess > 0
    return None


def _pulls(X: Array, shares: Array, slopes: Array, intercept: bool, alpha: float) -> tuple[Array, Array]:
    """Xᵀθ for the centred X, and the most by which it can exceed alpha once offsets have rounded it."""
    with np.errstate(all="ignore"):
        pull = (slopes - intercept * slopes.sum() * shares) @ X
        rounding = 1e-13 * np.abs(slopes).sum() * np.abs(X[np.argmax(shares)], dtype=float)
        return pull, np.nan_to_num(np.abs(pull) + rounding - alpha, nan=np.inf)

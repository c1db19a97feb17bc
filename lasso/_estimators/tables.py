"""From a user's table to a task for the exact solver, without losing digits to a column's offset."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from oadm import losses
from oadm._engine import checks, matrices
from oadm._engine.normal import is_banded
from oadm._engine.types import Array, Matrix, Sparse, is_sparse

from .. import _exact

OVERFLOW = "X or y has values so large that their squares overflow; rescale them"


class Chunk(NamedTuple):
    X: Matrix
    y: Array  #: the targets; in a stream, a column for each model
    weights: Array  #: positive


@dataclass(eq=False)
class Table:
    """A task on columns less `origin` and targets less `level`.

    If `has_ones`, the task's last column is ones, and its coefficient is the rest of the intercept.
    `rounding` is the relative error of the sums that the task was made from.
    """

    task: _exact.Task
    origin: Array
    level: float
    has_ones: bool
    rounding: float = 0.0

    def solve(
        self, alpha: float, tol: float, max_iter: int, start: _exact.Solution | None = None
    ) -> _exact.Solution:
        task = self.task
        if task.alpha != alpha:
            task = replace(task, alpha=alpha)
            task.equations = self.task.equations
        solution = _exact.solve(task, tol, max_iter, start)
        if not self.rounding or not solution.w.any():
            return solution
        doubt = self.rounding * task.curvatures @ solution.w**2
        size = max(task.objective(solution.w), _exact.FLOOR * task.null_objective)
        return solution._replace(gap=solution.gap + doubt / size)

    def coefficients(self, w: Array) -> tuple[Array, float]:
        coef = w[: len(self.origin)] + 0.0
        return coef, float(self.level - self.origin @ coef + (w[-1] if self.has_ones else 0))


def from_rows(loss: losses.Loss, chunk: Chunk, D: Matrix | None, alpha: float, intercept: bool) -> Table:
    X, y, weights = chunk
    weights, n = weights / weights.sum(), X.shape[1]
    is_squared = isinstance(loss, losses.Squared)
    if is_local(X):
        X = sparse.csr_array(X)
    elif is_sparse(X) and (matrices.is_full(X) or X.shape[0] * n <= 2**16):
        X = X.toarray()
    checks.memory("a working copy of X", 3 * X.size)
    origin, level = np.zeros(n), 0.0
    if intercept and is_squared:
        column, levels = centred(y[:, None], weights)
        y, level = column[:, 0], float(levels[0])
    # Left in, an intercept that w can stand in for would drift against w until neither had digits left.
    intercept = intercept and not (is_sparse(X) and _absorbs_a_constant(X, D))
    if intercept:
        X, origin = centred(X, weights)
    has_ones = intercept and (is_sparse(X) or not is_squared)
    if has_ones:
        ones = np.ones((len(y), 1))
        X = sparse.hstack([X, ones], format="csr") if is_sparse(X) else np.hstack([X, ones])
    X, structure = X.astype(float, copy=False), _exact.Structure.of(D, n, has_ones)
    if is_squared:
        roots = np.sqrt(weights)
        if intercept and not is_sparse(X):  # centring made a copy
            X *= roots[:, None]
        else:
            X = matrices.scale_rows(X, roots)
        task = _exact.Task(loss, X, y * roots, structure, alpha)
    else:
        task = _exact.Task(loss, X, y, structure, alpha, weights)
    return Table(task, origin, level, has_ones)


def is_local(X: Matrix) -> bool:
    """Whether the rows are an identity's, a blur's or the like, and so less work than their n × n sums."""
    N, n = X.shape
    if not is_sparse(X):
        if 2 * n < N or np.count_nonzero(X[N // 2]) > max(1, n / 8) or np.count_nonzero(X) > n * n / 4:
            return False
        X = sparse.csr_array(X)
    return X.nnz <= n * n / 4 and (np.diff(X.indptr).max() <= 1 or is_banded(X))


def _absorbs_a_constant(X: Sparse, D: Matrix | None) -> bool:
    """Whether adding one number to all of w shifts every prediction alike, and costs nothing."""
    if D is None:
        return False
    ones, rounding = np.ones(X.shape[1]), 4 * matrices.EPSILON
    shifts = X @ ones
    is_free = np.all(np.abs(D @ ones) <= rounding * (abs(D) @ ones))
    return bool(is_free and np.ptp(shifts) < rounding * np.abs(shifts).min())


def centred(X: Matrix, weights: Array) -> tuple[Matrix, Array]:
    """X less its weighted column means, and those means. A constant column becomes exactly zero.

    Sparse X stays sparse: only the columns that are mostly filled are centred. The others' means are below
    their spreads, so they cost no digits.
    """
    if not is_sparse(X):
        first = X[0].astype(float)
        X = X - first
        means = weights @ X / weights.sum()
        X -= means
        return X, first + means
    shares = np.bincount(X.indices, np.repeat(weights, np.diff(X.indptr)), X.shape[1]) / weights.sum()
    filled, origin = np.flatnonzero(shares > 0.5), np.zeros(X.shape[1])
    if not len(filled):
        return X, origin
    block, origin[filled] = centred(X[:, filled].toarray(), weights)
    rest = sparse.csr_array((X.data * (shares <= 0.5)[X.indices], X.indices, X.indptr), shape=X.shape)
    block = sparse.csr_array(block)
    return rest + sparse.csr_array((block.data, filled[block.indices], block.indptr), shape=X.shape), origin


def joined(chunks: list[Chunk]) -> Chunk:
    return Chunk(*(_stacked(list(part)) for part in zip(*chunks, strict=True)))


def _stacked(blocks: list[Matrix]) -> Matrix:
    if len(blocks) == 1:
        return blocks[0]
    if any(is_sparse(block) for block in blocks):
        return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    return np.concatenate(blocks)

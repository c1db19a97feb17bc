"""From a user's table to a task for the exact solver, without losing digits to a column's offset."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse, special

from oadm import losses
from oadm._linalg import matrices
from oadm._linalg.normal import is_banded
from oadm._support import checks, memory
from oadm._support.types import Array, Matrix, Sparse, Weights, is_sparse

from .. import _exact
from .._exact import collinear
from .._exact.products import weighted_gram
from .columns import OVERFLOW, Columns, design

_ALWAYS_KEPT = 2**24  # numbers, or 134 MB: as many as the widest running sums
_KEPT_SHARE = 1 / 8  # of the free memory, which leaves room for working copies and for several models
_ALWAYS_DENSE = 2**16  # cells; a sparse table with no more is made dense
_LARGEST_VALUE = 1e150  # the square of a larger one is close to overflowing
_SLACK_DIVISOR = 10  # collinear directions may use up a tenth of what the gap leaves of `tol`


class Chunk(NamedTuple):
    """Some rows, with their targets and weights."""

    X: Matrix
    y: Array  #: the targets; in a stream, a column for each model
    weights: Array  #: positive

    def at(self, index: Array | slice) -> "Chunk":
        return Chunk(self.X[index], self.y[index], self.weights[index])

    def with_weight(self) -> "Chunk":
        """Without the rows whose weight is zero."""
        return self if self.weights.all() else self.at(self.weights > 0)

    def copy(self) -> "Chunk":
        X = self.X.copy() if is_sparse(self.X) else self.X.copy("K")
        return Chunk(X, self.y.copy(), self.weights.copy())


class Form(NamedTuple):
    """What a model is, apart from its loss and alpha."""

    D: Matrix | None
    intercept: bool
    standardize: bool = False


class Solvable(Protocol):
    """One model on some rows, wherever they are."""

    def solve(
        self, alpha: float, tol: float, max_iter: int, start: _exact.Solution | None = None
    ) -> _exact.Solution: ...

    def coefficients(self, w: Array) -> tuple[Array, float]:
        """A solution's w as coefficients and an intercept, in the user's units."""

    @property
    def is_from_rounding(self) -> bool:
        """Whether only the data's last digits determine some direction of the last solution."""


@dataclass(eq=False)
class Table:
    """A task on columns less `origin` and over `scales`, and on targets less `level`.

    If `has_ones`, the task's last column is ones, and its coefficient is the rest of the intercept.
    `rounding` is the relative error of the sums that the task was made from.
    """

    task: _exact.Task
    origin: Array
    level: float
    has_ones: bool
    scales: Weights = 1.0
    rounding: float = 0.0
    #: Xᵀy of the sums, if their square root has left out directions that the sums may not be flat in.
    moment: Array | None = None
    is_from_rounding: bool = field(default=False, init=False)

    def solve(
        self, alpha: float, tol: float, max_iter: int, start: _exact.Solution | None = None
    ) -> _exact.Solution:
        self.task = self.task.at(alpha)
        task = self.task
        if start is None and self.has_ones and isinstance(task.loss, losses.Logistic):
            w = np.append(np.zeros(len(self.origin)), log_odds(task.targets, np.asarray(task.weights)))
            start = _exact.Solution.guess(w, np.zeros(task.structure.m))
        solution = _exact.solve(task, tol, max_iter, start)
        if solution.gap <= tol:
            solution = self._with_collinear_directions(solution, tol)
        if not self.rounding or not solution.w.any():
            return solution
        # The gap must also cover what the rounding of the sums can do to the objective.
        error = self.rounding * task.curvatures @ solution.w**2
        size = max(task.objective(solution.w), _exact.FLOOR * task.null_objective)
        return solution._replace(gap=solution.gap + error / size)

    def _with_collinear_directions(self, solution: _exact.Solution, tol: float) -> _exact.Solution:
        """The least-norm solution where nothing else decides, with a gap that covers dropped directions."""
        task = self.task
        slack = (tol - solution.gap) / _SLACK_DIVISOR
        free = self._free_directions if task.alpha else self._all_directions
        settled = free.settled(
            solution.w, solution.duals, lambda: self._gradient(solution), task.objective, slack
        )
        self.is_from_rounding = settled.is_from_rounding and bool(task.alpha)
        if task.is_squared and task.objective(solution.w) <= tol * _exact.FLOOR * task.null_objective:
            return solution._replace(w=settled.w)  # nothing is left to gain
        if settled.is_unresolved:
            return solution._replace(gap=1.0)
        gap = solution.gap + self._dropped_share(solution, slack)
        if settled.w is not solution.w:
            objective = max(task.objective(solution.w), matrices.EPSILON * task.null_objective)
            rise = max(task.objective(settled.w) / objective - 1, 0.0)
            if rise <= slack:  # or else rounding makes the shorter solution the worse one
                solution = solution._replace(w=settled.w)
                gap += rise
        return solution._replace(gap=min(gap, 1.0))

    def _dropped_share(self, solution: _exact.Solution, slack: float) -> float:
        """What to add to the relative gap for the directions that the solver dropped as collinear."""
        task = self.task
        w = solution.w
        if self.moment is not None:
            gradient = self._gradient(solution)
            residual = gradient.values - (task.rows @ w - task.targets) @ task.rows
            size = float(gradient.norms @ np.abs(w))
            return collinear.unabsorbed(residual, gradient, task.structure, task.alpha, size)
        if self.rounding or len(w) > collinear.WIDEST or len(solution.slopes) != len(task.targets):
            return 0.0  # the sums dropped nothing, or a direct method needed no second moments

        gradient = self._gradient(solution)
        residual = gradient.values
        if task.alpha:
            residual = residual + task.structure.transpose @ solution.duals.clip(-task.alpha, task.alpha)
        # An intercept's own residual matters only if a penalised column that is collinear with it has one.
        penalised = np.append(residual[:-1], 0.0) if self.has_ones else residual
        if collinear.unabsorbed(penalised, gradient, task.structure, task.alpha) <= slack:
            return 0.0
        # A direction along which the loss has no slope at all is truly flat, whatever the duals do.
        along = np.minimum(
            np.abs(self._dropped.along(residual)), np.abs(self._dropped.along(gradient.values))
        )
        return collinear.unabsorbed(along, gradient, task.structure, task.alpha)

    def _gradient(self, solution: _exact.Solution) -> collinear.Gradient:
        task = self.task
        if self.moment is not None and task.gram is not None:
            values = task.gram @ solution.w - self.moment
        elif len(solution.slopes) == len(task.targets):
            values = solution.slopes @ task.rows
        else:
            values = (task.weights * task.loss.slope(task.rows @ solution.w, task.targets)) @ task.rows
        return collinear.Gradient(values, np.sqrt(task.curvatures), (2 * task.null_objective) ** 0.5)

    @cached_property
    def _dropped(self) -> collinear.Dropped:
        task = self.task
        gram = task.gram
        if gram is None:
            gram = weighted_gram(task.rows, np.zeros(len(task.targets)) + task.weights)
        return collinear.Dropped(gram, np.sqrt(task.curvatures), task.structure.column_sizes > 0)

    @cached_property
    def _free_directions(self) -> collinear.FreeDirections:
        return self._directions_of(self.task.structure)

    @cached_property
    def _all_directions(self) -> collinear.FreeDirections:
        """The free directions at an alpha of 0, where nothing is penalised."""
        return self._directions_of(_exact.Structure(self.task.structure.D[:0]))

    def _directions_of(self, structure: _exact.Structure) -> collinear.FreeDirections:
        task = self.task

        def gram_of(basis: Array) -> Array:
            predictions = task.rows @ basis
            return (predictions.T * task.weights) @ predictions

        return collinear.FreeDirections(structure, np.sqrt(task.curvatures), gram_of, self.has_ones)

    def coefficients(self, w: Array) -> tuple[Array, float]:
        coef = w[: len(self.origin)] / self.scales + 0.0  # adding 0.0 turns -0.0 into 0.0
        rest = w[-1] if self.has_ones else 0
        return coef, float(self.level - self.origin @ coef + rest)

    def point(self, coef: Array, intercept: float) -> Array:
        """The inverse of `coefficients`."""
        w = coef * self.scales
        return np.append(w, intercept - self.level + self.origin @ coef) if self.has_ones else w


class OneSided(NamedTuple):
    """Rows all of one class. The intercept alone takes their loss to zero, to rounding."""

    structure: _exact.Structure
    sign: float

    def solve(
        self, alpha: float, tol: float, max_iter: int, start: _exact.Solution | None = None
    ) -> _exact.Solution:
        return _exact.Solution(np.zeros(self.structure.n), np.zeros(0), np.zeros(self.structure.m), 0.0, 0)

    @property
    def is_from_rounding(self) -> bool:
        return False

    def coefficients(self, w: Array) -> tuple[Array, float]:
        return w, float(-self.sign * np.log(matrices.EPSILON))


def check_weights(weights: Array) -> None:
    if not weights.any():
        raise ValueError("sample_weight must hold at least one weight that is not zero")


def can_be_kept(X: Matrix) -> bool:
    """Whether `fit` may keep a copy of the rows for `partial_fit`, and so put off summing them."""
    return X.size <= _ALWAYS_KEPT or 8 * X.size <= _KEPT_SHARE * memory.available()


def check_size(chunk: Chunk) -> None:
    """Refuse values whose squares may overflow. Rows left waiting would otherwise fail only when summed."""
    for values in (chunk.X.data if is_sparse(chunk.X) else chunk.X, chunk.y):
        largest = max(float(values.max(initial=0)), -float(values.min(initial=0)))
        if largest > _LARGEST_VALUE:
            raise ValueError(OVERFLOW)


def log_odds(signs: Array, weights: Array) -> float:
    return float(special.logit(weights @ (signs > 0) / weights.sum()))


def from_rows(loss: losses.Loss, chunk: Chunk, form: Form, scales: Array | None = None) -> Table:
    """The table of one model on these rows. `scales` are the columns' own, if they are already known."""
    X, y, weights = chunk
    weights = weights / weights.sum()
    n = X.shape[1]
    is_squared = isinstance(loss, losses.Squared)
    if is_local(X):
        X = sparse.csr_array(X)
    elif is_sparse(X) and (matrices.is_full(X) or X.shape[0] * n <= _ALWAYS_DENSE):
        X = X.toarray()
    checks.memory("a working copy of X", 3 * X.size)
    if form.standardize and scales is None:
        scales = Columns.of(X, weights).scales()

    origin = np.zeros(n)
    level = 0.0
    if form.intercept and is_squared:
        column, levels = centred(y[:, None], weights)
        y = column[:, 0]
        level = float(levels[0])
    # Left in, an intercept that w can stand in for would drift against w until neither had digits left.
    intercept = form.intercept and not (is_sparse(X) and _absorbs_a_constant(X, form.D, scales))
    # Centring removes the intercept only from a squared loss, and would fill in sparse rows.
    has_ones = intercept and (is_sparse(X) or not is_squared)
    if has_ones:
        origin = origin_of(X, weights)
    elif intercept:
        X, origin = centred(X, weights)
    if has_ones or scales is not None:
        factors = None if scales is None else np.append(1 / scales, [1.0] * has_ones)
        X = design(X, origin * has_ones, 1.0 if has_ones else None, factors)
    X = X.astype(float, copy=False)

    structure = _exact.Structure.of(form.D, n, has_ones)
    if is_squared:
        roots = np.sqrt(weights)
        if intercept and not is_sparse(X):  # centring made a copy
            X *= roots[:, None]
        else:
            X = matrices.scale_rows(X, roots)
        task = _exact.Task(loss, X, y * roots, structure, 1.0)
    else:
        task = _exact.Task(loss, X, y, structure, 1.0, weights)
    return Table(task, origin, level, has_ones, 1.0 if scales is None else scales)


def is_local(X: Matrix) -> bool:
    """Whether the rows are an identity's, a blur's or the like, and so less work than their n × n sums."""
    N, n = X.shape
    most_nonzeros = n * n / 4
    if not is_sparse(X):
        # The shape and one row rule out most tables, without a pass over all their cells.
        if 2 * n < N or np.count_nonzero(X[N // 2]) > max(1, n / 8):
            return False
        if np.count_nonzero(X) > most_nonzeros:
            return False
        X = sparse.csr_array(X)
    return X.nnz <= most_nonzeros and (np.diff(X.indptr).max() <= 1 or is_banded(X))


def _absorbs_a_constant(X: Sparse, D: Matrix | None, scales: Array | None) -> bool:
    """Whether adding one number to all of w shifts every prediction alike, and costs nothing."""
    if D is None:
        return False
    ones = np.ones(X.shape[1])
    rounding = 4 * matrices.EPSILON
    shifts = X @ (ones if scales is None else 1 / scales)
    is_free = np.all(np.abs(D @ ones) <= rounding * (abs(D) @ ones))
    return bool(is_free and np.ptp(shifts) < rounding * np.abs(shifts).min())


def origin_of(X: Matrix, weights: Array) -> Array:
    """The means of the mostly filled columns, and zeros.

    So sparse rows stay sparse. The other means are below their columns' spreads, and cost no digits.
    """
    return Columns.empty(X.shape[1]).plus(X, weights, intercept=True).origin


def centred(X: Array, weights: Array) -> tuple[Array, Array]:
    """X less its weighted column means, and those means. A constant column becomes exactly zero."""
    first = X[0].astype(float)
    X = X - first
    means = weights @ X / weights.sum()
    X -= means
    return X, first + means


def joined(chunks: list[Chunk]) -> Chunk:
    return Chunk(*(stacked(list(part)) for part in zip(*chunks, strict=True)))


def stacked(blocks: list[Matrix]) -> Matrix:
    if len(blocks) == 1:
        return blocks[0]
    if any(is_sparse(block) for block in blocks):
        return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    return np.concatenate(blocks)

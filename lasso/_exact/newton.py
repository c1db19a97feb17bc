"""A lasso with a smooth loss, by proximal Newton steps.

At w, with slopes θ and bends h for the rows, a step minimises the weighted squared loss
θ·along + ½h·along² plus the penalty, where along = X·step. That model's own slopes, θ + h·along, meet the
dual equation, so each step also brings a lower bound, whose error is of the second order in the step.
"""

from collections.abc import Callable

import numpy as np

from oadm import losses
from oadm._support.progress import progress
from oadm._support.types import Array

from . import pivoting
from .descent import Descent
from .products import factor_work, gram_work, weighted_gram
from .task import Bracket, Task

_LEAST_BEND = 1e-12  # of a row's slope, so that the model has a minimum
_REACH = 4.0  # log-odds; a cautious model lets a misclassified row pull so far, or to the boundary
_FAR = 1e-2  # of the objective; while a step promises more, the next is cautious
_SETTLED = 0.1  # the root mean square change of the log-odds, below which a Hessian serves again
_NEAR_LIMIT = 0.9  # a column whose pull is below this share of its limit sits a step out
_MARGIN = 1e-2  # of tol. Exact steps are cheap, and one more gets the zeros right
_SMALL, _SMALL_MARGIN = (
    2**16,
    1e-7,
)  # on so few numbers a step is nearly free, and a classifier gets all its digits
_ARMIJO = 0.01  # the share of its promise that a step has to keep
_SHORT, _SHORTEST = 0.1, 1e-15  # of a step: one that calls for caution, and none
_WIDEST = 4096  # columns whose Hessian may be formed
_USUAL_SWEEPS = 30  # that descent needs for a step; a Hessian that costs less is formed at once
_USUAL_STEPS = 5
_FORCING, _LOOSEST = 0.3, 1.5  # descent leaves this share of the violation to the next step, or at most this
_MOST_SWEEPS = 200  # in one step, between two looks at the gap
_PATIENCE = 3  # steps that gain nothing, before another method is tried


def slopes_and_bends(
    loss: losses.Loss, predictions: Array, targets: Array, cautious: bool = False
) -> tuple[Array, Array]:
    """A misclassified row has a slope but hardly a bend, so a model overshoots unless it is `cautious`."""
    slopes = loss.slope(predictions, targets)
    if isinstance(loss, losses.Squared):
        return slopes, np.ones(len(slopes))
    share = 1 / np.maximum(np.abs(predictions), _REACH) if cautious else _LEAST_BEND
    return slopes, np.maximum(loss._curvature(slopes), share * np.abs(slopes))


def step_length(objective: Callable[[float], float], here: float, promise: float) -> tuple[float, float]:
    """Backtrack from a whole step. Returns its length, 0 if none descends, and the objective there."""
    length = 1.0
    while length > _SHORTEST:
        if (there := objective(length)) <= here * (1 + 1e-14) - _ARMIJO * length * promise:
            return length, there
        length /= 2
    return 0.0, here


class _Models:
    """Minimises each step's model by descent, until that has cost as much as Hessians would have."""

    def __init__(self, task: Task, limits: Array) -> None:
        self.task, self.limits, n = task, limits, len(limits)
        work = gram_work(task.rows) + factor_work(n) if n <= _WIDEST else np.inf
        sweeps = work / (2 * max(task.rows.size, 1)) if task.gram is None else 0.0
        self.descent = Descent(task.rows) if sweeps > _USUAL_SWEEPS else None
        self.budget = sweeps * (1 if task.is_squared else _USUAL_STEPS)
        self.hessian, self.covered = task.gram, np.full(n, task.gram is not None)
        self.bends = np.ones(len(task.targets))  #: of the last model
        self.formed_at: Array | None = None  #: the predictions for which the Hessian is right

    @property
    def is_exact(self) -> bool:
        return self.descent is None

    def minimiser(self, w: Array, predictions: Array, slopes: Array, bends: Array, pull: Array) -> Array:
        if self.descent is not None and self.descent.sweeps > self.budget:
            self.descent = None
        if self.descent is not None:
            self.bends, aim = bends, min(_FORCING * _violation(w, pull, self.limits), _LOOSEST)
            return self.descent.minimise(slopes, bends, self.limits, w, aim, _MOST_SWEEPS)
        needed = (w != 0) | (np.abs(pull) >= self.limits)
        if self.hessian is None or np.any(needed & ~self.covered) or not self._serves(predictions):
            self.covered = needed | (np.abs(pull) >= _NEAR_LIMIT * self.limits) | self.task.is_squared
            self.hessian = weighted_gram(self.task.rows, bends, self.covered)
            self.bends, self.formed_at = bends, predictions
            if self.task.is_squared:
                self.task.gram = self.hessian  # it is the same for the next alpha
        target, covered = np.zeros(len(w)), self.covered
        target[covered] = pivoting.minimise(self.hessian, pull[covered], self.limits[covered], w[covered])
        return target

    def _serves(self, predictions: Array) -> bool:
        if self.task.is_squared or self.formed_at is None:
            return self.task.is_squared
        drift = (predictions - self.formed_at) ** 2
        return bool(drift.max() < 1 and self.bends @ drift <= _SETTLED**2 * self.bends.sum())


def solve(bracket: Bracket, tol: float, max_iter: int) -> None:
    task, structure, rows = bracket.task, bracket.task.structure, bracket.task.rows
    limits, w, here = task.alpha * structure.column_sizes, bracket.w, bracket.upper
    models, predictions, idle = _Models(task, limits), rows @ w, 0
    is_far, is_small = not task.is_squared, not task.is_squared and rows.size <= _SMALL

    def objective(length: float) -> float:
        return task.data_term(predictions + length * along) + limits @ np.abs(w + length * step)

    def certify(w: Array, slopes: Array) -> None:
        bracket.offer_primal(w)
        bracket.offer_dual(w, slopes, -(slopes @ rows)[structure.heads] / structure.D.data)

    for _ in progress(range(max_iter - bracket.iterations), "Newton steps"):
        slopes, bends = (
            task.weights * v for v in slopes_and_bends(task.loss, predictions, task.targets, is_far)
        )
        pull = slopes @ rows
        if (violation := _violation(w, pull, limits)) < 1e-9:  # as at a warm start, or for the null model
            certify(w, slopes)
            if bracket.gap <= tol * _SMALL_MARGIN:
                return
        step = models.minimiser(w, predictions, slopes, bends, pull) - w
        along, promise = rows @ step, limits @ (np.abs(w) - np.abs(w + step)) - pull @ step
        length, here = step_length(objective, here, promise)
        w, predictions = w + length * step, predictions + length * along
        bracket.iterations += 1

        aim = tol * (1 if not models.is_exact else _SMALL_MARGIN if is_small else _MARGIN)
        is_solved = task.is_squared and models.is_exact
        if is_close := is_solved or promise <= 10 * aim * here:
            gap_before = bracket.gap
            certify(w, slopes + models.bends * along)
            is_spent = is_solved or (promise < 1e-13 * here if models.is_exact else violation < 1e-12)
            idle += is_spent and bracket.gap > gap_before / 2
            if bracket.gap <= aim or idle >= _PATIENCE:
                return
        if is_far or is_small or is_close:
            models.formed_at = None
        if not length and (is_far or task.is_squared):
            break
        is_far = not task.is_squared and (length < _SHORT or (is_far and promise > _FAR * here))
    certify(w, task.weights * task.loss.slope(predictions, task.targets))


def _violation(w: Array, pull: Array, limits: Array) -> float:
    """The most by which a penalised column's gradient misses its optimal value, as a share of its limit."""
    misses = np.where(w == 0, np.abs(pull) - limits, np.abs(pull + limits * np.sign(w)))
    return float(np.max(misses[limits > 0] / limits[limits > 0], initial=0))

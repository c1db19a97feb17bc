"""The logistic loss, exactly, on rows that stay in a file or on a cluster.

A first pass streams the rows, and ends near the optimum. Each further one sums the loss, its gradient and its
Hessian at a point, which is one Newton step. It also sums the dual point of the step before, as in
`_exact/newton.py`, and that certifies the answer. Memory is O(n²), at any length.
"""

import functools
import itertools
import operator
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import special

from oadm import losses
from oadm._linalg import matrices
from oadm._support import checks
from oadm._support.progress import progress
from oadm._support.types import Array, Matrix

from .._exact import FLOOR, Quadratic, Solution, Structure, collinear, newton
from .._exact.pairs import Pair
from .._exact.products import weighted_gram
from .._exact.task import Scale, logistic_dual
from . import methods
from .blocks import Blocks, Learner, Penalty
from .columns import Columns, design
from .tables import Chunk, Form

Message = TypeVar("Message")
Total = TypeVar("Total")

_LOSS = losses.Logistic()
_MARGIN = 1e-2  # of tol; the last pass costs little more, and gets the zeros right
_BACKTRACK = 0.25  # each try is a pass, so it is bolder than in memory
_PATIENCE = 4  # passes in a row that gain nothing, before the solve stops
_ALLOWED_RISE = 1e-14  # of the objective; a step that raises it by no more is accepted
_NO_GAIN = 1e-12  # of the objective; a pass that changes it by no more is idle, unless it halves the gap
_COLLINEAR_MARGIN = 10  # a move along collinear directions gets a tenth of what the gap leaves of tol
_MATRICES_HELD = 6  # of size n × n, that the memory check allows for


class Labelled(NamedTuple):
    """A block of rows, each with its class, weight and fold."""

    X: Matrix
    codes: Array  #: the place of each row's class
    weights: Array
    folds: Array

    def without(self, fold: int | None) -> "Labelled":
        """The rows outside this fold that have any weight."""
        kept = (self.weights > 0) & (self.folds != fold)
        return self if kept.all() else Labelled(*(part[kept] for part in self))


class Source(Protocol):
    """Rows that can only be passed over, in a file or on a cluster."""

    def total(
        self,
        function: Callable[[Iterable[Labelled], Message], Total],
        message: Message,
        merge: Callable[[Total, Total], Total],
    ) -> Total:
        """One pass: `function` of each shard's rows, merged in the shards' order."""


@dataclass
class Journal:
    """The solutions found so far, and the next one's point, so that an interrupted run can go on."""

    solved: list[Solution] = field(default_factory=list)
    point: Array | None = None
    save: Callable[["Journal"], None] = lambda journal: None
    most_passes: int = sys.maxsize  #: for one solve, whatever its max_iter
    replayed: int = 0  #: how many of `solved` this run has handed out
    is_whole: bool = True  #: whether every solve has converged


class Training(NamedTuple):
    """The rows outside one fold, or all of them."""

    fold: int | None
    columns: Columns
    classes: Array  #: the weight of each

    @classmethod
    def of(cls, source: Source, fold: int | None, width: int, count: int, intercept: bool) -> "Training":
        """The statistics of those rows, for `width` columns and `count` classes. This takes a pass."""

        def merged(one: Training, other: Training) -> Training:
            columns = one.columns.merged(other.columns, intercept) if other.columns.rows else one.columns
            return cls(fold, columns, one.classes + other.classes)

        empty = cls(fold, Columns.empty(width), np.zeros(count))
        return source.total(_described, (empty, intercept), merged)


class _View(NamedTuple):
    """How a pass is to see the rows."""

    fold: int | None
    label: int
    origin: Array
    intercept: bool

    def chunks(self, parts: Iterable[Labelled]) -> Iterator[Chunk]:
        """The training rows, with a target of +1 for the class `label` and −1 for the rest."""
        for part in parts:
            X, codes, weights, _ = part.without(self.fold)
            if len(codes):
                yield Chunk(X, 2.0 * (codes == self.label) - 1, weights)


class _Sums(NamedTuple):
    """What a pass adds up over the rows: the loss's quadratic model, and the terms of a dual bound."""

    loss: float
    gradient: Array
    hessian: Array
    dual: float  #: −Σℓ*(θ), for the θ of the step that led here
    Xt_theta: Array  #: Xᵀθ
    squares: float  #: θ's squared norm

    def plus(self, other: "_Sums") -> "_Sums":
        return _Sums(*map(operator.add, self, other))


class Passes:
    """The problem of one class against the rest, solved by a Newton step per pass.

    Its solutions end with the intercept at the columns' origin.
    """

    def __init__(self, source: Source, training: Training, label: int, form: Form, journal: Journal) -> None:
        columns = training.columns
        n = len(columns.origin)
        checks.memory(f"Newton steps on {n:,} columns", _MATRICES_HELD * n * n)
        self.source = source
        self.journal = journal
        self.weight = columns.weight
        self.view = _View(training.fold, label, columns.origin, form.intercept)
        self.structure = Structure.of(form.D, n, free=1)
        self.standardize = form.standardize
        column_scales = columns.scales() if form.standardize else np.ones(n)
        self.scales = np.append(column_scales, 1.0)
        self.scale = Scale(np.sqrt(columns.curvatures()) / self.scales, np.log(2))
        negative_weight = np.delete(training.classes, label).sum()
        self.sides = np.array([negative_weight, training.classes[label]])  # the weights of −1 and +1
        self._last: tuple[Array, _Sums] | None = None  # a point and its sums, kept to save a pass
        self.is_from_rounding = False

    def coefficients(self, w: Array) -> tuple[Array, float]:
        """The coefficients, and the intercept at zero."""
        return w[:-1] + 0.0, float(w[-1] - self.view.origin @ w[:-1])

    def learner(self, w: Array) -> Learner:
        """A stream's state after these rows, had it ended at w."""
        if self._last is not None and np.array_equal(self._last[0], w):
            _, sums = self._last
        else:
            _, sums = self._measured(w, w)
        past = Quadratic(w, sums.gradient * self.weight, sums.hessian * self.weight)
        return Learner(past, np.zeros(self.structure.m), self.sides)

    def solve(self, alpha: float, tol: float, max_iter: int, start: Solution | None = None) -> Solution:
        """The solution at this α. What an interrupted run had found is taken from the journal."""
        journal = self.journal
        if journal.replayed < len(journal.solved):
            journal.replayed += 1
            return journal.solved[journal.replayed - 1]
        if journal.is_whole and journal.point is not None:
            start = Solution.guess(journal.point, np.zeros(self.structure.m))
        with matrices.threads_for(self.structure.n):
            penalty = Penalty(self.structure, alpha, self.scales)
            solution = self._solve(penalty, tol, min(max_iter, journal.most_passes), start)
        journal.is_whole &= solution.gap <= tol
        if journal.is_whole:
            journal.solved = [*journal.solved, solution]
            journal.point = None
            journal.replayed += 1
            journal.save(journal)
        return solution

    def _start(self, penalty: Penalty, null: Array, start: Solution | None) -> tuple[Array, _Sums, int]:
        """A point no worse than the null model, its sums, and the passes that this took."""
        w = null if start is None else start.w
        passes = 0
        if start is None and self.structure.n <= methods.WIDEST_NEWTON_STREAM + 1:
            message = self.view, self.structure, penalty.alpha, self.standardize
            past = self.source.total(_streamed, message, Quadratic.plus)
            # The stream's model is of the summed loss, not of the mean.
            summed_penalty = penalty._replace(alpha=penalty.alpha * self.weight)
            w, _ = past.minimiser(*summed_penalty, np.zeros(self.structure.m))
            passes += 1
        if self._last is None or not np.array_equal(self._last[0], w):
            self._last = self._measured(w, w)
            passes += 1
        measured_at, sums = self._last
        null_loss = self.sides @ _LOSS.value(null[-1], np.array([-1, 1])) / self.weight
        if sums.loss + penalty.at(w) <= null_loss:
            return measured_at, sums, passes
        # Sorted rows mislead a stream.
        _, sums = self._measured(null, null)
        return null, sums, passes + 1

    def _solve(self, penalty: Penalty, tol: float, max_iter: int, start: Solution | None) -> Solution:
        """Proximal Newton steps with backtracking, until the duality gap is small or stops falling."""
        duals = np.zeros(self.structure.m)
        null = np.zeros(self.structure.n)  # the best model with no coefficients
        if self.view.intercept:
            share = np.clip(self.sides[1] / self.weight, matrices.EPSILON, 1 - matrices.EPSILON)
            null[-1] = special.logit(share)
            if not self.sides.all():
                return Solution(null, np.zeros(0), duals, 0.0, 0)
        w, sums, passes = self._start(penalty, null, start)
        lower_bound = 0.0
        bound_duals = duals
        gap = 1.0
        step = 1.0
        idle_passes = 0
        for _ in progress(range(passes, max(max_iter, passes + 1)), "passes"):
            objective = sums.loss + penalty.at(w)
            if step == 1:
                target, duals = Quadratic(w, sums.gradient, sums.hessian).minimiser(*penalty, duals)
                trial = target
            else:
                trial = w + step * (target - w)
            _, trial_sums = self._measured(trial, w)
            passes += 1

            bound = self._lower_bound(penalty.alpha, trial, trial_sums, duals)
            if bound > lower_bound:
                lower_bound = bound
                bound_duals = duals

            trial_objective = trial_sums.loss + penalty.at(trial)
            if trial_objective <= objective * (1 + _ALLOWED_RISE):
                w, sums = trial, trial_sums
                step = 1.0
                self._record(w, sums)
            else:
                step *= _BACKTRACK

            gap_before = gap
            best = min(objective, trial_objective)
            gap = max(best - lower_bound, 0) / max(best, FLOOR * self.scale.null_objective)
            if abs(trial_objective - objective) <= _NO_GAIN * objective and gap > gap_before / 2:
                idle_passes += 1
            else:
                idle_passes = 0
            if gap <= tol * _MARGIN or idle_passes >= _PATIENCE:
                break
        solution = Solution(w, np.zeros(0), bound_duals, gap, passes)
        if gap <= tol:
            return self._with_collinear_directions(solution, sums, penalty, tol)
        return solution

    def _with_collinear_directions(
        self, solution: Solution, sums: _Sums, penalty: Penalty, tol: float
    ) -> Solution:
        """The solution settled along collinear directions, with a gap that allows for them.

        This is as in `tables.Table`, with the Hessian in place of the rows.
        """
        w = solution.w * self.scales
        hessian = sums.hessian / self.scales / self.scales[:, None]
        norms = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))
        gradient = collinear.Gradient(sums.gradient / self.scales, norms, (2 * sums.loss) ** 0.5)

        def objective(point: Array) -> float:
            move = point - w
            return sums.loss + move @ (gradient.values + hessian @ move / 2) + penalty.at(point / self.scales)

        structure = self.structure if penalty.alpha else Structure(self.structure.D[:0])
        free = collinear.FreeDirections(
            structure, norms, lambda basis: basis.T @ hessian @ basis, has_ones=True
        )
        slack = (tol - solution.gap) / _COLLINEAR_MARGIN
        settled = free.settled(w, solution.duals, lambda: gradient, objective, slack)
        self.is_from_rounding = settled.is_from_rounding and bool(penalty.alpha)

        gap = 1.0 if settled.is_unresolved else solution.gap
        feasible_duals = solution.duals.clip(-penalty.alpha, penalty.alpha)
        residual = gradient.values + self.structure.transpose @ feasible_duals
        if len(w) <= collinear.WIDEST:
            dropped = collinear.Dropped(hessian, norms, self.structure.column_sizes > 0)
            along = np.minimum(np.abs(dropped.along(residual)), np.abs(dropped.along(gradient.values)))
            gap += collinear.unabsorbed(along, gradient, self.structure, penalty.alpha)
        if settled.w is not w:
            solution = solution._replace(w=settled.w / self.scales)
        return solution._replace(gap=min(gap, 1.0))

    def _record(self, w: Array, sums: _Sums) -> None:
        """Keep an accepted point, here and in the journal."""
        self._last = w, sums
        if self.journal.is_whole:
            self.journal.point = w
            self.journal.save(self.journal)

    def _measured(self, w: Array, before: Array) -> tuple[Array, _Sums]:
        """w, and the means over the rows there, by one pass. The dual point is of the step from `before`."""
        sums = self.source.total(_summed, (self.view, w, before), _Sums.plus)
        return w, _Sums(*map(operator.truediv, sums, itertools.repeat(self.weight)))

    def _lower_bound(self, alpha: float, w: Array, sums: _Sums, duals: Array) -> float:
        """A lower bound on the optimum, from the dual point (θ, `duals`).

        The dual objective is concave and zero at zero, so a factor of θ keeps that share of it.
        """
        point = w * self.scales
        Xt_theta = sums.Xt_theta / self.scales
        theta_norm = np.sqrt(sums.squares)
        charges = self.scale.charges(self.structure, alpha, point, Xt_theta, theta_norm, Pair.of(duals))
        return max((factor * sums.dual - charge for factor, charge in charges), default=0.0)


def _described(parts: Iterable[Labelled], message: tuple[Training, bool]) -> Training:
    """One shard's column statistics and class weights."""
    empty, intercept = message
    fold, columns, classes = empty
    for part in parts:
        X, codes, weights, _ = part.without(fold)
        if len(codes):
            columns = columns.plus(X, weights, intercept)
            classes = classes + np.bincount(codes, weights, len(classes))
    return Training(fold, columns, classes)


def _streamed(parts: Iterable[Labelled], message: tuple[_View, Structure, float, bool]) -> Quadratic:
    """The quadratic model of one shard's loss that streaming its rows leaves."""
    view, structure, alpha, standardize = message
    stream = replace(Blocks.empty(view.intercept, structure, 1), origin=view.origin)
    for X, signs, weights in view.chunks(parts):
        stream = stream.plus(Chunk(X, signs[:, None], weights), structure, alpha, standardize)
    if not stream.waiting:
        return stream.learners[0].past
    [(learner, rows)] = stream.finished(structure, alpha, standardize)
    return learner.absorbed(rows).past


def _summed(parts: Iterable[Labelled], message: tuple[_View, Array, Array]) -> _Sums:
    """One shard's sums at w, after a step from `before`."""
    view, w, before = message

    def sums_of(chunk: Chunk) -> _Sums:
        X, signs, weights = chunk
        rows = design(X, view.origin, view.intercept)
        predictions = rows @ w
        slopes, curvatures = newton.slopes_and_curvatures(_LOSS, predictions, signs)

        # θ is the slope at w as the model at `before` predicts it, clipped to the domain of ℓ*.
        change = rows @ (w - before)
        slopes_before, curvatures_before = newton.slopes_and_curvatures(_LOSS, predictions - change, signs)
        predicted_slopes = slopes_before + curvatures_before * change
        theta = -signs * np.clip(-signs * predicted_slopes, 0, 1)
        return _Sums(
            loss=float(weights @ _LOSS.value(predictions, signs)),
            gradient=(weights * slopes) @ rows,
            hessian=weighted_gram(rows, weights * curvatures),
            dual=logistic_dual(weights * theta, weights),
            Xt_theta=(weights * theta) @ rows,
            squares=weights @ theta**2,
        )

    n = len(w)
    nothing = _Sums(0.0, np.zeros(n), np.zeros((n, n)), 0.0, np.zeros(n), 0.0)
    return functools.reduce(_Sums.plus, map(sums_of, view.chunks(parts)), nothing)

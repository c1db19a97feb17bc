"""One problem for the exact solver, and the bounds on its optimum found so far."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from oadm import losses
from oadm._linalg import matrices
from oadm._linalg.normal import NormalEquations
from oadm._support.types import Array, Matrix, Weights

from .pairs import Pair
from .products import weighted_squares
from .structure import Structure

_FEASIBLE = 1e-9  # the dual equation may miss by this share of its terms
FLOOR = 1e-8  # of the null model's objective: below it a fit is exact, and relative gaps mean nothing
EXACT = 1e-20  # the same, for a fit with Dw = 0: what it leaves of the targets is their rounding


class Solution(NamedTuple):
    w: Array
    slopes: Array  #: the dual variable θ of each row
    duals: Array  #: the dual variable u of each row of D
    gap: float  #: (objective − lower bound)/objective
    iterations: int

    @classmethod
    def guess(cls, w: Array, duals: Array) -> "Solution":
        """A start that certifies nothing."""
        return cls(w, np.zeros(0), duals, np.inf, 0)


class Scale(NamedTuple):
    """The sizes of a problem's data, against which a dual point's misses are judged."""

    norms: Array  #: each column's weighted norm
    null_objective: float

    def charges(
        self, structure: Structure, alpha: float, w: Array, pull: Array, size: float, duals: Pair
    ) -> Iterator[tuple[float, float]]:
        """Factors that make (θ, u) feasible, each with what its bound must give up. `size` is θ's norm.

        A miss in the dual equation is charged at the size of w. Whatever the data's own rounding does not
        explain is also charged at coefficients for which each column alone is as large as the targets, since
        w may be far smaller than the optimum.
        """
        explained = 1e-14 * self.norms * self.null_objective**0.5
        allowed = self.norms * (_FEASIBLE * size + 1e-14 * (self.norms @ np.abs(w)))
        allowed += 1e-13 * (structure.sizes @ np.minimum(np.abs(duals.high), alpha))
        pushes = {1.0: structure.push(duals.clipped(alpha))}
        if (largest := np.abs(duals.high).max(initial=0)) > alpha:
            pushes[alpha / largest] = alpha / largest * structure.push(duals)
        for factor, push in pushes.items():
            miss = np.abs(factor * pull + push)
            if np.all((rest := np.maximum(miss - explained, 0)) <= allowed):
                yield factor, miss @ np.abs(w) + rest @ ((2 * self.null_objective) ** 0.5 / self.norms)


def logistic_dual(slopes: Array, weights: Weights) -> float:
    """−Σ ℓ*(θ), for slopes that are within their bounds."""
    shares = np.minimum(np.abs(slopes) / weights, 1)
    return float(np.sum(weights * (special.entr(shares) + special.entr(1 - shares))))


@dataclass(eq=False)
class Task:
    """min Σ weightsᵢ·ℓ(rowsᵢ·w, targetsᵢ) + α‖Dw‖₁. For the squared loss, weights are folded into the rows.

    Its dual is max −Σ ℓᵢ*(θᵢ) subject to rowsᵀθ + Dᵀu = 0 and |u| ≤ α.
    """

    loss: losses.Loss
    rows: Matrix
    targets: Array
    structure: Structure
    alpha: float
    weights: Weights = 1.0
    gram: Array | None = None

    def __post_init__(self) -> None:
        self.alpha = float(self.alpha)
        self.is_squared = isinstance(self.loss, losses.Squared)
        self.equations = NormalEquations(self.rows, self.gram)

    def at(self, alpha: float) -> "Task":
        """The same task with another α. What has been worked out of the rows is kept."""
        task = copy.copy(self)
        task.alpha = float(alpha)
        return task

    @cached_property
    def curvatures(self) -> Array:
        """Each column's weighted sum of squares. Empty columns borrow a typical one."""
        if self.gram is not None:
            squares = self.gram.diagonal()
        else:
            squares = weighted_squares(self.rows, np.zeros(len(self.targets)) + self.weights)
        if not np.isfinite(squares).all():
            raise ValueError("X has values so large that their squares overflow; rescale it")
        filled = squares > 0
        if filled.all():
            return squares
        return np.where(filled, squares, np.median(squares[filled]) if filled.any() else 1)

    @cached_property
    def stiffness(self) -> Array:
        """The loss's curvature along each row of D. Scaling by it is what frees ADM from the data's units."""
        return 1 / (self.structure.D.power(2) @ (1 / self.curvatures))

    @cached_property
    def null_objective(self) -> float:
        return self.data_term(np.zeros(len(self.targets)))

    def data_term(self, predictions: Array) -> float:
        return float(np.sum(self.weights * self.loss.value(predictions, self.targets)))

    def objective(self, w: Array) -> float:
        return self.upper_bound(Pair.of(w))

    def upper_bound(self, w: Pair) -> float:
        """The objective at w, plus what rounding could hide of it. No entry of Dw is taken for zero."""
        predictions, penalty = self.rows @ w.high, np.abs(self.structure.moves(w)).sum()
        loss, blur = (
            self.data_term(predictions),
            matrices.EPSILON * (np.sqrt(self.curvatures) @ np.abs(w.high)),
        )
        steepness = np.sqrt(2 * loss) if self.is_squared else 1.0
        return float(loss + steepness * blur + self.alpha * penalty)

    def lower_bound(self, w: Array, slopes: Array, duals: Pair) -> float:
        """The dual objective, after (θ, u) is brought within its bounds; or 0 if it then is not feasible."""
        if not self.is_squared:
            slopes = -self.targets * np.clip(-self.targets * slopes, 0, self.weights)
        size = matrices.norm(slopes / np.sqrt(self.weights))
        scale = Scale(np.sqrt(self.curvatures), self.null_objective)
        charges = scale.charges(self.structure, self.alpha, w, slopes @ self.rows, size, duals)
        return max(
            (self._dual_objective(factor * slopes) - charge for factor, charge in charges), default=0.0
        )

    def _dual_objective(self, slopes: Array) -> float:
        if self.is_squared:
            return float(-slopes @ (self.targets + slopes / 2))
        if isinstance(self.loss, losses.Hinge):
            return float(np.minimum(np.abs(slopes), self.weights).sum())
        return logistic_dual(slopes, self.weights)


class Bracket:
    """The best primal and dual points so far. The optimum lies between their objectives."""

    def __init__(self, task: Task) -> None:
        self.task, self.iterations, self.floor = task, 0, FLOOR * task.null_objective
        self.best, self.upper = Pair.of(np.zeros(task.structure.n)), task.null_objective
        self.slopes, self.duals, self.lower = np.zeros(len(task.targets)), np.zeros(task.structure.m), 0.0

    @property
    def w(self) -> Array:
        return self.best.high

    @property
    def gap(self) -> float:
        return self.gap_at(self.upper)

    def gap_at(self, objective: float) -> float:
        excess = objective - self.lower
        return excess / max(objective, self.floor) if excess > 0 else 0.0

    def offer_primal(self, w: Array | Pair) -> None:
        w = w if isinstance(w, Pair) else Pair.of(w)
        if (objective := self.task.upper_bound(w)) < self.upper:
            self.best, self.upper = w, objective

    def offer_dual(self, w: Array, slopes: Array, duals: Array | Pair) -> None:
        duals = duals if isinstance(duals, Pair) else Pair.of(duals)
        if (bound := self.task.lower_bound(w, slopes, duals)) > self.lower:
            self.slopes, self.duals, self.lower = slopes, duals.high, bound

    def solution(self) -> Solution:
        return Solution(self.w, self.slopes, self.duals, self.gap, self.iterations)

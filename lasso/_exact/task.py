"""One problem for the exact solver, and the bounds on its optimum found so far."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from oadm import losses
from oadm._engine import matrices
from oadm._engine.normal import NormalEquations
from oadm._engine.types import Array, Matrix, Weights

from .structure import Structure

_FEASIBLE = 1e-9  # the dual equation may miss by this share of its terms
FLOOR = 1e-8  # of the null model's objective: below it a fit is exact, and relative gaps mean nothing


class Solution(NamedTuple):
    w: Array
    slopes: Array  #: the dual variable θ of each row
    duals: Array  #: the dual variable u of each row of D
    gap: float  #: (objective − lower bound)/objective
    iterations: int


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

    @cached_property
    def curvatures(self) -> Array:
        """Each column's weighted sum of squares. Empty columns borrow a typical one."""
        if self.gram is not None:
            squares = self.gram.diagonal()
        else:
            rows = self.rows if self.is_squared else matrices.scale_rows(self.rows, np.sqrt(self.weights))
            squares = matrices.squared_norms(rows, 0)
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
        """Entries of Dw below the rounding of w count as zero, since no stored w could do better."""
        moves, structure = np.abs(self.structure.D @ w), self.structure
        if not structure.is_edge.all():
            moves[moves < 8 * matrices.EPSILON * (np.abs(w) @ structure.sizes)] = 0
        return self.data_term(self.rows @ w) + self.alpha * float(moves.sum())

    def lower_bound(self, w: Array, slopes: Array, duals: Array) -> float:
        """The dual objective, after (θ, u) is brought within its bounds; or 0 if it then is not feasible."""
        if not self.is_squared:
            slopes = -self.targets * np.clip(-self.targets * slopes, 0, self.weights)
        pull, structure = slopes @ self.rows, self.structure
        size = matrices.norm(slopes / np.sqrt(self.weights))
        rounding = 1e-14 * (self.null_objective**0.5 + np.sqrt(self.curvatures) @ np.abs(w))
        allowed = np.sqrt(self.curvatures) * (_FEASIBLE * size + rounding)
        allowed += 1e-13 * (structure.sizes @ np.minimum(np.abs(duals), self.alpha))
        largest, bound = np.abs(duals).max(initial=0), 0.0
        for scale in {1.0, self.alpha / largest if largest > self.alpha else 1.0}:
            bounded = np.clip(scale * duals, -self.alpha, self.alpha)
            miss = np.abs(scale * pull + structure.transpose @ bounded)
            if np.all(miss <= allowed):
                bound = max(bound, self._dual_objective(scale * slopes) - miss @ np.abs(w))
        return bound

    def _dual_objective(self, slopes: Array) -> float:
        if self.is_squared:
            return float(-slopes @ (self.targets + slopes / 2))
        shares = np.minimum(np.abs(slopes) / self.weights, 1)
        if isinstance(self.loss, losses.Hinge):
            return float(self.weights @ shares)
        return float(self.weights @ (special.entr(shares) + special.entr(1 - shares)))


class Bracket:
    """The best primal and dual points so far. The optimum lies between their objectives."""

    def __init__(self, task: Task) -> None:
        self.task, self.iterations = task, 0
        self.w, self.upper = np.zeros(task.structure.n), task.null_objective
        self.slopes, self.duals, self.lower = np.zeros(len(task.targets)), np.zeros(task.structure.m), 0.0

    @property
    def gap(self) -> float:
        excess = self.upper - self.lower
        return excess / max(self.upper, FLOOR * self.task.null_objective) if excess > 0 else 0.0

    def offer_primal(self, w: Array) -> None:
        if (objective := self.task.objective(w)) < self.upper:
            self.w, self.upper = w, objective

    def offer_dual(self, w: Array, slopes: Array, duals: Array) -> None:
        if (bound := self.task.lower_bound(w, slopes, duals)) > self.lower:
            self.slopes, self.duals, self.lower = slopes, duals, bound

    def solution(self) -> Solution:
        return Solution(self.w, self.slopes, self.duals, self.gap, self.iterations)

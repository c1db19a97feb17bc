"""A loss known only by its second-order model, as it is when the rows are no longer at hand."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from oadm import losses
from oadm._linalg import matrices
from oadm._support.types import Array

from . import pivoting
from .solve import solve
from .structure import Structure
from .task import Solution, Task

_TOL, _MAX_ITER = 1e-9, 1000  # far below any gap that is asked of the Newton steps around it


class Quadratic(NamedTuple):
    """gradient·(w − point) + ½(w − point)ᵀ·hessian·(w − point)."""

    point: Array
    gradient: Array
    hessian: Array

    @classmethod
    def flat(cls, n: int) -> "Quadratic":
        return cls(np.zeros(n), np.zeros(n), np.zeros((n, n)))

    def about(self, point: Array) -> "Quadratic":
        """The same function, up to a constant."""
        return Quadratic(point, self.gradient + self.hessian @ (point - self.point), self.hessian)

    def plus(self, other: "Quadratic") -> "Quadratic":
        gradient = self.about(other.point).gradient + other.gradient
        return Quadratic(other.point, gradient, self.hessian + other.hessian)

    def minimiser(
        self, structure: Structure, alpha: float, scales: Array, duals: Array
    ) -> tuple[Array, Array]:
        """argmin of this plus α‖D(scales·w)‖₁, and its duals. `duals` are those of a like problem."""
        if structure.is_lasso:
            w = pivoting.minimise(
                self.hessian, self.gradient, alpha * structure.column_sizes * scales, self.point
            )
            return w, -(self.about(w).gradient / scales)[structure.heads] / structure.D.data
        moments, start = np.zeros((structure.n + 1,) * 2), self.point * scales
        moments[:-1, :-1] = gram = self.hessian / scales / scales[:, None]
        moments[-1, :-1] = gram @ start - self.gradient / scales
        task = Task(losses.Squared(), *square_root(moments), structure, alpha, gram=gram)
        solution = solve(task, _TOL, _MAX_ITER, Solution.guess(start, duals))
        return solution.w / scales, solution.duals if alpha else np.zeros(structure.m)


def square_root(moments: Array) -> tuple[Array, Array]:
    """At most n + 1 rows and targets with these second moments, by a pivoted Cholesky factorisation."""
    n, squares = len(moments) - 1, moments.diagonal()[:-1]
    scales = np.sqrt(np.where(squares > 0, squares, 1.0))
    with matrices.threads_for(n):
        unit = (moments[:-1, :-1] / scales / scales[:, None]).T
        factor, order, rank, _ = linalg.lapack.dpstrf(unit, tol=1e-14)
    rank, order = rank if squares.any() else 0, order - 1
    rows, targets = np.zeros((rank + 1, n)), np.zeros(rank + 1)
    if rank:
        rows[:rank] = np.triu(factor[:rank])[:, np.argsort(order)] * scales
        pulls = (moments[-1, :-1] / scales)[order[:rank]]
        targets[:rank] = linalg.solve_triangular(factor[:rank, :rank], pulls, trans="T", check_finite=False)
    targets[rank] = np.sqrt(max(moments[-1, -1] - targets @ targets, 0))
    return rows, targets

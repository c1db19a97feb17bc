"""The augmented Lagrangian, whose two minimisations make up a round of ADM and of OADM."""

from functools import cached_property

from oadm._linalg.functions import call, provides
from oadm._linalg.subproblem import Subproblem
from oadm._problem import Constraint, Problem
from oadm._support.types import Array, Convex, Weights


class Lagrangian:
    """f(x) + g(z) + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖², which is (2); with a proximal term, (12).

    A minimisation with no closed form iterates from `near` to the tolerance `tol`.
    """

    def __init__(self, problem: Problem, n: int, tol: float) -> None:
        self.constraint, self._problem, self._tol = Constraint(problem, n), problem, tol
        self._is_prox = self.constraint.is_split and provides(problem.penalty, "prox")

    def argmin_x(self, f: Convex | None, z: Array, y: Array, rho: float, eta: Weights, near: Array) -> Array:
        """(13), with the proximal term ½ Σ ηᵢ(xᵢ − nearᵢ)². At η = 0 it is (3)."""
        A, B, c = self.constraint.A, self.constraint.B, self.constraint.c
        pull = A.T @ (rho * (z if self.constraint.is_split else c - B @ z) - y) + eta * near
        return self._for_x.solve(f, pull, rho, eta, near)

    def argmin_z(self, x: Array, y: Array, rho: float, near: Array) -> Array:
        """(14), which is (4). Where z = Ax it is the prox of g, as in (29)."""
        A, g = self.constraint.A, self._problem.penalty
        if self._is_prox:
            return call(g, "prox", A @ x + y / rho, 1 / rho)
        pull = self.constraint.B.T @ (rho * (self.constraint.c - A @ x) - y)
        return self._for_z.solve(g, pull, rho, 0.0, near)

    @cached_property
    def _for_x(self) -> Subproblem:
        return Subproblem("x", self.constraint.A, self._problem.domain, self._tol)

    @cached_property
    def _for_z(self) -> Subproblem:
        return Subproblem("z", self.constraint.B, None, self._tol)

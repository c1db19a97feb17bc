"""The augmented Lagrangian, whose two minimisations make up a round of ADM and of OADM."""

from functools import cached_property

from oadm import penalties
from oadm._compiled.case import Objective
from oadm._linalg.functions import Batch, CheckedFunction, RowLoss
from oadm._linalg.subproblem import Quadratic, Subproblem
from oadm._problem import Constraint, Problem
from oadm._support.types import Array, Convex, Weights
from oadm.losses import Loss


class Lagrangian:
    """f(x) + g(z) + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖², which is (2); with a proximal term, (12).

    As a function of x or of z alone, it is f or g plus a quadratic. `Subproblem` minimises such a sum: in
    closed form if it can, and otherwise by iterating from `near` to the tolerance `tol`.
    """

    def __init__(self, problem: Problem, n: int, tol: float) -> None:
        self.constraint = Constraint(problem, n)
        self.tol = tol
        self.g = as_checked_function(problem.penalty, self.constraint.z_size)
        self.domain = None if problem.domain is None else as_checked_function(problem.domain, n)
        self.row_loss: RowLoss | None = None
        if isinstance(problem.loss, Loss):
            self.row_loss = problem.loss._as_row_loss()
        elif problem.loss is not None:
            as_checked_function(problem.loss, n)  # to check its size

    def argmin_x(
        self, f: Batch | CheckedFunction | None, z: Array, y: Array, rho: float, eta: Weights, near: Array
    ) -> Array:
        """(13), with the proximal term ½ Σ ηᵢ(xᵢ − nearᵢ)². At η = 0 it is (3)."""
        constraint = self.constraint
        c_less_Bz = z if constraint.is_split else constraint.c - constraint.B @ z
        rhs = constraint.A_transposed(rho * c_less_Bz - y) + eta * near
        return self._x_update.solve(f, Quadratic(rho, eta, rhs), near)

    def argmin_z(self, x: Array, y: Array, rho: float, near: Array) -> Array:
        """(14), which is (4)."""
        constraint = self.constraint
        Ax = x if constraint.is_identity else constraint.A @ x
        if constraint.is_split and self.g.has_prox:
            return self.g.prox(Ax + y / rho, 1 / rho)  # (29)
        rhs = constraint.B.T @ (rho * (constraint.c - Ax) - y)
        return self._z_update.solve(self.g, Quadratic(rho, 0.0, rhs), near)

    def objective(self, loss: RowLoss) -> Objective:
        """The problem, for the compiled layer."""
        return Objective(loss, self.g.terms, self.constraint, has_domain=self.domain is not None)

    def set_tolerance(self, tol: float) -> None:
        if tol != self.tol:
            self.tol = tol
            vars(self).pop("_x_update", None)
            vars(self).pop("_z_update", None)

    @cached_property
    def _x_update(self) -> Subproblem:
        return Subproblem("x", self.constraint.A, self.domain, self.tol)

    @cached_property
    def _z_update(self) -> Subproblem:
        return Subproblem("z", self.constraint.B, None, self.tol)


def as_checked_function(function: Convex, size: int) -> CheckedFunction:
    """A penalty, a set or a `Function` of a variable of this size, as the inner solvers take it."""
    if isinstance(function, penalties.Penalty):
        function._check_size(size)
        function._check_value(size)
    return penalties._as_checked(function)

"""The problem (1) that every solver takes, and its constraint."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oadm import penalties
from oadm._linalg.constraint import LinearConstraint
from oadm._linalg.convergence import Residuals
from oadm._linalg.functions import check_function, provides
from oadm._linalg.matrices import norm
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.types import Array
from oadm.losses import Loss


@dataclass(frozen=True)
class Function:
    """Your own convex fₜ or g: a value, and a prox or a gradient. Any object with such methods serves too.

    Parameters
    ----------
    value : callable
        `value(x)` is the function at x.
    prox : callable, optional
        The proximal operator: `prox(v, step)` is argmin f(x) + ‖x − v‖²/(2·step). The exact update (13) needs
        it, unless the function is smooth and has a gradient.
    gradient : callable, optional
        `gradient(x)`. The linearised update (16) needs it, and takes any subgradient.
    smoothness : float, optional
        A Lipschitz constant of the gradient, which lets (16) choose η by itself.

    Examples
    --------
    >>> ball = Function(
    ...     value=lambda z: 0.0 if z @ z <= 1 + 1e-9 else np.inf,
    ...     prox=lambda v, step: v / max(1.0, np.linalg.norm(v)),
    ... )
    >>> ball.prox(np.array([3.0, 4.0]), 1.0)
    array([0.6, 0.8])
    """

    value: Callable[[Array], float]
    prox: Callable[[Array, float], Array] | None = None
    gradient: Callable[[Array], Array] | None = None
    smoothness: float | None = None

    def __post_init__(self) -> None:
        check_function("a Function", self)
        if self.smoothness is not None:
            checks.number("smoothness", self.smoothness)


@dataclass(frozen=True, eq=False)
class Problem:
    """The paper's (1): min Σ fₜ(x) + g(z) subject to Ax + Bz = c, with x in a convex set.

    Parameters
    ----------
    loss : Loss, Penalty or Function, optional
        With one of `oadm.losses`, fₜ comes from a row and its target. A penalty or a `Function` is fₜ in
        every round. Leave it out if each round brings its own.
    penalty : Penalty or Function, optional
        g, such as one of `oadm.penalties`. By default 0.
    A, B : array_like or sparse matrix, optional
        The constraint's matrices, and not the data. By default I and −I, so that x = z. For the generalised
        lasso (31), A is D.
    c : array_like, optional
        The constraint's right-hand side. By default 0.
    domain : Box, Simplex or Function, optional
        The set that x stays in. Its prox must be the projection. By default x is free.

    Examples
    --------
    The total-variation problem (31):

    >>> from oadm import losses, operators, penalties
    >>> problem = Problem(losses.Squared(), penalties.L1(0.001), A=operators.total_variation(1000))
    """

    loss: Any = None
    penalty: Any = None
    A: Any = None
    B: Any = None
    c: Any = None
    domain: Any = None

    def __post_init__(self) -> None:
        if self.loss is not None and not isinstance(self.loss, Loss):
            check_function("loss", self.loss)

        if self.penalty is None:
            object.__setattr__(self, "penalty", penalties.Zero())
        if isinstance(self.penalty, Loss):
            raise UnsupportedError("a loss of rows cannot be the penalty; use oadm.penalties or a Function")
        check_function("penalty", self.penalty)

        can_be_domain = penalties._may_be_a_set(self.domain) and provides(self.domain, "prox")
        if self.domain is not None and not can_be_domain:
            raise UnsupportedError("domain must be Box, Simplex or a Function whose prox is a projection")

        heights = {}
        for name, check in (("A", checks.matrix), ("B", checks.matrix), ("c", checks.vector)):
            if getattr(self, name) is not None:
                checked = check(name, getattr(self, name))
                object.__setattr__(self, name, checked)
                heights[name] = checked.shape[0]
        if len(set(heights.values())) > 1:
            raise ValueError(f"A, B and c must have the same number of rows, got {heights}")


def length_of_x(problem: Problem) -> int | None:
    """The length of x if the constraint fixes it, and else None."""
    if problem.A is not None:
        return problem.A.shape[1]
    if problem.B is not None:
        return problem.B.shape[0]
    if problem.c is not None:
        return len(problem.c)
    return None


class Constraint(LinearConstraint):
    """A problem's Ax + Bz = c, with the defaults filled in for an x of length n.

    Attributes
    ----------
    A, B
        They multiply as matrices do: `A @ x`, `A.T @ y`.
    c : ndarray
    n, z_size, m : int
        The lengths of x, z and y.
    """

    def __init__(self, problem: Problem, n: int) -> None:
        expected = length_of_x(problem)
        if expected not in (None, n):
            raise ValueError(f"x has {expected} entries in the constraint, but {n} columns were given")
        super().__init__(problem.A, problem.B, problem.c, n)
        self.problem = problem

    @property
    def is_invertible(self) -> bool:
        """Whether A is invertible."""
        return self.is_identity or self.is_total_variation or self.A.inverse is not None

    def violation(self, x: Array, z: Array) -> Array:
        """Ax + Bz − c."""
        if self.is_identity:
            return x - z
        if self.is_split:
            return self.A @ x - z
        return self.A @ x + self.B @ z - self.c

    def feasible_x(self, z: Array) -> Array:
        """The x̂ of §5, with Ax̂ + Bz = c."""
        if self.is_identity:
            return z.copy()
        if self.is_total_variation:
            return np.cumsum(z[::-1])[::-1]
        return self.A_inverse(self.c - self.B @ z)

    def gradient_in_z(self, gradient: Array) -> Array:
        """The gradient of f(x̂) in z, from that of f in x: the change of variable of (35)."""
        if self.is_identity:
            return gradient
        return -(self.B.T @ self.A_inverse(gradient, "T"))

    def A_inverse(self, right: Array, transposed: str = "N") -> Array:
        """A⁻¹ times `right`; or A⁻ᵀ, if `transposed` is "T"."""
        if self.A.inverse is None:
            raise UnsupportedError(
                f"the feasible x of §5 needs an invertible A, and this {self.m} × {self.n} A is not; "
                "use x and the regret R1 instead"
            )
        return self.A.inverse.solve(right, transposed)

    def residuals(
        self, x: Array, z: Array, y: Array, before: Array, rho: float, abs_tol: float = 0, rel_tol: float = 1
    ) -> Residuals:
        """Boyd's, after z moved from `before`. With the defaults, a tolerance is its residual's scale."""
        if self.is_split:  # B = −I and c = 0
            Ax = x if self.is_identity else self.A @ x
            primal = norm(Ax - z)
            primal_size = max(norm(Ax), norm(z))
            Bz_change = z - before  # but for its sign
        else:
            Ax = self.A @ x
            Bz = self.B @ z
            primal = norm(Ax + Bz - self.c)
            primal_size = max(norm(Ax), norm(Bz), norm(self.c))
            Bz_change = self.B @ (z - before)
        return Residuals(
            primal=primal,
            primal_tolerance=self.m**0.5 * abs_tol + rel_tol * primal_size,
            dual=rho * norm(self.A_transposed(Bz_change)),
            dual_tolerance=self.n**0.5 * abs_tol + rel_tol * norm(self.A_transposed(y)),
        )

    def A_transposed(self, vector: Array) -> Array:
        """Aᵀ times the vector. If A = I it is that very array, not a copy."""
        return vector if self.is_identity else vector @ self.A

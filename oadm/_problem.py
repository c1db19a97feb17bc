"""The problem that every solver takes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from oadm._linalg.functions import check_function, provides
from oadm._linalg.matrices import Operator, norm
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.types import Array
from oadm.losses import Loss
from oadm.penalties import Box, Penalty, Simplex, Zero


@dataclass(frozen=True)
class Function:
    """Your own convex fₜ or g: a value, and a prox or a gradient. Any object with such methods serves too.

    `prox(v, step)` is argmin f(x) + ‖x − v‖²/(2·step). The exact update (13) needs a prox or the gradient of
    a smooth function; the linearised update (16) takes any subgradient. `smoothness`, a Lipschitz constant
    of the gradient, lets (16) choose η by itself.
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
    """min Σ fₜ(x) + g(z) subject to Ax + Bz = c and x in `domain`: the paper's (1).

    `loss` is one of `oadm.losses` (fₜ then comes from a row and a target), a penalty or a `Function`, or None
    if every round brings its own. `penalty` is g. Left out: g = 0, A = I, B = −I, c = 0, x is free.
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
            object.__setattr__(self, "penalty", Zero())
        if isinstance(self.penalty, Loss):
            raise UnsupportedError("a loss of rows cannot be the penalty; use oadm.penalties or a Function")
        check_function("penalty", self.penalty)
        if self.domain is not None:
            builtin = isinstance(self.domain, Penalty) and not isinstance(self.domain, Box | Simplex)
            if builtin or not provides(self.domain, "prox"):
                raise UnsupportedError("domain must be Box, Simplex or a Function whose prox is a projection")
        heights = {}
        for name, check in (("A", checks.matrix), ("B", checks.matrix), ("c", checks.vector)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check(name, getattr(self, name)))
                heights[name] = getattr(self, name).shape[0]
        if len(set(heights.values())) > 1:
            raise ValueError(f"A, B and c must have the same number of rows, got {heights}")

    @property
    def _size(self) -> int | None:
        """The length of x, if the constraint fixes it."""
        if self.A is not None:
            return self.A.shape[1]
        return next((part.shape[0] for part in (self.B, self.c) if part is not None), None)


class Residuals(NamedTuple):
    """Boyd's ‖Ax + Bz − c‖ and ρ‖AᵀB(zₜ₊₁ − zₜ)‖, and the tolerances of his stopping rule (his §3.3)."""

    primal: float
    primal_tolerance: float
    dual: float
    dual_tolerance: float


class Constraint:
    """Ax + Bz = c, with the defaults filled in for an x of length n."""

    def __init__(self, problem: Problem, n: int) -> None:
        if problem._size not in (None, n):
            raise ValueError(f"x has {problem._size} entries in the constraint, but {n} columns were given")
        self.n = n
        self.m = n if problem.A is None else problem.A.shape[0]
        self.c = np.zeros(self.m) if problem.c is None else problem.c
        self.z_size = self.m if problem.B is None else problem.B.shape[1]
        self.problem, self._c_size = problem, 0.0 if problem.c is None else norm(self.c)
        for part, size in ((problem.loss, n), (problem.domain, n), (problem.penalty, self.z_size)):
            if isinstance(part, Penalty):
                part._check_size(size)
        #: z = Ax, the generalised lasso's constraint; and x = z, the lasso's.
        self.is_split = (problem.B is None or self.B.is_identity(-1.0)) and not self.c.any()
        self.is_identity = self.is_split and (problem.A is None or self.A.is_identity())
        self.is_total_variation = self.is_split and not self.is_identity and self.A.is_total_variation()

    @cached_property
    def A(self) -> Operator:
        return Operator.identity(self.n) if self.problem.A is None else Operator(self.problem.A)

    @cached_property
    def B(self) -> Operator:
        return Operator.identity(self.m, -1.0) if self.problem.B is None else Operator(self.problem.B)

    @property
    def is_invertible(self) -> bool:
        return self.is_identity or self.is_total_variation or self.A.inverse is not None

    def violation(self, x: Array, z: Array) -> Array:
        if self.is_identity:
            return x - z
        return self.A @ x - z if self.is_split else self.A @ x + self.B @ z - self.c

    def feasible_x(self, z: Array) -> Array:
        """The x̂ of §5, with Ax̂ + Bz = c."""
        if self.is_identity:
            return z.copy()
        if self.is_total_variation:
            return np.cumsum(z[::-1])[::-1]
        return self.A_inverse(self.c - self.B @ z)

    def in_z(self, gradient: Array) -> Array:
        """The gradient of f(x̂) in z, from that of f in x: the change of variable of (35)."""
        return gradient if self.is_identity else -(self.B.T @ self.A_inverse(gradient, "T"))

    def A_inverse(self, right: Array, transposed: str = "N") -> Array:
        if self.A.inverse is None:
            raise UnsupportedError(
                f"the feasible x of §5 needs an invertible A, and this {self.m} × {self.n} A is not; "
                "use x and the regret R1 instead"
            )
        return self.A.inverse.solve(right, transposed)

    def residuals(
        self, x: Array, z: Array, y: Array, before: Array, rho: float, abs_tol: float = 0, rel_tol: float = 1
    ) -> Residuals:
        """After z moved from `before`. By default the tolerances are the sizes that they scale with."""
        if self.is_identity:
            Ax, Bz, moved, pull = x, -z, z - before, y
        elif self.is_split:
            Ax, Bz, moved, pull = self.A @ x, -z, (z - before) @ self.A, y @ self.A
        else:
            Ax, Bz, moved, pull = self.A @ x, self.B @ z, (self.B @ (z - before)) @ self.A, y @ self.A
        primal, size = (
            norm(Ax + Bz if self.is_split else Ax + Bz - self.c),
            max(norm(Ax), norm(Bz), self._c_size),
        )
        primal_tol, dual_tol = (
            self.m**0.5 * abs_tol + rel_tol * size,
            self.n**0.5 * abs_tol + rel_tol * norm(pull),
        )
        return Residuals(primal, primal_tol, rho * norm(moved), dual_tol)

"""The problem that every solver takes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from oadm import _checks, _linalg
from oadm._checks import Array
from oadm._errors import UnsupportedError
from oadm._linalg import Operator, norm
from oadm.losses import Loss
from oadm.penalties import Box, Penalty, Simplex, Zero, _Separable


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
            _checks.number("smoothness", self.smoothness)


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
        for name, check in (("A", _checks.matrix), ("B", _checks.matrix), ("c", _checks.vector)):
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

    @property
    def _kernel_model(self) -> Any:
        """(kind of loss, ridge, l1, l2), if those four numbers are the whole objective; otherwise None."""
        loss, penalty = self.loss, self.penalty
        if not isinstance(loss, Loss) or not isinstance(penalty, _Separable) or self.domain is not None:
            return None
        l1, l2, _, _ = penalty._terms
        return None if penalty._bounded or np.ndim(l1) or np.ndim(l2) else (loss._kind, loss.ridge, l1, l2)


class Constraint:
    """Ax + Bz = c, with the defaults filled in for an x of length n."""

    def __init__(self, problem: Problem, n: int) -> None:
        if problem._size not in (None, n):
            raise ValueError(f"x has {problem._size} entries in the constraint, but {n} columns were given")
        self.n = n
        self.m = n if problem.A is None else problem.A.shape[0]
        self.c = np.zeros(self.m) if problem.c is None else problem.c
        self.z_size = self.m if problem.B is None else problem.B.shape[1]
        self._problem = problem
        for part, size in ((problem.loss, n), (problem.domain, n), (problem.penalty, self.z_size)):
            if isinstance(part, Penalty):
                part._check_size(size)
        #: z = Ax, the generalised lasso's constraint; and x = z, the lasso's.
        self.is_split = (problem.B is None or self.B.is_identity(-1.0)) and not self.c.any()
        self.is_identity = self.is_split and (problem.A is None or self.A.is_identity())
        self.is_total_variation = self.is_split and not self.is_identity and self.A.is_total_variation()

    @cached_property
    def A(self) -> Operator:
        given = self._problem.A
        return Operator(_linalg.diagonal_matrix(np.ones(self.n)) if given is None else given)

    @cached_property
    def B(self) -> Operator:
        given = self._problem.B
        return Operator(_linalg.diagonal_matrix(-np.ones(self.m)) if given is None else given)

    def feasible_x(self, z: Array) -> Array:
        """The x̂ of §5, with Ax̂ + Bz = c."""
        if self.is_identity:
            return z.copy()
        if self.is_total_variation:
            return np.cumsum(z[::-1])[::-1]
        if self.A.inverse is None:
            raise UnsupportedError(
                f"the feasible x of §5 needs an invertible A, and this {self.m} × {self.n} A is not; "
                "use x and the regret R1 instead"
            )
        return self.A.inverse.solve(self.c - self.B.apply(z))

    def residuals(self, x: Array, z: Array, y: Array, z_before: Array, rho: float) -> tuple[float, ...]:
        """Boyd's primal and dual residuals (his §3.3), and the sizes that their tolerances scale with."""
        if self.is_identity:
            return norm(x - z), rho * norm(z - z_before), max(norm(x), norm(z)), norm(y)
        if self.is_split:
            Ax, moved = self.A.apply(x), self.A.adjoint(z - z_before)
            return norm(Ax - z), rho * norm(moved), max(norm(Ax), norm(z)), norm(self.A.adjoint(y))
        Ax, Bz = self.A.apply(x), self.B.apply(z)
        moved = self.A.adjoint(self.B.apply(z - z_before))
        primal_size = max(norm(Ax), norm(Bz), norm(self.c))
        return norm(Ax + Bz - self.c), rho * norm(moved), primal_size, norm(self.A.adjoint(y))


def provides(function: Any, method: str) -> bool:
    return callable(getattr(function, method, None))


def check_function(name: str, function: Any) -> None:
    if isinstance(function, type):
        raise ValueError(f"{name} must be an instance: write {function.__name__}(...)")
    if not provides(function, "value") or not (provides(function, "prox") or provides(function, "gradient")):
        raise ValueError(f"{name} needs a value, and a prox or a gradient; got {function!r}")


def call(function: Any, method: str, point: Array, *arguments: Any) -> Array:
    """A prox or a gradient, with the answer of a user's function checked."""
    if isinstance(function, Penalty):
        return getattr(function, method)(point, *arguments)
    answer = _checks.vector(f"the {method}'s result", getattr(function, method)(point.copy(), *arguments))
    if answer.shape != point.shape:
        raise ValueError(f"the {method} returned shape {answer.shape} for a point of shape {point.shape}")
    return answer

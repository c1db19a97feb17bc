"""The online alternating direction method."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from oadm import divergences, schedules
from oadm._compiled.case import Case, Sizes
from oadm._online import OnlineSolver, RoundLoss, Vectors
from oadm._problem import Problem
from oadm._support.errors import UnsupportedError
from oadm._support.types import Array
from oadm.divergences import Divergence, Entropy
from oadm.penalties import Simplex
from oadm.schedules import Schedule

# Each x-update, and the name of its fast routes.
_X_UPDATES = {"exact": "OADM", "linearized": "linearized OADM", "linearized_at_z": None}


class OADM(OnlineSolver):
    """Online ADM for min Σ fₜ(x) + g(z) subject to Ax + Bz = c. Each round is one pass through

        x ← argmin fₜ(x) + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖² + η B_φ(x, xₜ)     (13)
        z ← argmin g(z) + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖²                     (14)
        y ← y + ρ(Ax + Bz − c)                                                       (15)

    `rho` and `eta` are numbers or schedules of t, and `divergence` is B_φ. `x_update` may replace (13) by

        "linearized":       x ← argmin ⟨fₜ′(xₜ) + Aᵀ(y + ρ(Axₜ + Bz − c)), x⟩ + η B_φ(x, xₜ)     (16)
        "linearized_at_z":  x ← z − (fₜ′(z) + y)/ρ, for x = z and η = 0, which is FOBOS           (28)

    Left out, η is √t for (13). For (16) it is (ρ‖A‖² + ridge + √t·L)/α, with L the largest ‖aₛ‖² so far:
    enough for the proximal term to cover everything that was linearised.

    See `OnlineSolver` for `average`, `inner_tol` and `blow_up`.
    """

    def __init__(
        self,
        problem: Problem,
        rho: Schedule = 1.0,
        eta: Schedule | None = None,
        *,
        x_update: str = "exact",
        divergence: Divergence | None = None,
        x0: ArrayLike | None = None,
        average: bool = False,
        inner_tol: float = 1e-10,
        blow_up: float = 1e10,
    ) -> None:
        if x_update not in list(_X_UPDATES):
            raise ValueError(f"x_update must be one of {tuple(_X_UPDATES)}, got {x_update!r}")
        if eta is None and x_update != "linearized":
            eta = schedules.Sqrt(1.0) if x_update == "exact" else 0.0
        self._x_update, self._divergence = x_update, divergences._checked(divergence)
        self._rho = schedules._checked("rho", rho, positive=True)
        self._eta = None if eta is None else schedules._checked("eta", eta, positive=x_update == "linearized")
        super().__init__(problem, x0=x0, average=average, inner_tol=inner_tol, blow_up=blow_up)
        self._started()
        if isinstance(self._divergence, Entropy):
            if x_update != "linearized":
                raise UnsupportedError("Entropy has no exact x-update; use x_update='linearized'")
            if not isinstance(problem.domain, Simplex | None):
                raise UnsupportedError("Entropy keeps x on the simplex; use domain=Simplex() or Euclidean")

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        rho, phi = self._rho_at(t), self._divergence
        if self._eta is None:
            _, eta = self._tuned(f, t)
        else:
            eta = schedules._at("eta", self._eta, t, positive=self._x_update == "linearized")
        if self._x_update == "exact":
            x = self.argmin_x(f, z, y, rho, eta * phi._weights, near=x)  # (13)
        elif self._x_update == "linearized":
            gradient = f.gradient(x) + self.coupling(x, z, y, rho)
            x = phi._descend(x, gradient, 1 / eta, self._problem.domain, self._inner_tol)  # (16)
        else:
            x = z - (f.gradient(z) + y) / rho  # (28)
        z = self.argmin_z(x, y, rho)  # (14)
        y = y + rho * self.violation(x, z)  # (15)
        return x, z, y

    def start(self) -> dict[str, Array]:
        at_z = self.constraint.is_identity and schedules._is_zero(self._eta) and self._problem.domain is None
        if self._x_update == "linearized_at_z" and not at_z:
            raise UnsupportedError("(28) needs x = z, eta = 0 and no domain; use x_update='linearized'")
        vectors = super().start() | {"x": self._divergence._start(self._x0, self.constraint.n)}
        return vectors | ({"smoothness": np.zeros(1)} if self._eta is None else {})

    @property
    def x_feasible(self) -> Array:
        """The x̂ of §5, with Ax̂ + Bz = c. Needs an invertible A."""
        return self.constraint.feasible_x(self.z) if self._run else np.zeros(0)

    def _rho_at(self, t: int) -> float:
        return schedules._at("rho", self._rho, t, positive=True)

    def _covering(self, t: Array, sizes: Sizes) -> tuple[Array, Array]:
        """ρ, and the default η of (16)."""
        rho, ridge = schedules._over("rho", self._rho, t), getattr(self._problem.loss, "ridge", 0.0)
        return rho, (rho * self._A_norm + ridge + np.sqrt(t) * sizes.smoothness) / self._divergence.alpha

    def _case(self) -> Case:
        case = Case(_X_UPDATES[self._x_update], self.constraint, "Raise eta or rho", self._rho)
        case = replace(case, divergence=self._divergence, tol=self._inner_tol)
        return replace(case, tuning=self._covering) if self._eta is None else replace(case, eta=self._eta)

"""The online alternating direction method."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from oadm import divergences, schedules
from oadm._compiled.case import Algorithm, Method, Tuning
from oadm._online import OnlineSolver
from oadm._problem import Problem
from oadm._run import RoundLoss, Vectors
from oadm._support.errors import UnsupportedError
from oadm._support.overrides import overridden
from oadm._support.parameter import Parameter
from oadm._support.settings import Setting, SharedWithMethod
from oadm._support.state import RowStatistics
from oadm._support.types import Array, Weights
from oadm.divergences import Divergence, Entropy
from oadm.penalties import Simplex
from oadm.schedules import Schedule

_X_UPDATES = ("exact", "linearized", "linearized_at_z")
_NEEDS_OF_28 = "x_update='linearized_at_z' needs x = z, eta = 0 and no domain; use x_update='linearized'"


class OADM(OnlineSolver):
    """Online ADM, or online ADMM, for min Σ fₜ(x) + g(z) subject to Ax + Bz = c. A round is one pass through

        x ← argmin fₜ(x) + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖² + η B_φ(x, xₜ)     (13)
        z ← argmin g(z) + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖²                     (14)
        y ← y + ρ(Ax + Bz − c)                                                       (15)

    Two linearised updates may replace (13):

        x ← argmin ⟨fₜ′(xₜ) + Aᵀ(y + ρ(Axₜ + Bz − c)), x⟩ + η B_φ(x, xₜ)             (16)
        x ← z − (fₜ′(z) + y)/ρ,  for x = z and η = 0, which is FOBOS                 (28)

    Parameters
    ----------
    problem : Problem
        What to solve.
    rho : float or schedule
        ρ > 0, the weight of the constraint's quadratic term: a number, or a function of t.
    eta : float or schedule, optional
        η ≥ 0, the weight of the proximal term, likewise. By default it is √t for (13). For (16) it is
        (ρ‖A‖² + ridge + √t·L)/α, so that the proximal term has more curvature than all that was linearised.
        L is the largest ‖a‖² so far of a row a; for a batch, of their mean. α is the divergence's strong
        convexity, and ridge is the loss's.
    x_update : {"exact", "linearized", "linearized_at_z"}
        Which x-update to use: (13), (16) or (28), in that order.
    divergence : Divergence, optional
        The Bregman divergence B_φ, from `oadm.divergences`. By default ½‖x − xₜ‖².
    x0, z0, y0, average, inner_tol, blow_up
        As in `OnlineSolver`.

    Examples
    --------
    A lasso, whose z has exact zeros:

    >>> from oadm import losses, penalties
    >>> rows = np.random.default_rng(0).normal(size=(500, 3))
    >>> solver = OADM(Problem(losses.Squared(), penalties.L1(0.2)), rho=1.0, eta=schedules.Linear(1.0))
    >>> solver.update(rows, rows @ [2.0, 0.0, -1.0], passes=20).z.round(1)
    array([ 1.8,  0. , -0.8])
    """

    _advice = "Raise eta or rho"

    def __init__(
        self,
        problem: Problem,
        rho: Schedule = 1.0,
        eta: Schedule | None = None,
        *,
        x_update: str = "exact",
        divergence: Divergence | None = None,
        x0: ArrayLike | None = None,
        z0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
        average: bool = False,
        inner_tol: float = 1e-10,
        blow_up: float = 1e10,
    ) -> None:
        if x_update not in _X_UPDATES:
            raise ValueError(f"x_update must be one of {_X_UPDATES}, got {x_update!r}")
        self._x_update = x_update
        self._divergence = divergences._checked(divergence)
        self._rho = self._checked_rho(rho)
        self._eta = self._checked_eta(eta)
        super().__init__(problem, x0=x0, z0=z0, y0=y0, average=average, inner_tol=inner_tol, blow_up=blow_up)
        self._start_if_built_in()

        if isinstance(self._divergence, Entropy):
            if x_update != "linearized":
                raise UnsupportedError("Entropy has no exact x-update; use x_update='linearized'")
            is_simplex = isinstance(problem.domain, Simplex) and "prox" not in overridden(problem.domain)
            if problem.domain is not None and not is_simplex:
                raise UnsupportedError("Entropy keeps x on the simplex; use domain=Simplex() or Euclidean")

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        # For most built-in parts a kernel does the same in its place. OADM_COMPILED=0 turns the kernels off.
        rho = self._rho.at(t)
        eta = self._eta_of_round(f, rho, t)
        if self._x_update == "exact":
            assert not isinstance(self._divergence, Entropy)
            x = self.argmin_x(f, z, y, rho, eta * self._divergence.weights, near=x)  # (13)
        elif self._x_update == "linearized":
            gradient = f.gradient(x) + self.coupling(x, z, y, rho)
            domain = self._lagrangian.domain
            x = self._divergence._mirror_step(x, gradient, 1 / eta, domain, self._inner_tol)  # (16)
        else:
            x = z - (f.gradient(z) + y) / rho  # (28)
        z = self.argmin_z(x, y, rho)  # (14)
        y = y + rho * self.violation(x, z)  # (15)
        return x, z, y

    def start(self) -> dict[str, Array]:
        is_plain = self.constraint.is_identity and self._problem.domain is None
        if self._x_update == "linearized_at_z" and not is_plain:
            raise UnsupportedError(_NEEDS_OF_28)
        return super().start() | {"x": self._divergence._start("x0", self._x0, self.constraint.n)}

    @property
    def x_feasible(self) -> Array:
        """The x̂ of §5, with Ax̂ + Bz = c. It needs an invertible A."""
        if self._started() is None:
            return np.zeros(0)
        return self.constraint.feasible_x(self.z)

    def _eta_of_round(self, f: RoundLoss, rho: float, t: int) -> float:
        if self._eta is not None:
            return self._eta.at(t)
        state = self._current_state
        state.L = max(state.L, f.smoothness)
        return float(self._default_eta(rho, t, state.L))

    def _default_eta(self, rho: Weights, t: Weights, L: Weights) -> Weights:
        """The default η of (16), for one round or for an array of them."""
        A_squared_norm = self.constraint.A.squared_norm_bound or 1.0
        ridge = getattr(self._problem.loss, "ridge", 0.0)
        return (rho * A_squared_norm + ridge + np.sqrt(t) * L) / self._divergence.alpha

    # The settings.

    def _checked_rho(self, rho: Schedule) -> Parameter:
        return schedules._as_parameter("rho", rho, positive=True)

    def _checked_eta(self, eta: Schedule | None) -> Parameter | None:
        """None stands for the default of (16), which follows the rows."""
        if self._x_update == "linearized":
            if isinstance(eta, int | float) and eta == 0:
                raise UnsupportedError("eta must be positive for x_update='linearized', whose step is 1/eta")
            return None if eta is None else schedules._as_parameter("eta", eta, positive=True)
        if self._x_update == "exact":
            return schedules._as_parameter("eta", schedules.Sqrt(1.0) if eta is None else eta)
        parameter = schedules._as_parameter("eta", 0.0 if eta is None else eta)
        if not parameter.is_zero:
            raise UnsupportedError(_NEEDS_OF_28)
        return parameter

    rho = Setting(_checked_rho)
    eta = Setting(_checked_eta)
    x_update = Setting()
    divergence = Setting()
    step = SharedWithMethod(OnlineSolver.step)

    # For `trace`, `regret` and the compiled layer.

    def _regret_problem(self) -> Problem:
        if isinstance(self._divergence, Entropy):
            return replace(self._problem, domain=Simplex())
        return self._problem

    def _scheduled_rho(self, t: int) -> float:
        return self._rho.at(t)

    def _compiled_method(self) -> Method | None:
        metric = divergences._metric(self._divergence)
        if metric is None or self._x_update == "linearized_at_z":
            return None
        if self._x_update == "exact":
            return Method(Algorithm.OADM, self._rho, self._eta, metric=metric)
        if self._eta is not None:
            return Method(Algorithm.LINEARIZED_OADM, self._rho, self._eta, metric=metric)

        def rho_and_eta(statistics: RowStatistics) -> tuple[Array, Array]:
            rho = self._rho.over(statistics.t)
            return rho, np.asarray(self._default_eta(rho, statistics.t, statistics.L))

        return Method(Algorithm.LINEARIZED_OADM, tuning=Tuning(rho_and_eta, needs_L=True), metric=metric)

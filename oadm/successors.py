"""Four methods that followed OADM, for any A, B and c.

Below, dₜ is a subgradient of fₜ at xₜ, and q(x, z, y) = Aᵀ(y + ρ(Ax + Bz − c)). Unless a method says
otherwise, z and y follow (14) and (15). The first three papers answer with the mean iterate, `x_mean`.

Defaults come from the rows so far. L is their largest ‖a‖², Lₜ is L(1 + 0.1√(t/n)), μ is the loss's ridge,
and ρ is L/‖A‖². They suit a loss whose second derivative is at most 1; for a steeper one, give a `step`.
"""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from oadm import schedules
from oadm._compiled.case import Algorithm, Method, Tuning
from oadm._linalg import subproblem
from oadm._linalg.functions import Batch
from oadm._linalg.kernels import scalar
from oadm._online import OnlineSolver
from oadm._problem import Problem
from oadm._run import RoundLoss, Vectors
from oadm._support import checks
from oadm._support.parameter import Parameter
from oadm._support.settings import Setting, SharedWithMethod
from oadm._support.state import RowStatistics
from oadm._support.types import Array
from oadm.schedules import Schedule

__all__ = ["SVRGADM", "AdaptiveADM", "DualAveragingADM", "StochasticADM"]

# A step of 1/L is stable, and must then shrink like 1/√t. Of 1, 0.3, 0.1 and 0.03, this rate did best over
# three losses on generated rows, a9a and mushrooms.
_DECAY = 0.1

_SVRG_MARGIN = 4  # SVRG's analysis needs a step below 1/4L
_LOGISTIC_CURVATURE = 1 / 4  # the largest second derivative of that loss


class _Successor(OnlineSolver):
    """Its proximal term has the weight η, which is one over the step."""

    _advice = "Lower the step"
    _algorithm: ClassVar[Algorithm]
    _default_step_needs_G: ClassVar[bool] = False

    def __init__(
        self,
        problem: Problem,
        rho: Schedule | None = None,
        step: Schedule | None = None,
        *,
        x0: ArrayLike | None = None,
        z0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
        average: bool = True,
        inner_tol: float = 1e-10,
        blow_up: float = 1e10,
    ) -> None:
        self._rho = self._checked_rho(rho)
        self._step = self._checked_step(step)
        super().__init__(problem, x0=x0, z0=z0, y0=y0, average=average, inner_tol=inner_tol, blow_up=blow_up)
        self._ridge = getattr(problem.loss, "ridge", 0.0)

    def _update_z_and_y(self, x: Array, y: Array, rho: float) -> Vectors:
        z = self.argmin_z(x, y, rho)  # (14)
        y = y + rho * self.violation(x, z)  # (15)
        return x, z, y

    def _projected(self, x: Array) -> Array:
        """Onto the problem's domain."""
        domain = self._lagrangian.domain
        if domain is None:
            return x
        return subproblem.prox(domain, x, 1.0, x, self._inner_tol)

    # ρ and η. The formulas take arrays, so that the compiled layer can ask for many rounds at once.

    def _rho_and_eta_of_round(self, f: RoundLoss, t: int) -> tuple[float, float]:
        state = self._current_state
        tuning = self._tuning()
        if tuning.needs_L:
            state.L = max(state.L, f.smoothness)
        if tuning.needs_G:
            state.G = max(state.G, float(np.linalg.norm(f.gradient(np.zeros(self.constraint.n)))))
        rho, eta = self._rho_and_eta(state.statistics(t))
        return rho.item(), eta.item()

    def _tuning(self) -> Tuning:
        needs_L = self._rho is None or self._step is None
        needs_G = self._step is None and self._default_step_needs_G
        return Tuning(self._rho_and_eta, needs_L, needs_G)

    def _rho_and_eta(self, statistics: RowStatistics) -> tuple[Array, Array]:
        statistics = statistics._replace(
            L=np.where(statistics.L > 0, statistics.L, 1.0)
        )  # every row so far may be zero
        rho = statistics.L / self._A_squared_norm if self._rho is None else self._rho.over(statistics.t)
        step = self._default_step(statistics, rho) if self._step is None else self._step.over(statistics.t)
        return rho, 1 / step

    def _default_step(self, statistics: RowStatistics, rho: Array) -> Array:
        raise NotImplementedError

    def _growing_L(self, statistics: RowStatistics) -> Array:
        """Lₜ."""
        return statistics.L * (1 + _DECAY * np.sqrt(statistics.t / self.constraint.n))

    @property
    def _A_squared_norm(self) -> float:
        """A positive bound on ‖A‖²."""
        return self.constraint.A.squared_norm_bound or 1.0

    # The settings.

    def _checked_rho(self, rho: Schedule | None) -> Parameter | None:
        return None if rho is None else schedules._as_parameter("rho", rho, positive=True)

    def _checked_step(self, step: Schedule | None) -> Parameter | None:
        return None if step is None else schedules._as_parameter("step", step, positive=True)

    rho = Setting(_checked_rho)
    step_size = Setting(_checked_step, argument="step")
    step = SharedWithMethod(OnlineSolver.step, alias="step_size")

    # For `trace` and the compiled layer.

    def _scheduled_rho(self, t: int) -> float:
        rho, _ = self._rho_and_eta(self._current_state.statistics(t))
        return rho.item()

    def _compiled_method(self) -> Method | None:
        return Method(self._algorithm, tuning=self._tuning())


class StochasticADM(_Successor):
    """Ouyang, He, Tran and Gray (ICML 2013): (13) with fₜ linearised.

        x ← argmin ⟨dₜ, x⟩ + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖² + ‖x − xₜ‖²/2sₜ

    Parameters
    ----------
    problem : Problem
        What to solve.
    rho : float or schedule, optional
        ρ. By default L/‖A‖².
    step : float or schedule, optional
        The step size sₜ. By default 1/(Lₜ + μt). Its attribute is `step_size`, since `step` is a method.
    x0, z0, y0, average, inner_tol, blow_up
        As in `OnlineSolver`, but `average` is on by default.

    Examples
    --------
    >>> from oadm import losses
    >>> rows = np.random.default_rng(0).normal(size=(2000, 2))
    >>> StochasticADM(Problem(losses.Squared())).update(rows, rows @ [1.0, -2.0]).x.round(2)
    array([ 1., -2.])
    """

    _algorithm = Algorithm.STOCHASTIC_ADM

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        rho, eta = self._rho_and_eta_of_round(f, t)
        # The linear term only moves the centre of the proximal one.
        x = self.argmin_x(None, z, y, rho, eta, near=x - f.gradient(x) / eta)
        return self._update_z_and_y(x, y, rho)

    def _default_step(self, statistics: RowStatistics, rho: Array) -> Array:
        return 1 / (self._growing_L(statistics) + self._ridge * statistics.t)


class AdaptiveADM(_Successor):
    """Zhao, Yang, Zhang and Li (ICML 2015), in its diagonal form: `StochasticADM` with the proximal term

        (x − xₜ)ᵀHₜ(x − xₜ)/2s,   Hₜ = I + diag(√(d₁² + … + dₜ²))

    Parameters
    ----------
    problem : Problem
        What to solve.
    rho : float or schedule, optional
        ρ. By default L/‖A‖².
    step : float or schedule, optional
        The step size s. By default (1 + G)/(L + μ), where G is the largest ‖fₜ′(0)‖ so far. Its
        attribute is `step_size`.
    x0, z0, y0, average, inner_tol, blow_up
        As in `OnlineSolver`, but `average` is on by default.
    """

    _algorithm = Algorithm.ADAPTIVE_ADM
    _default_step_needs_G = True

    def start(self) -> dict[str, Array]:
        return super().start() | {"gradients": np.zeros(self.constraint.n)}  # the sum of their squares

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        rho, eta = self._rho_and_eta_of_round(f, t)
        d = f.gradient(x)
        self.memory["gradients"] += d**2
        weights = eta * (1 + np.sqrt(self.memory["gradients"]))
        x = self.argmin_x(None, z, y, rho, weights, near=x - d / weights)
        return self._update_z_and_y(x, y, rho)

    def _default_step(self, statistics: RowStatistics, rho: Array) -> Array:
        return (1 + statistics.G) / (statistics.L + self._ridge)


class DualAveragingADM(_Successor):
    """Suzuki's RDA-ADMM (ICML 2013). With bars for the means over rounds 1 to t,

        x ← x₀ − s₀√t (d̄ + q(x̄, z̄, ȳ))

    q is affine, so one sum of dₜ + q(xₜ, zₜ, yₜ) holds all the means.

    Parameters
    ----------
    problem : Problem
        What to solve.
    rho : float or schedule, optional
        ρ. By default L/‖A‖².
    step : float or schedule, optional
        s₀, and ρs₀‖A‖² should be below 1. By default √t/(Lₜ + μ + ρ‖A‖²), which settles at a constant. Its
        attribute is `step_size`.
    x0, z0, y0, average, inner_tol, blow_up
        As in `OnlineSolver`, but `average` is on by default.
    """

    _algorithm = Algorithm.DUAL_AVERAGING_ADM

    def start(self) -> dict[str, Array]:
        return super().start() | {"gradients": np.zeros(self.constraint.n)}

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        rho, eta = self._rho_and_eta_of_round(f, t)
        self.memory["gradients"] += f.gradient(x) + self.coupling(x, z, y, rho)
        x = -self.memory["gradients"] / eta
        if self._x0 is not None:
            x += self._x0
        return self._update_z_and_y(self._projected(x), y, rho)

    def _rho_and_eta(self, statistics: RowStatistics) -> tuple[Array, Array]:
        rho, eta = super()._rho_and_eta(statistics)
        return rho, eta * np.sqrt(statistics.t)  # s₀√t times the mean is the sum over √t/s₀

    def _default_step(self, statistics: RowStatistics, rho: Array) -> Array:
        return np.sqrt(statistics.t) / (
            self._growing_L(statistics) + self._ridge + rho * self._A_squared_norm
        )

    def _compiled_method(self) -> Method | None:
        return Method(self._algorithm, tuning=self._tuning(), centre=self._x0)


class SVRGADM(_Successor):
    """Zheng and Kwok (IJCAI 2016), for a smooth loss. z comes first, by (14); then, before (15),

        x ← xₜ − s(fₜ′(xₜ) − fₜ′(x̃) + f′(x̃) + q(xₜ, z, y))

    where f is the mean loss of all rows of a call to `update`, so give it all of them at once. The snapshot
    x̃ is the x before its first pass, its third, and so on. Each pass takes the rows in a new order.

    Parameters
    ----------
    problem : Problem
        What to solve.
    rho : float or schedule, optional
        ρ. By default L/‖A‖².
    step : float or schedule, optional
        The step size s. By default 1/(4(L + μ) + ρ‖A‖²), with L/4 for the logistic loss. Its
        attribute is `step_size`.
    seed : int
        The seed of the random order in which each pass takes the rows.
    x0, z0, y0, average, inner_tol, blow_up
        As in `OnlineSolver`.
    """

    _algorithm = Algorithm.SVRG_ADM

    def __init__(
        self,
        problem: Problem,
        rho: Schedule | None = None,
        step: Schedule | None = None,
        *,
        seed: int = 0,
        x0: ArrayLike | None = None,
        z0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
        average: bool = False,
        inner_tol: float = 1e-10,
        blow_up: float = 1e10,
    ) -> None:
        self._seed = checks.count("seed", seed, least=0)
        super().__init__(
            problem, rho, step, x0=x0, z0=z0, y0=y0, average=average, inner_tol=inner_tol, blow_up=blow_up
        )

    seed = Setting()

    @property
    def passes_read(self) -> int:
        """The passes over the rows so far, with one for each snapshot's gradient."""
        if not self.memory:
            return 0
        return int(self.memory["passes"].item())

    def start(self) -> dict[str, Array]:
        n = self.constraint.n
        return super().start() | {"snapshot": np.zeros(n), "gradients": np.zeros(n), "passes": np.zeros(1)}

    def begin_pass(self, f: Batch, number: int) -> Array:
        self.memory["passes"] += 1
        if number % 2 == 0:
            self.memory["snapshot"] = self.x
            self.memory["gradients"] = f.gradient(self.x)
            self.memory["passes"] += 1
        state = self._current_state
        state.L = max(state.L, float(f.squared_norms.max()))
        return np.random.default_rng([self._seed, self.t]).permutation(len(f.targets))

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        rho, eta = self._rho_and_eta_of_round(f, t)
        z = self.argmin_z(x, y, rho)  # (14)
        d = f.gradient(x) - f.gradient(self.memory["snapshot"]) + self.memory["gradients"]
        x = self._projected(x - (d + self.coupling(x, z, y, rho)) / eta)
        y = y + rho * self.violation(x, z)  # (15)
        return x, z, y

    def _default_step(self, statistics: RowStatistics, rho: Array) -> Array:
        loss = self._lagrangian.row_loss
        curvature = statistics.L
        if loss is not None and loss.kind == scalar.LOGISTIC:
            curvature = _LOGISTIC_CURVATURE * statistics.L
        return 1 / (_SVRG_MARGIN * (curvature + self._ridge) + rho * self._A_squared_norm)

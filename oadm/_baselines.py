"""OADM's relatives (§1, §6). With no dual variable, they work on z with x = A⁻¹(c − Bz), as in (35)."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from oadm import divergences, penalties, schedules
from oadm._compiled.case import Algorithm, Method
from oadm._linalg import iterative, subproblem
from oadm._online import OnlineSolver
from oadm._problem import Problem
from oadm._run import RoundLoss, Vectors
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.overrides import overridden
from oadm._support.parameter import Parameter
from oadm._support.settings import Setting, SharedWithMethod
from oadm._support.types import Array
from oadm.divergences import Divergence, Entropy
from oadm.schedules import Schedule

_DEFAULT_STEP = schedules.InverseSqrt(1.0)


class _Unconstrained(OnlineSolver):
    """Only z is kept, so a round returns x and y as it got them."""

    def start(self) -> dict[str, Array]:
        name = type(self).__name__
        if self._problem.domain is not None:
            raise UnsupportedError(f"{name} takes no domain for x; make the set the penalty, or use OADM")
        if not self.constraint.is_invertible:
            raise UnsupportedError(f"{name} needs an invertible A to remove the constraint; use OADM or ADM")
        return {"z": super().start()["z"]}


class COMID(_Unconstrained):
    """Composite objective mirror descent (Duchi et al., 2010):

        z ← argmin ⟨fₜ′(zₜ), z⟩ + g(z) + B_φ(z, zₜ)/step

    Parameters
    ----------
    problem : Problem
        What to solve. Its A must be invertible, and it can have no domain.
    step : float or schedule
        The step size: a positive number, or a function of t. Its attribute is `step_size`, since `step` is a
        method.
    divergence : Divergence, optional
        The Bregman divergence B_φ, from `oadm.divergences`. By default ½‖z − zₜ‖².
    z0, average, inner_tol, blow_up
        As in `OnlineSolver`.
    """

    _advice = "Lower the step"

    def __init__(
        self,
        problem: Problem,
        step: Schedule = _DEFAULT_STEP,
        divergence: Divergence | None = None,
        *,
        z0: ArrayLike | None = None,
        average: bool = False,
        inner_tol: float = 1e-10,
        blow_up: float = 1e10,
    ) -> None:
        self._step = self._checked_step(step)
        self._divergence = divergences._checked(divergence)
        super().__init__(problem, z0=z0, average=average, inner_tol=inner_tol, blow_up=blow_up)
        self._start_if_built_in()

        g = problem.penalty
        suits_entropy = isinstance(g, penalties.Simplex | penalties.Zero) and "prox" not in overridden(g)
        if isinstance(self._divergence, Entropy) and not suits_entropy:
            raise UnsupportedError("COMID with Entropy needs the penalty Simplex(); for others use OADM")

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        gradient = self.constraint.gradient_in_z(f.gradient(x))
        z = self._divergence._mirror_step(z, gradient, self._step.at(t), self._lagrangian.g, self._inner_tol)
        return x, z, y

    def start(self) -> dict[str, Array]:
        return super().start() | {"z": self._divergence._start("z0", self._z0, self.constraint.z_size)}

    def _checked_step(self, step: Schedule) -> Parameter:
        return schedules._as_parameter("step", step, positive=True)

    step_size = Setting(_checked_step, argument="step")
    step = SharedWithMethod(OnlineSolver.step, alias="step_size")
    divergence = Setting()

    def _regret_problem(self) -> Problem:
        if isinstance(self._divergence, Entropy):
            return replace(self._problem, penalty=penalties.Simplex())
        return self._problem

    def _compiled_method(self) -> Method | None:
        metric = divergences._metric(self._divergence)
        if metric is None:
            return None
        return Method(Algorithm.FOBOS, step=self._step, metric=metric)


class FOBOS(COMID):
    """Forward-backward splitting (Duchi and Singer, 2009), which is COMID with the Euclidean divergence:

        z ← prox_{step·g}(z − step·fₜ′(z))

    It is also OADM linearised as in (28), with ρ = 1/step.

    Parameters
    ----------
    problem : Problem
        What to solve. Its A must be invertible, and it can have no domain.
    step : float or schedule
        The step size: a positive number, or a function of t. Its attribute is `step_size`, since `step` is a
        method.
    z0, average, inner_tol, blow_up
        As in `OnlineSolver`.

    Examples
    --------
    >>> from oadm import losses
    >>> FOBOS(Problem(losses.Squared(), penalties.L1(0.5)), step=0.5).update([1.0, 0.1], 2.0).z
    array([0.75, 0.  ])
    """

    def __init__(
        self,
        problem: Problem,
        step: Schedule = _DEFAULT_STEP,
        *,
        z0: ArrayLike | None = None,
        average: bool = False,
        inner_tol: float = 1e-10,
        blow_up: float = 1e10,
    ) -> None:
        super().__init__(problem, step, z0=z0, average=average, inner_tol=inner_tol, blow_up=blow_up)


class ProjectedGradient(FOBOS):
    """Projected gradient descent, z ← P(z − step·fₜ′(z)): FOBOS where g is a convex set (§6).

    Parameters
    ----------
    problem, step, z0, average, inner_tol, blow_up
        As in `FOBOS`. The problem's penalty must be a set.
    """

    def start(self) -> dict[str, Array]:
        penalty = self._problem.penalty
        if not penalties._may_be_a_set(penalty):
            raise UnsupportedError(f"ProjectedGradient needs a set, not {type(penalty).__name__}; use FOBOS")
        return super().start()


class RDA(_Unconstrained):
    """Regularised dual averaging (Xiao, 2010, Algorithm 2), with ḡ the mean gradient so far:

        z ← argmin ⟨ḡ, z⟩ + g(z) + (γ/√t)(½‖z − z₀‖² + ρ‖z‖₁)

    For g = λ‖z‖₁ and z₀ = 0 that is −(√t/γ)·soft(ḡ, λ + γρ/√t), where soft is soft-thresholding.

    Parameters
    ----------
    problem : Problem
        What to solve. Its A must be invertible, and it can have no domain.
    gamma : float
        γ > 0. A larger one gives shorter steps.
    rho : float
        ρ ≥ 0, which makes early iterates sparser. A positive one needs `L1`, `ElasticNet`, `Box` or `Zero`.
    z0 : array_like, optional
        The first iterate, and the centre z₀ of the proximal term. By default zero.
    average, inner_tol, blow_up
        As in `OnlineSolver`.
    """

    _advice = "Raise gamma"

    def __init__(
        self,
        problem: Problem,
        gamma: float = 1.0,
        rho: float = 0.0,
        *,
        z0: ArrayLike | None = None,
        average: bool = False,
        inner_tol: float = 1e-10,
        blow_up: float = 1e10,
    ) -> None:
        super().__init__(problem, z0=z0, average=average, inner_tol=inner_tol, blow_up=blow_up)
        self._gamma = self._checked_gamma(gamma)
        self._rho = self._checked_rho(rho)
        self._start_if_built_in()

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        self.memory["gradients"] += self.constraint.gradient_in_z(f.gradient(x))
        step = t**0.5 / self._gamma
        point = -step * self.memory["gradients"] / t
        if self._z0 is not None:
            point += self._z0
        return x, self._prox_with_l1(point, step, near=z), y

    def start(self) -> dict[str, Array]:
        return super().start() | {"gradients": np.zeros(self.constraint.z_size)}

    def _prox_with_l1(self, point: Array, step: float, near: Array) -> Array:
        """That of step·g + ρ‖z‖₁."""
        g = self._lagrangian.g

        def prox_of_g(v: Array) -> Array:
            return subproblem.prox(g, v, step, near, self._inner_tol)

        def prox_of_l1(v: Array) -> Array:
            return penalties._soft_threshold(v, self._rho)

        if not self._rho:
            return prox_of_g(point)
        if g.terms is not None:  # for these penalties, the prox of the sum is one after the other
            return prox_of_g(prox_of_l1(point))
        return iterative.dykstra(prox_of_l1, prox_of_g, point, self._inner_tol)

    def _checked_gamma(self, gamma: float) -> float:
        return checks.number("gamma", gamma, positive=True)

    def _checked_rho(self, rho: float) -> float:
        rho = checks.number("rho", rho)
        if rho and not isinstance(self._problem.penalty, penalties._Separable):
            raise UnsupportedError("RDA with rho > 0 needs L1, ElasticNet or Box, or no penalty; use rho=0")
        return rho

    gamma = Setting(_checked_gamma)
    rho = Setting(_checked_rho)
    step = SharedWithMethod(OnlineSolver.step)

    def _compiled_method(self) -> Method | None:
        return Method(
            Algorithm.RDA, schedules._as_parameter("rho", self._rho), gamma=self._gamma, centre=self._z0
        )

"""OADM's relatives (§1, §6). With no dual variable, they work on z with x = A⁻¹(c − Bz), as in (35)."""

import numpy as np

from oadm import divergences, schedules
from oadm._compiled.case import Case
from oadm._online import OnlineSolver, RoundLoss, Vectors
from oadm._problem import Problem
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.types import Array
from oadm.divergences import Divergence, Entropy, Euclidean
from oadm.penalties import Box, Penalty, Simplex, Zero, _Separable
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
        return {"z": np.zeros(self.constraint.z_size)}


class COMID(_Unconstrained):
    """Composite objective mirror descent (Duchi et al., 2010):

        z ← argmin ⟨fₜ′(zₜ), z⟩ + g(z) + B_φ(z, zₜ)/step

    `step` is a number or a schedule of t. See `OnlineSolver` for `average` and `blow_up`.
    """

    def __init__(
        self,
        problem: Problem,
        step: Schedule = _DEFAULT_STEP,
        divergence: Divergence | None = None,
        *,
        average: bool = False,
        blow_up: float = 1e10,
    ) -> None:
        self._step = schedules._checked("step", step, positive=True)
        self._divergence = divergences._checked(divergence)
        super().__init__(problem, average=average, blow_up=blow_up)
        self._started()
        if isinstance(self._divergence, Entropy) and not isinstance(problem.penalty, Simplex | Zero):
            raise UnsupportedError("COMID with Entropy needs the penalty Simplex(); for others use OADM")

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        step, gradient = (
            schedules._at("step", self._step, t, positive=True),
            self.constraint.in_z(f.gradient(x)),
        )
        z = self._divergence._descend(z, gradient, step, self._problem.penalty, self._inner_tol)
        return x, z, y

    def start(self) -> dict[str, Array]:
        return super().start() | {"z": self._divergence._start(None, self.constraint.z_size)}

    def _case(self) -> Case:
        return Case("COMID", self.constraint, "Lower the step", step=self._step, divergence=self._divergence)


class FOBOS(COMID):
    """Forward-backward splitting (Duchi and Singer, 2009): COMID with the Euclidean divergence.

        z ← prox_{step·g}(z − step·fₜ′(z))

    It is also OADM linearised as in (28), with ρ = 1/step.
    """

    def __init__(
        self,
        problem: Problem,
        step: Schedule = _DEFAULT_STEP,
        *,
        average: bool = False,
        blow_up: float = 1e10,
    ) -> None:
        super().__init__(problem, step, average=average, blow_up=blow_up)


class ProjectedGradient(FOBOS):
    """Projected gradient descent, z ← P(z − step·fₜ′(z)): FOBOS where g is a convex set (§6)."""

    def start(self) -> dict[str, Array]:
        penalty = self._problem.penalty
        if isinstance(penalty, Penalty) and not isinstance(penalty, Box | Simplex | Zero):
            raise UnsupportedError(f"ProjectedGradient needs a set, not {type(penalty).__name__}; use FOBOS")
        return super().start()


class RDA(_Unconstrained):
    """Regularised dual averaging (Xiao, 2010, Algorithm 2), with ḡ the mean gradient so far:

        z ← argmin ⟨ḡ, z⟩ + g(z) + (γ/√t)(½‖z‖² + ρ‖z‖₁)

    For g = λ‖z‖₁ that is −(√t/γ)·soft(ḡ, λ + γρ/√t). See `OnlineSolver` for `average` and `blow_up`.
    """

    def __init__(
        self,
        problem: Problem,
        gamma: float = 1.0,
        rho: float = 0.0,
        *,
        average: bool = False,
        blow_up: float = 1e10,
    ) -> None:
        self._gamma, self._rho = checks.number("gamma", gamma, positive=True), checks.number("rho", rho)
        super().__init__(problem, average=average, blow_up=blow_up)
        self._started()
        if self._rho and not isinstance(problem.penalty, _Separable):
            raise UnsupportedError("RDA with rho > 0 needs L1, ElasticNet or Box; use rho=0")

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        self.memory["gradients"] += self.constraint.in_z(f.gradient(x))
        mean, step = self.memory["gradients"] / t, t**0.5 / self._gamma
        mean -= np.clip(mean, -self._rho / step, self._rho / step)  # the term ρ‖z‖₁
        z = Euclidean()._descend(np.zeros_like(z), mean, step, self._problem.penalty, self._inner_tol)
        return x, z, y

    def start(self) -> dict[str, Array]:
        return super().start() | {"gradients": np.zeros(self.constraint.z_size)}

    def _case(self) -> Case:
        return Case("RDA", self.constraint, "Raise gamma", self._rho, gamma=self._gamma)

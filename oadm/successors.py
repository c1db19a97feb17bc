"""Four methods that followed OADM, for any A, B and c.

Below, dₜ is a subgradient of fₜ at xₜ, and q(x, z, y) = Aᵀ(y + ρ(Ax + Bz − c)). Unless a method says
otherwise, z and y follow (14) and (15). The first three papers answer with the mean iterate, `x_mean`.

Defaults come from the rows so far. L is their largest ‖a‖², Lₜ is L(1 + 0.1√(t/n)), μ is the loss's ridge,
and ρ is L/‖A‖².
"""

import numpy as np

from oadm import losses, schedules
from oadm._compiled.case import Case, Sizes
from oadm._linalg.functions import Batch
from oadm._online import OnlineSolver, RoundLoss, Vectors
from oadm._problem import Problem
from oadm._support import checks
from oadm._support.types import Array, Weights
from oadm.divergences import Euclidean
from oadm.schedules import Schedule

__all__ = ["SVRGADM", "AdaptiveADM", "DualAveragingADM", "StochasticADM"]

# A step of 1/L is stable, and must then shrink like 1/√t. Of 1, 0.3, 0.1 and 0.03, this rate did best over
# three losses on generated rows, a9a and mushrooms.
_DECAY = 0.1


class _Successor(OnlineSolver):
    def __init__(
        self,
        problem: Problem,
        rho: Schedule | None = None,
        step: Schedule | None = None,
        *,
        average: bool = True,
        inner_tol: float = 1e-10,
        blow_up: float = 1e10,
    ) -> None:
        self._rho = None if rho is None else schedules._checked("rho", rho, positive=True)
        self._step = None if step is None else schedules._checked("step", step, positive=True)
        super().__init__(problem, average=average, inner_tol=inner_tol, blow_up=blow_up)
        self._ridge = getattr(problem.loss, "ridge", 0.0)

    def start(self) -> dict[str, Array]:
        return super().start() | ({"smoothness": np.zeros(1)} if None in (self._rho, self._step) else {})

    def _default_step(self, t: Array, rho: Array, L: Array, G: Array) -> Weights:
        raise NotImplementedError

    def _tuning(self, t: Array, sizes: Sizes) -> tuple[Array, Array]:
        """ρ and 1/step, at these rounds."""
        L = np.where(sizes.smoothness > 0, sizes.smoothness, 1.0)  # every row so far may be zero
        rho = L / self._A_norm if self._rho is None else schedules._over("rho", self._rho, t)
        if self._step is None:
            return rho, np.ones(len(t)) / self._default_step(t, rho, L, sizes.slope)
        return rho, 1 / schedules._over("step", self._step, t)

    def _L_at(self, t: Array, L: Array) -> Array:
        return L * (1 + _DECAY * np.sqrt(t / self.constraint.n))

    def _finished(self, x: Array, y: Array, rho: float) -> Vectors:
        z = self.argmin_z(x, y, rho)  # (14)
        return x, z, y + rho * self.violation(x, z)  # (15)

    def _projected(self, x: Array) -> Array:
        return Euclidean()._descend(x, 0 * x, 1.0, self.problem.domain, self._inner_tol)

    def _rho_at(self, t: int) -> float:
        return self._tuned(None, t)[0]

    def _case(self) -> Case:
        name = self._built_in().__name__
        return Case(name, self.constraint, "Lower the step", tuning=self._tuning, tol=self._inner_tol)


class StochasticADM(_Successor):
    """Ouyang, He, Tran and Gray (ICML 2013): (13) with fₜ linearised.

        x ← argmin ⟨dₜ, x⟩ + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖² + ‖x − xₜ‖²/2sₜ

    `step` is sₜ, a number or a schedule. By default it is 1/(Lₜ + μt).
    """

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        rho, eta = self._tuned(f, t)
        x = self.argmin_x(None, z, y, rho, eta, near=x - f.gradient(x) / eta)
        return self._finished(x, y, rho)

    def _default_step(self, t: Array, rho: Array, L: Array, G: Array) -> Weights:
        return 1 / (self._L_at(t, L) + self._ridge * t)


class AdaptiveADM(_Successor):
    """Zhao, Yang, Zhang and Li (ICML 2015), in its diagonal form: `StochasticADM` with the proximal term

        (x − xₜ)ᵀHₜ(x − xₜ)/2s,   Hₜ = I + diag(√(d₁² + … + dₜ²))

    `step` is s. By default it is (1 + G)/(L + μ), where G is the largest ‖fₜ′(0)‖ so far.
    """

    def start(self) -> dict[str, Array]:
        sizes = {"slope": np.zeros(1)} if self._step is None else {}
        return super().start() | sizes | {"gradients": np.zeros(self.constraint.n)}

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        (rho, eta), d = self._tuned(f, t), f.gradient(x)
        self.memory["gradients"] += d**2
        weights = eta * (1 + np.sqrt(self.memory["gradients"]))
        x = self.argmin_x(None, z, y, rho, weights, near=x - d / weights)
        return self._finished(x, y, rho)

    def _default_step(self, t: Array, rho: Array, L: Array, G: Array) -> Weights:
        return (1 + G) / (L + self._ridge)


class DualAveragingADM(_Successor):
    """Suzuki's RDA-ADMM (ICML 2013). With bars for the means over rounds 1 to t,

        x ← −s₀√t (d̄ + q(x̄, z̄, ȳ))

    q is affine, so one sum of dₜ + q(xₜ, zₜ, yₜ) holds all the means. `step` is s₀, and ρs₀‖A‖² should
    be below 1. By default it is √t/(Lₜ + μ + ρ‖A‖²), which settles at a constant.
    """

    def start(self) -> dict[str, Array]:
        return super().start() | {"gradients": np.zeros(self.constraint.n)}

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        rho, eta = self._tuned(f, t)
        self.memory["gradients"] += f.gradient(x) + self.coupling(x, z, y, rho)
        return self._finished(self._projected(-self.memory["gradients"] / eta), y, rho)

    def _tuning(self, t: Array, sizes: Sizes) -> tuple[Array, Array]:
        rho, eta = super()._tuning(t, sizes)
        return rho, eta * np.sqrt(t)  # s₀√t times the mean is the sum over √t/s₀

    def _default_step(self, t: Array, rho: Array, L: Array, G: Array) -> Weights:
        return np.sqrt(t) / (self._L_at(t, L) + self._ridge + rho * self._A_norm)


class SVRGADM(_Successor):
    """Zheng and Kwok (IJCAI 2016), for a smooth loss. z comes first, by (14); then, before (15),

        x ← xₜ − s(fₜ′(xₜ) − fₜ′(x̃) + f′(x̃) + q(xₜ, z, y))

    where f is the mean loss of all rows of a call to `update`, so give it all of them at once. The snapshot
    x̃ is the x before its passes 1, 3, 5, ... Each pass takes the rows in a new order, which follows `seed`.
    `step` is s. By default it is 1/(4(L + μ) + ρ‖A‖²), with L/4 for the logistic loss.
    """

    def __init__(
        self,
        problem: Problem,
        rho: Schedule | None = None,
        step: Schedule | None = None,
        *,
        seed: int = 0,
        average: bool = False,
        inner_tol: float = 1e-10,
        blow_up: float = 1e10,
    ) -> None:
        self._seed = checks.count("seed", seed, least=0)
        super().__init__(problem, rho, step, average=average, inner_tol=inner_tol, blow_up=blow_up)

    @property
    def passes_read(self) -> int:
        """The passes over the rows so far, with one for each snapshot's gradient."""
        return int(self.memory["passes"].item()) if self.memory else 0

    def start(self) -> dict[str, Array]:
        n = self.constraint.n
        return super().start() | {"snapshot": np.zeros(n), "gradients": np.zeros(n), "passes": np.zeros(1)}

    def begin_pass(self, f: Batch, number: int) -> Array:
        if is_snapshot := number % 2 == 0:
            self.memory.update(snapshot=self.x, gradients=f.gradient(self.x))
        if "smoothness" in self.memory:
            self.memory["smoothness"] = np.maximum(self.memory["smoothness"], f.squared_norms.max())
        self.memory["passes"] += 1 + is_snapshot
        return np.random.default_rng([self._seed, self.t]).permutation(len(f.targets))

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        rho, eta = self._tuned(f, t)
        z = self.argmin_z(x, y, rho)  # (14)
        d = f.gradient(x) - f.gradient(self.memory["snapshot"]) + self.memory["gradients"]
        x = self._projected(x - (d + self.coupling(x, z, y, rho)) / eta)
        return x, z, y + rho * self.violation(x, z)  # (15)

    def _default_step(self, t: Array, rho: Array, L: Array, G: Array) -> Weights:
        curvature = L / 4 if isinstance(self.problem.loss, losses.Logistic) else L
        return 1 / (4 * (curvature + self._ridge) + rho * self._A_norm)

"""OADM's relatives (§1, §6). With no dual variable, they work on z with x = A⁻¹(c − Bz), as in (35)."""

from typing import Any

import numpy as np

from oadm import _checks, schedules
from oadm._checks import Array
from oadm._errors import UnsupportedError
from oadm._kernels import lasso, lazy
from oadm._mirror import check_divergence, gradient_of, mirror_step, starting_point
from oadm._online import OnlineSolver, State, sparse_stream
from oadm._problem import Constraint, Problem
from oadm.divergences import Divergence, Entropy, Euclidean
from oadm.penalties import Box, Penalty, Simplex, Zero
from oadm.schedules import Schedule

_DEFAULT_STEP = schedules.InverseSqrt(1.0)
_INNER_TOL = 1e-10


class _Unconstrained(OnlineSolver):
    def _start(self, constraint: Constraint) -> dict[str, Array]:
        name = type(self).__name__
        if self._problem.domain is not None:
            raise UnsupportedError(f"{name} takes no domain for x; make the set the penalty, or use OADM")
        if not (constraint.is_identity or constraint.is_total_variation or constraint.A.inverse):
            raise UnsupportedError(f"{name} needs an invertible A to remove the constraint; use OADM or ADM")
        return {"z": np.zeros(constraint.z_size)}

    def _gradient(self, constraint: Constraint, f: Any, z: Array) -> Array:
        gradient = gradient_of(f, constraint.feasible_x(z))
        if constraint.is_identity:
            return gradient
        return -constraint.B.adjoint(constraint.A.inverse.solve(gradient, "T"))

    def _has_dense_kernel(self, constraint: Constraint, stream: Any) -> bool:
        if self._model is None or type(stream[0]) is not np.ndarray:
            return False
        return constraint.is_identity or (constraint.is_total_variation and not self._model[1])

    @staticmethod
    def _summed(constraint: Constraint) -> bool | None:
        return None if constraint.is_identity else True


class COMID(_Unconstrained):
    """Composite objective mirror descent (Duchi et al., 2010):

        z ← argmin ⟨fₜ′(zₜ), z⟩ + g(z) + B_φ(z, zₜ)/step

    `step` is a number or a schedule of t. See `OADM` for `average` and `blow_up`.
    """

    _advice = "Lower the step"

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
        self._divergence = check_divergence(divergence)
        super().__init__(problem, None, average, blow_up)
        if isinstance(self._divergence, Entropy) and not isinstance(problem.penalty, Simplex | Zero):
            raise UnsupportedError("COMID with Entropy needs the penalty Simplex(); for others use OADM")

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"step": self._step, "divergence": self._divergence}

    def _start(self, constraint: Constraint) -> dict[str, Array]:
        return super()._start(constraint) | {"z": starting_point(self._divergence, None, constraint.z_size)}

    def _round(self, state: State, constraint: Constraint, f: Any) -> None:
        z, step = state.vectors["z"], float(schedules._values("step", self._step, state.t, 1, True)[0])
        gradient = self._gradient(constraint, f, z)
        state.vectors["z"] = mirror_step(
            self._divergence, z, gradient, step, self._problem.penalty, _INNER_TOL
        )

    def _compiled(self, state: State, constraint: Constraint, stream: Any, rounds: int) -> int | None:
        model, z = self._model, state.vectors["z"]
        if model is None or not isinstance(self._divergence, Euclidean):
            return None
        is_dense = self._has_dense_kernel(constraint, stream)
        if not is_dense and (not constraint.is_identity or model[1] or model[3]):
            return None
        steps = schedules._values("step", self._step, state.t, rounds, True)
        if is_dense:
            return lasso.fobos(stream, model, state.guard, self._summed(constraint), steps, z)
        return lazy.shrinking(
            sparse_stream(stream), model, state.guard, False, steps, z, z, np.empty((len(z), 2))
        )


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

    def _settings(self) -> dict[str, Any]:
        return {name: value for name, value in super()._settings().items() if name != "divergence"}


class ProjectedGradient(FOBOS):
    """Projected gradient descent, z ← P(z − step·fₜ′(z)): FOBOS where g is a convex set (§6)."""

    def _start(self, constraint: Constraint) -> dict[str, Array]:
        penalty = self._problem.penalty
        if isinstance(penalty, Penalty) and not isinstance(penalty, Box | Simplex | Zero):
            raise UnsupportedError(f"ProjectedGradient needs a set, not {type(penalty).__name__}; use FOBOS")
        return super()._start(constraint)


class RDA(_Unconstrained):
    """Regularised dual averaging (Xiao, 2010, Algorithm 2), with ḡ the mean gradient so far:

        z ← argmin ⟨ḡ, z⟩ + g(z) + (γ/√t)(½‖z‖² + ρ‖z‖₁)

    For g = λ‖z‖₁ that is −(√t/γ)·soft(ḡ, λ + γρ/√t). See `OADM` for `average` and `blow_up`.
    """

    _advice = "Raise gamma"

    def __init__(
        self,
        problem: Problem,
        gamma: float = 1.0,
        rho: float = 0.0,
        *,
        average: bool = False,
        blow_up: float = 1e10,
    ) -> None:
        self._gamma, self._rho = _checks.number("gamma", gamma, positive=True), _checks.number("rho", rho)
        super().__init__(problem, None, average, blow_up)
        if self._rho and not hasattr(problem.penalty, "_terms"):
            raise UnsupportedError("RDA with rho > 0 needs L1, ElasticNet or Box; use rho=0")

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"gamma": self._gamma, "rho": self._rho}

    def _start(self, constraint: Constraint) -> dict[str, Array]:
        return super()._start(constraint) | {"gradients": np.zeros(constraint.z_size)}

    def _round(self, state: State, constraint: Constraint, f: Any) -> None:
        vectors, t = state.vectors, state.t + 1
        vectors["gradients"] += self._gradient(constraint, f, vectors["z"])
        mean, step = vectors["gradients"] / t, t**0.5 / self._gamma
        mean -= np.clip(mean, -self._rho / step, self._rho / step)
        vectors["z"] = mirror_step(
            Euclidean(), np.zeros_like(mean), mean, step, self._problem.penalty, _INNER_TOL
        )

    def _compiled(self, state: State, constraint: Constraint, stream: Any, rounds: int) -> int | None:
        model, is_dense = self._model, self._has_dense_kernel(constraint, stream)
        if model is None or model[1] or not (is_dense or constraint.is_identity):
            return None
        t = np.arange(state.t + 1.0, state.t + rounds + 1)
        strength = self._gamma * np.sqrt(t)
        schedule = model[2] * t + self._rho * strength, -1 / (strength + model[3] * t)
        vectors = state.vectors["z"], state.vectors["gradients"]
        if is_dense:
            return lasso.rda(stream, model, state.guard, self._summed(constraint), *schedule, *vectors)
        return lazy.rda(sparse_stream(stream), model, state.guard, *schedule, *vectors)

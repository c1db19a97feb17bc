"""Three rivals of OADM that also meet a constraint only in the long run.

Each keeps x in a simple set, with projection Π, and wants the sum over the rounds of h(x) = Ax − b to stay
small. d is the gradient of fₜ at x. Write such a problem as

    Problem(loss, penalties.Box(-np.inf, b), A=A, domain=penalties.Box(-1, 1))

Their z is min(Ax, b), so that Ax − z is the part of h that is positive. Their y holds the multipliers.
These are written λ, or Q for a virtual queue, and [·]₊ is the positive part. Here λ, α and γ follow each
method's own paper, and are not Wang and Banerjee's.

Examples
--------
The lowest −x in [−1, 1], with x ≤ ½ in the long run:

>>> from oadm import losses
>>> problem = Problem(losses.Linear(), Box(upper=0.5), domain=Box(-1, 1))
>>> VirtualQueue(problem, T=400).update([[-1.0]], [1.0], passes=400).x.round(3)
array([0.5])
"""

import numpy as np
from numpy.typing import ArrayLike

from oadm import theory
from oadm._online import OnlineSolver
from oadm._problem import Problem
from oadm._run import RoundLoss, Vectors
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.overrides import overridden
from oadm._support.settings import Setting, SharedWithMethod
from oadm._support.types import Array
from oadm.penalties import Box

__all__ = ["DriftPlusPenalty", "PrimalDual", "VirtualQueue"]


class _LongTerm(OnlineSolver):
    def __init__(self, problem: Problem, T: int, x0: ArrayLike | None, average: bool, blow_up: float) -> None:
        super().__init__(problem, x0=x0, average=average, blow_up=blow_up)
        self._T = checks.count("T", T)
        box = problem.penalty
        is_box = isinstance(box, Box) and not overridden(box)
        is_upper_bound = is_box and np.all(box.lower == -np.inf) and np.isfinite(box.upper).all()
        if not is_upper_bound or problem.B is not None or problem.c is not None:
            raise UnsupportedError(
                f"{type(self).__name__} takes only Ax ≤ b, as the penalty Box(-inf, b) with a finite b "
                "and no B or c; for other problems use OADM"
            )

    T = Setting()

    def start(self) -> dict[str, Array]:
        vectors = super().start()
        x = self._project(vectors["x"])
        return vectors | {"x": x, "z": self._z_of(x)}

    def _h(self, x: Array) -> Array:
        return self.constraint.A @ x - self.problem.penalty.upper

    def _z_of(self, x: Array) -> Array:
        return np.minimum(self.constraint.A @ x, self.problem.penalty.upper)

    def _project(self, x: Array) -> Array:
        domain = self._lagrangian.domain
        return x if domain is None else domain.prox(x, 1.0)

    def _A_squared_norm(self) -> float:
        """In the spectral norm."""
        return 1.0 if self.problem.A is None else theory.gram_eigenvalues(self.problem.A)[1]


class PrimalDual(_LongTerm):
    """Mahdavi, Jin and Yang (JMLR 2012), with regret O(√T) and violation O(T^¾). From the same x and λ,

        x ← Π(x − s(d + Aᵀλ))
        λ ← [λ + s(h(x) − δsλ)]₊

    Parameters
    ----------
    problem : Problem
        What to solve.
    T : int
        The number of rounds that the defaults are for.
    step : float, optional
        The step size s. By default 1/√T. Its attribute is `step_size`, since `step` is a method.
    delta : float, optional
        δ, which keeps λ from growing. The analysis needs δ ≥ 2‖A‖² + 2δ²s², so by default it is 4‖A‖².
    x0, average, blow_up
        As in `OnlineSolver`. The start is projected onto the domain.
    """

    def __init__(
        self,
        problem: Problem,
        T: int,
        step: float | None = None,
        delta: float | None = None,
        *,
        x0: ArrayLike | None = None,
        average: bool = False,
        blow_up: float = 1e10,
    ) -> None:
        super().__init__(problem, T, x0, average, blow_up)
        self._step = _positive("step", step, default=self._T**-0.5)
        self._delta = 4 * self._A_squared_norm() if delta is None else checks.number("delta", delta)

    step_size = Setting(argument="step")
    step = SharedWithMethod(OnlineSolver.step, alias="step_size")
    delta = Setting()

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        s = self._step
        new_x = self._project(x - s * (f.gradient(x) + y @ self.constraint.A))
        y = np.maximum(y + s * (self._h(x) - self._delta * s * y), 0)
        return new_x, self._z_of(new_x), y


class VirtualQueue(_LongTerm):
    """Yu and Neely (arXiv:1604.02218), with regret O(√T) and violation O(1). In this order,

        Q ← max(−γh(x), Q + γh(x))
        x ← Π(x − (d + γAᵀ(Q + γh(x)))/2α)

    Parameters
    ----------
    problem : Problem
        What to solve.
    T : int
        The number of rounds that the defaults are for.
    gamma : float, optional
        γ, which scales the constraint. By default T^¼.
    alpha : float, optional
        α, the weight of the proximal term, so that the step size is 1/2α. By default (γ²‖A‖² + √T)/2,
        which is (‖A‖² + 1)√T/2 for the default γ.
    x0, average, blow_up
        As in `OnlineSolver`. The start is projected onto the domain.
    """

    def __init__(
        self,
        problem: Problem,
        T: int,
        gamma: float | None = None,
        alpha: float | None = None,
        *,
        x0: ArrayLike | None = None,
        average: bool = False,
        blow_up: float = 1e10,
    ) -> None:
        super().__init__(problem, T, x0, average, blow_up)
        self._gamma = _positive("gamma", gamma, default=self._T**0.25)
        if alpha is None:
            alpha = (self._gamma**2 * self._A_squared_norm() + self._T**0.5) / 2
        self._alpha = checks.number("alpha", alpha, positive=True)

    alpha = Setting()

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        scaled = self._gamma * self._h(x)
        queue = np.maximum(-scaled, y + scaled)
        gradient = f.gradient(x) + self._gamma * ((queue + scaled) @ self.constraint.A)
        x = self._project(x - gradient / (2 * self._alpha))
        return x, self._z_of(x), queue


class DriftPlusPenalty(_LongTerm):
    """Yu, Neely and Wei (NeurIPS 2017), with regret O(√T) and violation O(√T). In this order,

        x ← Π(x − (Vd + AᵀQ)/2α)
        Q ← [Q + h(x)]₊

    Parameters
    ----------
    problem : Problem
        What to solve.
    T : int
        The number of rounds that the defaults are for.
    V : float, optional
        The weight of the loss against the queue. By default √T.
    alpha : float, optional
        α, the weight of the proximal term, so that the step size is 1/2α. By default T.
    x0, average, blow_up
        As in `OnlineSolver`. The start is projected onto the domain.
    """

    def __init__(
        self,
        problem: Problem,
        T: int,
        V: float | None = None,
        alpha: float | None = None,
        *,
        x0: ArrayLike | None = None,
        average: bool = False,
        blow_up: float = 1e10,
    ) -> None:
        super().__init__(problem, T, x0, average, blow_up)
        self._V = _positive("V", V, default=self._T**0.5)
        self._alpha = _positive("alpha", alpha, default=self._T)

    V = Setting()
    alpha = Setting()

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        gradient = self._V * f.gradient(x) + y @ self.constraint.A
        x = self._project(x - gradient / (2 * self._alpha))
        queue = np.maximum(y + self._h(x), 0)
        return x, self._z_of(x), queue


def _positive(name: str, value: float | None, default: float) -> float:
    return checks.number(name, default if value is None else value, positive=True)

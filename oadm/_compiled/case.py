"""What the engine is told of a solver: a plain description of the case, and the state to advance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oadm._compiled.kernels.arguments import Guard, Iterates, Model
from oadm._linalg.functions import Batch
from oadm._problem import Constraint
from oadm._support.types import Array
from oadm.divergences import Divergence, Euclidean
from oadm.penalties import _Separable
from oadm.schedules import Schedule


class Sizes(NamedTuple):
    """The largest values so far, at each of some rounds. Each is 0 unless the solver keeps it."""

    smoothness: Array  #: ‖a‖²
    slope: Array  #: ‖fₜ′(0)‖


@dataclass(frozen=True, eq=False)
class Case:
    """`algorithm` is a key of `ROUTES`, or None for a round that has no fast route."""

    algorithm: str | None
    constraint: Constraint
    advice: str = "Take smaller steps"  #: what to change after divergence
    rho: Schedule = 0.0
    eta: Schedule = 0.0
    step: Schedule = 0.0
    gamma: float = 0.0
    divergence: Divergence = Euclidean()  # noqa: RUF009
    batch: Batch | None = None  #: the rows of batch ADM
    tuning: Callable[[Array, Sizes], tuple[Array, Array]] | None = (
        None  #: ρ and η at rounds t, if they follow the rows
    )
    tol: float = 0.0  #: of an update with no closed form
    is_averaged: bool = False

    @property
    def is_separable(self) -> bool:
        """Whether the z-update goes coordinate by coordinate, with x free."""
        problem = self.constraint.problem
        return isinstance(problem.penalty, _Separable) and problem.domain is None

    @cached_property
    def is_lasso(self) -> bool:
        """Whether `model` is the whole objective, with z = Ax and the Euclidean divergence."""
        if not (self.is_separable and self.constraint.is_split and isinstance(self.divergence, Euclidean)):
            return False
        penalty = self.constraint.problem.penalty
        return not (penalty._bounded or np.ndim(penalty._terms.l1) or np.ndim(penalty._terms.l2))

    @cached_property
    def model(self) -> Model:
        loss, penalty = self.constraint.problem.loss, self.constraint.problem.penalty
        l1, l2 = (penalty._terms.l1, penalty._terms.l2) if self.is_lasso else (0.0, 0.0)
        return Model(loss._kind, loss.ridge, l1, l2)


@dataclass(slots=True)
class State:
    """`vectors` holds z, and whichever of x, y, their sums and its own vectors the solver keeps."""

    t: int
    guard: Guard
    vectors: dict[str, Array]

    def copy(self) -> "State":
        guard = Guard(self.guard.scale.copy(), self.guard.blow_up)
        return State(self.t, guard, {name: vector.copy() for name, vector in self.vectors.items()})

    @property
    def iterates(self) -> Iterates:
        return Iterates(self.vectors["x"], self.vectors["z"], self.vectors["y"])

    @property
    def sums(self) -> Iterates | None:
        vectors = self.vectors
        return Iterates(vectors["x_sum"], vectors["z_sum"], vectors["y_sum"]) if "y_sum" in vectors else None

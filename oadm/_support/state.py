"""What an online solver carries from round to round."""

from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from oadm._support.types import Array


class Iterates(NamedTuple):
    x: Array
    z: Array
    y: Array


class RowStatistics(NamedTuple):
    """What a default ρ or η may depend on. Each array has an entry for each of some consecutive rounds."""

    t: Array
    L: Array  #: the largest ‖aₛ‖² of the rounds s ≤ t
    G: Array  #: the largest ‖fₛ′(0)‖ of those rounds


@dataclass(slots=True)
class State:
    """The state after round t."""

    t: int
    x: Array | None  #: None if x follows from z by the constraint
    z: Array
    y: Array | None  #: None for a method with no dual variable
    extra: dict[str, Array]  #: the algorithm's own vectors, under the names that its `start` gave them
    sums: Iterates | None  #: of the iterates so far, if they are averaged; y's is empty if there is no y
    target_scale: float  #: the largest target so far, and at least 1. Divergence is measured against it
    L: float = 0.0  #: as in `RowStatistics`, if a default needs it
    G: float = 0.0

    def copy(self) -> "State":
        x = None if self.x is None else self.x.copy()
        y = None if self.y is None else self.y.copy()
        extra = {name: np.array(vector) for name, vector in self.extra.items()} if self.extra else {}
        sums = None if self.sums is None else Iterates(*(total.copy() for total in self.sums))
        return State(self.t, x, self.z.copy(), y, extra, sums, self.target_scale, self.L, self.G)

    @property
    def iterates(self) -> Iterates:
        """For a method that keeps all three."""
        assert self.x is not None and self.y is not None
        return Iterates(self.x, self.z, self.y)

    def statistics(self, t: int) -> RowStatistics:
        return RowStatistics(np.array([float(t)]), np.array([self.L]), np.array([self.G]))


class _HasState(Protocol):
    state: State


class Memory(MutableMapping[str, Array]):
    """The vectors of a run's current state by name, as a dict that can be changed."""

    def __init__(self, run: _HasState) -> None:
        self._run = run

    def __getitem__(self, name: str) -> Array:
        state = self._run.state
        if name in Iterates._fields and getattr(state, name) is not None:
            return getattr(state, name)
        return state.extra[name]

    def __setitem__(self, name: str, vector: Array) -> None:
        state = self._run.state
        if name not in Iterates._fields:
            state.extra[name] = vector
        elif np.shape(vector) == self[name].shape:
            setattr(state, name, np.array(vector, dtype=float))
        else:
            raise ValueError(f"{name} must have the shape {self[name].shape}, got {np.shape(vector)}")

    def __delitem__(self, name: str) -> None:
        del self._run.state.extra[name]

    def __iter__(self) -> Iterator[str]:
        state = self._run.state
        yield from (name for name in Iterates._fields if getattr(state, name) is not None)
        yield from state.extra

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __or__(self, other: Mapping[str, Array]) -> dict[str, Array]:
        return {**self, **other}

    def __repr__(self) -> str:
        return repr(self.copy())

    def copy(self) -> dict[str, Array]:
        return dict(self)

"""Taking a solver through its rounds: by a fast route where one takes the case, and watching for trouble."""

import math
import time
from collections.abc import Callable
from typing import TypeAlias, TypedDict

import numpy as np

from oadm._compiled import routes
from oadm._compiled.case import Case, State
from oadm._compiled.kernels.arguments import Feed, Guard
from oadm._linalg.functions import Batch, Checked
from oadm._support import checks
from oadm._support.errors import DivergenceError
from oadm._support.progress import DELAY, progress
from oadm._support.types import Array, Matrix

_ROUNDS_AT_ONCE = 2**17  # bounds the memory of schedules, and the wait for Ctrl-C
_DENSE_AT_ONCE = 2**20  # numbers, when sparse rows have to be filled in
_EMPTY = np.zeros(0)

Round: TypeAlias = Callable[[Batch | Checked, Array, Array, Array, int], tuple[Array, Array, Array]]


class Saved(TypedDict):
    t: int
    guard: Array
    vectors: dict[str, Array]


def rounds_in_a_pass(targets: Array, batch_size: int) -> int:
    return -(-len(targets) // batch_size)


class Run:
    """The state of one solver, and the ways to advance it. `round` is always the solver's plain round."""

    def __init__(self, case: Case, vectors: dict[str, Array], blow_up: float, name: str) -> None:
        self.case, self.constraint, self._name = case, case.constraint, name
        self._routes: dict[bool, routes.Route | None] = {}  # for dense rows and for sparse ones
        vectors = {name: checks.floats(name, vector) for name, vector in vectors.items()}
        scale = max(
            np.abs(part).max(initial=1.0) for part in (self.constraint.c, vectors.get("x", vectors["z"]))
        )
        self.state = State(0, Guard(np.array([scale]), float(blow_up)), vectors)
        if case.is_averaged:
            vectors |= {f"{name}_sum": np.zeros_like(part) for name, part in self._averaged().items()}

    @property
    def x(self) -> Array:
        vectors = self.state.vectors
        return vectors["x"] if "x" in vectors else self.constraint.feasible_x(vectors["z"])

    def play(self, round: Round, rows: Matrix, targets: Array, done: int, rounds: int, size: int = 1) -> None:
        """A round for each `size` rows, cyclically, going on after `done` such rounds."""
        started, bar, left = time.monotonic(), None, rounds
        while left:
            feed = Feed(rows, targets, done % rounds_in_a_pass(targets, size) * size)
            count = min(left, _ROUNDS_AT_ONCE)
            count = self._play_some(round, feed, count) if size == 1 else self._play_plain(round, feed, size)
            done, left = done + count, left - count
            if bar is not None:
                bar.update(count)
            elif left and time.monotonic() - started > DELAY:  # making a bar costs more than a short call
                bar = progress(None, "rounds", total=rounds, initial=rounds - left, delay=0)

    def play_function(self, round: Round, f: Batch | Checked) -> None:
        t, vectors, (scale, blow_up) = self.state.t + 1, self.state.vectors, self.state.guard
        with np.errstate(over="ignore", invalid="ignore"):
            self._keep(round(f, self.x, vectors["z"], vectors.get("y", _EMPTY), t))
            if isinstance(f, Batch):
                scale[0] = max(scale.item(), *map(abs, f.targets.tolist()))
            size = np.abs(f.rows @ self.x if isinstance(f, Batch) else self.x).max()
            finite = math.isfinite(sum(np.add.reduce(vector, None) for vector in vectors.values()))
        if not (finite and size < scale.item() * blow_up):
            raise self._diverged(t)
        self.state.t = t
        if self.case.is_averaged:
            for name, vector in self._averaged().items():
                vectors[f"{name}_sum"] += vector

    def saved(self) -> Saved:
        scale, blow_up = self.state.guard
        return {"t": self.state.t, "guard": np.append(scale, blow_up), "vectors": self.state.vectors}

    def restore(self, saved: Saved) -> None:
        ours, theirs = (
            {k: np.shape(v) for k, v in part.items()} for part in (self.state.vectors, saved["vectors"])
        )
        if not ours.items() <= theirs.items() or saved["guard"].shape != (2,):
            raise ValueError("the saved state does not fit its problem")
        scale, blow_up = saved["guard"].tolist()
        vectors = {name: checks.floats(name, vector) for name, vector in saved["vectors"].items()}
        self.state = State(saved["t"], Guard(np.array([scale]), blow_up), vectors)

    def _play_some(self, round: Round, feed: Feed, count: int) -> int:
        """Play up to `count` rounds by the fastest way that takes them, and say how many."""
        rows, targets, first = feed
        if (is_sparse := type(rows) is not np.ndarray) not in self._routes:
            self._routes[is_sparse] = routes.choose(self.case, is_sparse)
        route = self._routes[is_sparse]
        if route and is_sparse and not route.is_sparse:
            count = min(count, len(targets) - first, max(1, _DENSE_AT_ONCE // self.constraint.n))
            feed = feed.filled_in(first, count)
        if not route or (done := route.play(feed, self.state, count)) is None:
            return self._play_plain(round, Feed(rows, targets, first), 1)
        if done < count:
            self.check_values(rows, targets)
            raise self._diverged(self.state.t + done + 1)
        self.state.t += count
        return count

    def _play_plain(self, round: Round, feed: Feed, size: int) -> int:
        """Play one round, of `size` rows."""
        rows, targets, first = feed
        f = Batch(self.constraint.problem.loss, rows[first : first + size], targets[first : first + size])
        sizes = set(map(abs, f.targets.tolist()))
        if not math.isfinite(f.rows.sum() + sum(sizes)) or (f.loss._is_labelled and sizes != {1}):
            self.check_values(rows, targets)
        self.play_function(round, f)
        return 1

    def _keep(self, answer: tuple[Array, Array, Array]) -> None:
        """Store copies of what a round returned, since it may have returned one array twice."""
        if not isinstance(answer, tuple | list) or len(answer) != 3:
            raise ValueError(f"{self._name}.round must return x, z and y, got {type(answer).__name__}")
        for name, vector in zip("xzy", answer, strict=True):
            if (before := self.state.vectors.get(name)) is not None:
                self.state.vectors[name] = new = np.array(vector, dtype=float)
                if new.shape != before.shape:
                    raise ValueError(
                        f"{self._name}.round gave {name} the shape {new.shape}, not {before.shape}"
                    )

    def _averaged(self) -> dict[str, Array]:
        return {"x": self.x} | {name: self.state.vectors[name] for name in "zy" if name in self.state.vectors}

    def check_values(self, rows: Matrix, targets: Array) -> None:
        checks.finite("rows", rows)
        self.constraint.problem.loss._check_targets(targets)

    def _diverged(self, t: int) -> DivergenceError:
        return DivergenceError(
            f"{self._name} diverged at round {t}: its values overflowed or passed "
            f"{self.state.guard.blow_up:g} times the targets' size (blow_up). "
            f"{self.case.advice}, or rescale the rows",
            t,
        )

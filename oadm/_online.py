"""What the online solvers share: taking a stream, keeping state, and never keeping half an update."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from oadm import _checks, _linalg
from oadm._checks import Array, Matrix
from oadm._errors import DivergenceError, UnsupportedError
from oadm._kernels import scalar
from oadm._problem import Constraint, Problem, check_function
from oadm._progress import progress
from oadm._subproblem import Batch
from oadm.losses import Loss
from oadm.penalties import Penalty

_ROUNDS_AT_ONCE = 2**17  # bounds the memory of schedules, and the wait for Ctrl-C
_DENSE_AT_ONCE = 2**20  # numbers, when sparse rows have to be filled in


@dataclass(slots=True)
class State:
    """`guard` holds the scale of the targets so far and the factor above it that counts as divergence."""

    t: int
    guard: Array
    vectors: dict[str, Array]

    def copy(self) -> "State":
        return State(self.t, self.guard.copy(), {name: part.copy() for name, part in self.vectors.items()})


class OnlineSolver:
    """The base of `OADM`, `FOBOS`, `COMID`, `ProjectedGradient` and `RDA`.

    Work is done on a copy of the state, so a call that raises leaves the solver as it was.
    """

    _advice: str  # what to change after divergence

    def __init__(self, problem: Problem, x0: Any, average: bool, blow_up: float) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(f"problem must be an oadm.Problem, got {problem!r}")
        self._problem, self._average = problem, bool(average)
        self._blow_up = blow_up if blow_up == np.inf else _checks.number("blow_up", blow_up, positive=True)
        self._x0 = None if x0 is None else _checks.vector("x0", x0)
        self._model = problem._kernel_model
        self._constraint: Any = None
        self._state = State(0, np.zeros(2), {})
        size = problem._size if self._x0 is None else len(self._x0)
        if size is not None:
            self._constraint, self._state = self._begin(size)

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def t(self) -> int:
        """The number of rounds so far."""
        return self._state.t

    @property
    def x(self) -> Array:
        """Like z and y, a copy, and empty until the solver has learnt its length."""
        return self._x_of(self._state, self._constraint).copy() if self._constraint else np.zeros(0)

    @property
    def z(self) -> Array:
        return self._vector("z")

    @property
    def x_mean(self) -> Array:
        """The mean of x over the rounds so far. Needs `average=True`."""
        return self._mean("x")

    @property
    def z_mean(self) -> Array:
        return self._mean("z")

    def update(self, rows: Any, targets: Any, *, passes: int = 1, batch_size: int = 1) -> Self:
        """Play one round per row, in order, `passes` times over.

        With `batch_size`, a round's fₜ is the mean loss of that many rows; a pass may end on a shorter one.
        """
        rows, targets = _checks.stream(rows, targets)
        constraint, state = self._open_stream(rows)
        if passes != 1 or batch_size != 1:
            _checks.count("passes", passes)
            _checks.count("batch_size", batch_size)
        if batch_size == 1:
            self._play(state, constraint, rows, targets, 0, passes * len(targets))
        else:
            self._check_values(rows, targets)
            for start in progress([*range(0, len(targets), batch_size)] * passes, "rounds"):
                batch = slice(start, start + batch_size)
                self._play_function(state, constraint, Batch(self._problem.loss, rows[batch], targets[batch]))
        self._constraint, self._state = constraint, state
        return self

    def step(self, function: Any = None) -> Self:
        """Play one round with `function` as fₜ: a `Function` or a penalty. The default is the problem's."""
        function = self._problem.loss if function is None else function
        if isinstance(function, Loss):
            raise UnsupportedError(
                f"the {type(function).__name__} loss needs rows: call update(rows, targets)"
            )
        check_function("the round's function", function)
        if self._constraint is None:
            raise ValueError("the length of x is unknown: give the solver an x0, or the problem an A, B or c")
        if isinstance(function, Penalty):
            function._check_size(self._constraint.n)
        state = self._state.copy()
        self._play_function(state, self._constraint, function)
        self._state = state
        return self

    # What a solver supplies.

    def _start(self, constraint: Constraint) -> dict[str, Array]:
        """The vectors before the first round."""
        raise NotImplementedError

    def _round(self, state: State, constraint: Constraint, f: Any) -> None:
        """Round state.t + 1 in plain NumPy: the reference for every kernel."""
        raise NotImplementedError

    def _compiled(self, state: State, constraint: Constraint, stream: Any, rounds: int) -> int | None:
        """Run a kernel and return the rounds it completed, or None if no kernel takes this case."""
        raise NotImplementedError

    def _settings(self) -> dict[str, Any]:
        """The arguments that would build this solver again."""
        return {"problem": self._problem, "average": self._average, "blow_up": self._blow_up}

    def _x_of(self, state: State, constraint: Constraint) -> Array:
        return constraint.feasible_x(state.vectors["z"])

    def _rho_at(self, t: int) -> float:
        raise NotImplementedError

    # The machinery.

    def _begin(self, n: int) -> tuple[Constraint, State]:
        _checks.memory(f"a solver with {n:,} coordinates", 10 * n)
        constraint = Constraint(self._problem, n)
        vectors = self._start(constraint)
        if self._average:
            sizes = {"x": n, "z": constraint.z_size} | ({"y": constraint.m} if "y" in vectors else {})
            vectors |= {f"{name}_sum": np.zeros(size) for name, size in sizes.items()}
        scale = max(np.abs(part).max(initial=1.0) for part in (constraint.c, vectors.get("x", vectors["z"])))
        return constraint, State(0, np.array([scale, self._blow_up]), vectors)

    def _open_stream(self, rows: Matrix) -> tuple[Constraint, State]:
        if not isinstance(self._problem.loss, Loss):
            raise UnsupportedError("rows need a loss from oadm.losses; for a function, call step(function)")
        if self._constraint is None:
            return self._begin(rows.shape[1])
        if rows.shape[1] != self._constraint.n:
            raise ValueError(f"rows have {rows.shape[1]} columns, but x has {self._constraint.n} entries")
        return self._constraint, self._state.copy()

    def _visit(
        self, rows: Matrix, targets: Array, rounds: Sequence[int]
    ) -> Iterator[tuple[Array, State, Any]]:
        """Cycle through the rows, yielding (z before the round, live state, constraint) at `rounds`."""
        constraint, state = self._open_stream(rows)
        if not len(targets):
            raise ValueError("there are no rows")
        origin = state.t
        for t in progress(rounds, "rounds"):
            if t - 1 > state.t:
                self._play(
                    state, constraint, rows, targets, (state.t - origin) % len(targets), t - 1 - state.t
                )
            before = state.vectors["z"].copy()
            self._play(state, constraint, rows, targets, (state.t - origin) % len(targets), 1)
            yield before, state, constraint
        self._constraint, self._state = constraint, state

    def _play(
        self, state: State, constraint: Any, rows: Matrix, targets: Array, first: int, rounds: int
    ) -> None:
        started, bar, left = time.monotonic(), None, rounds
        while left:
            count = 1 if self._average else min(left, _ROUNDS_AT_ONCE)
            count = self._play_some(state, constraint, rows, targets, first, count)
            first, left = (first + count) % len(targets), left - count
            if bar is not None:
                bar.update(count)
            elif left and time.monotonic() - started > 3:
                bar = progress(None, "rounds", total=rounds, initial=rounds - left, delay=0)

    def _play_some(
        self, state: State, constraint: Any, rows: Any, targets: Array, first: int, count: int
    ) -> int:
        """Play up to `count` rounds by the fastest route that takes them, and say how many."""
        done = self._compiled(state, constraint, (rows, targets, first), count)
        if done is None and type(rows) is not np.ndarray:
            count = min(count, len(targets) - first, max(1, _DENSE_AT_ONCE // constraint.n))
            block = slice(first, first + count)
            done = self._compiled(state, constraint, (rows[block].toarray(), targets[block], 0), count)
        if done is None:
            batch = Batch(self._problem.loss, rows[first : first + 1], targets[first : first + 1])
            target = abs(targets[first])
            labelled = batch.loss._kind in (scalar.LOGISTIC, scalar.HINGE)
            if not np.isfinite(batch.rows.sum() + target) or (labelled and target != 1):
                self._check_values(rows, targets)
            self._play_function(state, constraint, batch)
            return 1
        if done < count:
            self._check_values(rows, targets)
            raise self._diverged(state.t + done + 1)
        self._count(state, constraint, count)
        return count

    def _play_function(self, state: State, constraint: Constraint, f: Any) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            self._round(state, constraint, f)
            x = self._x_of(state, constraint)
            if isinstance(f, Batch):
                state.guard[0] = max(state.guard[0], np.abs(f.targets).max())
            size = np.abs(f.rows @ x if isinstance(f, Batch) else x).max()
            finite = np.isfinite(sum(part.sum() for part in state.vectors.values()))
        if not (finite and size < state.guard[0] * state.guard[1]):
            raise self._diverged(state.t + 1)
        self._count(state, constraint, 1)

    def _count(self, state: State, constraint: Constraint, rounds: int) -> None:
        state.t += rounds
        if self._average:
            state.vectors["x_sum"] += self._x_of(state, constraint)
            for name in {"z", "y"} & state.vectors.keys():
                state.vectors[f"{name}_sum"] += state.vectors[name]

    def _check_values(self, rows: Matrix, targets: Array) -> None:
        _checks.finite("rows", rows)
        self._problem.loss._check_targets(targets)

    def _diverged(self, t: int) -> DivergenceError:
        return DivergenceError(
            f"{type(self).__name__} diverged at round {t}: its values overflowed or passed {self._blow_up:g} "
            f"times the targets' size (blow_up). {self._advice}, or rescale the rows",
            t,
        )

    def _vector(self, name: str) -> Array:
        return self._state.vectors[name].copy() if self._constraint else np.zeros(0)

    def _mean(self, name: str) -> Array:
        if not self._average:
            raise AttributeError("averaged iterates are kept only with average=True")
        return self._vector(f"{name}_sum") / max(self.t, 1)

    def __getstate__(self) -> dict[str, Any]:
        # Factorisations cannot be pickled, and are cheap to make again.
        size = self._constraint.n if self._constraint else None
        state = {"t": self.t, "guard": self._state.guard, "vectors": self._state.vectors}
        return {"settings": self._settings(), "size": size, "state": state}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        type(self).__init__(self, **saved["settings"])
        if saved["size"] is not None:
            self._constraint, fresh = self._begin(saved["size"])
            self._state = State(**saved["state"]).copy()
            shapes = [{k: v.shape for k, v in state.vectors.items()} for state in (fresh, self._state)]
            if shapes[0] != shapes[1] or self._state.guard.shape != (2,):
                raise ValueError("the saved state does not fit its problem")


def sparse_stream(stream: Any) -> Any:
    rows, targets, first = stream
    return _linalg.kernel_form(rows), targets, first

"""Taking an online solver through its rounds, and watching for bad input and divergence."""

import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from oadm import _compiled
from oadm._compiled.case import Method, OnlineCase, OnlineRoute, RoundFailed
from oadm._lagrangian import Lagrangian
from oadm._linalg.functions import Batch, CheckedFunction
from oadm._support import checks
from oadm._support.errors import DivergenceError
from oadm._support.progress import DELAY, progress
from oadm._support.state import Iterates, Memory, State
from oadm._support.types import Array, Matrix

RoundLoss: TypeAlias = Batch | CheckedFunction  #: fₜ
Vectors: TypeAlias = tuple[Array, Array, Array]  #: x, z and y
Round: TypeAlias = Callable[[RoundLoss, Array, Array, Array, int], Vectors]

_NO_DUAL = np.zeros(0)
_SECONDS_AT_ONCE = 0.5  # of written rounds, between two looks at the progress bar


class Options(NamedTuple):
    """What a run needs to know of its solver."""

    name: str
    advice: str  #: what to change after divergence
    blow_up: float
    method: Callable[[], Method | None]  #: its round as the compiled layer knows it, if that may stand in


class Run:
    """One solver's state, and how it moves by one round."""

    def __init__(
        self, lagrangian: Lagrangian, vectors: Mapping[str, ArrayLike], average: bool, options: Options
    ) -> None:
        self.lagrangian = lagrangian
        self.configure(options)
        extra = {name: checks.floats(name, vector) for name, vector in vectors.items()}
        if "z" not in extra:
            raise ValueError(f"{options.name}.start must return a z")
        if average and extra.keys() & {"x_sum", "z_sum", "y_sum"}:
            raise ValueError(
                f"{options.name}.start may not use x_sum, z_sum or y_sum, which hold the averages"
            )
        x = extra.pop("x", None)
        z = extra.pop("z")
        y = extra.pop("y", None)
        given = [part for part in (lagrangian.constraint.c, x, z, y) if part is not None]
        target_scale = max(float(np.abs(part).max(initial=1.0)) for part in given)
        self.state = State(t=0, x=x, z=z, y=y, extra=extra, sums=None, target_scale=target_scale)
        self.memory = Memory(self)
        if average:
            self.state.sums = Iterates(*(np.zeros_like(vector) for vector in self.iterates))

    def configure(self, options: Options) -> None:
        self.options = options
        self._routes: dict[bool, OnlineRoute | None] = {}

    @property
    def iterates(self) -> Vectors:
        """Not copies. For a method that keeps z alone, x is the feasible x̂ and y is empty."""
        state = self.state
        x = self.lagrangian.constraint.feasible_x(state.z) if state.x is None else state.x
        y = _NO_DUAL if state.y is None else state.y
        return x, state.z, y

    def route(self, has_sparse_rows: bool) -> OnlineRoute | None:
        """A compiled way to play the same rounds, if there is one."""
        if has_sparse_rows not in self._routes:
            self._routes[has_sparse_rows] = self._find_route(has_sparse_rows)
        return self._routes[has_sparse_rows]

    def play_round(self, round: Round, f: RoundLoss) -> None:
        """One round, as it is written. The caller silences NumPy's warnings of overflow."""
        state = self.state
        t = state.t + 1
        self._keep(round(f, *self.iterates, t))

        x, z, y = self.iterates
        if not isinstance(f, Batch):
            size = np.abs(x).max()
        elif len(f.targets) == 1:  # without NumPy's reductions, which would add a tenth to the round
            state.target_scale = max(state.target_scale, abs(f.targets.item()))
            size = abs(f.rows.dot(x).item())
        else:
            state.target_scale = max(state.target_scale, float(np.abs(f.targets).max()))
            size = np.abs(f.rows.dot(x)).max()
        if not (size < self.options.blow_up * state.target_scale and self._is_finite(x, z, y)):
            raise self.divergence(t)

        state.t = t
        if state.sums is not None:
            for total, vector in zip(state.sums, (x, z, y), strict=True):
                total += vector

    def divergence(self, t: int) -> DivergenceError:
        name, advice, blow_up, _ = self.options
        return DivergenceError(
            f"{name} diverged at round {t}: its values overflowed or passed {blow_up:g} times the targets' "
            f"size (blow_up). {advice}, or rescale the problem",
            t,
        )

    def _find_route(self, has_sparse_rows: bool) -> OnlineRoute | None:
        method = self.options.method()
        if method is None or self.lagrangian.row_loss is None:
            return None
        case = OnlineCase(
            objective=self.lagrangian.objective(self.lagrangian.row_loss),
            method=method,
            has_sparse_rows=has_sparse_rows,
            is_averaged=self.state.sums is not None,
            inner_tol=self.lagrangian.tol,
            blow_up=self.options.blow_up,
        )
        return _compiled.find_route(case)

    def _is_finite(self, x: Array, z: Array, y: Array) -> bool:
        squares = x.dot(x) + z.dot(z) + y.dot(y)
        for vector in self.state.extra.values():
            squares += np.vdot(vector, vector)
        if math.isfinite(squares):  # the quicker test, but it can overflow by itself
            return True
        return all(np.isfinite(vector).all() for vector in (x, z, y, *self.state.extra.values()))

    def _keep(self, answer: Vectors) -> None:
        """Store copies of what a round returned, since it may have returned one array twice."""
        if not isinstance(answer, tuple | list) or len(answer) != 3:
            raise ValueError(f"{self.options.name}.round must return x, z and y, got {type(answer).__name__}")
        x, z, y = answer
        state = self.state
        if state.x is not None:
            state.x = self._copy("x", x, state.x)
        state.z = self._copy("z", z, state.z)
        if state.y is not None:
            state.y = self._copy("y", y, state.y)

    def _copy(self, name: str, vector: Array, before: Array) -> Array:
        copy = checks.floats(name, vector)
        if copy.shape != before.shape:
            raise ValueError(
                f"{self.options.name}.round gave {name} the shape {copy.shape}, not {before.shape}"
            )
        return copy


class Rounds:
    """The rounds of one call on one table: `batch_size` rows each, pass after pass.

    `begin_pass`, if the solver has one, is called before each pass and may choose the order of its rows.
    """

    def __init__(
        self,
        run: Run,
        round: Round,
        begin_pass: Callable[[Batch, int], ArrayLike | None] | None,
        rows: Matrix,
        targets: Array,
        batch_size: int,
    ) -> None:
        assert run.lagrangian.row_loss is not None
        self._run = run
        self._loss = run.lagrangian.row_loss
        self._round = round
        self._begin_pass = begin_pass
        self._batch_size = batch_size
        self._table = (rows, targets)
        self._is_checked = False
        self._done = 0
        self.per_pass = rounds_in_a_pass(len(targets), batch_size)

        #: The table's rows in the order of this pass, if `begin_pass` chose one.
        self.order: Array | None = None
        self._rows = rows
        self._targets = targets

    def play(self, count: int) -> None:
        """Play the next `count` rounds, with a progress bar if that takes long."""
        end = self._done + count
        bar = None  # making one costs more than a short call
        started = time.monotonic()
        while self._done < end:
            played = self._play_some(end - self._done)
            self._done += played
            if bar is not None:
                bar.update(played)
            elif self._done < end and time.monotonic() - started > DELAY:
                bar = progress(None, "rounds", total=count, initial=count - (end - self._done), delay=0)
        if bar is not None:
            bar.close()

    def _play_some(self, most: int) -> int:
        """Play at least one round, by a kernel if one will, and say how many."""
        in_pass = self._done % self.per_pass
        if self._begin_pass is not None:
            most = min(most, self.per_pass - in_pass)
            if not in_pass:
                self._start_pass(self._done // self.per_pass)

        route = self._run.route(type(self._rows) is not np.ndarray) if self._batch_size == 1 else None
        if route is None:
            return self._play_written(most)
        first = in_pass % len(self._targets)
        try:
            played = route.play(self._rows, self._targets, first, self._run.state, most)
            return played or self._play_written(1)
        except RoundFailed:
            pass  # the user's error is raised outside this block, so that it does not carry this one along
        self._check_table()  # it raises if the cause is in the rows
        raise self._run.divergence(self._run.state.t + 1)

    def _play_written(self, most: int) -> int:
        self._check_table()
        N = len(self._targets)
        places = range(N) if self.order is None else self.order
        batches = rounds_in_a_pass(N, self._batch_size)
        deadline = time.monotonic() + _SECONDS_AT_ONCE
        with np.errstate(over="ignore", invalid="ignore"):
            for played in range(most):
                in_pass = (self._done + played) % self.per_pass
                first = in_pass % batches * self._batch_size  # a short order is repeated
                part = slice(first, first + self._batch_size)
                f = Batch(self._loss, self._rows[part], self._targets[part], places[part])
                self._run.play_round(self._round, f)
                if time.monotonic() > deadline:
                    break
        return played + 1

    def _start_pass(self, number: int) -> None:
        assert self._begin_pass is not None
        self._check_table()
        rows, targets = self._table
        order = self._begin_pass(Batch(self._loss, rows, targets), number)
        if order is None:
            self.order = None
            self._rows, self._targets = self._table
            return
        self.order = np.arange(len(targets))[order]  # type: ignore[index]
        if self.order.ndim != 1 or not len(self.order):
            raise ValueError(f"{self._run.options.name}.begin_pass must return indices of rows, or None")
        self._rows = rows[self.order]
        self._targets = targets[self.order]

    def _check_table(self) -> None:
        """Name the first bad value. A kernel checks as it goes, and so needs this only once it has failed."""
        if not self._is_checked:
            rows, targets = self._table
            checks.sparse_structure("rows", rows)
            checks.finite("rows", rows)
            self._loss.check_targets(targets)
            self._is_checked = True


class Updates:
    """The same rounds, for a solver that must be fed through its own `update(rows, targets)`."""

    order = None

    def __init__(self, update: Callable[..., object], rows: Matrix, targets: Array, batch_size: int) -> None:
        self._update = update
        self._rows = rows
        self._targets = targets
        self._batch_size = batch_size
        self._done = 0

    def play(self, count: int) -> None:
        per_pass = rounds_in_a_pass(len(self._targets), self._batch_size)
        options = {"batch_size": self._batch_size} if self._batch_size > 1 else {}
        end = self._done + count
        while self._done < end:
            first = self._done % per_pass
            last = min(first + end - self._done, per_pass)
            part = slice(first * self._batch_size, last * self._batch_size)
            self._update(self._rows[part], self._targets[part], **options)
            self._done += last - first


def rounds_in_a_pass(rows: int, batch_size: int) -> int:
    """The number of batches, of which the last may be short."""
    return (rows + batch_size - 1) // batch_size

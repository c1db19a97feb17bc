"""What every online route does around its kernel."""

from collections.abc import Callable

import numba
import numpy as np

from oadm._compiled.case import Objective, OnlineCase, RoundFailed
from oadm._compiled.kernels.arguments import Feed, Guard, Model
from oadm._support import checks
from oadm._support.parameter import Parameter
from oadm._support.state import State
from oadm._support.types import Array, Matrix, Sparse

#: Multiply-adds in one call of a kernel. They take a few tenths of a second, and Ctrl-C has to wait for them.
WORK_AT_ONCE = 2**27
_ROUNDS_AT_ONCE = 2**17  # bounds the memory of the schedules
_DENSIFIED_AT_ONCE = 2**20  # numbers, when sparse rows have to be made dense


class Route:
    """A way to play many rounds in one call of a kernel. A subclass writes `takes` and `advance`."""

    takes_sparse_rows = False  #: if so it takes no others; the other routes get sparse rows made dense

    def __init__(self, case: OnlineCase) -> None:
        self.case = case
        self.objective = case.objective
        self.constraint = case.objective.constraint
        self.method = case.method
        self.model = model_of(case.objective)
        self._compiled: dict[np.dtype, Callable[..., int]] = {}
        self._guard = Guard(np.zeros(1), case.blow_up)

    def takes(self) -> bool:
        """Whether it can play this case."""
        raise NotImplementedError

    def advance(self, feed: Feed, state: State, rounds: int) -> int | None:
        """Change the state's vectors and sums in place, and say by how many rounds. None declines them."""
        raise NotImplementedError

    def work(self, rows: Matrix) -> float:
        """About how many multiply-adds a round takes."""
        return self.constraint.n

    def rounds_at_once(self, rows: Matrix, state: State) -> int:
        return min(1 + int(WORK_AT_ONCE / self.work(rows)), _ROUNDS_AT_ONCE)

    def play(self, rows: Matrix, targets: Array, first: int, state: State, most: int) -> int:
        rounds = 1 if most == 1 else min(most, self.rounds_at_once(rows, state))
        if self.case.has_sparse_rows and not self.takes_sparse_rows:
            rounds = min(rounds, len(targets) - first, 1 + _DENSIFIED_AT_ONCE // self.constraint.n)
            feed = densified(rows, targets, first, rounds)
        else:
            feed = Feed(rows, targets, first)

        target_scale = self._guard.target_scale
        target_scale[0] = state.target_scale
        done = self.advance(feed, state, rounds)
        if done is None:
            return 0
        state.target_scale = target_scale.item()
        state.t += done
        if done < rounds:
            raise RoundFailed
        return done

    def call(self, kernel: Callable[..., int], feed: Feed, state: State, *rest: object) -> int:
        """Run the route's one dense kernel.

        Only the rows' type can change from call to call. So this skips numba's look at every argument, which
        costs more than a round.
        """
        arguments = (feed, self.model, self._guard, *rest)
        if not state.t:  # finding the compiled code pays only for a solver that is called again
            return kernel(*arguments)
        compiled = self._compiled.get(feed.rows.dtype)
        if compiled is None:
            signature = tuple(map(numba.typeof, arguments))
            compiled = kernel.compile(signature)  # type: ignore[attr-defined]
            self._compiled[feed.rows.dtype] = compiled
        return compiled(*arguments)

    def call_sparse(self, kernel: Callable[..., int], feed: Feed, *rest: object) -> int:
        return kernel(feed.as_csr(), self.model, self._guard, *rest)


def values(parameter: Parameter | None, state: State, rounds: int) -> Array:
    """A parameter of the method, at the coming rounds."""
    assert parameter is not None
    return parameter.after(state.t, rounds)


def model_of(objective: Objective) -> Model:
    """Its penalty is zero unless the objective is a generalised lasso."""
    loss = objective.loss
    assert objective.terms is not None
    if objective.is_generalized_lasso:
        return Model(loss.kind, float(loss.ridge), float(objective.terms.l1), float(objective.terms.l2))
    return Model(loss.kind, float(loss.ridge), 0.0, 0.0)


def x_of(objective: Objective, Dx: Array) -> Array:
    """x from Dx, where D is the identity or the matrix of total variation."""
    if objective.constraint.is_identity:
        return Dx.copy()
    return np.cumsum(Dx[::-1])[::-1]


def densified(rows: Sparse, targets: Array, first: int, count: int) -> Feed:
    """A dense feed of `count` sparse rows."""
    stop = first + count
    checks.indices_below("rows", rows.indices[rows.indptr[first] : rows.indptr[stop]], rows.shape[1])
    return Feed(rows[first:stop].toarray(), targets[first:stop], 0)

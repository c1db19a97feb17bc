"""The fast routes. Each says which cases it takes, and plays many rounds at once in a kernel."""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numba
import numpy as np
from scipy import sparse

from oadm import schedules
from oadm._engine import checks, matrices
from oadm._engine.case import Case, State
from oadm._engine.kernels import batch, chain, general, lasso, lazy, scalar
from oadm._engine.kernels.arguments import Feed, Iterates
from oadm._engine.types import Array
from oadm._errors import SingularError
from oadm.divergences import Entropy

_NUMBERS_AT_ONCE = 2**28  # read by one call of batch ADM's kernel, which bounds the wait for Ctrl-C


class Route:
    is_sparse = False  #: if so it takes CSR rows only; the others are given them filled in

    def __init__(self, case: Case) -> None:
        self.case, self.constraint, self.model = case, case.constraint, case.model
        self.is_plain_lasso = case.is_lasso and self.constraint.is_identity
        #: Total variation is a lasso in the variable Dx, on the rows' cumulative sums: (35).
        self.is_summed = case.is_lasso and self.constraint.is_total_variation and not self.model.ridge
        self._compiled: dict[np.dtype, Callable[..., int]] = {}

    def takes(self) -> bool:
        raise NotImplementedError

    def play(self, feed: Feed, state: State, rounds: int) -> int | None:
        """Advance the state's vectors in place, and say by how many rounds. None declines these rounds."""
        raise NotImplementedError

    def call(self, kernel: Callable[..., int], feed: Feed, state: State, *rest: object) -> int:
        """Run the route's one dense kernel. Only the rows' type can change from call to call, so this skips
        numba's look at every argument, which costs more than a round."""
        arguments = feed, self.model, state.guard, *rest
        if not state.t:  # finding the compiled code pays only for a solver that is called again
            return kernel(*arguments)
        if (compiled := self._compiled.get(feed.rows.dtype)) is None:
            compiled = kernel.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined]
            self._compiled[feed.rows.dtype] = compiled
        return compiled(*arguments)

    def values(self, name: str, state: State, rounds: int) -> Array:
        """The case's schedule of that name, at the coming rounds."""
        if not callable(schedule := getattr(self.case, name)):
            return _repeated(schedule, rounds)
        is_positive = name != "eta" or self.case.algorithm == "linearized OADM"
        return schedules._values(name, schedule, state.t, rounds, is_positive)


class Lasso(Route):
    """x = z, or total variation with η = 0: one fused loop."""

    def takes(self) -> bool:
        return self.is_plain_lasso or (self.is_summed and schedules._is_zero(self.case.eta))

    def play(self, feed: Feed, state: State, rounds: int) -> int:
        rho, eta = self.values("rho", state, rounds), self.values("eta", state, rounds)
        return self.call(lasso.oadm, feed, state, self.is_summed or None, rho, eta, state.iterates)


class LazyLasso(Route):
    """x = z with η = 0 and an ℓ1 penalty. The last round is dense, since it alone has to produce x."""

    is_sparse = True

    def takes(self) -> bool:
        return self.is_plain_lasso and schedules._is_zero(self.case.eta) and self.model.is_l1

    def play(self, feed: Feed, state: State, rounds: int) -> int:
        rho, (_, z, y), done = self.values("rho", state, rounds), state.iterates, 0
        if rounds > 1:
            book = np.empty((len(z), 2))
            done = lazy.shrinking(feed.as_csr(), self.model, state.guard, True, 1 / rho[:-1], z, y, book)
        if done < rounds - 1:
            return done
        last = feed.filled_in((feed.first + done) % len(feed.targets), 1)
        return done + self.call(lasso.oadm, last, state, None, rho[-1:], np.zeros(1), state.iterates)


class Chain(Route):
    """A bidiagonal A, with η or a ridge to keep the tridiagonal system regular."""

    def takes(self) -> bool:
        is_regular = self.model.ridge > 0 or not schedules._is_zero(self.case.eta)
        return self.case.is_lasso and is_regular and self.constraint.A.bands is not None

    def play(self, feed: Feed, state: State, rounds: int) -> int | None:
        rho, eta = self.values("rho", state, rounds), self.values("eta", state, rounds)
        if eta.min() + self.model.ridge == 0:  # a function of t can be zero at times
            return None
        return self.call(chain.oadm, feed, state, self.constraint.A.bands, rho, eta, state.iterates)


class Linearized(Route):
    """(16) for any A and c, a B with orthogonal columns and a separable penalty."""

    def takes(self) -> bool:
        if not self.case.is_separable or isinstance(self.case.divergence, Entropy):
            return False
        return self.constraint.B.orthogonal_squares is not None and self.factor is not None

    def play(self, feed: Feed, state: State, rounds: int) -> int:
        rho = self.values("rho", state, rounds)
        if isinstance(self.case.eta, schedules._Covering):
            largest = np.maximum.accumulate(np.maximum(_norms(feed, rounds), state.vectors["smoothness"]))
            state.vectors["smoothness"] = largest[-1:]
            eta = self.case.eta.at(state.t + 1.0 + np.arange(rounds), rho, largest)
        else:
            eta = self.values("eta", state, rounds)
        return self.call(general.oadm, feed, state, self.parts, self.factor, rho, eta, state.iterates)

    @cached_property
    def parts(self) -> general.Parts:
        A, B, penalty = self.constraint.A, self.constraint.B, self.constraint.problem.penalty
        metric = np.zeros(self.constraint.n) + self.case.divergence._weights
        terms = np.array(np.broadcast_arrays(*penalty._terms, np.asarray(B.orthogonal_squares)))
        products = map(general.csr, (A.csr, A.csr.T, B.csr, B.csr.T))
        return general.Parts._make((*products, self.constraint.c, metric, *terms))

    @cached_property
    def factor(self) -> general.Factor | None:
        return general.Factor.identity(self.constraint.n)


class Factored(Linearized):
    """(13) for the same problems, if one factorisation of ρAᵀA + η·metric + ridge serves every round."""

    @cached_property
    def factor(self) -> general.Factor | None:
        A, n, ridge, metric = self.constraint.A, self.constraint.n, self.model.ridge, self.parts.metric
        factor = general.Factor.identity(n)._replace(is_linearized=False)
        if (squares := A.orthogonal_squares) is not None:
            return factor._replace(by_rho=squares, by_eta=metric, ridge=ridge)
        rho, ratio = self.case.rho, schedules._ratio(self.case.eta, self.case.rho)
        if ratio is None or (ridge and callable(rho)) or (not ratio and not ridge and self.constraint.m < n):
            return None
        shift = ratio * metric + (0.0 if callable(rho) else ridge / rho)
        try:
            lower, order, pivots = matrices.triangular_factor(matrices.plus_diagonal(A.gram, shift))
        except SingularError:  # the plain round solves it with the row's help, or explains
            return None
        return factor._replace(lower=general.csr(lower), order=order, by_rho=pivots)


class Fobos(Route):
    """x = z or total variation: one fused loop."""

    def takes(self) -> bool:
        return self.is_plain_lasso or self.is_summed

    def play(self, feed: Feed, state: State, rounds: int) -> int:
        steps = self.values("step", state, rounds)
        return self.call(lasso.fobos, feed, state, self.is_summed or None, steps, state.vectors["z"])


class LazyFobos(Route):
    """x = z with an ℓ1 penalty."""

    is_sparse = True

    def takes(self) -> bool:
        return self.is_plain_lasso and self.model.is_l1

    def play(self, feed: Feed, state: State, rounds: int) -> int:
        steps, z = self.values("step", state, rounds), state.vectors["z"]
        return lazy.shrinking(
            feed.as_csr(), self.model, state.guard, False, steps, z, z, np.empty((len(z), 2))
        )


class Rda(Route):
    """x = z or total variation, where z = scale·shrink(the sum of the gradients, threshold)."""

    def takes(self) -> bool:
        return (self.is_plain_lasso or self.is_summed) and not self.model.ridge

    def play(self, feed: Feed, state: State, rounds: int) -> int:
        t = np.arange(state.t + 1.0, state.t + rounds + 1)
        strength = self.case.gamma * np.sqrt(t)
        thresholds = self.model.l1 * t + strength * self.values("rho", state, 1)
        rest = thresholds, -1 / (strength + self.model.l2 * t), state.vectors["z"], state.vectors["gradients"]
        if self.is_sparse:
            return lazy.rda(feed.as_csr(), self.model, state.guard, *rest)
        return self.call(lasso.rda, feed, state, self.is_summed or None, *rest)


class LazyRda(Rda):
    """x = z."""

    is_sparse = True

    def takes(self) -> bool:
        return super().takes() and self.is_plain_lasso


class Stretch(NamedTuple):
    """Some iterations of batch ADM."""

    last: tuple[Array, Array, Array]
    rho: float
    sums: tuple[Array, Array, Array]  #: of all iterates so far
    records: list[list[float]]  #: for each iteration, the columns of `Trace` after t


class WideBatch(Route):
    """Batch ADM on the squared loss of fewer dense rows than columns, for x = z or total variation."""

    def takes(self) -> bool:
        f, is_squared = self.case.batch, self.model.loss == scalar.SQUARED and not self.model.ridge
        is_wide = f is not None and f.equations.is_wide and not sparse.issparse(f.rows)
        return is_wide and is_squared and (self.is_plain_lasso or self.is_summed)

    def iterate(self, start: Iterates, rule: batch.Rule, max_iter: int) -> Iterator[Stretch]:
        assert self.case.batch is not None
        rows, targets, rho = self.case.batch.rows, self.case.batch.targets, rule.rho
        N, n = rows.shape

        def in_x(point: Iterates) -> Iterates:
            return point._replace(x=self.constraint.feasible_x(point.x))

        checks.memory(f"factorising {N:,} rows of {n:,} columns", 5 * N * N + 2 * N * n)
        columns = np.ascontiguousarray((np.cumsum(rows, axis=1) if self.is_summed else rows).T)
        root = matrices.inverse_root(matrices.plus_diagonal(columns.T @ columns, N * rho))
        fitted, guessed = start.z @ columns, (start.z - start.y / rho) @ columns
        data = batch.Data(columns, np.ascontiguousarray(root), root.T.copy(), targets, fitted, guessed)
        last, sums = Iterates(*np.array(start)), Iterates(*np.zeros((3, n)))
        at_once = 1 + _NUMBERS_AT_ONCE // (N * n + 1000)
        for done in range(0, max_iter, at_once):
            records = np.empty((min(at_once, max_iter - done), 6))
            count = batch.adm(data, self.model, rule, self.is_summed, last, sums, records)
            yield Stretch(in_x(last), rho, in_x(sums), records[:count].tolist())


#: For each algorithm, its routes in the order in which they are tried.
ROUTES: dict[str | None, tuple[type[Route], ...]] = {
    "OADM": (LazyLasso, Lasso, Chain, Factored),
    "linearized OADM": (Linearized,),
    "COMID": (LazyFobos, Fobos),
    "RDA": (LazyRda, Rda),
    "ADM": (WideBatch,),
}


def choose(case: Case, is_sparse: bool = False) -> Route | None:
    """The first route that takes the case, or None for the plain round."""
    routes = (kind(case) for kind in ROUTES.get(case.algorithm, ()) if is_sparse or not kind.is_sparse)
    return next((route for route in routes if route.takes()), None)


def for_batch(
    case: Case, start: tuple[Array, Array, Array], rho: float, abs_tol: float, rel_tol: float, max_iter: int
) -> Iterator[Stretch] | None:
    route, rule = choose(case), batch.Rule(rho, abs_tol, rel_tol)
    return route.iterate(Iterates(*start), rule, max_iter) if isinstance(route, WideBatch) else None


@lru_cache(maxsize=8)
def _repeated(value: float, rounds: int) -> Array:
    return np.full(rounds, value)


def _norms(feed: Feed, rounds: int) -> Array:
    """‖a‖² for each of the coming rounds."""
    ahead = matrices.squared_norms(feed.rows[feed.first : feed.first + rounds], 1)
    wrapped = matrices.squared_norms(feed.rows[: min(feed.first, rounds - len(ahead))], 1)
    return np.resize(np.append(ahead, wrapped), rounds)

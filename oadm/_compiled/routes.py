"""The fast routes. Each says which cases it takes, and plays many rounds at once in a kernel."""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numba
import numpy as np
from scipy import sparse

from oadm import schedules
from oadm._compiled import systems
from oadm._compiled.case import Case, Sizes, State
from oadm._compiled.kernels import batch, chain, general, lasso, lazy, scalar
from oadm._compiled.kernels.arguments import Feed, Iterates
from oadm._compiled.kernels.systems import System, csr
from oadm._linalg import matrices, subproblem
from oadm._support import checks
from oadm._support.errors import SingularError, SubproblemError
from oadm._support.types import Array
from oadm.divergences import Entropy

_NUMBERS_AT_ONCE = 2**28  # read by one call of batch ADM's kernel, which bounds the wait for Ctrl-C
_SMALLEST_SHIFT = 1e-12  # of ‖A‖²; a singular AᵀA plus less is singular to rounding
_X_UPDATES = {
    "OADM": general.EXACT,
    "linearized OADM": general.LINEARIZED,
    "StochasticADM": general.STOCHASTIC,
    "AdaptiveADM": general.ADAPTIVE,
    "DualAveragingADM": general.DUAL_AVERAGING,
    "SVRGADM": general.SVRG,
}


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
        """Advance the state's vectors and sums in place, and say by how many rounds. None declines them."""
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

    def call_on_z(self, kernel: Callable[..., int], feed: Feed, state: State, *rest: object) -> int:
        """For a solver that keeps z alone, of which x is a linear function."""
        total = np.zeros(self.constraint.n) if self.case.is_averaged else None
        done = self.call(kernel, feed, state, *rest, total)
        if total is not None:
            state.vectors["z_sum"] += total
            state.vectors["x_sum"] += self.constraint.feasible_x(total)
        return done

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
        sums = state.sums and state.sums._replace(x=np.zeros(self.constraint.n))
        done = self.call(lasso.oadm, feed, state, self.is_summed or None, rho, eta, state.iterates, sums)
        if sums:
            state.vectors["x_sum"] += self.constraint.feasible_x(sums.x)
        return done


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
        return done + self.call(lasso.oadm, last, state, None, rho[-1:], np.zeros(1), state.iterates, None)


class Chain(Route):
    """A bidiagonal A, with η or a ridge to keep the tridiagonal system regular."""

    def takes(self) -> bool:
        is_regular = self.model.ridge > 0 or not schedules._is_zero(self.case.eta)
        return self.case.is_lasso and is_regular and self.constraint.A.bands is not None

    def play(self, feed: Feed, state: State, rounds: int) -> int | None:
        rho, eta = self.values("rho", state, rounds), self.values("eta", state, rounds)
        if eta.min() + self.model.ridge == 0:  # a function of t can be zero at times
            return None
        return self.call(
            chain.oadm, feed, state, self.constraint.A.bands, rho, eta, state.iterates, state.sums
        )


class Explicit(Route):
    """The x-updates that solve nothing, for any A and c, a separable penalty, and a small or orthogonal B."""

    def takes(self) -> bool:
        if not self.case.is_separable or isinstance(self.case.divergence, Entropy):
            return False
        return self.parts is not None and self.system is not None

    def play(self, feed: Feed, state: State, rounds: int) -> int | None:
        sizes = Sizes(*(self._largest(name, feed, state, rounds) for name in Sizes._fields))
        if self.case.tuning:
            rho, eta = self.case.tuning(state.t + 1.0 + np.arange(rounds), sizes)
        else:
            rho, eta = self.values("rho", state, rounds), self.values("eta", state, rounds)
        if not self.is_regular(rho, eta):
            return None
        state.vectors |= {name: size[-1:] for name, size in sizes._asdict().items() if name in state.vectors}
        kept = (state.vectors.get(name, self.metric) for name in ("gradients", "snapshot"))
        rest = (
            general.Update(self.kind, self.metric, *kept),
            self.system,
            rho,
            eta,
            state.iterates,
            state.sums,
        )
        if (done := self.call(general.rounds, feed, state, self.parts, *rest)) == general.STALLED:
            raise SubproblemError("the z-update did not reach inner_tol; raise that, or rescale B")
        return done

    def is_regular(self, rho: Array, eta: Array) -> bool:
        return True

    @cached_property
    def kind(self) -> int:
        return _X_UPDATES[str(self.case.algorithm)]

    @cached_property
    def metric(self) -> Array:
        return np.zeros(self.constraint.n) + self.case.divergence._weights

    @cached_property
    def parts(self) -> general.Parts | None:
        A, B, squares = self.constraint.A, self.constraint.B, self.constraint.B.orthogonal_squares
        if (gram := subproblem.small_gram(B) if squares is None else np.zeros((0, 0))) is None:
            return None
        terms = subproblem.terms_of(self.constraint.problem.penalty, B.shape[1])
        products = map(csr, (A.csr, A.csr.T, B.csr, B.csr.T))
        squares = gram.diagonal().copy() if squares is None else squares
        return general.Parts._make((*products, self.constraint.c, terms, squares, gram, self.case.tol))

    @cached_property
    def system(self) -> System | None:
        return systems.diagonal(np.ones(0))

    def _largest(self, name: str, feed: Feed, state: State, rounds: int) -> Array:
        """One of the `Sizes`, at each of the coming rounds."""
        if name not in state.vectors:
            return _repeated(0.0, rounds)
        ahead = matrices.squared_norms(feed.rows[feed.first : feed.first + rounds], 1)
        wrapped = matrices.squared_norms(feed.rows[: min(feed.first, rounds - len(ahead))], 1)
        values = np.append(ahead, wrapped)
        if name == "slope":
            targets = feed.targets.take(feed.first + np.arange(len(values)), mode="wrap")
            values = np.sqrt(values) * abs(self.constraint.problem.loss.slope(0 * targets, targets))
        return np.maximum.accumulate(np.maximum(np.resize(values, rounds), state.vectors[name]))


class Factored(Explicit):
    """Those that solve with ρAᵀA + η·metric + ridge, for the same problems."""

    def is_regular(self, rho: Array, eta: Array) -> bool:
        """If not, the plain round solves it with the row's help, or explains."""
        shift = np.min((eta * self.metric.min() + self.model.ridge * (self.kind == general.EXACT)) / rho)
        return not shift <= _SMALLEST_SHIFT * self.constraint.A.norm_bound or self._has_full_rank

    @cached_property
    def system(self) -> System | None:
        case, is_adaptive = self.case, self.kind == general.ADAPTIVE
        is_changing = case.tuning or schedules._ratio(case.eta, case.rho) is None
        is_changing = bool(is_changing or (self.model.ridge and callable(case.rho)))
        is_uniform = not is_adaptive and not np.ptp(self.metric)
        return systems.choose(self.constraint.A, is_changing, is_uniform)

    @cached_property
    def _has_full_rank(self) -> bool:
        try:
            return self.constraint.m >= self.constraint.n and bool(matrices.factorize(self.constraint.A.gram))
        except SingularError:
            return False


class Fobos(Route):
    """x = z or total variation: one fused loop."""

    def takes(self) -> bool:
        return self.is_plain_lasso or self.is_summed

    def play(self, feed: Feed, state: State, rounds: int) -> int:
        steps = self.values("step", state, rounds)
        return self.call_on_z(lasso.fobos, feed, state, self.is_summed or None, steps, state.vectors["z"])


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
        return self.call_on_z(lasso.rda, feed, state, self.is_summed or None, *rest)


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
    "linearized OADM": (Explicit,),
    "StochasticADM": (Factored,),
    "AdaptiveADM": (Factored,),
    "DualAveragingADM": (Explicit,),
    "SVRGADM": (Explicit,),
    "COMID": (LazyFobos, Fobos),
    "RDA": (LazyRda, Rda),
    "ADM": (WideBatch,),
}


def choose(case: Case, is_sparse: bool = False) -> Route | None:
    """The first route that takes the case, or None for the plain round."""
    is_sparse = is_sparse and not case.is_averaged  # a mean needs every coordinate in every round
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

"""The routes for any A and c, a separable penalty, and a B that is small or has orthogonal columns."""

from functools import cached_property

import numpy as np

from oadm._compiled import systems
from oadm._compiled.case import Algorithm
from oadm._compiled.kernels import general
from oadm._compiled.kernels.arguments import Feed
from oadm._compiled.kernels.systems import System, csr
from oadm._compiled.route import Route, values
from oadm._linalg import factorizations, matrices, subproblem
from oadm._support.errors import SingularError, SubproblemError
from oadm._support.state import RowStatistics, State
from oadm._support.types import Array, Matrix

_SMALLEST_SHIFT = 1e-12  # of ‖A‖²; a singular AᵀA plus less is singular to rounding
_PASSES_OVER_VECTORS = 10  # in a round, about

_X_UPDATES = {
    Algorithm.OADM: general.EXACT,
    Algorithm.LINEARIZED_OADM: general.LINEARIZED,
    Algorithm.STOCHASTIC_ADM: general.STOCHASTIC,
    Algorithm.ADAPTIVE_ADM: general.ADAPTIVE,
    Algorithm.DUAL_AVERAGING_ADM: general.DUAL_AVERAGING,
    Algorithm.SVRG_ADM: general.SVRG,
}


class Explicit(Route):
    """The x-updates that solve no system."""

    def takes(self) -> bool:
        return self.parts is not None and self.system is not None

    def work(self, rows: Matrix) -> float:
        assert self.parts is not None
        vectors = _PASSES_OVER_VECTORS * (self.constraint.n + self.constraint.m)
        products = 2 * (self.constraint.A.csr.nnz + self.constraint.B.csr.nnz)
        active_set = len(self.parts.gram) ** 3
        return vectors + products + active_set

    def advance(self, feed: Feed, state: State, rounds: int) -> int | None:
        if self.method.tuning is None:
            rho = values(self.method.rho, state, rounds)
            eta = values(self.method.eta, state, rounds)
        else:
            statistics = self._statistics(feed, state, rounds)
            rho, eta = self.method.tuning.rho_and_eta(statistics)
        if not self.is_nonsingular(rho, eta):
            return None
        if self.method.tuning is not None:
            state.L = float(statistics.L[-1])
            state.G = float(statistics.G[-1])

        update = self._update(state)
        done = self.call(
            general.rounds, feed, state, self.parts, update, self.system, rho, eta, state.iterates, state.sums
        )
        if done == general.STALLED:
            raise SubproblemError("the z-update did not reach inner_tol; raise that, or rescale B")
        return done

    def is_nonsingular(self, rho: Array, eta: Array) -> bool:
        """Whether the x-update's system can be solved in all these rounds."""
        return True

    @cached_property
    def x_update(self) -> int:
        return _X_UPDATES[self.method.algorithm]

    @cached_property
    def metric(self) -> Array:
        return np.zeros(self.constraint.n) + self.method.metric

    @cached_property
    def parts(self) -> general.Parts | None:
        A = self.constraint.A.csr
        B = self.constraint.B
        squares = B.orthogonal_squares
        gram = subproblem.small_gram(B) if squares is None else np.zeros((0, 0))
        if gram is None or self.objective.terms is None:
            return None
        return general.Parts(
            A=csr(A),
            At=csr(A.T),
            B=csr(B.csr),
            Bt=csr(B.csr.T),
            c=self.constraint.c,
            terms=subproblem.term_vectors(self.objective.terms, B.shape[1]),
            squares=gram.diagonal().copy() if squares is None else squares,
            gram=gram,
            tol=self.case.inner_tol,
        )

    @cached_property
    def system(self) -> System | None:
        return systems.diagonal(np.ones(0))

    @cached_property
    def _zeros(self) -> Array:
        return np.zeros(self.constraint.n)

    def _update(self, state: State) -> general.Update:
        gradients = self._zeros
        anchor = self._zeros
        if self.x_update in (general.ADAPTIVE, general.DUAL_AVERAGING, general.SVRG):
            gradients = state.extra["gradients"]
        if self.x_update == general.SVRG:
            anchor = state.extra["snapshot"]
        if self.method.centre is not None:
            anchor = self.method.centre
        return general.Update(self.x_update, self.metric, gradients, anchor)

    def _statistics(self, feed: Feed, state: State, rounds: int) -> RowStatistics:
        """At each of the coming rounds. A size that the tuning does not need stays as it is."""
        assert self.method.tuning is not None
        t = state.t + 1.0 + np.arange(rounds)
        L = np.full(rounds, state.L)
        G = np.full(rounds, state.G)
        if not (self.method.tuning.needs_L or self.method.tuning.needs_G):
            return RowStatistics(t, L, G)

        # Each of the coming rows is measured once, even if it comes again.
        until_the_end = matrices.squared_norms(feed.rows[feed.first : feed.first + rounds], 1)
        from_the_start = matrices.squared_norms(feed.rows[: min(feed.first, rounds - len(until_the_end))], 1)
        squares = np.append(until_the_end, from_the_start)
        if self.method.tuning.needs_L:
            L = np.maximum.accumulate(np.maximum(L, np.resize(squares, rounds)))
        if self.method.tuning.needs_G:
            targets = feed.targets.take(feed.first + np.arange(len(squares)), mode="wrap")
            with np.errstate(invalid="ignore"):  # the kernel reports a value that is not finite
                norms = np.sqrt(squares) * abs(
                    self.objective.loss.derivative(np.zeros_like(targets), targets)
                )
            G = np.maximum.accumulate(np.maximum(G, np.resize(norms, rounds)))
        return RowStatistics(t, L, G)


class Factored(Explicit):
    """The x-updates that solve with ρAᵀA + η·metric + ridge."""

    def work(self, rows: Matrix) -> float:
        return super().work(rows) + self._solving_work

    def is_nonsingular(self, rho: Array, eta: Array) -> bool:
        """If not, the written round solves it with the row's help, or explains."""
        ridge = self.model.ridge if self.x_update == general.EXACT else 0.0
        shift = np.min((eta * self.metric.min() + ridge) / rho)
        is_negligible = shift <= _SMALLEST_SHIFT * self.constraint.A.squared_norm_bound
        return not is_negligible or self._has_full_rank

    @cached_property
    def system(self) -> System | None:
        is_uniform = self.x_update != general.ADAPTIVE and not np.ptp(self.metric)
        return systems.choose(self.constraint.A, self._shifts_change, is_uniform)

    @cached_property
    def _solving_work(self) -> float:
        assert self.system is not None
        return systems.work(self.system, self._shifts_change)

    @cached_property
    def _shifts_change(self) -> bool:
        """Whether (η + ridge)/ρ may differ from round to round."""
        if self.method.rho is None or self.method.eta is None:
            return True
        if self.model.ridge and not self.method.rho.is_constant:
            return True
        return not self.method.eta.is_multiple_of(self.method.rho)

    @cached_property
    def _has_full_rank(self) -> bool:
        if self.constraint.m < self.constraint.n:
            return False
        try:
            factorizations.factorize(self.constraint.A.gram)
        except SingularError:
            return False
        return True

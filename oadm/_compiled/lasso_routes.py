"""The routes of the lasso and of total variation, whose rounds take O(n) operations or fewer."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from oadm._compiled.kernels import chain, lasso, lazy
from oadm._compiled.kernels.arguments import Feed
from oadm._compiled.route import Route, densified, values, x_of
from oadm._support.state import State
from oadm._support.types import Array, Matrix, Sparse

_SERIAL_WORK = 10  # multiply-adds in the time of one that waits for memory, or for the one before


class _LassoRoute(Route):
    """The proximal term is Euclidean, and the penalty is l1‖z‖₁ + l2‖z‖²/2."""

    @cached_property
    def is_euclidean(self) -> bool:
        return not np.ndim(self.method.metric) and self.method.metric == 1

    @cached_property
    def is_lasso(self) -> bool:
        return self.is_euclidean and self.objective.is_lasso

    @cached_property
    def is_total_variation(self) -> bool:
        return self.is_euclidean and self.objective.is_total_variation

    @cached_property
    def cumulative(self) -> bool | None:
        """None in place of False gives the lasso a kernel of its own, with no test in its loop."""
        return True if self.is_total_variation else None

    @property
    def has_no_eta(self) -> bool:
        return self.method.eta is not None and self.method.eta.is_zero

    def call_on_z(self, kernel: Callable[..., int], feed: Feed, state: State, *rest: object) -> int:
        """For a solver that keeps z alone, of which x is a linear function."""
        if state.sums is None:
            return self.call(kernel, feed, state, self.cumulative, *rest, None)
        z_sum = np.zeros(self.constraint.n)
        done = self.call(kernel, feed, state, self.cumulative, *rest, z_sum)
        state.sums.z[:] += z_sum
        state.sums.x[:] += x_of(self.objective, z_sum)
        return done


class _LazyRoute(_LassoRoute):
    """For sparse rows, x = z and no average: a round touches only its row's coordinates."""

    takes_sparse_rows = True

    def work(self, rows: Matrix) -> float:
        sparse_rows: Sparse = rows
        return 1 + _SERIAL_WORK * sparse_rows.nnz / rows.shape[0]


class Lasso(_LassoRoute):
    """OADM for x = z, or for total variation with η = 0."""

    def takes(self) -> bool:
        return self.is_lasso or (self.is_total_variation and self.has_no_eta)

    def advance(self, feed: Feed, state: State, rounds: int) -> int:
        rho = values(self.method.rho, state, rounds)
        eta = values(self.method.eta, state, rounds)
        if state.sums is None:
            return self.call(lasso.oadm, feed, state, self.cumulative, rho, eta, state.iterates, None)
        sums = state.sums._replace(x=np.zeros(self.constraint.n))  # the kernel sums Dx
        done = self.call(lasso.oadm, feed, state, self.cumulative, rho, eta, state.iterates, sums)
        state.sums.x[:] += x_of(self.objective, sums.x)
        return done


class LazyLasso(_LazyRoute):
    """OADM with η = 0 and an ℓ1 penalty. A call's last round is dense, since it alone has to produce x."""

    def takes(self) -> bool:
        return self.is_lasso and self.has_no_eta and self.model.is_l1

    def rounds_at_once(self, rows: Matrix, state: State) -> int:
        # The kernel needs y to be a subgradient of g at z. Every round leaves it so, but a warm start may
        # not.
        if not state.t and (state.z.any() or state.iterates.y.any()):
            return 1
        return super().rounds_at_once(rows, state)

    def advance(self, feed: Feed, state: State, rounds: int) -> int:
        rho = values(self.method.rho, state, rounds)
        _, z, y = state.iterates
        done = 0
        if rounds > 1:
            done = self.call_sparse(lazy.shrinking, feed, True, 1 / rho[:-1], z, y, lazy.workspace(len(z)))
        if done < rounds - 1:
            return done
        last = densified(feed.rows, feed.targets, (feed.first + done) % len(feed.targets), 1)
        return done + self.call(lasso.oadm, last, state, None, rho[-1:], np.zeros(1), state.iterates, None)


class Chain(_LassoRoute):
    """OADM for a bidiagonal A, with η or a ridge to keep the tridiagonal system nonsingular."""

    def takes(self) -> bool:
        is_nonsingular = self.model.ridge > 0 or not self.has_no_eta
        is_generalized_lasso = self.is_euclidean and self.objective.is_generalized_lasso
        return is_generalized_lasso and is_nonsingular and self.constraint.A.bands is not None

    def work(self, rows: Matrix) -> float:
        return _SERIAL_WORK * self.constraint.n

    def advance(self, feed: Feed, state: State, rounds: int) -> int | None:
        rho = values(self.method.rho, state, rounds)
        eta = values(self.method.eta, state, rounds)
        if eta.min() + self.model.ridge == 0:  # a function of t can be zero at times
            return None
        bands = self.constraint.A.bands
        return self.call(chain.oadm, feed, state, bands, rho, eta, state.iterates, state.sums)


class Fobos(_LassoRoute):
    """FOBOS for x = z or total variation."""

    def takes(self) -> bool:
        return self.is_lasso or self.is_total_variation

    def advance(self, feed: Feed, state: State, rounds: int) -> int:
        return self.call_on_z(lasso.fobos, feed, state, values(self.method.step, state, rounds), state.z)


class LazyFobos(_LazyRoute):
    """FOBOS with an ℓ1 penalty."""

    def takes(self) -> bool:
        return self.is_lasso and self.model.is_l1

    def advance(self, feed: Feed, state: State, rounds: int) -> int:
        steps = values(self.method.step, state, rounds)
        z = state.z
        return self.call_sparse(lazy.shrinking, feed, False, steps, z, z, lazy.workspace(len(z)))


class Rda(_LassoRoute):
    """RDA from zero, for x = z or total variation."""

    def takes(self) -> bool:
        is_plain = not self.model.ridge and self.method.centre is None
        return is_plain and (self.is_lasso or self.is_total_variation)

    def advance(self, feed: Feed, state: State, rounds: int) -> int:
        thresholds, scales = self.thresholds_and_scales(state, rounds)
        return self.call_on_z(lasso.rda, feed, state, thresholds, scales, state.z, state.extra["gradients"])

    def thresholds_and_scales(self, state: State, rounds: int) -> tuple[Array, Array]:
        """RDA's update times t is z = scale·soft_threshold(the sum of the gradients, threshold)."""
        t = np.arange(state.t + 1.0, state.t + rounds + 1)
        proximal_weight = self.method.gamma * np.sqrt(t)
        thresholds = self.model.l1 * t + proximal_weight * values(self.method.rho, state, 1)
        return thresholds, -1 / (proximal_weight + self.model.l2 * t)


class LazyRda(_LazyRoute, Rda):
    """RDA from zero."""

    def takes(self) -> bool:
        return self.is_lasso and Rda.takes(self)

    def advance(self, feed: Feed, state: State, rounds: int) -> int:
        thresholds, scales = self.thresholds_and_scales(state, rounds)
        return self.call_sparse(lazy.rda, feed, thresholds, scales, state.z, state.extra["gradients"])

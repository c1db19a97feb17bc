"""Watching batch ADM: adapting ρ, and saying when a stop is not to be trusted, and why.

Boyd's stopping rule has an absolute tolerance, so on a problem in small units it holds from the start. The
tests here depend on no units.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from oadm._linalg import scaling
from oadm._linalg.constraint import LinearConstraint
from oadm._linalg.functions import Batch, CheckedFunction
from oadm._linalg.matrices import EPSILON, norm
from oadm._support.errors import SingularError, SubproblemError
from oadm._support.state import Iterates
from oadm._support.types import Array

# A new ρ costs a factorisation, so it changes by a factor of 3 at least. The estimate is rough, so by 10 at
# most.
_LEAST_FACTOR = 3.0
_MOST_FACTOR = 10.0
# Of z, in an iteration. Rounding alone moves z this far only at a ρ that is far too small.
_STILL_MOVING = 1e-6

_LARGE_RESIDUAL = 0.1  # a relative residual above this says nothing of the distance to the solution
_FAR = 0.2  # of the solution's size
_CHECKING_ITERATIONS = 100  # enough for ρ to adapt seven times
_CHECKING_TOLERANCE = 1e-3
_NEGLIGIBLE = 0.01  # a solution this much smaller than the point of the stop counts as zero
_LEAST_ACCURACY = 1e-6  # of Ax; the rounding of c may spoil the digits beyond
_NOISE = 1e-12  # of the problem's own scale

# Without a solution, ADM's steps tend to a constant (Banjac et al., 2019). A residual is taken as constant if
# it changes by under 1% in the second half of at least 20 iterations, and again after a long jump ahead.
_CONSTANT = 0.01
_LEAST_EVIDENCE = 20
_JUMP = 1e4  # times the iterations so far


class Residuals(NamedTuple):
    """Boyd's ‖Ax + Bz − c‖ and ρ‖AᵀB(zₜ₊₁ − zₜ)‖, and the tolerances of his stopping rule (his §3.3)."""

    primal: float
    primal_tolerance: float
    dual: float
    dual_tolerance: float

    @property
    def are_met(self) -> bool:
        return self.primal <= self.primal_tolerance and self.dual <= self.dual_tolerance


class Point(Protocol):
    """An iterate, and the ρ that made it."""

    @property
    def x(self) -> Array: ...
    @property
    def z(self) -> Array: ...
    @property
    def y(self) -> Array: ...
    @property
    def rho(self) -> float: ...


#: ADM's iterates from a start, with a first ρ, which is adapted or not.
Resume: TypeAlias = Callable[[Iterates, float, bool], Iterator[Point]]


def balanced_rho(rho: float, relative: Residuals, z: Array, z_before: Array) -> float:
    """A ρ that brings the relative residuals closer together (Wohlberg, 2017).

    The tolerances in `relative` are the sizes that the residuals are relative to.
    """
    primal = relative.primal * relative.dual_tolerance
    dual = relative.dual * relative.primal_tolerance
    if not primal:
        # The primal residual is zero, so ρ only holds x back.
        is_moving = norm(z - z_before) > _STILL_MOVING * norm(z)
        return rho / _MOST_FACTOR if is_moving and relative.dual else rho
    factor = (primal / dual) ** 0.5 if dual else _MOST_FACTOR
    if 1 / _LEAST_FACTOR < factor < _LEAST_FACTOR:
        return rho
    return rho * min(max(factor, 1 / _MOST_FACTOR), _MOST_FACTOR)


class Monitor:
    """For one solve of the loss f under this constraint. `rho` serves if the data suggest none."""

    def __init__(self, f: Batch | CheckedFunction, constraint: LinearConstraint, rho: float) -> None:
        self._f = f
        self._constraint = constraint
        self._rho = rho

    @cached_property
    def units(self) -> scaling.Units:
        return scaling.units(self._f, self._constraint) or scaling.Units(self._rho, 0.0)

    def met_only_by_abs_tol(self, point: Point, primal: float, dual: float, rel_tol: float) -> bool:
        """Whether a residual is large beside its own terms, and passed only for being a small number."""
        A = self._constraint.A
        share = max(rel_tol, _LARGE_RESIDUAL)
        return primal > share * norm(A @ point.x) or dual > share * norm(point.y @ A)

    def has_settled(self, point: Point, z_before: Array, tol: float) -> bool:
        """Boyd's rule with no absolute tolerance, for the violation r and the change Δz of an iteration:

            ‖r‖ ≤ tol·(‖Ax‖ + ‖y‖/ρ)   and   ρ‖BΔz‖ ≤ tol·(‖y‖ + ρ‖Ax‖)

        On the right, ρ is the one in use or the problem's own, whichever is the stricter.
        """
        A, B, c = self._constraint.A, self._constraint.B, self._constraint.c
        Ax = A @ point.x
        rounding = 4 * EPSILON * (np.abs(c) + self.units.size)
        violation = np.maximum(np.abs(Ax + B @ point.z - c) - rounding, 0)
        Bz_change = B @ (point.z - z_before)
        change = np.maximum(np.abs(Bz_change) - rounding, 0)
        primal_size = norm(Ax) + norm(point.y) / max(point.rho, self.units.rho)
        dual_size = norm(point.y) + norm(Ax) * min(point.rho, self.units.rho)
        if not (norm(violation) <= tol * primal_size and point.rho * norm(change) <= tol * dual_size):
            return False
        if self._gradient_sizes is None:
            return True
        # A column in small units moves so slowly that the norms do not see it, while its gradient stays
        # large.
        gradient = point.rho * (np.copysign(change, Bz_change) @ A)
        return bool(np.all(np.abs(gradient) <= tol**0.5 * (self._gradient_sizes + np.abs(point.y @ A))))

    @cached_property
    def _gradient_sizes(self) -> Array | None:
        return scaling.gradient_sizes(self._f)

    def lost_digits(self, point: Point, tol: float) -> str | None:
        """A message if an entry of c is so large that Ax is lost in its rounding."""
        c = np.abs(self._constraint.c)
        if not c.any():
            return None
        row_sums = abs(self._constraint.A.csr).sum(axis=1)
        sizes = row_sums * np.abs(point.x).max() + (self.units.size or 1.0)
        is_lost = (row_sums > 0) & (EPSILON * c > max(tol, _LEAST_ACCURACY) * sizes)
        if not is_lost.any():
            return None
        row = int(np.argmax(is_lost))
        return (
            f"c[{row}] is so large that Ax is lost in its rounding. To leave a row unconstrained, give its z "
            "infinite bounds or drop the row; otherwise rescale it"
        )

    def is_far(self, stop: Point, abs_tol: float, resume: Resume) -> bool:
        """Whether some more iterations, with a suitable ρ, fail to settle near `stop`."""
        z_before = stop.z
        further = resume(Iterates(stop.x, stop.z, stop.y), self.units.rho, True)
        with suppress(SingularError, SubproblemError):
            for point in itertools.islice(further, _CHECKING_ITERATIONS):
                has_settled = self.has_settled(point, z_before, _CHECKING_TOLERANCE)
                if has_settled and not self._differ(stop, point, abs_tol):
                    return False
                z_before = point.z
        return True

    def _differ(self, stop: Point, solution: Point, abs_tol: float) -> bool:
        A, B = self._constraint.A, self._constraint.B
        pairs = [(A @ stop.x, A @ solution.x), (B @ stop.z, B @ solution.z)]
        stop_size = max(norm(stopped) for stopped, _ in pairs)
        noise = _NOISE * (self.units.size + norm(stop.y) / self.units.rho)
        for stopped, solved in pairs:
            distance = norm(solved - stopped)
            # Any point is far from zero relatively, so there the absolute tolerance is the right measure.
            is_zero = norm(solved) <= _NEGLIGIBLE * stop_size
            if is_zero and _NEGLIGIBLE * distance <= abs_tol * len(stopped) ** 0.5:
                continue
            if distance > _FAR * max(norm(stopped), norm(solved)) + noise:
                return True
        return False

    def lack_of_solution(self, last: Point, history: list[Residuals], resume: Resume) -> str | None:
        """A message if the problem looks infeasible or unbounded."""
        if len(history) < _LEAST_EVIDENCE:
            return None
        halfway = history[len(history) // 2]
        end = history[-1]
        is_primal_stuck = end.primal > end.primal_tolerance and _is_constant(halfway.primal, end.primal)
        is_dual_stuck = end.dual > end.dual_tolerance and _is_constant(halfway.dual, end.dual)
        if not (is_primal_stuck or is_dual_stuck):
            return None

        steps = _JUMP * len(history)
        with suppress(SingularError, SubproblemError), np.errstate(all="ignore"):
            x, z, y = last.x, last.z, last.y
            step = _step_after(0, Iterates(x, z, y), last.rho, resume)
            if is_primal_stuck:
                later = _step_after(_LEAST_EVIDENCE, Iterates(x, z, y + steps * step.y), last.rho, resume)
                if norm(later.y - step.y) < _CONSTANT * norm(step.y):
                    return (
                        f"it looks infeasible, since ‖Ax + Bz − c‖ stays at {end.primal:.3g} while y grows. "
                        "Check that the constraint, the domain and the penalty's set have a point in common"
                    )
            if is_dual_stuck:
                ahead = Iterates(x + steps * step.x, z + steps * step.z, y)
                later = _step_after(_LEAST_EVIDENCE, ahead, last.rho, resume)
                if norm(later.x - step.x) < _CONSTANT * norm(step.x):
                    return (
                        "it looks unbounded, since x moves on at a steady rate while the objective falls. "
                        "Add a bound, a penalty or a ridge term"
                    )
        return None


def _step_after(iterations: int, start: Iterates, rho: float, resume: Resume) -> Iterates:
    """How far x, z and y move in one iteration, after this many more."""
    before, after = itertools.islice(resume(start, rho, False), iterations, iterations + 2)
    return Iterates(after.x - before.x, after.z - before.z, after.y - before.y)


def _is_constant(first: float, second: float) -> bool:
    return abs(first - second) <= _CONSTANT * second

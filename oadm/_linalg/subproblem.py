"""The one subproblem behind (3), (4), (13) and (14), in closed form wherever its structure allows."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeVar, cast

import numpy as np
from scipy import linalg, sparse

from oadm import losses
from oadm._linalg import iterative, matrices
from oadm._linalg.functions import Batch, Checked, call, provides
from oadm._linalg.iterative import Multipliers
from oadm._linalg.kernels import active_set as quadratic
from oadm._linalg.matrices import Operator
from oadm._support.errors import SingularError
from oadm._support.types import Array, Convex, Map, Matrix, Weights
from oadm.penalties import _Separable

Value = TypeVar("Value")

# Coordinates for the active-set method, whose cost is cubic. FISTA's iterations are cheap if CᵀC is sparse.
_MOST_SPARSE, _MOST_DENSE = 128, 512


class _Kept(NamedTuple):
    owner: object
    numbers: tuple[Weights, ...]
    value: object


class Subproblem:
    """argmin f(v) + ½vᵀMv − ⟨pull, v⟩ over v in `domain`, where M = ρCᵀC + diag(shift).

    Factorisations are kept for as long as they stay valid. With no closed form, it iterates to `tol`.
    """

    def __init__(self, name: str, operator: Operator, domain: Convex | None, tol: float) -> None:
        self.name, self.C, self.domain, self.tol = name, operator, domain, tol
        self._kept: dict[str, _Kept] = {}

    def solve(self, f: Convex | None, pull: Array, rho: float, shift: Weights, start: Array) -> Array:
        try:
            if f is None:
                return self._solve_quadratic(pull, rho, shift, start)
            if isinstance(f, Batch):
                return self._solve_batch(f, pull, rho, shift + f.loss.ridge, start)
            return self._solve_function(f.function if isinstance(f, Checked) else f, pull, rho, shift, start)
        except SingularError as error:
            raise SingularError(
                f"the {self.name}-update is singular: {error}. Use OADM with eta > 0, a loss with a ridge "
                "term, or a constraint matrix of full column rank"
            ) from None

    def _solve_quadratic(self, pull: Array, rho: float, shift: Weights, start: Array) -> Array:
        if self.domain is None:
            return self._inverse(rho, shift)(pull)
        return self._minimise(None, self.domain, pull, rho, shift, start)

    def _solve_batch(self, f: Batch, pull: Array, rho: float, shift: Weights, start: Array) -> Array:
        loss, rows, targets = f.loss, f.rows, f.targets
        if isinstance(loss, losses.Linear):
            return self._solve_quadratic(pull - f.moment, rho, shift, start)

        if self.domain is None and len(targets) == 1:
            try:
                inverse, a = self._inverse(rho, shift), matrices.dense(rows)[0]
            except SingularError:
                if not isinstance(loss, losses.Squared):  # its row may supply the missing direction
                    raise
            else:
                centre, direction = inverse(pull), inverse(a)
                return centre - loss.slope(a @ centre, targets, a @ direction) * direction

        if self.domain is None and isinstance(loss, losses.Squared):

            def factorize() -> Map:
                return f.equations.factorize(1 / len(targets), self._matrix(rho, shift))

            return self._keep("squared", f, (rho, shift), factorize)(pull + f.moment)

        def minimise(centres: Weights, step: float, v: Array) -> Array:
            def slopes(point: Array) -> Array:
                return loss.slope(rows @ point + centres, targets, step)

            if self.domain is not None:
                return self._minimise(lambda u: f.average(slopes(u)), self.domain, pull, rho, shift, v)
            M = self._keep("matrix", None, (rho, shift), lambda: self._matrix(rho, shift))
            return iterative.newton(f, centres, step, M, pull, v, self.tol)

        if loss._smooth:
            return minimise(0.0, 0.0, start)

        def fresh() -> Multipliers:
            return Multipliers(f.smoothness / self._largest(rho, shift) / len(targets) or 1.0)

        def slope(predictions: Array, step: float) -> Array:
            return loss.slope(predictions, targets, step)

        memory = self._keep("multipliers", f, (), fresh)
        return iterative.multipliers(minimise, lambda v: rows @ v, slope, start, self.tol, memory)

    def _solve_function(self, f: Convex, pull: Array, rho: float, shift: Weights, start: Array) -> Array:
        if self.domain is None and provides(f, "prox"):
            return self._minimise(None, f, pull, rho, shift, start)
        if not provides(f, "prox"):
            return self._minimise(lambda v: call(f, "gradient", v), self.domain, pull, rho, shift, start)

        def slope(v: Array, step: float) -> Array:
            return (v - call(f, "prox", v, step)) / step

        def minimise(centres: Weights, step: float, v: Array) -> Array:
            return self._minimise(lambda u: slope(u + centres, step), self.domain, pull, rho, shift, v)

        memory = self._keep("multipliers", f, (), lambda: Multipliers(1 / self._largest(rho, shift)))
        return iterative.multipliers(minimise, lambda v: v, slope, start, self.tol, memory)

    def _minimise(
        self,
        gradient: Map | None,
        simple: Convex | None,
        pull: Array,
        rho: float,
        shift: Weights,
        start: Array,
    ) -> Array:
        """The subproblem for f = a smooth part, given by its gradient, plus a `simple` part with a prox."""
        if gradient is None and simple is not None and self._squares is not None:
            curvature = rho * self._squares + shift
            if isinstance(curvature, float):
                return call(simple, "prox", pull / curvature, 1 / curvature)
            if isinstance(simple, _Separable):
                return simple.prox(pull / curvature, 1 / curvature)

        if gradient is None and isinstance(simple, _Separable) and (gram := small_gram(self.C)) is not None:
            terms, point = terms_of(simple, len(start), shift), np.array(start, dtype=float)
            if quadratic.minimise(gram, float(rho), pull, terms, self.tol, point):
                return point

        def total_gradient(v: Array) -> Array:
            ours = rho * (self.C.T @ (self.C @ v)) + shift * v - pull
            return ours if gradient is None else ours + gradient(v)

        def prox(v: Array, step: float) -> Array:
            return v if simple is None else call(simple, "prox", v, step)

        largest = self._largest(rho, shift)
        return iterative.accelerated(total_gradient, prox, start, largest, matrices.norm(pull), self.tol)

    @cached_property
    def _squares(self) -> Weights | None:
        """CᵀC if it is a positive diagonal: as a number if it is a multiple of I."""
        if (squares := self.C.orthogonal_squares) is None:
            return None
        if not len(squares):
            return 1.0
        return float(squares[0]) if np.ptp(squares) <= 16 * matrices.EPSILON * squares[0] else squares

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        return linalg.eigh(self.C.gram)

    def _largest(self, rho: float, shift: Weights) -> float:
        return float(rho * self.C.norm_bound + np.max(shift)) or 1.0

    def _matrix(self, rho: float, shift: Weights) -> Matrix:
        if self._squares is not None:
            return matrices.diagonal_matrix(np.zeros(self.C.shape[1]) + rho * self._squares + shift)
        return matrices.plus_diagonal(rho * self.C.gram, shift)

    def _inverse(self, rho: float, shift: Weights) -> Map:
        if (squares := self._squares) is not None:
            return lambda right: right / (rho * squares + shift)
        if not np.any(shift) and self.C.shape[0] < self.C.shape[1]:
            raise SingularError("the constraint matrix has fewer rows than columns")
        if not sparse.issparse(self.C.gram) and np.ndim(shift) == 0:
            values, vectors = self._spectrum  # one decomposition serves every ρ and η
            values = rho * np.maximum(values, 0) + shift
            if values[0] > len(values) * matrices.EPSILON * values[-1]:
                return lambda right: vectors @ (right @ vectors / values)
        ratio = shift / rho
        solve = self._keep("inverse", None, (ratio,), lambda: matrices.factorize(self._matrix(1.0, ratio)))
        return lambda right: solve(right) / rho

    def _keep(
        self, slot: str, owner: object, numbers: tuple[Weights, ...], make: Callable[[], Value]
    ) -> Value:
        """The value last made for this owner and, to rounding, these numbers."""
        kept = self._kept.get(slot)
        if kept is None or kept.owner is not owner or not all(map(_is_same, kept.numbers, numbers)):
            kept = self._kept[slot] = _Kept(owner, numbers, make())
        return cast(Value, kept.value)


def small_gram(C: Operator) -> Array | None:
    """CᵀC, if the active-set kernel takes it."""
    n = C.shape[1]
    if (
        n > _MOST_DENSE
        or (n > _MOST_SPARSE and not matrices.is_full(C.gram))
        or not np.all(C.gram.diagonal() > 0)
    ):
        return None
    return np.ascontiguousarray(matrices.dense(C.gram))


def terms_of(penalty: _Separable, size: int, shift: Weights = 0.0) -> quadratic.Terms:
    l1, l2, lower, upper = penalty._terms
    return quadratic.Terms(*(np.zeros(size) + term for term in (l1, l2 + shift, lower, upper)))


def prox(g: Convex, point: Array, steps: Weights, start: Array, tol: float) -> Array:
    """argmin g(v) + Σ (vᵢ − pointᵢ)²/(2·stepsᵢ), also if g's prox takes one step, or it has none."""
    if isinstance(g, _Separable) or (np.ndim(steps) == 0 and provides(g, "prox")):
        return call(g, "prox", point, steps)
    weights = np.zeros(len(point)) + 1 / steps
    root = Operator(matrices.diagonal_matrix(np.sqrt(weights)))
    return Subproblem("proximal", root, None, tol).solve(g, weights * point, 1.0, 0.0, start)


def _is_same(first: Weights, second: Weights) -> bool:
    if first is second:
        return True
    close = np.abs(first - second) <= 4 * matrices.EPSILON * second
    return bool(close.all())

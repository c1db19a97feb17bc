"""The one subproblem behind (3), (4), (13) and (14), in closed form wherever its structure allows."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from oadm import _iterative, _linalg, losses
from oadm._checks import Array, Matrix
from oadm._errors import SingularError
from oadm._linalg import Operator, Solve
from oadm._normal import NormalEquations
from oadm._problem import call, provides
from oadm.penalties import _Separable


class Batch:
    """The mean loss of some rows, as a function of x."""

    def __init__(self, loss: losses.Loss, rows: Matrix, targets: Array, gram: Array | None = None) -> None:
        self.loss, self.targets = loss, targets
        self.rows = rows.astype(float, copy=False)
        self.equations = NormalEquations(self.rows, gram)

    def value(self, x: Array) -> float:
        total = self.loss.value(self.rows @ x, self.targets).sum()
        return float(total / len(self.targets) + self.loss.ridge * (x @ x) / 2)

    def gradient(self, x: Array) -> Array:
        return self.average(self.loss.slope(self.rows @ x, self.targets)) + self.loss.ridge * x

    def average(self, slopes: Array) -> Array:
        return slopes @ self.rows / len(slopes)

    @cached_property
    def moment(self) -> Array:
        return self.average(self.targets)


class Subproblem:
    """argmin f(v) + ½vᵀMv − ⟨pull, v⟩ over v in `domain`, where M = ρCᵀC + diag(shift).

    Factorisations are kept for as long as they stay valid. With no closed form, it iterates to `tol`.
    """

    def __init__(self, name: str, operator: Operator, domain: Any, tol: float) -> None:
        self.name, self.C, self.domain, self.tol = name, operator, domain, tol
        self._kept: dict[str, tuple[Any, Any, Any]] = {}

    def solve(self, f: Any, pull: Array, rho: float, shift: Any, start: Array) -> Array:
        try:
            if isinstance(f, Batch):
                return self._solve_batch(f, pull, rho, shift + f.loss.ridge, start)
            return self._solve_function(f, pull, rho, shift, start)
        except SingularError as error:
            raise SingularError(
                f"the {self.name}-update is singular: {error}. Use OADM with eta > 0, a loss with a ridge "
                "term, or a constraint matrix of full column rank"
            ) from None

    def _solve_batch(self, f: Batch, pull: Array, rho: float, shift: Any, start: Array) -> Array:
        loss, rows, targets = f.loss, f.rows, f.targets
        if isinstance(loss, losses.Linear):
            pull = pull - f.moment
            if self.domain is None:
                return self._inverse(rho, shift)(pull)
            return self._minimise(None, self.domain, pull, rho, shift, start)

        if self.domain is None and len(targets) == 1:
            try:
                inverse, a = self._inverse(rho, shift), _linalg.dense(rows)[0]
            except SingularError:
                if not isinstance(loss, losses.Squared):  # its row may supply the missing direction
                    raise
            else:
                centre, direction = inverse(pull), inverse(a)
                return centre - loss.slope(a @ centre, targets, a @ direction) * direction

        if self.domain is None and isinstance(loss, losses.Squared):

            def factorize() -> Solve:
                return f.equations.factorize(1 / len(targets), self._matrix(rho, shift))

            return self._keep("squared", f, (rho, shift), factorize)(pull + f.moment)

        def minimise(centres: Array | float, step: float, v: Array) -> Array:
            def slopes(point: Array) -> Array:
                return loss.slope(rows @ point + centres, targets, step)

            if self.domain is not None:
                return self._minimise(lambda u: f.average(slopes(u)), self.domain, pull, rho, shift, v)
            M = self._keep("matrix", None, (rho, shift), lambda: self._matrix(rho, shift))
            return _iterative.newton(f, centres, step, M, pull, v, self.tol)

        if loss._smooth:
            return minimise(0.0, 0.0, start)
        memory = self._keep("multipliers", f, (), dict)
        reach = np.mean(_linalg.squared_norms(rows, 1)) / self._largest(rho, shift) if not memory else 0.0
        return _iterative.multipliers(
            minimise, lambda v: rows @ v, lambda s, step: loss.slope(s, targets, step),
            start, reach / len(targets) or 1.0, self.tol, memory,
        )  # fmt: skip

    def _solve_function(self, f: Any, pull: Array, rho: float, shift: Any, start: Array) -> Array:
        if self.domain is None and provides(f, "prox"):
            return self._minimise(None, f, pull, rho, shift, start)
        if not provides(f, "prox"):
            return self._minimise(lambda v: call(f, "gradient", v), self.domain, pull, rho, shift, start)

        def slope(v: Array, step: float) -> Array:
            return (v - call(f, "prox", v, step)) / step

        def minimise(centres: Array | float, step: float, v: Array) -> Array:
            return self._minimise(lambda u: slope(u + centres, step), self.domain, pull, rho, shift, v)

        step, memory = 1 / self._largest(rho, shift), self._keep("multipliers", f, (), dict)
        return _iterative.multipliers(minimise, lambda v: v, slope, start, step, self.tol, memory)

    def _minimise(
        self, gradient: Any, simple: Any, pull: Array, rho: float, shift: Any, start: Array
    ) -> Array:
        """The subproblem for f = a smooth part, given by its gradient, plus a `simple` part with a prox."""
        if gradient is None and self._squares is not None:
            curvature = rho * self._squares + shift
            if isinstance(curvature, float):
                return call(simple, "prox", pull / curvature, 1 / curvature)
            if isinstance(simple, _Separable):
                return simple.prox(pull / curvature, 1 / curvature)

        def total_gradient(v: Array) -> Array:
            quadratic = rho * self.C.adjoint(self.C.apply(v)) + shift * v - pull
            return quadratic if gradient is None else quadratic + gradient(v)

        def prox(v: Array, step: float) -> Array:
            return v if simple is None else call(simple, "prox", v, step)

        largest = self._largest(rho, shift)
        return _iterative.accelerated(total_gradient, prox, start, largest, _linalg.norm(pull), self.tol)

    @cached_property
    def _squares(self) -> Array | float | None:
        """CᵀC if it is a positive diagonal: as a number if it is a multiple of I."""
        squares = self.C.gram_diagonal
        if squares is None or not np.all(squares > 0):
            return None
        if not len(squares):
            return 1.0
        return float(squares[0]) if np.ptp(squares) <= 16 * _linalg.EPSILON * squares[0] else squares

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        return linalg.eigh(self.C.gram)

    def _largest(self, rho: float, shift: Any) -> float:
        return float(rho * self.C.norm_bound + np.max(shift)) or 1.0

    def _matrix(self, rho: float, shift: Any) -> Matrix:
        if self._squares is not None:
            return _linalg.diagonal_matrix(np.zeros(self.C.shape[1]) + rho * self._squares + shift)
        return _linalg.plus_diagonal(rho * self.C.gram, shift)

    def _inverse(self, rho: float, shift: Any) -> Solve:
        if (squares := self._squares) is not None:
            return lambda right: right / (rho * squares + shift)
        if not np.any(shift) and self.C.shape[0] < self.C.shape[1]:
            raise SingularError("the constraint matrix has fewer rows than columns")
        if not sparse.issparse(self.C.gram) and np.ndim(shift) == 0:
            values, vectors = self._spectrum  # one decomposition serves every ρ and η
            values = rho * np.maximum(values, 0) + shift
            if values[0] > len(values) * _linalg.EPSILON * values[-1]:
                return lambda right: vectors @ (right @ vectors / values)
        ratio = shift / rho
        solve = self._keep("inverse", None, (ratio,), lambda: _linalg.factorize(self._matrix(1.0, ratio)))
        return lambda right: solve(right) / rho

    def _keep(self, slot: str, owner: Any, numbers: tuple[Any, ...], make: Callable[[], Any]) -> Any:
        """The value last made for this owner and, to rounding, these numbers."""
        kept = self._kept.get(slot)
        if kept is None or kept[0] is not owner or not all(map(_is_same, kept[1], numbers)):
            kept = self._kept[slot] = owner, numbers, make()
        return kept[2]


def _is_same(first: Any, second: Any) -> bool:
    if first is second:
        return True
    close = abs(first - second) <= 4 * _linalg.EPSILON * second
    return close if isinstance(close, bool) else bool(close.all())

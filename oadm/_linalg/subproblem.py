"""The one subproblem behind (3), (4), (13) and (14), in closed form wherever its structure allows."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from oadm._linalg import factorizations, iterative, matrices
from oadm._linalg.constraint import Operator
from oadm._linalg.functions import Batch, CheckedFunction, Terms
from oadm._linalg.iterative import Multipliers
from oadm._linalg.kernels import active_set, scalar
from oadm._linalg.matrices import EPSILON, norm
from oadm._support.errors import SingularError, SubproblemError
from oadm._support.types import Array, Map, Matrix, Weights

Value = TypeVar("Value")

# Coordinates for the active-set method, whose cost is cubic. FISTA's iterations are cheap if CᵀC is sparse.
_MOST_ACTIVE_SET_IF_SPARSE = 128
_MOST_ACTIVE_SET = 512

# Up to this many coordinates, products with dense eigenvectors beat a new sparse factorisation each round.
_MOST_EIGENVECTORS = 600

# Times inner_tol. A smooth solve may end this far out by rounding; one that stalled at a kink ends far
# beyond.
_STATIONARY = 1e3


class Quadratic(NamedTuple):
    """½vᵀMv − ⟨rhs, v⟩, where M = ρCᵀC + diag(shift) for the subproblem's matrix C."""

    rho: float
    shift: Weights
    rhs: Array


class Subproblem:
    """argmin f(v) + a `Quadratic`, over v in `domain`. Errors call it the update of `name`.

    Factorisations are kept for as long as they stay valid. With no closed form, it iterates to `tol`.
    """

    def __init__(self, name: str, C: Operator, domain: CheckedFunction | None, tol: float) -> None:
        self._name = name
        self._C = C
        self._domain = domain
        self._tol = tol
        self._loss_has_kinks = False  # as far as is known of a user's loss
        self._last_matrix: _LastValue[Matrix] = _LastValue()
        self._last_inverse: _LastValue[Map] = _LastValue()
        self._last_normal_equations: _LastValue[Map] = _LastValue()
        self._last_multipliers: _LastValue[Multipliers] = _LastValue()

    def solve(self, f: Batch | CheckedFunction | None, quadratic: Quadratic, start: Array) -> Array:
        try:
            if isinstance(f, Batch):
                return self._solve_rows(f, quadratic, start)
            if f is None:
                return self._solve_quadratic(quadratic, start)
            return self._solve_function(f, quadratic, start)
        except SingularError as error:
            raise SingularError(
                f"the {self._name}-update is singular: {error}. Use OADM with eta > 0, a loss with a ridge "
                "term, or a constraint matrix of full column rank"
            ) from None

    def _solve_quadratic(self, quadratic: Quadratic, start: Array) -> Array:
        if self._domain is None:
            return self._inverse(quadratic.rho, quadratic.shift)(quadratic.rhs)
        return self._solve_composite(None, self._domain, quadratic, start)

    def _solve_rows(self, f: Batch, quadratic: Quadratic, start: Array) -> Array:
        rho, shift, rhs = quadratic
        if f.loss.ridge:
            shift = shift + f.loss.ridge
            quadratic = Quadratic(rho, shift, rhs)
        if f.loss.kind == scalar.LINEAR:
            return self._solve_quadratic(Quadratic(rho, shift, rhs - f.moment), start)

        is_squared = f.loss.kind == scalar.SQUARED
        if self._domain is None and len(f.targets) == 1:
            try:
                return self._solve_one_row(f, quadratic)
            except SingularError:
                if not is_squared:  # the squared loss's row may supply the direction that M lacks
                    raise
        if self._domain is None and is_squared:
            solve = self._last_normal_equations.get(
                f, (rho, shift), lambda: f.equations.factorize(1 / len(f.targets), self._matrix(rho, shift))
            )
            return solve(rhs + f.moment)

        if f.loss.is_smooth:
            return self._solve_smoothed(f, quadratic, 0.0, 0.0, start)
        if f.loss.is_smooth is None and not self._loss_has_kinks:
            with suppress(SubproblemError):
                point = self._solve_smoothed(f, quadratic, 0.0, 0.0, start)
                if self._is_stationary(f, quadratic, point):
                    return point
            self._loss_has_kinks = True
        return self._solve_kinked(f, quadratic, start)

    def _solve_one_row(self, f: Batch, quadratic: Quadratic) -> Array:
        """The minimiser is M⁻¹(rhs − θaᵀ), with θ the loss's slope there: (32), for any loss of ax."""
        rho, shift, rhs = quadratic
        a = matrices.dense(f.rows)[0]
        target = f.targets.item()
        if isinstance(self._diagonal_gram, float) and isinstance(shift, float):
            # M is a multiple of I, as in the lasso, which saves a pass over the row.
            scale = 1 / (rho * self._diagonal_gram + shift)
            theta = f.loss.slope(scale * a.dot(rhs), target, scale * a.dot(a))
            return scale * (rhs - theta * a)
        inverse = self._inverse(rho, shift)
        without_loss = inverse(rhs)
        direction = inverse(a)
        theta = f.loss.slope(a.dot(without_loss), target, a.dot(direction))
        return without_loss - theta * direction

    def _solve_smoothed(
        self, f: Batch, quadratic: Quadratic, offsets: Weights, smoothing: float, start: Array
    ) -> Array:
        """With each row's loss replaced by its Moreau envelope at av + offset; at smoothing 0, by itself."""
        rho, shift, rhs = quadratic
        if self._domain is None:
            M = self._last_matrix.get(None, (rho, shift), lambda: self._matrix(rho, shift))
            return iterative.newton(f, offsets, smoothing, M, rhs, start, self._tol)

        def gradient(v: Array) -> Array:
            return f.average(f.loss.slope(f.rows @ v + offsets, f.targets, smoothing))

        return self._solve_composite(gradient, self._domain, quadratic, start)

    def _solve_kinked(self, f: Batch, quadratic: Quadratic, start: Array) -> Array:
        def first_multipliers() -> Multipliers:
            # With this smoothing, the envelope has about the curvature of the quadratic.
            smoothing = f.smoothness / self._curvature_bound(quadratic) / len(f.targets)
            return Multipliers(smoothing or 1.0)

        return iterative.multipliers(
            minimise=lambda offsets, smoothing, v: self._solve_smoothed(f, quadratic, offsets, smoothing, v),
            transform=lambda v: f.rows @ v,
            slope=lambda predictions, smoothing: f.loss.slope(predictions, f.targets, smoothing),
            point=start,
            tol=self._tol,
            warm_start=self._last_multipliers.get(f, (), first_multipliers),
        )

    def _is_stationary(self, f: Batch, quadratic: Quadratic, point: Array) -> bool:
        """Whether a projected gradient step leaves the point in place, which proves it optimal."""
        derivatives = f.loss.derivative(f.rows @ point, f.targets)
        gradient = f.average(derivatives) + self._gradient(quadratic, point)
        curvature = self._curvature_bound(quadratic)
        if self._domain is not None:
            gradient = curvature * (point - self._domain.prox(point - gradient / curvature, 1 / curvature))
        loss_size = np.abs(derivatives) @ np.sqrt(f.squared_norms) / len(derivatives)
        size = norm(quadratic.rhs) + loss_size
        return bool(norm(gradient) <= _STATIONARY * max(self._tol, EPSILON) * size)

    def _solve_function(self, f: CheckedFunction, quadratic: Quadratic, start: Array) -> Array:
        if not f.has_prox:
            return self._solve_composite(f.gradient, self._domain, quadratic, start)
        if self._domain is None:
            return self._solve_composite(None, f, quadratic, start)

        # Both f and the domain have only a prox, so f is smoothed by the method of multipliers.
        def slope(v: Array, smoothing: float) -> Array:
            return (v - f.prox(v, smoothing)) / smoothing

        def minimise(offsets: Weights, smoothing: float, v: Array) -> Array:
            return self._solve_composite(lambda u: slope(u + offsets, smoothing), self._domain, quadratic, v)

        warm_start = self._last_multipliers.get(
            f.function, (), lambda: Multipliers(1 / self._curvature_bound(quadratic))
        )
        return iterative.multipliers(minimise, lambda v: v, slope, start, self._tol, warm_start)

    def _solve_composite(
        self, gradient: Map | None, g: CheckedFunction | None, quadratic: Quadratic, start: Array
    ) -> Array:
        """For f = a smooth function, given by its `gradient`, plus a function g with a prox."""
        rho, shift, rhs = quadratic
        if gradient is None and g is not None:
            if self._diagonal_gram is not None:
                curvature = rho * self._diagonal_gram + shift
                if g.terms is not None or np.ndim(curvature) == 0:
                    return g.prox(rhs / curvature, 1 / curvature)
            if g.terms is not None and self._small_gram is not None:
                terms = term_vectors(g.terms, len(start), shift)
                point = np.array(start, dtype=float)
                if active_set.minimise(self._small_gram, float(rho), rhs, terms, self._tol, point):
                    return point

        def smooth_gradient(v: Array) -> Array:
            if gradient is None:
                return self._gradient(quadratic, v)
            return self._gradient(quadratic, v) + gradient(v)

        def prox(v: Array, step: float) -> Array:
            return v if g is None else g.prox(v, step)

        return iterative.fista(
            smooth_gradient, prox, start, self._curvature_bound(quadratic), norm(rhs), self._tol
        )

    def _gradient(self, quadratic: Quadratic, v: Array) -> Array:
        return quadratic.rho * ((self._C @ v) @ self._C) + quadratic.shift * v - quadratic.rhs

    def _curvature_bound(self, quadratic: Quadratic) -> float:
        """A positive bound on M's eigenvalues."""
        return float(quadratic.rho * self._C.squared_norm_bound + np.max(quadratic.shift)) or 1.0

    def _matrix(self, rho: float, shift: Weights) -> Matrix:
        """M."""
        if self._diagonal_gram is not None:
            return matrices.diagonal_matrix(np.zeros(self._C.shape[1]) + rho * self._diagonal_gram + shift)
        return matrices.plus_diagonal(rho * self._C.gram, shift)

    def _inverse(self, rho: float, shift: Weights) -> Map:
        """A function that solves with M."""
        if self._diagonal_gram is not None:
            inverse_diagonal = 1 / (rho * self._diagonal_gram + shift)
            return lambda rhs: inverse_diagonal * rhs

        m, n = self._C.shape
        is_uniform = not isinstance(shift, np.ndarray) or shift.ndim == 0
        is_unshifted = not shift if is_uniform else not np.any(shift)
        if is_unshifted and m < n:
            raise SingularError("the constraint matrix has fewer rows than columns")

        # One eigendecomposition serves every ρ and η, but a factorisation only one ratio of the two.
        ratio_changes = self._last_inverse.times_made > 1
        if is_uniform and (not self._C.has_sparse_gram or (ratio_changes and n <= _MOST_EIGENVECTORS)):
            gram_values, vectors = self._eigenpairs
            values = rho * gram_values + shift
            if values[0] > n * EPSILON * values[-1]:
                return lambda rhs: vectors.dot(rhs.dot(vectors) / values)
        ratio = shift / rho
        solve = self._last_inverse.get(
            None, (ratio,), lambda: factorizations.factorize(self._matrix(1.0, ratio))
        )
        return lambda rhs: solve(rhs) / rho

    @cached_property
    def _diagonal_gram(self) -> Weights | None:
        """The diagonal of CᵀC if it is positive and the rest is zero: as one number if that will do."""
        squares = self._C.orthogonal_squares
        if squares is None:
            return None
        if not len(squares):
            return 1.0
        if np.ptp(squares) <= 16 * EPSILON * squares[0]:
            return float(squares[0])
        return squares

    @cached_property
    def _small_gram(self) -> Array | None:
        return small_gram(self._C)

    @cached_property
    def _eigenpairs(self) -> tuple[Array, Array]:
        return factorizations.eigenpairs(self._C.gram)


class _LastValue(Generic[Value]):
    """A cache of one value, which belongs to one object and, to rounding, to some numbers."""

    def __init__(self) -> None:
        self.times_made = 0
        self._owner: object = None
        self._numbers: tuple[Weights, ...] = ()
        self._value: Value

    def get(self, owner: object, numbers: tuple[Weights, ...], make: Callable[[], Value]) -> Value:
        if not (self.times_made and owner is self._owner and all(map(_is_close, self._numbers, numbers))):
            self._value = make()
            self._owner = owner
            self._numbers = tuple(np.copy(number) if np.ndim(number) else number for number in numbers)
            self.times_made += 1
        return self._value


def _is_close(first: Weights, second: Weights) -> bool:
    if isinstance(first, float) and isinstance(second, float):  # without NumPy's overhead
        return abs(first - second) <= 4 * EPSILON * second
    return bool(np.all(np.abs(first - second) <= 4 * EPSILON * second))


def small_gram(C: Operator) -> Array | None:
    """CᵀC as a dense matrix, if the active-set method takes it."""
    n = C.shape[1]
    if n > _MOST_ACTIVE_SET:
        return None
    if n > _MOST_ACTIVE_SET_IF_SPARSE and not matrices.is_full(C.gram):
        return None
    if not np.all(C.gram.diagonal() > 0):
        return None
    return np.ascontiguousarray(matrices.dense(C.gram))


def term_vectors(terms: Terms, size: int, shift: Weights = 0.0) -> active_set.TermVectors:
    """The terms with an entry for each coordinate, and `shift` added to the quadratic one."""
    shifted = terms._replace(l2=terms.l2 + shift)
    return active_set.TermVectors(*(np.zeros(size) + term for term in shifted))


def prox(g: CheckedFunction, point: Array, steps: Weights, start: Array, tol: float) -> Array:
    """argmin g(v) + Σ (vᵢ − pointᵢ)²/(2·stepsᵢ), also if g's own prox takes only one step, or it has none."""
    if g.terms is not None or (g.has_prox and np.ndim(steps) == 0):
        return g.prox(point, steps)
    weights = np.zeros(len(point)) + 1 / steps
    root = Operator(matrices.diagonal_matrix(np.sqrt(weights)))
    return Subproblem("proximal", root, None, tol).solve(g, Quadratic(1.0, 0.0, weights * point), start)

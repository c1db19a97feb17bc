"""The online alternating direction method."""

from typing import Any

import numpy as np
from scipy import sparse

from oadm import _checks, _linalg, schedules
from oadm._adm import Updates
from oadm._checks import Array
from oadm._errors import SingularError, UnsupportedError
from oadm._kernels import chain, general, lasso, lazy
from oadm._mirror import check_divergence, gradient_of, metric_of, mirror_step, starting_point
from oadm._online import OnlineSolver, State, sparse_stream
from oadm._problem import Constraint, Problem
from oadm._subproblem import Batch
from oadm.divergences import Divergence, Entropy, Euclidean
from oadm.losses import Loss
from oadm.penalties import Simplex, _Separable
from oadm.schedules import Schedule

_X_UPDATES = ("exact", "linearized", "linearized_at_z")


class OADM(OnlineSolver):
    """Online ADM for min Σ fₜ(x) + g(z) subject to Ax + Bz = c. Each round is one pass through

        x ← argmin fₜ(x) + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖² + η B_φ(x, xₜ)     (13)
        z ← argmin g(z) + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖²                     (14)
        y ← y + ρ(Ax + Bz − c)                                                       (15)

    `rho` and `eta` are numbers or schedules of t, and `divergence` is B_φ. `x_update` may replace (13) by

        "linearized":       x ← argmin ⟨fₜ′(xₜ) + Aᵀ(y + ρ(Axₜ + Bz − c)), x⟩ + η B_φ(x, xₜ)     (16)
        "linearized_at_z":  x ← z − (fₜ′(z) + y)/ρ, for x = z and η = 0, which is FOBOS           (28)

    Left out, η is √t for (13). For (16) it is (ρ‖A‖² + ridge + √t·L)/α, with L the largest ‖aₛ‖² so far:
    enough for the proximal term to cover everything that was linearised.

    An update with no closed form is solved to `inner_tol`. `average` keeps the mean iterates. A prediction
    above `blow_up` times the largest target (or 1) raises `DivergenceError`.
    """

    _advice = "Raise eta or rho"

    def __init__(
        self,
        problem: Problem,
        rho: Schedule = 1.0,
        eta: Schedule | None = None,
        *,
        x_update: str = "exact",
        divergence: Divergence | None = None,
        x0: Any = None,
        average: bool = False,
        inner_tol: float = 1e-10,
        blow_up: float = 1e10,
    ) -> None:
        if x_update not in _X_UPDATES:
            raise ValueError(f"x_update must be one of {_X_UPDATES}, got {x_update!r}")
        if eta is None and x_update != "linearized":
            eta = schedules.Sqrt(1.0) if x_update == "exact" else 0.0
        self._x_update, self._divergence = x_update, check_divergence(divergence)
        self._rho = schedules._checked("rho", rho, positive=True)
        self._eta = None if eta is None else schedules._checked("eta", eta, positive=x_update == "linearized")
        self._inner_tol = _checks.number("inner_tol", inner_tol, positive=True)
        self._is_plain = x_update == "exact" and isinstance(self._divergence, Euclidean)
        self._has_no_eta = getattr(self._eta, "c", self._eta) == 0
        self._kept: dict[str, Any] = {}
        super().__init__(problem, x0, average, blow_up)
        if isinstance(self._divergence, Entropy):
            if x_update != "linearized":
                raise UnsupportedError("Entropy has no exact x-update; use x_update='linearized'")
            if not isinstance(problem.domain, Simplex | None):
                raise UnsupportedError("Entropy keeps x on the simplex; use domain=Simplex() or Euclidean")

    @property
    def y(self) -> Array:
        """The unscaled dual variable."""
        return self._vector("y")

    @property
    def y_mean(self) -> Array:
        return self._mean("y")

    @property
    def x_feasible(self) -> Array:
        """The x̂ of §5, with Ax̂ + Bz = c. Needs an invertible A."""
        return self._constraint.feasible_x(self.z) if self._constraint else np.zeros(0)

    def _settings(self) -> dict[str, Any]:
        own = ("rho", "eta", "x_update", "divergence", "x0", "inner_tol")
        return super()._settings() | {name: getattr(self, f"_{name}") for name in own}

    def _start(self, constraint: Constraint) -> dict[str, Array]:
        at_z = constraint.is_identity and self._has_no_eta and self._problem.domain is None
        if self._x_update == "linearized_at_z" and not at_z:
            raise UnsupportedError("(28) needs x = z, eta = 0 and no domain; use x_update='linearized'")
        self._kept = {}
        x = starting_point(self._divergence, self._x0, constraint.n)
        vectors = {"x": x, "z": np.zeros(constraint.z_size), "y": np.zeros(constraint.m)}
        return vectors | ({"smoothness": np.zeros(1)} if self._eta is None else {})

    def _x_of(self, state: State, constraint: Constraint) -> Array:
        return state.vectors["x"]

    def _rho_at(self, t: int) -> float:
        return float(schedules._values("rho", self._rho, t - 1, 1, True)[0])

    def _etas(self, state: State, constraint: Constraint, rho: Array, smoothness: Any) -> Array:
        if self._eta is not None:
            return schedules._values("eta", self._eta, state.t, len(rho), self._x_update == "linearized")
        largest = np.maximum.accumulate(np.maximum(smoothness(), state.vectors["smoothness"]))
        state.vectors["smoothness"] = largest[-1:]
        growing = np.sqrt(state.t + 1.0 + np.arange(len(rho))) * largest
        ridge = getattr(self._problem.loss, "ridge", 0.0)
        return (rho * (constraint.A.norm_bound or 1.0) + ridge + growing) / self._divergence.alpha

    def _round(self, state: State, constraint: Constraint, f: Any) -> None:
        if "updates" not in self._kept:
            self._kept["updates"] = Updates(self._problem, constraint, self._inner_tol)
        updates, vectors, rho = self._kept["updates"], state.vectors, self._rho_at(state.t + 1)
        x, z, y = vectors["x"], vectors["z"], vectors["y"]
        eta = float(self._etas(state, constraint, np.array((rho,)), lambda: _smoothness(f))[0])
        if self._x_update == "exact":
            x = updates.x(f, x, z, y, rho, eta * metric_of(self._divergence))
        elif self._x_update == "linearized":
            violation = constraint.A.apply(x) + constraint.B.apply(z) - constraint.c
            gradient = gradient_of(f, x) + constraint.A.adjoint(y + rho * violation)
            x = mirror_step(self._divergence, x, gradient, 1 / eta, self._problem.domain, self._inner_tol)
        else:
            x = z - (gradient_of(f, z) + y) / rho
        vectors["x"] = x
        vectors["z"], vectors["y"] = updates.z_and_y(x, z, y, rho)

    def _compiled(self, state: State, constraint: Constraint, stream: Any, rounds: int) -> int | None:
        if type(stream[0]) is not np.ndarray:
            return self._lazy(state, constraint, stream, rounds)
        model, vectors = self._model, state.vectors
        if model is None or not self._is_plain or not constraint.is_split:
            return self._general(state, constraint, stream, rounds)
        by_sums = constraint.is_total_variation and self._has_no_eta and not model[1]
        if not (constraint.is_identity or by_sums or constraint.A.bands is not None):
            return self._general(state, constraint, stream, rounds)

        rho = schedules._values("rho", self._rho, state.t, rounds, True)
        eta = self._etas(state, constraint, rho, None)
        iterates = vectors["x"], vectors["z"], vectors["y"]
        if constraint.is_identity or by_sums:
            return lasso.oadm(stream, model, state.guard, True if by_sums else None, rho, eta, *iterates)
        if eta.min() + model[1] == 0:
            return self._general(state, constraint, stream, rounds)
        return chain.oadm(stream, model, state.guard, constraint.A.bands, rho, eta, iterates)

    def _lazy(self, state: State, constraint: Constraint, stream: Any, rounds: int) -> int | None:
        """Sparse rows. The last round is dense, since it alone has to produce x."""
        model, (rows, targets, first) = self._model, stream
        if model is None or model[1] or model[3] or rounds == 1:
            return None
        if not (self._is_plain and self._has_no_eta and constraint.is_identity):
            return None
        rho = schedules._values("rho", self._rho, state.t, rounds, True)
        x, z, y = (state.vectors[name] for name in "xzy")
        book = np.empty((constraint.n, 2))
        done = lazy.shrinking(sparse_stream(stream), model, state.guard, True, 1 / rho[:-1], z, y, book)
        if done < rounds - 1:
            return done
        last = (first + done) % len(targets)
        stream = rows[last : last + 1].toarray(), targets[last : last + 1], 0
        return done + lasso.oadm(stream, model, state.guard, None, rho[-1:], np.zeros(1), x, z, y)

    def _general(self, state: State, constraint: Constraint, stream: Any, rounds: int) -> int | None:
        if "parts" not in self._kept:
            self._kept["parts"] = self._general_parts(constraint)
        parts, loss, (rows, targets, first) = self._kept["parts"], self._problem.loss, stream
        if parts is None:
            return None
        factor = self._factor(state, constraint, parts[-1])
        if factor is None:
            return None

        def smoothness() -> Array:
            taken = _linalg.squared_norms(rows if rounds >= len(targets) else rows[first : first + rounds], 1)
            if rounds >= len(targets):
                return np.resize(np.roll(taken, -first), rounds)
            return np.append(taken, _linalg.squared_norms(rows[: rounds - len(taken)], 1))

        rho = schedules._values("rho", self._rho, state.t, rounds, True)
        eta = self._etas(state, constraint, rho, smoothness)
        iterates = tuple(state.vectors[name] for name in "xzy")
        work = np.zeros((4, max(constraint.n, constraint.m)))
        return general.oadm(
            stream, (loss._kind, loss.ridge), state.guard, parts, factor, rho, eta, iterates, work
        )

    def _general_parts(self, constraint: Constraint) -> Any:
        problem = self._problem
        if not isinstance(problem.loss, Loss) or not isinstance(problem.penalty, _Separable):
            return None
        if problem.domain is not None or isinstance(self._divergence, Entropy):
            return None
        squares = constraint.B.gram_diagonal
        if self._x_update == "linearized_at_z" or squares is None or not np.all(squares > 0):
            return None
        A, B = constraint.A.csr, constraint.B.csr
        terms = np.array(np.broadcast_arrays(*problem.penalty._terms, squares))
        metric = np.zeros(constraint.n) + metric_of(self._divergence)
        return *(_csr_parts(matrix) for matrix in (A, A.T, B, B.T)), constraint.c, terms, metric

    def _factor(self, state: State, constraint: Constraint, metric: Array) -> Any:
        """The x-update's matrix for `general.oadm`, if one factorisation serves every round."""
        if "factor" in self._kept:
            return self._kept["factor"]
        n, ridge, linearized = constraint.n, self._problem.loss.ridge, self._x_update == "linearized"
        lower, order, pivots = sparse.csr_array((n, n)), np.arange(n), np.zeros((3, n))
        self._kept["factor"] = None
        if not linearized:
            squares, ratio = constraint.A.gram_diagonal, self._constant_ratio()
            if squares is not None and np.all(squares > 0):
                pivots[0], pivots[1], pivots[2] = squares, metric, ridge
            elif ratio is None or (not ratio and not ridge and constraint.m < n):
                return None
            else:
                shift = ratio * metric + ridge / self._rho_at(1)
                try:
                    lower, order, pivots[0] = _linalg.triangular_factor(
                        _linalg.plus_diagonal(constraint.A.gram, shift)
                    )
                except SingularError:  # the plain route solves it with the row's help, or explains
                    return None
        self._kept["factor"] = linearized, _csr_parts(lower), order, pivots
        return self._kept["factor"]

    def _constant_ratio(self) -> float | None:
        """η/ρ, if it and ridge/ρ are the same in every round."""
        rho, eta = self._rho, self._eta
        if callable(rho) and self._problem.loss.ridge:
            return None
        if self._has_no_eta:
            return 0.0
        if isinstance(rho, float) and isinstance(eta, float):
            return eta / rho
        if isinstance(rho, schedules._Power) and isinstance(eta, schedules._Power) and type(rho) is type(eta):
            return eta.c / rho.c
        return None


def _csr_parts(matrix: Any) -> tuple[Array, Array, Array]:
    """One index type for every matrix, so that the kernel compiles once."""
    matrix = sparse.csr_array(matrix)
    return matrix.data, matrix.indices.astype(np.uint32), matrix.indptr.astype(np.uint32)


def _smoothness(f: Any) -> Array:
    if isinstance(f, Batch):
        return _linalg.squared_norms(f.rows, 1).mean(keepdims=True)
    if getattr(f, "smoothness", None) is None:
        raise UnsupportedError("(16) cannot choose eta for this function: give it a smoothness, or set eta")
    return np.array([f.smoothness], dtype=float)

"""Batch ADM, and the round that it shares with OADM."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from oadm import _checks, _linalg
from oadm._checks import Array
from oadm._errors import ConvergenceWarning, DivergenceError, UnsupportedError
from oadm._kernels import batch, scalar
from oadm._problem import Constraint, Problem, call, provides
from oadm._progress import progress
from oadm._subproblem import Batch, Subproblem
from oadm._trace import Trace
from oadm.losses import Loss

_NUMBERS_AT_ONCE = 2**28  # read by one call of the kernel, which bounds the wait for Ctrl-C


class Updates:
    """The three updates of a round, for any problem, in plain NumPy."""

    def __init__(self, problem: Problem, constraint: Constraint, tol: float) -> None:
        self.penalty, self.constraint = problem.penalty, constraint
        self._has_prox = provides(problem.penalty, "prox")
        self.for_x = Subproblem("x", constraint.A, problem.domain, tol)
        self.for_z = Subproblem("z", constraint.B, None, tol)

    def x(self, f: Any, x: Array, z: Array, y: Array, rho: float, inertia: Any = 0.0) -> Array:
        """(13), where `inertia` is η times the divergence's weights. Without it, (3)."""
        A, B, c = self.constraint.A, self.constraint.B, self.constraint.c
        pull = A.adjoint(rho * (z if self.constraint.is_split else c - B.apply(z)) - y)
        if not isinstance(inertia, float) or inertia:
            pull += inertia * x
        return self.for_x.solve(f, pull, rho, inertia, x)

    def z_and_y(
        self, x: Array, z: Array, y: Array, rho: float, relaxation: float = 1.0
    ) -> tuple[Array, Array]:
        """(14) and (15), which are (4) and (5)."""
        A, B, c = self.constraint.A, self.constraint.B, self.constraint.c
        if self.constraint.is_split and self._has_prox:  # z = Ax: the same steps, without B and c
            wanted = A.apply(x) if relaxation == 1 else relaxation * A.apply(x) + (1 - relaxation) * z
            wanted += y / rho
            z = call(self.penalty, "prox", wanted, 1 / rho)
            return z, rho * (wanted - z)
        offset = A.apply(x) - c
        if relaxation != 1:
            offset = relaxation * offset - (1 - relaxation) * B.apply(z)
        y = y + rho * offset
        z = self.for_z.solve(self.penalty, -B.adjoint(y), rho, 0.0, z)
        return z, y + rho * B.apply(z)


class Iterate(NamedTuple):
    """One iteration of batch ADM, and the ρ that made it."""

    x: Array
    z: Array
    y: Array
    rho: float


_Progress = tuple[Iterate, list[Array], list[Any]]  # the last iterate, the sums so far, and the new records


@dataclass(frozen=True, eq=False)
class Result:
    """The last iterate of batch ADM, its history, and the averaged iterates of Theorem 2."""

    x: Array
    z: Array
    y: Array
    rho: float
    converged: bool
    history: Trace
    x_mean: Array
    z_mean: Array
    y_mean: Array


@dataclass(frozen=True, eq=False)
class ADM:
    """Batch ADM for min f(x) + g(z) subject to Ax + Bz = c, where f is the mean loss of the rows.

        x ← argmin f(x) + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖²     (3)
        z ← argmin g(z) + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖²     (4)
        y ← y + ρ(Ax + Bz − c)                                       (5)

    It stops by the rule of Boyd et al. (2010, §3.3), or warns after `max_iter` iterations. For the squared
    loss, (3) reuses one factorisation, N × N where N < n. An update with no closed form is solved to
    `inner_tol`. Beyond the paper, and off by default: `relaxation` in (0, 2) (Boyd's §3.4.3), and
    `adaptive`, which moves ρ to balance the relative residuals.
    """

    problem: Problem
    rho: float = 1.0
    abs_tol: float = 1e-4
    rel_tol: float = 1e-2
    max_iter: int = 1000
    relaxation: float = 1.0
    adaptive: bool = False
    inner_tol: float = 1e-10

    def __post_init__(self) -> None:
        for name in ("rho", "abs_tol", "rel_tol", "relaxation", "inner_tol"):
            value = _checks.number(name, getattr(self, name), positive=name not in ("abs_tol", "rel_tol"))
            object.__setattr__(self, name, value)
        _checks.count("max_iter", self.max_iter)
        if self.relaxation >= 2:
            raise ValueError(f"relaxation must be below 2, got {self.relaxation}")
        if self.problem.loss is None:
            raise UnsupportedError("batch ADM needs a problem with a loss")

    def solve(self, rows: Any = None, targets: Any = None, *, start: Any = None) -> Result:
        """Iterate from zero, or from the x, z and y of `start`. A loss that is a function takes no rows."""
        f, constraint, first = self._prepare(rows, targets, start)
        run = self._compiled if self._has_kernel(f, constraint) else self._plain
        records: list[Any] = []
        with progress(None, "ADM", total=self.max_iter) as bar:
            for last, sums, new_records in run(f, constraint, first):  # noqa: B007
                records += [(t, *record) for t, record in enumerate(new_records, len(records) + 1)]
                t, _, _, primal, primal_tol, dual, dual_tol = records[-1]
                if not math.isfinite(primal + dual + primal_tol):
                    raise DivergenceError(f"ADM diverged at iteration {t}: the problem may be unbounded", t)
                if converged := bool(primal <= primal_tol and dual <= dual_tol):
                    break
                bar.update(len(new_records))
        if not converged:
            warnings.warn(
                f"ADM did not converge in {self.max_iter} iterations (residuals {primal:.1e} and "
                f"{dual:.1e}); raise max_iter, change rho or set adaptive=True",
                ConvergenceWarning,
                stacklevel=2,
            )
        return Result(*last, converged, Trace._of(records), *(total / len(records) for total in sums))

    def iterate(self, rows: Any = None, targets: Any = None, *, start: Any = None) -> Iterator[Iterate]:
        """The iterates without end, for a stopping rule of your own."""
        return self._iterate(*self._prepare(rows, targets, start))

    def _plain(self, f: Any, constraint: Constraint, last: Iterate) -> Iterator[_Progress]:
        sums = [np.zeros_like(part) for part in last[:3]]
        for new in itertools.islice(self._iterate(f, constraint, last), self.max_iter):
            primal, dual, primal_size, dual_size = constraint.residuals(new.x, new.z, new.y, last.z, new.rho)
            primal_tol = constraint.m**0.5 * self.abs_tol + self.rel_tol * primal_size
            dual_tol = constraint.n**0.5 * self.abs_tol + self.rel_tol * dual_size
            objective = np.nan
            if math.isfinite(primal + dual):
                objective = f.value(new.x) + self.problem.penalty.value(new.z)
            for total, part in zip(sums, new, strict=False):
                total += part
            last = new
            yield new, sums, [(np.count_nonzero(new.z), objective, primal, primal_tol, dual, dual_tol)]

    def _has_kernel(self, f: Any, constraint: Constraint) -> bool:
        model = self.problem._kernel_model
        if model is None or model[:2] != (scalar.SQUARED, 0) or self.adaptive or self.relaxation != 1:
            return False
        is_wide = f.equations.is_wide and isinstance(f.rows, np.ndarray)
        return is_wide and (constraint.is_identity or constraint.is_total_variation)

    def _compiled(self, f: Batch, constraint: Constraint, start: Iterate) -> Iterator[_Progress]:
        (N, n), summed = f.rows.shape, constraint.is_total_variation
        _checks.memory(f"factorising {N:,} rows of {n:,} columns", 5 * N * N + 2 * N * n)
        columns = np.ascontiguousarray((np.cumsum(f.rows, axis=1) if summed else f.rows).T)
        root = _linalg.inverse_root(_linalg.plus_diagonal(columns.T @ columns, N * self.rho))
        predictions = start.z @ columns, (start.z - start.y / self.rho) @ columns
        data = columns, np.array([root, root.T], order="C"), f.targets, *predictions
        settings = self.rho, *self.problem._kernel_model[2:], self.abs_tol, self.rel_tol
        state, sums, at_once = np.array(start[:3]), np.zeros((3, n)), 1 + _NUMBERS_AT_ONCE // (N * n + 1000)
        for done in range(0, self.max_iter, at_once):
            records = np.empty((min(at_once, self.max_iter - done), 6))
            count = batch.adm(data, settings, summed, state, sums, records)
            last = Iterate(constraint.feasible_x(state[0]), state[1], state[2], self.rho)
            yield last, [constraint.feasible_x(sums[0]), *sums[1:]], records[:count].tolist()

    def _iterate(self, f: Any, constraint: Constraint, start: Iterate) -> Iterator[Iterate]:
        updates = Updates(self.problem, constraint, self.inner_tol)
        (x, z, y, rho), review = start, 5
        for t in itertools.count(1):
            x, before = updates.x(f, x, z, y, rho), z
            z, y = updates.z_and_y(x, z, y, rho, self.relaxation)
            yield Iterate(x, z, y, rho)
            if self.adaptive and t == review:
                # Reviews thin out, so that ρ settles. y is unscaled, so it needs no change.
                rho, review = _balanced(rho, *constraint.residuals(x, z, y, before, rho)), t + 5 + t // 3

    def _prepare(self, rows: Any, targets: Any, start: Any) -> tuple[Any, Constraint, Iterate]:
        f, n = self.problem.loss, self.problem._size
        if isinstance(f, Loss):
            if rows is None or targets is None:
                raise ValueError(f"the {type(f).__name__} loss needs rows and targets")
            rows, targets = _checks.stream(rows, targets)
            if not len(targets):
                raise ValueError("there are no rows")
            _checks.finite("rows", rows)
            f._check_targets(targets)
            f, n = Batch(f, rows, targets), rows.shape[1]
        elif rows is not None or targets is not None:
            raise UnsupportedError("this loss is a function of x alone: call solve() without rows")
        if n is None:
            raise ValueError("the length of x is unknown: give the problem an A, B or c")
        constraint = Constraint(self.problem, n)
        parts = []
        for name, size in zip("xzy", (n, constraint.z_size, constraint.m), strict=True):
            parts.append(np.zeros(size) if start is None else _checks.vector(name, getattr(start, name)))
            if len(parts[-1]) != size:
                raise ValueError(f"start.{name} has {len(parts[-1])} entries, but the problem has {size}")
        return f, constraint, Iterate(parts[0], parts[1], parts[2], self.rho)


def _balanced(rho: float, primal: float, dual: float, primal_size: float, dual_size: float) -> float:
    """A new ρ, if the relative residuals differ enough to pay for a factorisation."""
    primal, dual = primal * dual_size, dual * primal_size
    if not primal:
        return rho
    factor = min(max((primal / dual) ** 0.5, 0.1), 10.0) if dual else 10.0
    return rho if 1 / 3 < factor < 3 else rho * factor

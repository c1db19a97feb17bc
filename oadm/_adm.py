"""Batch ADM."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from oadm._compiled import routes
from oadm._compiled.case import Case
from oadm._compiled.routes import Stretch
from oadm._lagrangian import Lagrangian
from oadm._linalg.functions import Batch
from oadm._problem import Problem, Residuals
from oadm._support import checks
from oadm._support.errors import ConvergenceWarning, DivergenceError, UnsupportedError
from oadm._support.progress import progress
from oadm._support.types import Array, Convex
from oadm._trace import Trace
from oadm.losses import Loss


class Iterate(NamedTuple):
    """One iteration of batch ADM, and the ρ that made it."""

    x: Array
    z: Array
    y: Array
    rho: float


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
            value = checks.number(name, getattr(self, name), positive=name not in ("abs_tol", "rel_tol"))
            object.__setattr__(self, name, value)
        checks.count("max_iter", self.max_iter)
        if self.relaxation >= 2:
            raise ValueError(f"relaxation must be below 2, got {self.relaxation}")
        if self.problem.loss is None:
            raise UnsupportedError("batch ADM needs a problem with a loss")

    def solve(self, rows: Any = None, targets: ArrayLike | None = None, *, start: Any = None) -> Result:
        """Iterate from zero, or from the x, z and y of `start`. A loss that is a function takes no rows."""
        records: list[list[float]] = []
        with progress(None, "ADM", total=self.max_iter) as bar:
            for stretch in self._stretches(*self._prepare(rows, targets, start)):
                records += [[t, *record] for t, record in enumerate(stretch.records, len(records) + 1)]
                *_, primal, primal_tol, dual, dual_tol = records[-1]
                if not math.isfinite(primal + dual + primal_tol):
                    t = len(records)
                    raise DivergenceError(f"ADM diverged at iteration {t}: the problem may be unbounded", t)
                if converged := bool(primal <= primal_tol and dual <= dual_tol):
                    break
                bar.update(len(stretch.records))
        if not converged:
            warnings.warn(
                f"ADM did not converge in {self.max_iter} iterations (residuals {primal:.1e} and "
                f"{dual:.1e}); raise max_iter, change rho or set adaptive=True",
                ConvergenceWarning,
                stacklevel=2,
            )
        x_mean, z_mean, y_mean = (total / len(records) for total in stretch.sums)
        return Result(*stretch.last, stretch.rho, converged, Trace._of(records), x_mean, z_mean, y_mean)

    def iterate(
        self, rows: Any = None, targets: ArrayLike | None = None, *, start: Any = None
    ) -> Iterator[Iterate]:
        """The iterates without end, for a stopping rule of your own."""
        return self._iterate(*self._prepare(rows, targets, start))

    def _iterate(self, f: Convex, lagrangian: Lagrangian, start: Iterate) -> Iterator[Iterate]:
        (x, z, y, rho), constraint, review = start, lagrangian.constraint, 5
        for t in itertools.count(1):
            x, before = lagrangian.argmin_x(f, z, y, rho, 0.0, near=x), z  # (3)
            if self.relaxation != 1:
                y = y + (self.relaxation - 1) * rho * constraint.violation(x, z)
            z = lagrangian.argmin_z(x, y, rho, near=z)  # (4)
            y = y + rho * constraint.violation(x, z)  # (5)
            yield Iterate(x, z, y, rho)
            if self.adaptive and t == review:
                # Reviews thin out, so that ρ settles. y is unscaled, so it needs no change.
                rho, review = _balanced(rho, constraint.residuals(x, z, y, before, rho)), t + 5 + t // 3

    def _stretches(self, f: Convex, lagrangian: Lagrangian, start: Iterate) -> Iterator[Stretch]:
        """Up to `max_iter` iterations with their records: many at a time if a fast route takes the case."""
        constraint, tolerances, (x, z, y, _) = lagrangian.constraint, (self.abs_tol, self.rel_tol), start
        if isinstance(f, Batch) and not self.adaptive and self.relaxation == 1:
            case = Case("ADM", constraint, batch=f)
            if fast := routes.for_batch(case, (x, z, y), self.rho, *tolerances, self.max_iter):
                yield from fast
                return
        sums, before = (0 * x, 0 * z, 0 * y), z
        for x, z, y, rho in itertools.islice(self._iterate(f, lagrangian, start), self.max_iter):
            residuals, before = constraint.residuals(x, z, y, before, rho, *tolerances), z
            is_finite = math.isfinite(residuals.primal + residuals.dual)
            objective = f.value(x) + self.problem.penalty.value(z) if is_finite else np.nan
            for total, part in zip(sums, (x, z, y), strict=True):
                total += part
            yield Stretch((x, z, y), rho, sums, [[int(np.count_nonzero(z)), objective, *residuals]])

    def _prepare(
        self, rows: Any, targets: ArrayLike | None, start: Iterate | Result | None
    ) -> tuple[Convex, Lagrangian, Iterate]:
        f, n = self.problem.loss, self.problem._size
        if isinstance(f, Loss):
            if rows is None or targets is None:
                raise ValueError(f"the {type(f).__name__} loss needs rows and targets")
            rows, targets = checks.stream(rows, targets)
            if not len(targets):
                raise ValueError("there are no rows")
            checks.finite("rows", rows)
            f._check_targets(targets)
            f, n = Batch(f, rows, targets), rows.shape[1]
        elif rows is not None or targets is not None:
            raise UnsupportedError("this loss is a function of x alone: call solve() without rows")
        if n is None:
            raise ValueError("the length of x is unknown: give the problem an A, B or c")
        lagrangian, parts = Lagrangian(self.problem, n, self.inner_tol), {}
        for name, size in (("x", n), ("z", lagrangian.constraint.z_size), ("y", lagrangian.constraint.m)):
            parts[name] = np.zeros(size) if start is None else checks.vector(name, getattr(start, name))
            if len(parts[name]) != size:
                raise ValueError(f"start.{name} has {len(parts[name])} entries, but the problem has {size}")
        return f, lagrangian, Iterate(**parts, rho=self.rho)


def _balanced(rho: float, residuals: Residuals) -> float:
    """A new ρ, if the relative residuals differ enough to pay for a factorisation."""
    primal, dual = residuals.primal * residuals.dual_tolerance, residuals.dual * residuals.primal_tolerance
    if not primal:
        return rho
    factor = min(max((primal / dual) ** 0.5, 0.1), 10.0) if dual else 10.0
    return rho if 1 / 3 < factor < 3 else rho * factor

"""A record of a run at chosen rounds."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from oadm._online import OnlineSolver
from oadm._problem import Problem, Residuals
from oadm._run import rounds_in_a_pass
from oadm._support import checks
from oadm._support.errors import DivergenceError
from oadm._support.progress import progress
from oadm._support.types import Array, Matrix

_POINTS_AT_ONCE = 2**17  # numbers; objectives are worked out in blocks, as one matrix product each
_NO_RESIDUALS = Residuals(np.nan, np.nan, np.nan, np.nan)


class Online(Protocol):
    """Anything that learns from rows, one round each."""

    def update(self, rows: Matrix, targets: Array, /) -> object: ...
    @property
    def x(self) -> ArrayLike: ...
    @property
    def z(self) -> ArrayLike: ...


@dataclass(frozen=True, eq=False)
class Trace(Mapping[str, Array]):
    """Columns with one entry per recorded round, by attribute or by name: `pandas.DataFrame(dict(trace))`.

    `nnz` counts the exact nonzeros of z, and `objective` is the mean loss at x plus g(z). The residuals are
    Boyd's, ‖Ax + Bz − c‖ and ρ‖AᵀB(zₜ₊₁ − zₜ)‖, beside the tolerances of his stopping rule. They are NaN for
    a method with no dual variable, such as FOBOS and RDA.
    """

    t: Array
    nnz: Array
    objective: Array
    primal_residual: Array
    primal_tolerance: Array
    dual_residual: Array
    dual_tolerance: Array

    @classmethod
    def _of(cls, records: list[list[float]]) -> "Trace":
        t, nnz, *rest = np.array(records, dtype=float).reshape(-1, len(fields(cls))).T
        return cls(t.astype(np.int64), nnz.astype(np.int64), *rest)

    def __getitem__(self, name: str) -> Array:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))


def trace(
    solver: Online,
    rows: Any,
    targets: ArrayLike,
    at: Iterable[int],
    *,
    abs_tol: float = 1e-4,
    rel_tol: float = 1e-2,
    problem: Problem | None = None,
    batch_size: int = 1,
    averaged: bool = False,
) -> Trace:
    """Feed the rows cyclically, from the first, until t = max(at), and record the rounds in `at`.

    `solver` is an `OnlineSolver`, or any object with `update(rows, targets)`, `x` and `z`, whose rounds count
    from this call. The objective is that of `problem`, by default the solver's own. `batch_size` goes to
    `update`. If `averaged`, the record is of `x_mean` and `z_mean`.

    If the run diverges, the error's `trace` holds the rounds before, and an `OnlineSolver` is left as it was.
    """
    ours = solver if isinstance(solver, OnlineSolver) else None
    origin = done = ours.t if ours else 0
    rounds = sorted({checks.count("each round in at", t, least=origin + 1) for t in at})
    tolerances = checks.number("abs_tol", abs_tol), checks.number("rel_tol", rel_tol)
    rows, targets = checks.stream(rows, targets)
    size, kind = checks.count("batch_size", batch_size), "_mean" if averaged else ""
    if not len(targets):
        raise ValueError("there are no rows")
    recorder = _Recorder(problem or getattr(solver, "problem", None), rows, targets)
    try:
        with ours._playing(rows) if ours else nullcontext() as run:
            for t in progress(rounds, "rounds"):
                residuals = _NO_RESIDUALS
                if ours and run:
                    run.play(ours.round, rows, targets, done - origin, t - 1 - done, size)
                    before = getattr(ours, f"z{kind}")
                    run.play(ours.round, rows, targets, t - 1 - origin, 1, size)
                    x, z = (ours.x_mean, ours.z_mean) if averaged else (run.x, ours.memory["z"])
                    if "y" in ours.memory and (rho := ours._rho_at(t)) > 0:
                        y = ours.y_mean if averaged else ours.memory["y"]
                        residuals = ours.constraint.residuals(x, z, y, before, rho, *tolerances)
                else:
                    _feed(solver, rows, targets, done, t, size)
                    x, z = _checked(solver, kind, rows, targets, t)
                recorder.add(t, x, z, residuals)
                done = t
    except DivergenceError as error:
        error.trace = recorder.finished()
        raise
    return recorder.finished()


def _feed(solver: Online, rows: Matrix, targets: Array, done: int, t: int, size: int) -> None:
    per_pass, options = rounds_in_a_pass(targets, size), {"batch_size": size} if size > 1 else {}
    while done < t:
        first = done % per_pass
        count = min(t - done, per_pass - first)
        part = slice(first * size, (first + count) * size)
        solver.update(rows[part], targets[part], **options)
        done += count


def _checked(solver: Online, kind: str, rows: Matrix, targets: Array, t: int) -> tuple[Array, Array]:
    """x and z after round t, from a solver that makes no checks of its own."""
    x, z = (checks.floats(name + kind, getattr(solver, name + kind)) for name in "xz")
    if x.shape != rows.shape[1:]:
        raise ValueError(f"the solver's x has shape {x.shape}, but the rows have {rows.shape[1]} columns")
    if not np.isfinite(x).all() or not np.isfinite(z).all():
        checks.finite("rows", rows)
        checks.finite("targets", targets)
        raise DivergenceError(
            f"{type(solver).__name__} had diverged by round {t}: its x or z is not finite", t
        )
    return x, z


class _Recorder:
    def __init__(self, problem: object, rows: Matrix, targets: Array) -> None:
        self.problem = problem if isinstance(problem, Problem) else None
        if self.problem is None:
            warnings.warn("the trace's objective will be NaN: give trace the problem=", stacklevel=3)
        self.rows, self.targets = rows, targets
        self.records: list[list[float]] = []
        self.points: list[Array] = []  # each x whose loss is still to be worked out
        self.losses: list[float] = []

    def add(self, t: int, x: Array, z: Array, residuals: Residuals) -> None:
        penalty = self.problem.penalty.value(z) if self.problem else np.nan
        self.records.append([t, int(np.count_nonzero(z != 0)), penalty, *residuals])
        self.points.append(x.copy())
        if len(self.points) * max(self.rows.shape) >= _POINTS_AT_ONCE:
            self._add_losses()

    def finished(self) -> Trace:
        self._add_losses()
        penalties = Trace._of(self.records)
        return replace(penalties, objective=penalties.objective + self.losses) if self.problem else penalties

    def _add_losses(self) -> None:
        if self.points and self.problem:
            block, loss = np.array(self.points), self.problem.loss
            values = loss.value(block @ self.rows.T, self.targets).mean(axis=1)
            self.losses.extend(values + loss.ridge / 2 * np.einsum("ij,ij->i", block, block))
        self.points.clear()

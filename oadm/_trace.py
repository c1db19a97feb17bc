"""A record of a run at chosen rounds."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from oadm import _checks
from oadm._checks import Array
from oadm._errors import DivergenceError

if TYPE_CHECKING:
    from oadm._online import OnlineSolver

_POINTS_AT_ONCE = 2**17  # numbers; objectives are worked out in blocks, as one matrix product each


@dataclass(frozen=True, eq=False)
class Trace(Mapping[str, Array]):
    """Columns with one entry per recorded round, by attribute or by name: `pandas.DataFrame(dict(trace))`.

    `nnz` counts the exact nonzeros of z, and `objective` is the mean loss at x plus g(z). The residuals are
    Boyd's, ‖Ax + Bz − c‖ and ρ‖AᵀB(zₜ₊₁ − zₜ)‖, beside the tolerances of his stopping rule. FOBOS and RDA
    have no dual variable, so their residuals and tolerances are NaN.
    """

    t: Array
    nnz: Array
    objective: Array
    primal_residual: Array
    primal_tolerance: Array
    dual_residual: Array
    dual_tolerance: Array

    @classmethod
    def _of(cls, records: list[Any]) -> "Trace":
        t, nnz, *rest = np.array(records, dtype=float).reshape(-1, len(fields(cls))).T
        return cls(t.astype(np.int64), nnz.astype(np.int64), *rest)

    def __getitem__(self, name: str) -> Array:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))


def trace(
    solver: "OnlineSolver",
    rows: Any,
    targets: Any,
    at: Iterable[int],
    *,
    abs_tol: float = 1e-4,
    rel_tol: float = 1e-2,
) -> Trace:
    """Feed the rows cyclically, from the first, until t = max(at), and record the rounds in `at`.

    If the run diverges, the solver is left as it was and the error's `trace` holds the rounds before.
    """
    rounds = sorted({_checks.count("each round in at", t, least=solver.t + 1) for t in at})
    abs_tol, rel_tol = _checks.number("abs_tol", abs_tol), _checks.number("rel_tol", rel_tol)
    rows, targets = _checks.stream(rows, targets)
    loss, penalty = solver.problem.loss, solver.problem.penalty
    records: list[list[Any]] = []
    points: list[Array] = []

    def add_losses() -> None:
        if points:
            block = np.array(points)
            values = loss.value(block @ rows.T, targets).mean(axis=1)
            values += loss.ridge / 2 * np.einsum("ij,ij->i", block, block)
            for record, value in zip(records[-len(points) :], values, strict=True):
                record[2] += value
            points.clear()

    try:
        for before, state, constraint in solver._visit(rows, targets, rounds):
            x, z, residuals = solver._x_of(state, constraint), state.vectors["z"], [np.nan] * 4
            if "y" in state.vectors:
                primal, dual, primal_size, dual_size = constraint.residuals(
                    x, z, state.vectors["y"], before, solver._rho_at(state.t)
                )
                residuals = [primal, constraint.m**0.5 * abs_tol + rel_tol * primal_size]
                residuals += [dual, constraint.n**0.5 * abs_tol + rel_tol * dual_size]
            records.append([state.t, np.count_nonzero(z != 0), penalty.value(z), *residuals])
            points.append(x.copy())
            if len(points) * max(rows.shape) >= _POINTS_AT_ONCE:
                add_losses()
    except DivergenceError as error:
        add_losses()
        error.trace = Trace._of(records)
        raise
    add_losses()
    return Trace._of(records)

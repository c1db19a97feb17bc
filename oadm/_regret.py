"""Regret against the best fixed feasible point in hindsight."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oadm import _checks
from oadm._adm import ADM
from oadm._checks import Array
from oadm._errors import UnsupportedError
from oadm._online import OnlineSolver
from oadm._problem import Function, Problem, provides
from oadm._progress import progress


@dataclass(frozen=True, eq=False)
class Regret:
    """The regrets after T rounds, and the quantities that the theorems' bounds are made of."""

    r1: float  #: (18): fₜ(xₜ) + g(zₜ), scored before each update, less the same at (x*, z*)
    r2: float | None  #: (21): the same at the feasible x̂ₜ; None unless A is invertible
    constraint: float  #: Rᶜ, the sum of (17)
    x_best: Array
    z_best: Array
    largest_lead: float  #: the smallest F ≥ 0 that meets assumption (4) on this run
    largest_x: float  #: max ‖xₜ‖, which bounds the gradient of a ridge term


def regret(solver: OnlineSolver, rows: Any, targets: Any = None, *, best: Any = None) -> Regret:
    """Play a new solver through rows and targets, or through a list of functions, and measure its regret.

    The comparator is `best`, a feasible pair (x, z). By default it is `hindsight`; functions then need
    gradients.
    """
    if solver.t:
        raise ValueError(f"regret counts from the first round, but this solver has played {solver.t}")
    problem, functions = solver.problem, None
    if targets is None:
        functions = list(rows)
        if not functions or not all(provides(f, "value") for f in functions):
            raise ValueError("regret needs rows and targets, or a list of functions")
        if solver._constraint is None:
            raise ValueError("the length of x is unknown: give the solver an x0, or the problem an A, B or c")
        constraint, state = solver._constraint, solver._state
    else:
        rows, targets = _checks.stream(rows, targets)
        constraint, state = solver._open_stream(rows)
    if best is None:
        best = (
            hindsight(problem, rows, targets)
            if functions is None
            else _best_for(functions, problem, constraint.c)
        )
    x_best, z_best = _checks.vector("best x", best[0]), _checks.vector("best z", best[1])
    if (len(x_best), len(z_best)) != (constraint.n, constraint.z_size):
        raise ValueError(f"best must be (x, z) of lengths {constraint.n} and {constraint.z_size}")
    rounds = len(targets) if functions is None else len(functions)
    _checks.memory(f"the iterates of {rounds:,} rounds", 4.0 * rounds * (constraint.n + constraint.m))

    def states() -> Iterator[Any]:
        yield state
        if functions is None:
            yield from (live for _, live, _ in solver._visit(rows, targets, range(1, rounds + 1)))
        else:
            yield from (solver.step(f)._state for f in progress(functions, "rounds"))

    def losses(points: Array) -> Array:
        """fₜ at points[t]."""
        if functions is not None:
            return np.array([f.value(point) for f, point in zip(functions, points, strict=True)])
        predictions = (rows * points).sum(axis=1)
        return problem.loss.value(predictions, targets) + problem.loss.ridge / 2 * (points**2).sum(axis=1)

    xs, zs = np.empty((rounds + 1, constraint.n)), np.empty((rounds + 1, constraint.z_size))
    original = solver._state
    try:
        for t, live in enumerate(states()):
            xs[t], zs[t] = solver._x_of(live, constraint), live.vectors["z"]
    except BaseException:
        solver._state = original
        raise
    penalties = np.array([problem.penalty.value(z) for z in zs])
    comparator = losses(np.broadcast_to(x_best, xs[1:].shape)) + problem.penalty.value(z_best)
    Bz = zs @ constraint.B.matrix.T
    violations = xs[1:] @ constraint.A.matrix.T + Bz[1:] - constraint.c
    r2 = None
    if constraint.A.inverse is not None:
        feasible = constraint.A.inverse.solve((constraint.c - Bz[:-1]).T).T
        r2 = float(np.sum(losses(feasible) + penalties[:-1] - comparator))
    return Regret(
        r1=float(np.sum(losses(xs[:-1]) + penalties[:-1] - comparator)),
        r2=r2,
        constraint=float(np.sum(violations**2) + np.sum(np.diff(Bz, axis=0) ** 2)),
        x_best=x_best,
        z_best=z_best,
        largest_lead=float(np.max(comparator - losses(xs[1:]) - penalties[1:], initial=0)),
        largest_x=float(np.linalg.norm(xs, axis=1).max()),
    )


def hindsight(problem: Problem, rows: Any = None, targets: Any = None) -> tuple[Array, Array]:
    """The best fixed feasible (x, z) for these rows, by batch ADM to residuals of 1e-9."""
    batch = ADM(problem, abs_tol=1e-9, rel_tol=1e-9, max_iter=100_000, adaptive=True, inner_tol=1e-11)
    start = None
    if targets is not None and np.size(targets) > 2000:
        # Most of the way, and a good ρ, can be had from a sample of the rows and loose inner solves.
        rows, targets = _checks.stream(rows, targets)
        sample = np.random.default_rng(0).permutation(len(targets))[:2000]
        rough = replace(batch, abs_tol=1e-5, rel_tol=1e-4, inner_tol=1e-6)
        start = rough.solve(rows[sample], targets[sample])
        start = replace(rough, rho=start.rho).solve(rows, targets, start=start)
        batch = replace(batch, rho=start.rho)
    result = batch.solve(rows, targets, start=start)
    return result.x, result.z


def _best_for(functions: list[Any], problem: Problem, c: Array) -> tuple[Array, Array]:
    if not all(provides(f, "gradient") for f in functions):
        raise UnsupportedError("the optimum in hindsight needs every function's gradient; or give best=")
    mean = Function(
        value=lambda x: float(np.mean([f.value(x) for f in functions])),
        gradient=lambda x: np.mean([f.gradient(x) for f in functions], axis=0),
    )
    return hindsight(replace(problem, loss=mean, c=c))

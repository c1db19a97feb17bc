"""Regret against the best fixed feasible point in hindsight."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oadm._adm import ADM
from oadm._linalg.functions import call, provides
from oadm._online import OnlineSolver
from oadm._problem import Function, Problem
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.progress import progress
from oadm._support.types import Array, Convex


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
    problem, functions = solver.problem, []
    if targets is None:
        rows, functions = None, list(rows)
        if not functions or not all(provides(f, "value") for f in functions):
            raise ValueError("regret needs rows and targets, or a list of functions")
    else:
        rows, targets = checks.stream(rows, targets)
    if not (T := len(functions or targets)):
        raise ValueError("there are no rows")

    with solver._playing(rows) as run:
        constraint = solver.constraint
        if best is None:
            best = (
                _best_for(functions, problem, constraint.c)
                if functions
                else hindsight(problem, rows, targets)
            )
        x_best, z_best = checks.vector("best x", best[0]), checks.vector("best z", best[1])
        if (len(x_best), len(z_best)) != (constraint.n, constraint.z_size):
            raise ValueError(f"best must be (x, z) of lengths {constraint.n} and {constraint.z_size}")
        checks.memory(f"the iterates of {T:,} rounds", 4.0 * T * (constraint.n + constraint.m))
        xs, zs = np.tile(solver.x, (T + 1, 1)), np.tile(solver.z, (T + 1, 1))
        for t in progress(range(T), "rounds"):
            if functions:
                type(solver).step(solver, functions[t])  # a subclass may keep its step size in `self.step`
            else:
                run.play(solver.round, rows, targets, t, 1)
            xs[t + 1], zs[t + 1] = run.x, run.state.vectors["z"]

    def losses(points: Array) -> Array:
        """fₜ at points[t]."""
        if functions:
            return np.array([f.value(point) for f, point in zip(functions, points, strict=True)])
        predictions = (rows * points).sum(axis=1)
        return problem.loss.value(predictions, targets) + problem.loss.ridge / 2 * (points**2).sum(axis=1)

    penalties = np.array([problem.penalty.value(z) for z in zs])
    comparator = losses(np.broadcast_to(x_best, xs[1:].shape)) + problem.penalty.value(z_best)
    Bz = (constraint.B @ zs.T).T
    violations = (constraint.A @ xs[1:].T).T + Bz[1:] - constraint.c
    r2 = None
    if constraint.is_invertible:
        feasible = constraint.A_inverse((constraint.c - Bz[:-1]).T).T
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


def hindsight(problem: Problem, rows: Any = None, targets: ArrayLike | None = None) -> tuple[Array, Array]:
    """The best fixed feasible (x, z) for these rows, by batch ADM to residuals of 1e-9."""
    batch = ADM(problem, abs_tol=1e-9, rel_tol=1e-9, max_iter=100_000, adaptive=True, inner_tol=1e-11)
    start = None
    if targets is not None and np.size(targets) > 2000:
        # Most of the way, and a good ρ, can be had from a sample of the rows and loose inner solves.
        rows, targets = checks.stream(rows, targets)
        sample = np.random.default_rng(0).permutation(len(targets))[:2000]
        rough = replace(batch, abs_tol=1e-5, rel_tol=1e-4, inner_tol=1e-6)
        start = rough.solve(rows[sample], targets[sample])
        start = replace(rough, rho=start.rho).solve(rows, targets, start=start)
        batch = replace(batch, rho=start.rho)
    result = batch.solve(rows, targets, start=start)
    return result.x, result.z


def _best_for(functions: list[Convex], problem: Problem, c: Array) -> tuple[Array, Array]:
    if not all(provides(f, "gradient") for f in functions):
        raise UnsupportedError("the optimum in hindsight needs every function's gradient; or give best=")
    mean = Function(
        value=lambda x: float(np.mean([f.value(x) for f in functions])),
        gradient=lambda x: np.mean([call(f, "gradient", x) for f in functions], axis=0),
    )
    return hindsight(replace(problem, loss=mean, c=c))

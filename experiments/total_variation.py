"""Figure 3: recovering a piecewise constant x, with ρ chosen by cross-validation."""

import contextlib
import functools
import heapq
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import oadm
from oadm import losses, penalties

from . import algorithms, data
from .algorithms import Algorithm, Stream

_matrix = functools.cache(oadm.operators.total_variation)


def run(config: DictConfig) -> pd.DataFrame:
    """One row per coordinate."""
    instance, D = data.load(config), _matrix(config.n)
    if instance.truth is None:
        raise ValueError(f"experiment={config.experiment} needs data that come with their true x")
    problem = oadm.Problem(losses.Squared(), penalties.L1(config.weight), A=D)
    stream, takes_rho = Stream.of(config, instance.rows, instance.targets), algorithms.fed_by(config, "rho")
    if takes_rho and config.rho is None:
        grid = {rho: Algorithm(config, rho=rho) for rho in config.rho_grid}
        ranked = _ranked(grid, problem, stream, config.folds)
    else:
        fixed = Algorithm(config)
        grid = {config.rho if takes_rho else fixed.number("rho"): fixed}
        ranked = iter(grid)
    # A ρ that is stable on the folds can diverge on all rows. The next best then takes its place.
    for rho in ranked:
        x, status = _fit(grid[rho], problem, stream)
        if status != "diverged":
            break
    return pd.DataFrame(
        {
            "index": np.arange(1, config.n + 1),
            "x": x,
            "truth": instance.truth,
            "status": status,
            "rho": float(rho),
            "error": np.linalg.norm(x - instance.truth) / np.linalg.norm(instance.truth),
            "gap": instance.objective(x, config.weight, D) / _optimum(instance, config.weight) - 1,
            "algorithm": grid[rho].name,
            "n": config.n,
        }
    )


def _ranked(
    grid: dict[float, Algorithm], problem: oadm.Problem, stream: Stream, count: int
) -> Iterator[float]:
    """The grid in order of held-out squared error over all folds. It never sees the true x.

    Errors only add up, so a ρ gets its next fold only while its sum so far is the lowest. The order is
    that of running every fold, at a fraction of the cost.
    """
    rows, targets = stream.rows, stream.targets
    if not 2 <= count <= len(targets):
        raise ValueError(f"folds must be between 2 and the {len(targets)} rows, got {count}")
    folds = np.array_split(np.arange(len(targets)), count)
    queue = [(0.0, 0, rho) for rho in sorted(grid)]
    while queue:
        error, done, rho = heapq.heappop(queue)
        if done == len(folds):
            yield rho
            continue
        held = folds[done]
        rest = replace(stream, rows=np.delete(rows, held, axis=0), targets=np.delete(targets, held))
        x, status = _fit(grid[rho], problem, rest)
        error += np.inf if status == "diverged" else np.sum((rows[held] @ x - targets[held]) ** 2)
        heapq.heappush(queue, (error, done + 1, rho))


def _fit(algorithm: Algorithm, problem: oadm.Problem, stream: Stream) -> tuple[np.ndarray, str]:
    solver = algorithm.build(problem)
    if isinstance(solver, algorithms.Batch):
        result, status = algorithms.solve(solver, stream.rows, stream.targets)
        return result.x, status
    with contextlib.suppress(oadm.DivergenceError):
        stream.feed(solver)
        x, _ = algorithm.answer(solver)
        if not stream.ended_blown_up(x):
            return x, "ok"
    return np.full(stream.rows.shape[1], np.nan), "diverged"


@functools.lru_cache(maxsize=20)
def _optimum(instance: data.Data, weight: float) -> float:
    D = _matrix(instance.rows.shape[1])
    return instance.objective(instance.solution(weight, D), weight, D) if weight else np.nan

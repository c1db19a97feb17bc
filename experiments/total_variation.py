"""Figure 3: recovering a piecewise constant x, with ρ chosen by cross-validation."""

import contextlib
import functools
import heapq
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import oadm
from oadm import losses, penalties

from . import algorithms
from ._runner import shared
from ._runner.declarations import Count, Grid, NonNegative, declare
from .algorithms import Algorithm, Variables
from .data import Data
from .streams import Stream, StreamKeys

_matrix = functools.cache(oadm.operators.total_variation)


@dataclass(kw_only=True)
class TotalVariationKeys(StreamKeys):
    n: Count
    weight: NonNegative  #: the paper's λ
    rho_grid: Grid | None = None  #: cross-validated if rho is null
    folds: Count = 5

    @property
    def tunes_rho(self) -> bool:
        return self.algorithm.variable("rho") is None and bool(self.algorithm.fed_by("rho"))

    def unused(self) -> Collection[str]:
        unused = [] if self.tunes_rho else ["rho_grid", "folds"]
        if self.algorithm.is_batch:
            unused += ["passes", "shuffle", "batch_size"]
        return unused

    def candidates(self) -> dict[float, Algorithm]:
        """The algorithm at each ρ that it may run with."""
        if self.tunes_rho:
            if self.rho_grid is None:
                raise ValueError("rho=null needs a rho_grid")
            return {rho: self.algorithm.tuned(rho=rho) for rho in self.rho_grid}
        rho = self.algorithm.variable("rho")
        if rho is None or not self.algorithm.fed_by("rho"):
            rho = self.algorithm.number("rho")
        return {rho: self.algorithm}


@declare(TotalVariationKeys, variables=Variables)
def run(keys: TotalVariationKeys) -> pd.DataFrame:
    """One row per coordinate."""
    data = keys.data.load(keys.seed, keys.n)
    if data.truth is None:
        raise ValueError(f"experiment={keys.experiment} needs data that come with their true x")
    D = _matrix(keys.n)
    problem = oadm.Problem(losses.Squared(), penalties.L1(keys.weight), A=D)
    stream = keys.stream(data.rows, data.targets)
    candidates = keys.candidates()
    ranked = _ranked(candidates, problem, stream, keys.folds) if keys.tunes_rho else iter(candidates)
    # A ρ that is stable on the folds can diverge on all rows. The next best then takes its place.
    for rho in ranked:
        x, status = _fit(candidates[rho], problem, stream)
        if status != "diverged":
            break
    return pd.DataFrame(
        {
            "index": np.arange(1, keys.n + 1),
            "x": x,
            "truth": data.truth,
            "status": status,
            "rho": float(rho),
            "error": np.linalg.norm(x - data.truth) / np.linalg.norm(data.truth),
            "gap": data.objective(x, keys.weight, D) / _optimum(data, keys.weight) - 1,
            "algorithm": keys.algorithm.name,
            "n": keys.n,
        }
    )


def _ranked(
    grid: dict[float, Algorithm], problem: oadm.Problem, stream: Stream, count: int
) -> Iterator[float]:
    """The grid in order of held-out squared error over all folds. It never sees the true x.

    Errors only add up, so a ρ gets its next fold only while its sum so far is the lowest. The order is
    that of running every fold, at a fraction of the cost.
    """
    rows = stream.rows
    targets = stream.targets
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


def _optimum(data: Data, weight: float) -> float:
    if not weight:
        return np.nan
    D = _matrix(data.rows.shape[1])

    def compute() -> list[float]:
        return [data.objective(data.solution(weight, D), weight, D)]

    return shared.numbers(f"total variation {data.digest} {weight!r}", compute)[0]

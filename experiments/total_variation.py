"""Figure 3: recovering a piecewise constant x, with ρ chosen by cross-validation."""

import contextlib
import functools
import heapq
from collections.abc import Iterator

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import oadm

from . import algorithms, synthetic

_matrix = functools.cache(oadm.operators.total_variation)


def run(config: DictConfig) -> pd.DataFrame:
    """One row per seed and coordinate."""
    runs = [pd.DataFrame(_run_seed(config, seed)) for seed in range(config.seed, config.seed + config.seeds)]
    return pd.concat(runs, ignore_index=True).assign(algorithm=config.algorithm.name, n=config.n)


def _run_seed(config: DictConfig, seed: int) -> dict[str, object]:
    instance, D = synthetic.generate(config.data, config.n, seed), _matrix(config.n)
    given = config.algorithm.get("fixed_rho") or config.rho
    # A ρ that is stable on the folds can diverge on all rows. The next best then takes its place.
    for rho in [given] if given else _ranked(config, instance.rows, instance.targets):
        x, status = _fit(config, instance.rows, instance.targets, rho)
        if status != "diverged":
            break
    return {
        "index": np.arange(1, config.n + 1),
        "x": x,
        "truth": instance.truth,
        "seed": seed,
        "status": status,
        "rho": float(rho),
        "error": np.linalg.norm(x - instance.truth) / np.linalg.norm(instance.truth),
        "gap": instance.objective(x, config.weight, D) / _optimum(instance, config.weight) - 1,
    }


def _ranked(config: DictConfig, rows: np.ndarray, targets: np.ndarray) -> Iterator[float]:
    """The grid in order of held-out squared error over all folds. It never sees the true x.

    Errors only add up, so a ρ gets its next fold only while its sum so far is the lowest. The order is
    that of running every fold, at a fraction of the cost.
    """
    if not 2 <= config.folds <= len(targets):
        raise ValueError(f"folds must be between 2 and the {len(targets)} rows, got {config.folds}")
    folds = np.array_split(np.arange(len(targets)), config.folds)
    queue = [(0.0, 0, rho) for rho in sorted(config.rho_grid)]
    while queue:
        error, done, rho = heapq.heappop(queue)
        if done == len(folds):
            yield rho
            continue
        held = folds[done]
        x, status = _fit(config, np.delete(rows, held, axis=0), np.delete(targets, held), rho)
        error += np.inf if status == "diverged" else np.sum((rows[held] @ x - targets[held]) ** 2)
        heapq.heappush(queue, (error, done + 1, rho))


def _fit(config: DictConfig, rows: np.ndarray, targets: np.ndarray, rho: float) -> tuple[np.ndarray, str]:
    D = _matrix(config.n)
    if algorithms.is_batch(config):
        result = algorithms.batch(config, rows, targets, config.weight, rho, D)
        return result.x, "ok" if result.converged else "max_iter"
    with contextlib.suppress(oadm.DivergenceError):
        x = algorithms.online(config, config.weight, rho, D).update(rows, targets, passes=config.passes).x
        if not algorithms.ended_blown_up(rows, targets, x):
            return x, "ok"
    return np.full(config.n, np.nan), "diverged"


@functools.lru_cache(maxsize=20)
def _optimum(instance: synthetic.Instance, weight: float) -> float:
    D = _matrix(len(instance.truth))
    return instance.objective(instance.solution(weight, D), weight, D) if weight else np.nan

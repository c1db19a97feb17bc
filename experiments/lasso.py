"""Figures 1 and 2: an algorithm's path on the lasso, and what it ends with."""

import functools

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import oadm

from . import algorithms, synthetic


def run(config: DictConfig) -> pd.DataFrame:
    """One row per seed and recorded round."""
    if config.rho is None:
        raise ValueError(f"experiment={config.experiment} needs a number for rho")
    runs = [pd.DataFrame(_run_seed(config, seed)) for seed in range(config.seed, config.seed + config.seeds)]
    settings = {
        "algorithm": config.algorithm.name,
        "n": config.n,
        "rho": float(config.rho),
        "q": float(config.q),
    }
    return pd.concat(runs, ignore_index=True).assign(**settings)


def _run_seed(config: DictConfig, seed: int) -> dict[str, object]:
    instance = synthetic.generate(config.data, config.n, seed)
    rows, targets, support = instance.rows, instance.targets, instance.truth != 0
    weight, optimum, optimum_nnz = _exact(instance, config.q)
    z, status = None, "ok"
    if algorithms.is_batch(config):
        result = algorithms.batch(config, rows, targets, weight, config.rho)
        columns = dict(result.history) | {"objective": result.history.objective / len(targets)}
        z, status = result.z, "ok" if result.converged else "max_iter"
    else:
        solver, last = algorithms.online(config, weight, config.rho), config.passes * len(targets)
        rounds = np.union1d(
            np.arange(1, min(config.every_round_until, last) + 1),
            np.linspace(last, 1, config.records).round().astype(int),
        )
        try:
            trace = oadm.trace(
                solver, rows, targets, rounds.tolist(), abs_tol=config.abs_tol, rel_tol=config.rel_tol
            )
            columns, z = dict(trace), solver.z
            if algorithms.ended_blown_up(rows, targets, z):
                z, status = None, "diverged"
        except oadm.DivergenceError as error:
            assert error.trace is not None
            columns = {name: np.append(column, np.nan) for name, column in error.trace.items()}
            columns["t"], status = np.append(error.trace.t, error.round), "diverged"

    final = dict.fromkeys(("final_nnz", "precision", "recall", "gap"), np.nan)
    if z is not None:
        nnz, found = np.count_nonzero(z), np.count_nonzero(z[support])
        final = {
            "final_nnz": float(nnz),
            "precision": found / nnz if nnz else np.nan,
            "recall": found / support.sum(),
            "gap": instance.objective(z, weight) / optimum - 1 if weight else np.nan,
        }
    exact = {"weight": weight, "k": support.sum(), "optimum": optimum, "optimum_nnz": optimum_nnz}
    return columns | {"nnz": columns["nnz"].astype(float), "seed": seed, "status": status} | final | exact


@functools.lru_cache(maxsize=40)
def _exact(instance: synthetic.Instance, q: float) -> tuple[float, float, int]:
    weight = q * np.abs(instance.targets @ instance.rows).max() / len(instance.targets)
    solution = instance.solution(weight)
    return weight, instance.objective(solution, weight), int(np.count_nonzero(solution))

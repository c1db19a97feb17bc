"""Figures 1 and 2: an algorithm's path on the lasso, and what it ends with."""

import functools

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import oadm
from oadm import losses, penalties

from . import algorithms, data


def run(config: DictConfig) -> pd.DataFrame:
    """One row per recorded round."""
    if config.rho is None:
        raise ValueError(f"experiment={config.experiment} needs a number for rho")
    instance, algorithm = data.load(config), algorithms.Algorithm(config)
    weight, optimum, optimum_nnz = _exact(instance, config.q)
    problem = oadm.Problem(losses.Squared(), penalties.L1(weight))
    solver, stream = algorithm.build(problem), algorithms.Stream.of(config, instance.rows, instance.targets)
    if isinstance(solver, algorithms.Batch):
        result, status = algorithms.solve(solver, instance.rows, instance.targets)
        columns, z = dict(result.history), result.z
    else:
        last = stream.passes * stream.rounds_in_a_pass
        rounds = np.union1d(
            np.arange(1, min(config.every_round_until, last) + 1),
            np.linspace(last, 1, config.records).round().astype(int),
        )
        tolerances = {"abs_tol": config.abs_tol, "rel_tol": config.rel_tol}
        averaged = algorithm.is_averaged(solver)
        columns, diverged = stream.trace(solver, rounds, problem=problem, averaged=averaged, **tolerances)
        if diverged is not None:
            columns = {
                name: np.append(column, diverged if name == "t" else np.nan)
                for name, column in columns.items()
            }
        _, z = algorithm.answer(solver)
        status = "ok" if diverged is None and not stream.ended_blown_up(z) else "diverged"

    support = None if instance.truth is None else instance.truth != 0
    final = dict.fromkeys(("final_nnz", "precision", "recall", "gap"), np.nan)
    if status != "diverged":
        nnz, found = np.count_nonzero(z), np.nan if support is None else np.count_nonzero(z[support])
        final = {
            "final_nnz": float(nnz),
            "precision": found / nnz if nnz else np.nan,
            "recall": found / support.sum() if support is not None and support.any() else np.nan,
            "gap": instance.objective(z, weight) / optimum - 1 if weight else np.nan,
        }
    constants = {
        "status": status,
        "weight": weight,
        "k": np.nan if support is None else support.sum(),
        "optimum": optimum,
        "zero_objective": np.mean(instance.targets**2) / 2,
        "optimum_nnz": optimum_nnz,
        "algorithm": algorithm.name,
        "batch": isinstance(solver, algorithms.Batch),
        "n": config.n,
        "rho": float(config.rho) if algorithm.refers_to("rho") else algorithm.number("rho"),
        "q": float(config.q),
    }
    return pd.DataFrame(columns | {"nnz": columns["nnz"].astype(float)} | final | constants)


@functools.lru_cache(maxsize=40)
def _exact(instance: data.Data, q: float) -> tuple[float, float, int]:
    weight = q * np.abs(instance.targets @ instance.rows).max() / len(instance.targets)
    solution = instance.solution(weight)
    return weight, instance.objective(solution, weight), int(np.count_nonzero(solution))

"""Figures 1 and 2: an algorithm's path on the lasso, and what it ends with."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

import oadm
from oadm import losses, penalties

from . import algorithms
from ._runner import shared
from ._runner.declarations import Count, NonNegative, Whole, declare
from .algorithms import Batch, Online, Variables
from .data import Data
from .streams import StreamKeys


@dataclass(kw_only=True)
class LassoKeys(StreamKeys):
    n: Count
    q: NonNegative  #: λ is q times the least λ at which x = 0
    every_round_until: Whole = 1
    records: Count = 80  #: evenly spaced rounds, besides those
    abs_tol: NonNegative = 1e-4  #: of Boyd's thresholds, which the table gives beside the residuals
    rel_tol: NonNegative = 1e-2

    def __post_init__(self) -> None:
        if self.algorithm.variable("rho") is None:
            raise ValueError(f"experiment={self.experiment} needs a number for rho")

    def unused(self) -> Collection[str]:
        of_online_runs = (
            "passes",
            "shuffle",
            "batch_size",
            "every_round_until",
            "records",
            "abs_tol",
            "rel_tol",
        )
        return of_online_runs if self.algorithm.is_batch else ()

    def naming_columns(self) -> Mapping[str, object]:
        """Plain RDA ignores ρ, but it is drawn in the panel of each."""
        rho = self.algorithm.variable("rho")
        if rho is not None and self.algorithm.refers_to("rho"):
            return {"rho": float(rho)}
        return {"rho": self.algorithm.number("rho")}


class _Path(NamedTuple):
    columns: dict[str, np.ndarray]  #: one entry per recorded round
    z: np.ndarray  #: the last
    status: str


@declare(LassoKeys, variables=Variables)
def run(keys: LassoKeys) -> pd.DataFrame:
    """One row per recorded round."""
    data = keys.data.load(keys.seed, keys.n)
    weight = keys.q * np.abs(data.targets @ data.rows).max() / len(data.targets)
    problem = oadm.Problem(losses.Squared(), penalties.L1(weight))
    solver = keys.algorithm.build(problem)
    if isinstance(solver, Batch):
        result, status = algorithms.solve(solver, data.rows, data.targets)
        path = _Path(dict(result.history), result.z, status)
    else:
        path = _online_path(keys, solver, problem, data)

    optimum, optimum_nnz = _optimum(data, weight)
    final = dict.fromkeys(("final_nnz", "precision", "recall", "gap"), np.nan)
    if path.status != "diverged":
        final |= _recovery(path.z, data.truth)
        if weight:
            final["gap"] = data.objective(path.z, weight) / optimum - 1
    constants = {
        "status": path.status,
        "weight": weight,
        "k": np.nan if data.truth is None else np.count_nonzero(data.truth),
        "optimum": optimum,
        "zero_objective": np.mean(data.targets**2) / 2,
        "optimum_nnz": int(optimum_nnz),
        "algorithm": keys.algorithm.name,
        "batch": isinstance(solver, Batch),
        "n": keys.n,
        "rho": keys.naming_columns()["rho"],
        "q": float(keys.q),
    }
    return pd.DataFrame(path.columns | {"nnz": path.columns["nnz"].astype(float)} | final | constants)


def _online_path(keys: LassoKeys, solver: Online, problem: oadm.Problem, data: Data) -> _Path:
    stream = keys.stream(data.rows, data.targets)
    last = stream.passes * stream.rounds_in_a_pass
    first_rounds = np.arange(1, min(keys.every_round_until, last) + 1)
    spaced_rounds = np.linspace(last, 1, keys.records).round().astype(int)
    columns, diverged_at = stream.trace(
        solver,
        np.union1d(first_rounds, spaced_rounds),
        problem=problem,
        averaged=keys.algorithm.is_averaged(solver),
        abs_tol=keys.abs_tol,
        rel_tol=keys.rel_tol,
    )
    _, z = keys.algorithm.answer(solver)
    if diverged_at is None:
        return _Path(columns, z, "diverged" if stream.ended_blown_up(z) else "ok")
    last_row = dict.fromkeys(columns, np.nan) | {"t": diverged_at}
    return _Path({name: np.append(columns[name], last_row[name]) for name in columns}, z, "diverged")


def _recovery(z: np.ndarray, truth: np.ndarray | None) -> dict[str, float]:
    """How well the nonzeros of z match the true ones. A ratio that is not defined is left out."""
    nnz = np.count_nonzero(z)
    measures = {"final_nnz": float(nnz)}
    if truth is None:
        return measures
    found = np.count_nonzero(z[truth != 0])
    if nnz:
        measures["precision"] = found / nnz
    if truth.any():
        measures["recall"] = found / np.count_nonzero(truth)
    return measures


def _optimum(data: Data, weight: float) -> list[float]:
    """The exact solution's objective and its number of nonzeros."""

    def compute() -> list[float]:
        solution = data.solution(weight)
        return [data.objective(solution, weight), int(np.count_nonzero(solution))]

    return shared.numbers(f"lasso {data.digest} {weight!r}", compute)

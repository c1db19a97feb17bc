"""Figures 1 and 2: an algorithm's path on the lasso, or on another model, and what it ends with."""

import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

import oadm

from . import tuning
from ._runner.declarations import Count, NonNegative, Whole, declare
from .algorithms import Variables
from .data import Data
from .evaluation import Columns, Recording, Run
from .models import TableKeys, relative_weight
from .objectives import Objective

_PATH = [*(field.name for field in fields(oadm.Trace)), "seconds"]  # the columns that change in a run
_RESIDUALS = ("primal_residual", "primal_tolerance", "dual_residual", "dual_tolerance")


@dataclass(kw_only=True)
class LassoKeys(TableKeys):
    n: Count
    q: NonNegative  #: λ is q times the least λ at which x = 0
    every_round_until: Whole = 1
    records: Count = 80  #: evenly spaced rounds, besides those
    early_records: Whole = 0  #: and rounds of the first tenth, evenly spaced on a log scale
    abs_tol: NonNegative = 1e-4  #: of Boyd's thresholds, which the table gives beside the residuals
    rel_tol: NonNegative = 1e-2

    def unused(self) -> Collection[str]:
        unused = list(super().unused())
        if self.algorithm.is_batch:
            unused += [
                "passes",
                "shuffle",
                "batch_size",
                "every_round_until",
                "records",
                "early_records",
                "abs_tol",
                "rel_tol",
            ]
        return unused

    def naming_columns(self) -> Mapping[str, object]:
        """Plain RDA ignores ρ, but it is drawn in the panel of each."""
        if self.grids().keys() & {"rho", "algorithm.rho"}:
            return {}
        rho = self.algorithm.variable("rho")
        if rho is not None and self.algorithm.refers_to("rho"):
            return {"rho": float(rho)}
        return {"rho": self.algorithm.number("rho")}


@declare(LassoKeys, variables=Variables)
def run(keys: LassoKeys) -> pd.DataFrame:
    """One row per recorded round."""
    data = keys.data.load(keys.seed, keys.n)
    objective, weight = _objective(keys, data)
    trial = replace(
        keys.trial(objective), batch_stops_itself=True, abs_tol=keys.abs_tol, rel_tol=keys.rel_tol
    )
    at = _recorded_rounds(keys, trial.rounds)
    tuned = tuning.best(keys, trial, Recording(at, functools.partial(_measures, objective)))

    optimum = objective.optimum(keys.description(data.digest, weight), keys.is_ours, objective.by_estimator)
    true_z = None if data.truth is None else objective.with_z(data.truth)[1]
    final = dict.fromkeys(("final_nnz", "precision", "recall", "gap"), np.nan)
    if tuned.run.end is not None:
        x, z = tuned.run.end.answer
        final |= _recovery(z, true_z)
        final["gap"] = objective.gap(objective.scored_point(x, z), optimum)
    constants = {
        "status": tuned.run.status,
        "weight": keys.chosen_penalty.weight(weight),
        "k": np.nan if true_z is None else np.count_nonzero(true_z),
        "optimum": optimum.value,
        "zero_objective": objective(np.zeros(keys.n)),
        "optimum_nnz": np.count_nonzero(optimum.z) if optimum.is_known else np.nan,
        "algorithm": keys.algorithm.name,
        "batch": tuned.run.is_batch,
        "n": keys.n,
        "rho": keys.naming_columns().get("rho", tuned.rho),
        "q": float(keys.q),
        "loss": keys.chosen_loss.name,
    }
    return pd.DataFrame(_path(tuned.run) | final | constants | tuned.columns(optimum.message))


def _recorded_rounds(keys: LassoKeys, last: int) -> list[int]:
    first = np.arange(1, min(keys.every_round_until, last) + 1)
    early = np.geomspace(1, max(last // 10, 1), keys.early_records)
    spaced = np.linspace(last, 1, keys.records)
    return np.unique(np.concatenate([first, early, spaced]).round().astype(int)).tolist()


def _objective(keys: LassoKeys, data: Data) -> tuple[Objective, float]:
    """With the weight that its penalty is offered."""
    targets = keys.targets_for_loss(data)
    D = None if keys.data.structure == "lasso" else keys.data.matrix(data)
    loss = keys.chosen_loss.build()
    weight = relative_weight(keys.q, loss, data.rows, targets)
    penalty = keys.chosen_penalty.build(weight, size=keys.n if D is None else D.shape[0])
    return Objective(oadm.Problem(loss, penalty, A=D), data.rows, targets), weight


def _measures(objective: Objective, checkpoints: list[oadm.Checkpoint]) -> Columns:
    xs, zs = zip(*(checkpoint.answer for checkpoint in checkpoints), strict=True)
    penalties = [objective.problem.penalty.value(z) for z in zs]
    residuals = np.array([checkpoint.residuals for checkpoint in checkpoints])
    return {
        "nnz": np.array([np.count_nonzero(z != 0) for z in zs]),
        "objective": objective.mean_losses(np.array(xs)) + penalties,
        **dict(zip(_RESIDUALS, residuals.T, strict=True)),
    }


def _path(run: Run) -> Columns:
    """A run that diverged on the way, or could not start, ends with a row that has no measurements."""
    columns = {name: run.columns.get(name, np.zeros(0, dtype=int)) for name in _PATH}
    columns["nnz"] = columns["nnz"].astype(float)
    if run.diverged_at is None and run.columns:
        return columns
    last_row = dict.fromkeys(columns, np.nan) | {"t": run.diverged_at or 0}
    return {name: np.append(columns[name], last_row[name]) for name in columns}


def _recovery(z: np.ndarray, truth: np.ndarray | None) -> dict[str, float]:
    """How well the nonzeros of z match the true ones. A ratio that is not defined is left out."""
    nnz = np.count_nonzero(z)
    measures = {"final_nnz": float(nnz)}
    if truth is None or truth.shape != z.shape:
        return measures
    found = np.count_nonzero(z[truth != 0])
    if nnz:
        measures["precision"] = found / nnz
    if truth.any():
        measures["recall"] = found / np.count_nonzero(truth)
    return measures

"""The standard experiment of the methods that followed OADM: a graph-guided classifier, pass by pass."""

import hashlib
import pickle
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from omegaconf import DictConfig
from scipy import sparse
from sklearn.covariance import graphical_lasso

import oadm
from oadm import losses, operators, penalties

from . import data, examples, tuning
from .algorithms import Stream

_SHRINKAGE = 0.05  # of the correlations towards I, since indicator columns make them singular

_solutions: dict[bytes, np.ndarray] = {}  # by a digest of the task, which every algorithm shares


class Task(NamedTuple):
    problem: oadm.Problem
    rows: np.ndarray
    targets: np.ndarray
    test_rows: np.ndarray
    test_targets: np.ndarray

    def objective(self, x: np.ndarray) -> float:
        """At the feasible pair (x, Fx)."""
        loss, penalty, F = self.problem.loss, self.problem.penalty, self.problem.A
        return (
            loss.value(self.rows @ x, self.targets).mean() + loss.ridge * (x @ x) / 2 + penalty.value(F @ x)
        )

    def test_error(self, x: np.ndarray) -> float:
        return float(np.mean(np.where(self.test_rows @ x > 0, 1, -1) != self.test_targets))

    def solution(self) -> np.ndarray:
        if (digest := hashlib.sha256(pickle.dumps(self)).digest()) not in _solutions:
            is_hinge = isinstance(self.problem.loss, losses.Hinge)
            _solutions[digest] = self._by_cvxpy() if is_hinge else self._by_adm()
        return _solutions[digest]

    def _by_adm(self) -> np.ndarray:
        with warnings.catch_warnings(action="error", category=oadm.ConvergenceWarning):
            return oadm.hindsight(self.problem, self.rows, self.targets)[0]

    def _by_cvxpy(self) -> np.ndarray:
        """On the hinge loss of many rows, ADM would take many minutes to reach this accuracy."""
        cp, problem = examples.import_cvxpy(), self.problem
        x, signed = cp.Variable(self.rows.shape[1]), sparse.csr_array(self.rows * self.targets[:, None])
        penalty = problem.loss.ridge / 2 * cp.sum_squares(x) + problem.penalty.weight * cp.norm1(
            problem.A @ x
        )
        summed = cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - signed @ x)) + len(self.targets) * penalty))
        summed.solve(cp.CLARABEL)
        if summed.status != cp.OPTIMAL:
            raise ArithmeticError(f"cvxpy did not find the exact optimum: {summed.status}")
        return x.value


def run(config: DictConfig) -> pd.DataFrame:
    """One row per pass."""
    task = _task(config)
    best, F = task.solution(), task.problem.A
    tuned = tuning.best(config, task.problem, Stream.of(config, task.rows, task.targets), task.objective)
    steps = [
        {
            "pass": float(step.passes),
            "objective": task.objective(step.x),
            "gap": task.objective(step.x) / task.objective(best) - 1,
            "test_error": task.test_error(step.x),
            "violation": np.linalg.norm(F @ step.x - step.z),
        }
        for step in tuned.steps
    ]
    return pd.DataFrame(steps or [{}], index=range(len(steps) or 1)).assign(
        data=config.data.get("path", config.data.name),
        loss=config.data.loss,
        edges=F.shape[0],
        optimum=task.objective(best),
        optimum_test_error=task.test_error(best),
        algorithm=config.algorithm.name,
        setting=tuned.setting,
        iterate=tuned.iterate,
        status=tuned.status,
    )


def _task(config: DictConfig) -> Task:
    if (loss := config.data.loss) not in ("hinge", "logistic"):
        raise ValueError(f"experiment={config.experiment} needs data.loss=hinge or logistic, not {loss}")
    table = data.load(config)
    y, (train, test) = (
        data.targets_for(table, loss),
        data.split(len(table.rows), config.test_share, config.seed),
    )
    X = data.standardized(table.rows, train) if config.standardize else table.rows
    is_learnt = config.data.structure == "learnt"
    F = _graph(table.rows, train, config.graph_alpha) if is_learnt else data.structure(table, config.data)
    ridge, weight = (1 / len(train) if config[key] is None else config[key] for key in ("ridge", "weight"))
    problem = oadm.Problem(getattr(losses, loss.title())(ridge), penalties.L1(weight), A=F)
    return Task(problem, X[train], y[train], X[test], y[test])


def _graph(rows: np.ndarray, train: np.ndarray, alpha: float) -> sparse.csr_array:
    """A row eᵢ − eⱼ for each nonzero of the graphical lasso's precision matrix."""
    columns, n = data.standardized(rows, train)[train], rows.shape[1]
    correlations = (1 - _SHRINKAGE) * columns.T @ columns / len(columns)
    np.fill_diagonal(correlations, 1.0)
    _, precision = graphical_lasso(correlations, alpha, enet_tol=1e-7, max_iter=1000)
    if not len(edges := np.argwhere(np.triu(precision, 1))):
        raise ValueError(f"the graphical lasso finds no edge at graph_alpha={alpha}; lower it")
    return operators.graph(edges, n)

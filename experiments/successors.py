"""The standard experiment of the methods that followed OADM: a graph-guided classifier, pass by pass."""

import hashlib
import pickle
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.covariance import graphical_lasso

import oadm
from oadm import losses, operators, penalties

from . import data, examples, tuning
from ._runner import shared
from ._runner.declarations import NonNegative, Positive, declare
from .algorithms import Variables
from .tuning import TuningKeys

_SHRINKAGE = 0.05  # of the correlations towards I, since indicator columns make them singular


@dataclass(kw_only=True)
class SuccessorsKeys(TuningKeys):
    graph_alpha: Positive = 0.2  #: the graphical lasso's penalty, with data.structure=learnt
    ridge: NonNegative | None = None  #: None is 1/N
    weight: NonNegative | None = None  #: and so is this
    standardize: bool = True

    def __post_init__(self) -> None:
        if self.data.loss not in ("hinge", "logistic"):
            raise ValueError(
                f"experiment={self.experiment} needs data.loss=hinge or logistic, not {self.data.loss}"
            )


class Classification(NamedTuple):
    problem: oadm.Problem
    rows: np.ndarray
    targets: np.ndarray
    test_rows: np.ndarray
    test_targets: np.ndarray

    def objective(self, x: np.ndarray) -> float:
        """At the feasible pair (x, Fx)."""
        loss = self.problem.loss
        mean_loss = loss.value(self.rows @ x, self.targets).mean()
        return mean_loss + loss.ridge * (x @ x) / 2 + self.problem.penalty.value(self.problem.A @ x)

    def test_error(self, x: np.ndarray) -> float:
        return float(np.mean(np.where(self.test_rows @ x > 0, 1, -1) != self.test_targets))

    def solution(self) -> np.ndarray:
        solve = self._by_cvxpy if isinstance(self.problem.loss, losses.Hinge) else self._by_adm
        digest = hashlib.sha256(pickle.dumps(self)).hexdigest()
        return np.array(shared.numbers(f"successors {digest}", lambda: solve().tolist()))

    def _by_adm(self) -> np.ndarray:
        with warnings.catch_warnings(action="error", category=oadm.ConvergenceWarning):
            return oadm.hindsight(self.problem, self.rows, self.targets)[0]

    def _by_cvxpy(self) -> np.ndarray:
        """On the hinge loss of many rows, ADM would take many minutes to reach this accuracy."""
        cp = examples.import_cvxpy()
        x = cp.Variable(self.rows.shape[1])
        signed = sparse.csr_array(self.rows * self.targets[:, None])
        ridge = self.problem.loss.ridge / 2 * cp.sum_squares(x)
        penalty = ridge + self.problem.penalty.weight * cp.norm1(self.problem.A @ x)
        summed = cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - signed @ x)) + len(self.targets) * penalty))
        summed.solve(cp.CLARABEL)
        if summed.status != cp.OPTIMAL:
            raise ArithmeticError(f"cvxpy did not find the exact optimum: {summed.status}")
        return x.value


@declare(SuccessorsKeys, variables=Variables)
def run(keys: SuccessorsKeys) -> pd.DataFrame:
    """One row per pass."""
    task = _classification(keys)
    F = task.problem.A
    tuned = tuning.best(keys, task.problem, keys.stream(task.rows, task.targets), task.objective)
    best = task.solution()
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
    table = pd.DataFrame(steps) if steps else pd.DataFrame(index=[0])
    return table.assign(
        data=keys.data.label,
        loss=keys.data.loss,
        edges=F.shape[0],
        optimum=task.objective(best),
        optimum_test_error=task.test_error(best),
        algorithm=keys.algorithm.name,
        setting=tuned.setting,
        iterate=tuned.iterate,
        status=tuned.status,
    )


def _classification(keys: SuccessorsKeys) -> Classification:
    table = keys.data.load(keys.seed, keys.n)
    y = keys.data.targets_for_loss(table)
    train, test = data.split(len(y), keys.test_share, keys.seed)
    X = data.standardized(table.rows, train) if keys.standardize else table.rows
    if keys.data.settings.get("structure") == "learnt":
        F = _graph(table.rows, train, keys.graph_alpha)
    else:
        F = keys.data.structure(table)
    ridge = 1 / len(train) if keys.ridge is None else keys.ridge
    weight = 1 / len(train) if keys.weight is None else keys.weight
    problem = oadm.Problem(getattr(losses, keys.data.loss.title())(ridge), penalties.L1(weight), A=F)
    return Classification(problem, X[train], y[train], X[test], y[test])


def _graph(rows: np.ndarray, train: np.ndarray, alpha: float) -> sparse.csr_array:
    """A row eᵢ − eⱼ for each nonzero of the graphical lasso's precision matrix."""
    columns = data.standardized(rows, train)[train]
    correlations = (1 - _SHRINKAGE) * columns.T @ columns / len(columns)
    np.fill_diagonal(correlations, 1.0)
    _, precision = graphical_lasso(correlations, alpha, enet_tol=1e-7, max_iter=1000)
    edges = np.argwhere(np.triu(precision, 1))
    if not len(edges):
        raise ValueError(f"the graphical lasso finds no edge at graph_alpha={alpha}; lower it")
    return operators.graph(edges, rows.shape[1])

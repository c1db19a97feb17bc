"""The methods side by side on a real table: objective gap, test error and sparsity against passes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone

import oadm
from oadm import losses, operators, penalties

from . import data, tuning
from ._runner.declarations import NonNegative, declare
from .algorithms import Variables
from .tuning import TuningKeys

Model = oadm.GeneralizedLasso | oadm.GeneralizedLassoClassifier


class Estimator:
    """An estimator's `partial_fit` as an online algorithm, on rows that end in a column of ones."""

    def __init__(self, problem: oadm.Problem, model: Model) -> None:
        self.A = problem.A
        self.model = clone(model)

    def update(self, rows: np.ndarray, targets: np.ndarray) -> None:
        self.model.partial_fit(rows[:, :-1], targets)

    @property
    def x(self) -> np.ndarray:
        return np.append(self.model.coef_, self.model.intercept_)

    @property
    def z(self) -> np.ndarray:
        z = self.A @ self.x
        return z * (np.abs(z) > 1e-12 * np.abs(self.x).max())


@dataclass(kw_only=True)
class RealDataKeys(TuningKeys):
    q: NonNegative  #: alpha = q·‖Xᵀy/N‖∞, on standardised columns


@declare(RealDataKeys, variables=Variables)
def run(keys: RealDataKeys) -> pd.DataFrame:
    """One row per pass."""
    loss = keys.data.loss
    table = keys.data.load(keys.seed, keys.n)
    y = keys.data.targets_for_loss(table)
    D = keys.data.structure(table)
    train, test = data.split(len(y), keys.test_share, keys.seed)
    rows = np.column_stack([data.standardized(table.rows, train), np.ones(len(y))])
    if loss == "squared":
        y = y - y[train].mean()
    alpha = keys.q * np.abs(y[train] @ rows[train, :-1]).max() / len(train)
    model = _model(loss, alpha, D)
    problem = _problem(loss, alpha, D)
    stream = keys.stream(rows[train], y[train])

    def objective(w: np.ndarray) -> float:
        return problem.loss.value(stream.rows @ w, stream.targets).mean() + alpha * np.abs(D @ w[:-1]).sum()

    def test_error(w: np.ndarray) -> float:
        scores = rows[test] @ w
        errors = (scores - y[test]) ** 2 if loss == "squared" else np.sign(scores) != y[test]
        return np.mean(errors)

    def nnz(z: np.ndarray) -> int:
        return int(np.count_nonzero(z[: D.shape[0]]))

    exact = Estimator(problem, model)
    exact.model.fit(stream.rows[:, :-1], stream.targets)
    optimum = objective(exact.x)
    labels = {
        "optimum_test_error": test_error(exact.x),
        "optimum_nnz": nnz(exact.z),
        "alpha": alpha,
        "data": keys.data.label,
        "loss": loss,
        "algorithm": keys.algorithm.name,
    }
    tuned = tuning.best(keys, problem, stream, objective, model=model)
    if not tuned.steps:
        return pd.DataFrame([labels | {"status": tuned.status}])
    steps = [
        (objective(step.x) / optimum - 1, test_error(step.x), nnz(step.z), step.passes)
        for step in tuned.steps
    ]
    found = pd.DataFrame(steps, columns=["gap", "test_error", "nnz", "pass"], dtype=float)
    return found.assign(**labels, setting=tuned.setting, status="ok")


def _model(loss: str, alpha: float, D: sparse.csr_array) -> Model:
    if loss == "squared":
        return oadm.GeneralizedLasso(alpha, D)
    return oadm.GeneralizedLassoClassifier(alpha, D, loss=loss)


def _problem(loss: str, alpha: float, D: sparse.csr_array) -> oadm.Problem:
    """Unpenalised rows for the last coordinates make A square, as FOBOS and RDA need, where possible."""
    m = D.shape[0]
    n = D.shape[1] + 1
    free = operators.select(np.arange(min(m, n - 1), n), n)
    A = sparse.vstack([sparse.hstack([D, np.zeros((m, 1))]), free], format="csr")
    weights = np.append(np.full(m, alpha), np.zeros(free.shape[0]))
    return oadm.Problem(getattr(losses, loss.title())(), penalties.L1(weights), A=A)

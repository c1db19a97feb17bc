"""The methods side by side on a real table: objective gap, test error and sparsity against passes."""

import numpy as np
import pandas as pd
from omegaconf import DictConfig
from scipy import sparse
from sklearn.base import clone

import oadm
from oadm import losses, operators, penalties

from . import data, tuning
from .algorithms import Stream
from .tuning import Step

Model = oadm.GeneralizedLasso | oadm.GeneralizedLassoClassifier


class Estimator:
    """An estimator's `partial_fit` as an online algorithm, on rows that end in a column of ones."""

    def __init__(self, problem: oadm.Problem, model: Model) -> None:
        self.A, self.model = problem.A, clone(model)

    def update(self, rows: np.ndarray, targets: np.ndarray) -> None:
        self.model.partial_fit(rows[:, :-1], targets)

    @property
    def x(self) -> np.ndarray:
        return np.append(self.model.coef_, self.model.intercept_)

    @property
    def z(self) -> np.ndarray:
        z = self.A @ self.x
        return z * (np.abs(z) > 1e-12 * np.abs(self.x).max())


def run(config: DictConfig) -> pd.DataFrame:
    """One row per pass."""
    loss, table = config.data.get("loss", "squared"), data.load(config)
    y, D = data.targets_for(table, loss), data.structure(table, config.data)
    train, test = data.split(len(y), config.test_share, config.seed)
    rows = np.column_stack([data.standardized(table.rows, train), np.ones(len(y))])
    is_squared = loss == "squared"
    y = y - y[train].mean() * is_squared
    alpha = config.q * np.abs(y[train] @ rows[train, :-1]).max() / len(train)
    model = (
        oadm.GeneralizedLasso(alpha, D)
        if is_squared
        else oadm.GeneralizedLassoClassifier(alpha, D, loss=loss)
    )
    problem, stream = _problem(loss, alpha, D), Stream.of(config, rows[train], y[train])

    def objective(w: np.ndarray) -> float:
        return problem.loss.value(stream.rows @ w, stream.targets).mean() + alpha * np.abs(D @ w[:-1]).sum()

    def measured(step: Step) -> tuple[float, int]:
        scores = rows[test] @ step.x
        error = np.mean((scores - y[test]) ** 2 if is_squared else np.sign(scores) != y[test])
        return error, int(np.count_nonzero(step.z[: D.shape[0]]))

    best = Estimator(problem, model)
    best.model.fit(stream.rows[:, :-1], stream.targets)
    labels = dict(
        zip(("optimum_test_error", "optimum_nnz"), measured(Step(0, best.x, best.z)), strict=True)
    ) | {
        "alpha": alpha,
        "data": config.data.get("path", config.data.name),
        "loss": loss,
        "algorithm": config.algorithm.name,
    }
    optimum, tuned = objective(best.x), tuning.best(config, problem, stream, objective, model=model)
    if not tuned.steps:
        return pd.DataFrame([labels | {"status": tuned.status}])
    steps = [(objective(step.x) / optimum - 1, *measured(step), step.passes) for step in tuned.steps]
    found = pd.DataFrame(steps, columns=["gap", "test_error", "nnz", "pass"], dtype=float)
    return found.assign(**labels, setting=tuned.setting, status="ok")


def _problem(loss: str, alpha: float, D: sparse.csr_array) -> oadm.Problem:
    """Unpenalised rows for the last coordinates make A square, as FOBOS and RDA need, where possible."""
    m, n = D.shape[0], D.shape[1] + 1
    free = operators.select(np.arange(min(m, n - 1), n), n)
    A = sparse.vstack([sparse.hstack([D, np.zeros((m, 1))]), free], format="csr")
    weights = np.append(np.full(m, alpha), np.zeros(free.shape[0]))
    return oadm.Problem(getattr(losses, loss.title())(), penalties.L1(weights), A=A)

"""The methods side by side on a real table: objective gap, test error and sparsity against passes."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from omegaconf import DictConfig
from scipy import sparse
from sklearn.base import clone

import oadm
from oadm import lasso, losses, operators, penalties

from . import algorithms, data
from .algorithms import Algorithm, Stream

Model = oadm.GeneralizedLasso | oadm.GeneralizedLassoClassifier

_TUNED = ("rho", "eta", "gamma")  # where the config leaves them null


class Step(NamedTuple):
    w: np.ndarray  #: the coefficients, with the intercept last
    z: np.ndarray  #: Dw, as the method reports it, and maybe more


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
    loss, (X, y, D) = config.data.get("loss", "squared"), _load(config)
    order = np.random.default_rng(config.seed).permutation(len(y))
    test, train = np.split(order, [round(config.test_share * len(y))])
    if not len(test) or len(train) < 2:
        raise ValueError(
            f"test_share={config.test_share} of {len(y)} rows leaves too few to train or test on"
        )
    spreads = X[train].std(axis=0)
    rows = np.column_stack([(X - X[train].mean(axis=0)) / np.where(spreads > 0, spreads, 1), np.ones(len(y))])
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
        scores = rows[test] @ step.w
        error = np.mean((scores - y[test]) ** 2 if is_squared else np.sign(scores) != y[test])
        return error, int(np.count_nonzero(step.z[: D.shape[0]]))

    best = Estimator(problem, model)
    best.model.fit(stream.rows[:, :-1], stream.targets)
    labels = dict(zip(("optimum_test_error", "optimum_nnz"), measured(Step(best.x, best.z)), strict=True)) | {
        "alpha": alpha,
        "data": config.data.get("path", config.data.name),
        "loss": loss,
        "algorithm": config.algorithm.name,
    }
    paths, status = {}, "diverged"
    try:
        for setting, algorithm in _candidates(config):
            with contextlib.suppress(oadm.DivergenceError):
                path = _path(algorithm, algorithm.build(problem, model=model), stream)
                if np.isfinite(objective(path[-1].w)):
                    paths[setting] = path
    except oadm.UnsupportedError:
        status = "unsupported"
    if not paths:
        return pd.DataFrame([labels | {"status": status}])
    setting, optimum = min(paths, key=lambda setting: objective(paths[setting][-1].w)), objective(best.x)
    steps = [(objective(step.w) / optimum - 1, *measured(step)) for step in paths[setting]]
    table = pd.DataFrame(steps, columns=["gap", "test_error", "nnz"], dtype=float)
    return table.assign(**labels, **{"pass": np.arange(1.0, len(table) + 1)}, setting=setting, status="ok")


def _load(config: DictConfig) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    table, settings = data.load(config), config.data
    X, y = table.rows, table.targets
    if settings.get("loss", "squared") != "squared":
        if len(classes := np.unique(y)) != 2:
            raise ValueError(
                f"data.loss={settings.loss} needs two classes, but the target has {len(classes)}"
            )
        y = np.where(y == classes[1], 1.0, -1.0)
    features = list(table.features or (f"x{place}" for place in range(X.shape[1])))
    D = lasso.structure(
        settings.get("structure", "lasso"), features, shape=settings.get("shape"), edges=settings.get("edges")
    )
    return X, y, operators.difference(X.shape[1], 0) if D is None else D


def _problem(loss: str, alpha: float, D: sparse.csr_array) -> oadm.Problem:
    """Unpenalised rows for the last coordinates make A square, as FOBOS and RDA need, where possible."""
    m, n = D.shape[0], D.shape[1] + 1
    free = operators.select(np.arange(min(m, n - 1), n), n)
    A = sparse.vstack([sparse.hstack([D, np.zeros((m, 1))]), free], format="csr")
    weights = np.append(np.full(m, alpha), np.zeros(free.shape[0]))
    return oadm.Problem(getattr(losses, loss.title())(), penalties.L1(weights), A=A)


def _candidates(config: DictConfig) -> Iterator[tuple[str, Algorithm]]:
    """Each setting that the algorithm tries, in words and as an algorithm."""
    fed = {key: names for key in _TUNED if (names := algorithms.fed_by(config, key))}
    tuned, shown = [key for key in fed if config[key] is None], {*_TUNED, *itertools.chain(*fed.values())}
    for values in itertools.product(config.grid, repeat=len(tuned)):
        algorithm = Algorithm(config, **dict(zip(tuned, values, strict=True)))
        numbers = {k: v for k, v in algorithm.settings.items() if k in shown and isinstance(v, int | float)}
        yield (
            " ".join(f"{key}={value:g}" for key, value in numbers.items()) or str(values or "default"),
            algorithm,
        )


def _path(algorithm: Algorithm, solver: algorithms.Online | algorithms.Batch, stream: Stream) -> list[Step]:
    if isinstance(solver, algorithms.Batch):
        iterates = itertools.islice(solver.iterate(stream.rows, stream.targets), stream.passes)
        return [Step(point.x, point.z) for point in iterates]
    return [Step(*algorithm.answer(solver)) for _ in stream.each_pass(solver)]

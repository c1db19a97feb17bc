"""Choosing alpha by cross-validation."""

import functools
from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.model_selection import check_cv

from oadm import losses
from oadm._engine import checks
from oadm._engine.progress import progress
from oadm._engine.types import Array

from . import tables
from .base import Answer, Estimator, Fit, Settings, _weights
from .sums import MAX_WIDTH, Sums


class Fold(NamedTuple):
    training: tables.Table
    errors: Callable[[Array, Array], Array]  #: on the held-out rows, for rows of coefficients and intercepts
    weight: float  #: of those rows


class GeneralizedLassoCV(RegressorMixin, Estimator):
    """`GeneralizedLasso` with the alpha of the lowest held-out squared error, along a warm-started path.

    `alphas` is a list, or how many to space geometrically: from where Dw = 0, down to `eps` times the alpha
    at which the column of the smallest scale could enter. `cv` is as in scikit-learn. `partial_fit` needs a
    whole number for `cv` and at most 4,096 columns, and deals rows to the folds in turn.
    """

    def __init__(
        self,
        D: Any = None,
        *,
        alphas: Any = 50,
        eps: float = 1e-3,
        cv: Any = 5,
        fit_intercept: bool = True,
        tol: float = 1e-6,
        max_iter: int = 1000,
    ) -> None:
        self.D = D
        self.alphas = alphas
        self.eps = eps
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter

    @property
    def alpha_(self) -> float:
        return self._answer().extras["alpha"]

    @property
    def alphas_(self) -> Array:
        return self._answer().extras["alphas"]

    @property
    def mse_path_(self) -> Array:
        """The held-out error, with a row per alpha and a column per fold."""
        return self._answer().extras["mse_path"]

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        # Splits index the rows as given, so those of zero weight are dropped only afterwards.
        with self._learning(X, y, None, restart=True) as (fit, (X, y, _)):
            weights = _weights(sample_weight, len(y))
            if not weights.any():
                raise ValueError("sample_weight must hold at least one weight that is not zero")
            splits = list(check_cv(self.cv).split(X, y, groups))

            def chunk(index: Array) -> tables.Chunk:
                index = index[weights[index] > 0]
                return tables.Chunk(X[index], y[index], weights[index])

            def table(index: Array) -> tables.Table:
                arguments = fit.settings["D"], 1.0, self.fit_intercept
                if X.shape[1] > MAX_WIDTH:
                    return tables.from_rows(losses.Squared(), chunk(index), *arguments)
                return Sums.of(chunk(index)).table(*arguments)

            def errors(test: Array, coefs: Array, intercepts: Array) -> Array:
                return np.average((X[test] @ coefs.T + intercepts - y[test, None]) ** 2, 0, weights[test])

            folds = (
                Fold(table(train), functools.partial(errors, test), weights[test].sum())
                for train, test in splits
                if weights[train].any() and weights[test].any()
            )
            fit.answer = self._search(fit, table(np.arange(len(y))), folds)
            if self._keeps_sums():
                fit.sums = [Sums(X.shape[1]).plus(*chunk(test)) for _, test in splits]
        return self

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Take more rows. The search runs when a result is next asked for."""
        with self._learning(X, y, sample_weight, restart=False) as (fit, (X, y, weights)):
            if not self._keeps_sums() or (fit.rows and len(fit.sums) != self.cv):
                raise ValueError(
                    f"cross-validating a stream needs one whole number for cv and at most {MAX_WIDTH} columns"
                )
            count = checks.count("cv", self.cv, least=2)
            turns = [slice((fold - fit.rows) % count, None, count) for fold in range(count)]
            before = fit.sums or [Sums(X.shape[1])] * count
            fit.sums = [
                sums.plus(X[turn], y[turn], weights[turn]) for sums, turn in zip(before, turns, strict=True)
            ]
        return self

    def predict(self, X: Any) -> Array:
        return self._scores(X)[:, 0]

    def _keeps_sums(self) -> bool:
        return isinstance(self.cv, Integral) and self.n_features_in_ <= MAX_WIDTH

    def _settings(self) -> Settings:
        settings = super()._settings()
        if not 0 < checks.number("eps", self.eps) < 1:
            raise ValueError(f"eps must lie between 0 and 1, got {self.eps}")
        if np.ndim(self.alphas) == 0:
            checks.count("alphas, if it is not a list,", self.alphas)
        else:
            settings["alphas"] = alphas = np.sort(checks.vector("alphas", self.alphas))[::-1]
            if not len(alphas) or alphas[-1] < 0:
                raise ValueError(f"alphas must be one or more non-negative numbers, got {self.alphas!r}")
        return settings

    def _solve_seen(self, fit: Fit) -> Answer:
        if fit.rows < len(fit.sums):
            raise ValueError(f"{len(fit.sums)} folds need at least as many rows, but there are {fit.rows}")
        parts = [part for sums in fit.sums if (part := sums.folded()).weight]

        def table(chosen: list[Sums]) -> tables.Table:
            total = functools.reduce(Sums.merged, chosen)
            return total.table(fit.settings["D"], 1.0, fit.settings["fit_intercept"])

        folds = (
            Fold(table([p for p in parts if p is not held]), held.squared_errors, held.weight)
            for held in parts
        )
        return self._search(fit, table(parts), folds)

    def _search(self, fit: Fit, whole: tables.Table, folds: Iterable[Fold]) -> Answer:
        alphas, limits = fit.settings["alphas"], (fit.settings["tol"], fit.settings["max_iter"])
        if not isinstance(alphas, np.ndarray):
            alphas = _path(whole, alphas, fit.settings["eps"], limits)
        errors, weights, worst = [], [], 0.0
        for number, (table, score, weight) in enumerate(folds, start=1):
            solution, coefficients = None, []
            for alpha in progress(alphas, f"fold {number}", delay=1 if whole.task.structure.n > 500 else 3):
                solution = table.solve(alpha, *limits, solution)
                coefficients.append(table.coefficients(solution.w))
                worst = max(worst, solution.gap)
            errors.append(score(*(np.array(part) for part in zip(*coefficients, strict=True))))
            weights.append(weight)
        if not errors:
            raise ValueError("no fold has rows of positive weight on both sides")
        self._warn_of(worst, fit.settings["tol"])
        best = float(alphas[np.argmin(np.average(errors, 0, weights))])
        extras = {"alpha": best, "alphas": alphas, "mse_path": np.transpose(errors)}
        return self._solve(fit, [whole], best)._replace(extras=extras)


def _path(table: tables.Table, count: int, eps: float, limits: tuple[float, int]) -> Array:
    task = table.task
    if not task.structure.m or not task.null_objective:
        return np.geomspace(1, eps, count)
    entries = np.sqrt(2 * task.null_objective * task.stiffness)
    alpha = entries.max()
    for _ in range(20):  # once alpha is large enough for Dw = 0, the duals tell how large was needed
        alpha *= 100
        largest = np.abs(table.solve(alpha, *limits).duals).max()
        if largest < 0.99 * alpha:
            break
    largest = max(largest, 1e-12 * entries.min())
    return np.geomspace(largest, eps * min(largest, entries.min()), count)

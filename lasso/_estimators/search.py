"""Choosing alpha by cross-validation."""

import functools
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from oadm import losses
from oadm._support import checks
from oadm._support.types import Array

from . import tables, working_set
from .base import Answer, Fit, problems_of
from .classifier import Classifier, likeliest, log_probabilities
from .columns import Columns
from .parts import Parts
from .paths import Fold, Path, Search
from .sums import MAX_WIDTH, Sums
from .tables import Chunk, Form


class GeneralizedLassoCV(RegressorMixin, Search):
    """`GeneralizedLasso` with the alpha of the lowest held-out squared error, along a warm-started path.

    `alphas` is a list, or how many to space geometrically: from where Dw = 0, down to `eps` times the alpha
    at which the column of the smallest scale could enter. `cv` is as in scikit-learn. `rule="1se"` takes the
    largest alpha within one standard error of the lowest error. `partial_fit` needs a whole number for `cv`
    and at most 4,096 columns, and deals rows to the folds in turn.
    """

    _ERRORS = "mse_path"

    def __init__(
        self,
        D: Any = None,
        *,
        alphas: Any = 50,
        eps: float = 1e-3,
        cv: Any = 5,
        rule: str = "min",
        fit_intercept: bool = True,
        standardize: bool = False,
        tol: float = 1e-6,
        max_iter: int = 1000,
    ) -> None:
        self.D = D
        self.alphas = alphas
        self.eps = eps
        self.cv = cv
        self.rule = rule
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.tol = tol
        self.max_iter = max_iter

    @property
    def mse_path_(self) -> Array:
        """The held-out error, with a row per alpha and a column per fold."""
        return self._answer().extras["mse_path"]

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        splits: list[tuple[Array, Array]] = []

        def split(fit: Fit, given: Chunk) -> Chunk:
            splits.extend(self._splits(given, given.weights, groups))
            return given

        with self._learning(X, y, sample_weight, True, split) as (fit, chunk):

            def table(part: Chunk) -> tables.Solvable:
                (N, n), form = part.X.shape, fit.form
                is_wide = n > MAX_WIDTH or (n > N and working_set.suits(part, form))
                return (
                    working_set.problem(losses.Squared(), part, form)
                    if is_wide
                    else Sums.of(part).table(form)
                )

            def errors(test: Array, path: Path) -> Array:
                X, y, weights = chunk.at(test)
                each = (
                    weights[rows] @ (scores[..., 0] - y[rows, None]) ** 2 for rows, scores in path.scores(X)
                )
                return sum(each) / weights.sum()

            folds = (
                Fold([table(chunk.at(train))], functools.partial(errors, test), chunk.weights[test].sum())
                for train, test in splits
                if len(train) and len(test)
            )
            columns, targets = (
                Parts.of(part).statistics(chunk.weights) for part in (chunk.X, chunk.y[:, None])
            )
            entries = _sizes(columns, fit.form) * targets.spreads(fit.form.intercept)
            fit.answer = self._search(fit, [table(chunk)], folds, entries)
            if self._keeps_sums():
                fit.sums = [Sums(self.n_features_in_).plus(*chunk.at(test)) for _, test in splits]
        return self

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Take more rows. The search runs when a result is next asked for."""
        with self._learning(X, y, sample_weight, restart=False) as (fit, chunk):
            if not self._keeps_sums() or (fit.rows and len(fit.sums) != self.cv):
                raise ValueError(
                    f"cross-validating a stream needs one whole number for cv and at most {MAX_WIDTH} columns"
                )
            count = checks.count("cv", self.cv, least=2)
            turns = [slice((fold - fit.rows) % count, None, count) for fold in range(count)]
            before = fit.sums or [Sums(self.n_features_in_)] * count
            fit.sums = [sums.plus(*chunk.at(turn)) for sums, turn in zip(before, turns, strict=True)]
        return self

    def predict(self, X: Any) -> Array:
        return self._scores(X)[:, 0]

    def _keeps_sums(self) -> bool:
        return isinstance(self.cv, Integral) and self.n_features_in_ <= MAX_WIDTH

    def _solve_seen(self, fit: Fit) -> Answer:
        if fit.rows < len(fit.sums):
            raise ValueError(f"{len(fit.sums)} folds need at least as many rows, but there are {fit.rows}")
        parts = [part for sums in fit.sums if (part := sums.folded()).weight]

        def fold(held: Sums) -> Fold:
            def errors(path: Path) -> Array:
                return held.squared_errors(path.whole(held.n)[:, 0], path.intercepts[:, 0])

            rest = functools.reduce(Sums.merged, (part for part in parts if part is not held))
            return Fold([rest.table(fit.form)], errors, held.weight)

        whole = functools.reduce(Sums.merged, parts)
        columns = whole.columns()
        entries = _sizes(columns, fit.form)[:-1] * columns.spreads(fit.form.intercept)[-1]
        return self._search(fit, [whole.table(fit.form)], map(fold, parts), entries)


class GeneralizedLassoClassifierCV(Classifier, Search):
    """`GeneralizedLassoClassifier` with the alpha of the lowest held-out error, along a warm-started path.

    The error is the log loss, or for the hinge the share misclassified. A whole number for `cv` means
    stratified folds. `alphas`, `eps` and `rule` are as in `GeneralizedLassoCV`.
    """

    _ERRORS = "loss_path"

    def __init__(
        self,
        D: Any = None,
        *,
        alphas: Any = 20,
        eps: float = 1e-3,
        cv: Any = 5,
        rule: str = "min",
        loss: str = "logistic",
        fit_intercept: bool = True,
        standardize: bool = False,
        class_weight: Any = None,
        tol: float = 1e-4,
        max_iter: int = 1000,
    ) -> None:
        self.D = D
        self.alphas = alphas
        self.eps = eps
        self.cv = cv
        self.rule = rule
        self.loss = loss
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter

    @property
    def loss_path_(self) -> Array:
        """The held-out error, with a row per alpha and a column per fold."""
        return self._answer().extras["loss_path"]

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        splits: list[tuple[Array, Array]] = []

        def split(fit: Fit, given: Chunk) -> Chunk:
            signed = self._whole(fit, given)
            splits.extend(self._splits(given, signed.weights, groups))
            return signed

        with self._learning(X, y, sample_weight, True, split) as (fit, chunk):
            loss = self._loss()

            def fold(train: Array, test: Array) -> Fold:
                X, signs, weights = chunk.at(test)
                errors = functools.partial(
                    summed_errors, loss, Chunk(X, likeliest(signs), weights / weights.sum())
                )
                return Fold(problems_of(loss, chunk.at(train), fit.form), errors, weights.sum())

            folds = (fold(train, test) for train, test in splits if len(train) and len(test))
            shares = chunk.weights @ (chunk.y > 0) / chunk.weights.sum()
            entries = class_entries(Parts.of(chunk.X).statistics(chunk.weights), shares, fit.form)
            fit.answer = self._search(fit, list(problems_of(loss, chunk, fit.form)), folds, entries)
        return self


def summed_errors(loss: losses.Loss, coded: Chunk, path: Path) -> Array:
    """For each alpha, the weighted sum of a classifier's errors. The targets are the classes' places."""
    total = np.zeros(len(path.intercepts))
    for rows, scores in path.scores(coded.X):
        codes = coded.y[rows]
        if isinstance(loss, losses.Hinge):
            total += coded.weights[rows] @ (likeliest(scores) != codes[:, None])
        else:
            total -= coded.weights[rows] @ log_probabilities(scores)[np.arange(len(codes)), :, codes]
    return total


def class_entries(columns: Columns, shares: Array, form: Form) -> Array:
    """For each column, the most alpha at which it could matter to classes of these shares of the weight."""
    return _sizes(columns, form) * np.sqrt(np.max(shares * (1 - shares)))


def _sizes(columns: Columns, form: Form) -> Array:
    """Each column's size in the penalty's units."""
    return columns.spreads(form.intercept) / (columns.scales() if form.standardize else 1)

"""Choosing alpha by cross-validation."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from oadm import losses
from oadm._support import checks
from oadm._support.types import Array

from . import arrays, methods, tables, working_set
from .base import learn, problems_of
from .classifier import Classifier, likeliest, log_probabilities
from .columns import Columns
from .methods import Method, Place
from .parts import Parts
from .paths import Fold, Path, Search, Split
from .state import Answer, Fit
from .sums import Sums
from .tables import Chunk, Form

_MOST_NAMED = 5  # classes and folds in a warning


class GeneralizedLassoCV(RegressorMixin, Search):
    """`GeneralizedLasso` with alpha chosen by cross-validation, for the lowest held-out squared error.

    Each fold is solved from the largest alpha to the smallest, each solve starting from the one before (a
    warm-started path). `coef_` and `intercept_` are the fit to all rows at the chosen `alpha_`.

    Parameters
    ----------
    D : array_like or sparse matrix, of shape (m, n), optional
        As in `GeneralizedLasso`.
    alphas : int or array_like
        The values to try, or how many to space geometrically: from the smallest alpha at which Dw = 0, down
        to `eps` times the alpha at which the column of the smallest scale could enter the model. If `alphas`
        and `eps` have their defaults, the grid is extended for up to six more decades while the held-out
        error still falls.
    eps : float
        Between 0 and 1. It sets the lower end of the grid, unless `alphas` is a list.
    cv : int, splitter or iterable
        As in scikit-learn: a number of folds, a splitter, or (train, test) pairs of indices or masks.
        `partial_fit` needs a whole number.
    rule : {"min", "1se"}
        "min" takes the alpha of the lowest mean held-out error, and "1se" the largest alpha within one
        standard error of that.
    fit_intercept, standardize, tol, max_iter
        As in `GeneralizedLasso`.

    Attributes
    ----------
    n_features_in_, feature_names_in_, encoding_
        As in `GeneralizedLasso`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 3))
    >>> search = GeneralizedLassoCV(alphas=[1.0, 0.1, 0.01]).fit(X, X @ [2.0, 0.0, -1.0])
    >>> search.alpha_, search.mse_path_.shape
    (0.01, (3, 5))
    """

    _ERRORS = "mse_path"
    _DEFAULT_GRID = (50, 1e-3)
    _LEAST_ERROR = 1e-8  # where the certificate, too, calls a fit exact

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
        """The held-out mean squared error, with a row for each of `alphas_` and a column per fold."""
        return self._answer().extras["mse_path"]

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit all these rows exactly, and forget any earlier ones.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, of shape (N, n)
            The rows.
        y : array_like of shape (N,)
            Their targets.
        sample_weight : array_like of shape (N,), optional
            Each row's weight in the mean loss, not negative. By default 1.
        groups : array_like of shape (N,), optional
            Each row's group, for a `cv` that keeps groups of rows together, such as `GroupKFold`.

        Returns
        -------
        self
        """
        learn(self, arrays.WholeTable(X, y, sample_weight, groups))
        return self

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Add rows to those seen so far. The cross-validation runs when a result is next asked for.

        It needs a whole number for `cv` and at most 4,096 columns, and assigns rows to the folds in turn.

        Parameters
        ----------
        X, y, sample_weight
            The next chunk of rows, given as for `fit`.

        Returns
        -------
        self
        """
        learn(self, arrays.NextChunk(X, y, sample_weight))
        return self

    def predict(self, X: Any) -> Array:
        """Predict the target of each row.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, of shape (N, n)
            Rows with the columns that were fitted.

        Returns
        -------
        ndarray of shape (N,)
            Xw + b.
        """
        return self._scores(X)[:, 0]

    def _described(self) -> methods.Model:
        return methods.Model(
            "squared", self.D is None, is_search=True, can_deal_folds=isinstance(self.cv, Integral)
        )

    def _fit_table(self, fit: Fit, given: Chunk, groups: Any = None, folds: Array | None = None) -> None:
        tables.check_weights(given.weights)
        splits = self._splits(given, given.weights, groups, folds)
        chunk = given.with_weight()
        fit.rows = len(chunk.y)

        def errors(test: Array, path: Path) -> Array:
            X, y, weights = chunk.at(test)
            total = np.zeros(len(path.intercepts))
            for rows, scores in path.scores(X):
                total += weights[rows] @ (scores[..., 0] - y[rows, None]) ** 2
            return total / weights.sum()

        def each_fold() -> Iterator[Fold]:
            for train, test in splits:
                if len(train) and len(test):
                    training = self._problem(chunk.at(train), fit.form)
                    yield Fold([training], functools.partial(errors, test), chunk.weights[test].sum())

        columns = Parts.of(chunk.X).statistics(chunk.weights)
        targets = Columns.of(chunk.y[:, None], chunk.weights)
        entries = _sizes(columns, fit.form) * targets.spreads(fit.form.intercept)
        fit.answer = self._search(fit, [self._problem(chunk, fit.form)], each_fold, entries)
        with contextlib.suppress(methods.NoMethod):  # `partial_fit` will say so
            self._stream_method()
            fit.sums = [Sums(self.n_features_in_).plus(*chunk.at(test)) for _, test in splits]

    def _problem(self, chunk: Chunk, form: Form) -> tables.Solvable:
        """The problem on these rows. A whole path repays the sums, unless columns outnumber rows."""
        N, n = chunk.X.shape
        is_better_by_columns = n > N and working_set.suits(chunk, form)
        rows = methods.Rows(Place.ARRAY, n, is_better_by_columns=is_better_by_columns)
        if methods.choose(self._described(), rows) is Method.SUMS:
            return Sums.of(chunk).table(form)
        return working_set.problem(losses.Squared(), chunk, form)

    def _add_chunk(
        self, fit: Fit, given: Chunk, method: Method, classes: Any = None, folds: Array | None = None
    ) -> None:
        count = checks.count("cv", self.cv, least=2)
        if fit.rows and len(fit.sums) != count:
            raise ValueError(
                "cv changed mid-stream, and a stream needs one whole number for it; call fit to restart"
            )
        chunk = given.with_weight()
        places: list[slice | Array]
        if folds is None:  # deal the rows in turn, going on from where the last chunk ended
            places = [slice((fold - fit.rows) % count, None, count) for fold in range(count)]
        else:
            places = [folds[given.weights > 0] == fold for fold in range(count)]
        before = fit.sums or [Sums(self.n_features_in_)] * count
        fit.sums = [sums.plus(*chunk.at(own)) for sums, own in zip(before, places, strict=True)]
        fit.rows += len(chunk.y)

    def _solve_seen(self, fit: Fit) -> Answer:
        if fit.rows < len(fit.sums):
            raise ValueError(f"{len(fit.sums)} folds need at least as many rows, but there are {fit.rows}")
        parts = [part for part in map(Sums.folded, fit.sums) if part.weight]

        def fold(held: Sums) -> Fold:
            def errors(path: Path) -> Array:
                return held.squared_errors(path.whole(held.n)[:, 0], path.intercepts[:, 0])

            rest = functools.reduce(Sums.merged, (part for part in parts if part is not held))
            return Fold([rest.table(fit.form)], errors, held.weight)

        whole = functools.reduce(Sums.merged, parts)
        columns = whole.columns()  # the last is y
        entries = _sizes(columns, fit.form)[:-1] * columns.spreads(fit.form.intercept)[-1]
        held_out = parts if len(parts) > 1 else []  # a single part would leave nothing to train on
        return self._search(fit, [whole.table(fit.form)], lambda: map(fold, held_out), entries)


class GeneralizedLassoClassifierCV(Classifier, Search):
    """`GeneralizedLassoClassifier` with alpha chosen by cross-validation, for the lowest held-out error.

    The error is the log loss, or for the hinge the share misclassified. As in `GeneralizedLassoCV`, the
    alphas are solved along a warm-started path. There is no `partial_fit`.

    Parameters
    ----------
    D, loss, fit_intercept, standardize, class_weight, tol, max_iter
        As in `GeneralizedLassoClassifier`.
    alphas, eps, rule
        As in `GeneralizedLassoCV`.
    cv : int, splitter or iterable
        As in scikit-learn. A whole number means stratified folds. If a fold's training rows lack a class, its
        held-out rows of that class are not scored, and it warns.

    Attributes
    ----------
    classes_, n_features_in_, feature_names_in_, encoding_
        As in `GeneralizedLassoClassifier`.
    """

    _ERRORS = "loss_path"
    _DEFAULT_GRID = (20, 1e-3)
    _LEAST_ERROR = 1e-2  # on separable classes the log loss falls for ever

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
        """The held-out error, with a row for each of `alphas_` and a column per fold."""
        return self._answer().extras["loss_path"]

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit all these rows exactly, and forget any earlier ones.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, of shape (N, n)
            The rows.
        y : array_like of shape (N,)
            Their labels.
        sample_weight : array_like of shape (N,), optional
            Each row's weight in the mean loss, not negative. By default 1.
        groups : array_like of shape (N,), optional
            Each row's group, for a `cv` that keeps groups of rows together, such as `GroupKFold`.

        Returns
        -------
        self
        """
        learn(self, arrays.WholeTable(X, y, sample_weight, groups))
        return self

    def _described(self) -> methods.Model:
        return methods.Model(self.loss, self.D is None, is_search=True)

    def _fit_table(self, fit: Fit, given: Chunk, groups: Any = None, folds: Array | None = None) -> None:
        signed = self._signed_table(fit, given)
        splits = self._splits(given, signed.weights, groups, folds)
        chunk = signed.with_weight()
        fit.rows = len(chunk.y)
        loss = self._loss()
        codes = likeliest(chunk.y)
        splits = self._with_known_classes(splits, codes)

        def each_fold() -> Iterator[Fold]:
            for train, test in splits:
                if len(train) and len(test):
                    weights = chunk.weights[test]
                    held = Chunk(chunk.X[test], codes[test], weights / weights.sum())
                    training = problems_of(loss, chunk.at(train), fit.form)
                    yield Fold(training, functools.partial(summed_errors, loss, held), weights.sum())

        shares = chunk.weights @ (chunk.y > 0) / chunk.weights.sum()
        entries = class_entries(Parts.of(chunk.X).statistics(chunk.weights), shares, fit.form)
        fit.answer = self._search(fit, list(problems_of(loss, chunk, fit.form)), each_fold, entries)

    def _with_known_classes(self, splits: list[Split], codes: Array) -> list[Split]:
        """The splits, less the held-out rows of any class that their training rows lack.

        No alpha can predict such a class, and its errors would swamp the others. If that leaves too little to
        score, stratified folds replace the splits.
        """
        kept = []
        unseen = {}
        for number, (train, test) in enumerate(splits, start=1):
            is_known = np.isin(codes[test], codes[train])
            if len(train) and not is_known.all():
                unseen[number] = np.unique(codes[test[~is_known]])
            kept.append(Split(train, test[is_known]))
        if not unseen:
            return splits

        scored = sum(len(np.unique(codes[train])) > 1 and len(test) > 0 for train, test in kept)
        sizes = np.bincount(codes)
        count = int(min(max(len(splits), 2), sizes.max()))
        is_replaced = scored < min(len(splits), 2) and count > 1
        warn_of_unseen(self, unseen, count if is_replaced else None)
        if not is_replaced:
            return kept
        # Each class's rows are dealt in turn. A row that is the only one of its class always trains.
        ranks = np.argsort(np.argsort(codes, kind="stable"))
        folds = np.where(sizes[codes] > 1, ranks % count, -1)
        return [Split(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(count)]


def warn_of_unseen(model: Classifier, unseen: dict[int, Array], replaced_by: int | None = None) -> None:
    """Warn of classes that training rows lack. `unseen` has their codes, by fold, counted from 1."""
    labels = model.classes_.tolist()
    cases = [(labels[code], number) for number, codes in unseen.items() for code in codes]
    warnings.warn(UnseenClasses(cases, replaced_by), stacklevel=2)


class UnseenClasses(UserWarning):
    """Some folds hold out every row of a class. `cases` are such classes, each with its fold's number."""

    def __init__(self, cases: list[tuple[object, int]], replaced_by: int | None = None) -> None:
        super().__init__(cases, replaced_by)
        self.cases = cases
        self.replaced_by = replaced_by

    def __str__(self) -> str:
        named = [f"the class {label!r} in fold {number}" for label, number in self.cases[:_MOST_NAMED]]
        if len(self.cases) > _MOST_NAMED:
            named.append(f"{len(self.cases) - _MOST_NAMED} more")
        outcome = "Those held-out rows are not scored"
        if self.replaced_by is not None:
            outcome = (
                f"That leaves too little to score, so {self.replaced_by} stratified folds are used instead"
            )
        return f"the training rows lack {', '.join(named)}. {outcome}."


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
    scales = columns.scales() if form.standardize else 1
    return columns.spreads(form.intercept) / scales

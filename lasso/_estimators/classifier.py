"""The generalised lasso for classification."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from oadm import losses
from oadm._support import checks
from oadm._support.types import Array

from . import arrays, methods, tables
from .base import Estimator, learn
from .methods import Method
from .state import Fit
from .tables import Chunk

_LOSSES = {"logistic": losses.Logistic(), "hinge": losses.Hinge()}


class Classifier(ClassifierMixin, Estimator):
    """What the classifiers share: labels, their weights, and predictions."""

    loss: str
    class_weight: Any = None  # for pickles that are older than it

    @property
    def coef_(self) -> Array:
        """The coefficients w: one row per class, or for two classes a single row, that of `classes_[1]`."""
        return self._answer().coef

    @property
    def intercept_(self) -> Array:
        """The intercept b for each row of `coef_`."""
        return self._answer().intercept

    def decision_function(self, X: Any) -> Array:
        """The scores Xw + b.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, of shape (N, n)
            Rows with the columns that were fitted.

        Returns
        -------
        ndarray of shape (N,) or (N, classes)
            A column per class; for two classes one score, which is positive for `classes_[1]`.
        """
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Array:
        """Predict the class of each row: the one with the highest score.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, of shape (N, n)
            Rows with the columns that were fitted.

        Returns
        -------
        ndarray of shape (N,)
            Labels from `classes_`.
        """
        places = likeliest(self._scores(X))
        return self.classes_[places]

    @available_if(lambda self: self.loss == "logistic")
    def predict_proba(self, X: Any) -> Array:
        """The probability of each class. Only a model with the logistic loss has this method.

        With more than two classes, each class's own probability against the rest is scaled to sum to 1.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, of shape (N, n)
            Rows with the columns that were fitted.

        Returns
        -------
        ndarray of shape (N, classes)
            The columns are in the order of `classes_`.
        """
        return np.exp(log_probabilities(self._scores(X)))

    @available_if(lambda self: self.loss == "logistic")
    def predict_log_proba(self, X: Any) -> Array:
        """The logarithm of `predict_proba`, which stays finite where that underflows.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, of shape (N, n)
            Rows with the columns that were fitted.

        Returns
        -------
        ndarray of shape (N, classes)
            The columns are in the order of `classes_`.
        """
        return log_probabilities(self._scores(X))

    def _loss(self) -> losses.Loss:
        if self.loss not in list(_LOSSES):
            raise ValueError(f"loss must be 'logistic' or 'hinge', got {self.loss!r}")
        return _LOSSES[self.loss]

    def _set_classes(self, labels: Array) -> None:
        self.classes_ = np.unique(labels)
        if len(self.classes_) < 2:
            raise ValueError(
                f"the rows hold only one class, {self.classes_.tolist()}; partial_fit takes the "
                "others in classes="
            )

    def _class_weights(self, totals: Array) -> Array:
        """Each class's factor, given the weight of its rows."""
        wanted = {} if self.class_weight is None else self.class_weight
        if self._is_balanced():
            return totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, np.inf)
        if not isinstance(wanted, Mapping):
            raise ValueError(f"class_weight must be None, 'balanced' or a dict by label, got {wanted!r}")
        labels = self.classes_.tolist()
        # A fold may lack a class. So as in scikit-learn, a strange label is refused only if it may be a typo.
        strange = [key for key in wanted if key not in labels]
        if strange and not set(labels) <= set(wanted):
            raise ValueError(f"class_weight has the label {strange[0]!r}, which is not among {labels}")
        return np.array([checks.number(f"class_weight[{key!r}]", wanted.get(key, 1.0)) for key in labels])

    def _is_balanced(self) -> bool:
        return isinstance(self.class_weight, str) and self.class_weight == "balanced"

    def _signed_table(self, fit: Fit, chunk: Chunk) -> Chunk:
        """For `fit`: the rows with signs for labels, and their classes' weights. It sets the classes."""
        tables.check_weights(chunk.weights)
        check_classification_targets(chunk.y)
        self._set_classes(chunk.y)
        codes = np.searchsorted(self.classes_, chunk.y)
        factors = self._class_weights(np.bincount(codes, chunk.weights, len(self.classes_)))
        weights = chunk.weights * factors[codes]
        if not weights.any():
            raise ValueError("class_weight leaves every row with a weight of zero")
        fit.class_weights = factors if self._is_balanced() else None
        return Chunk(chunk.X, signs_of(codes, len(self.classes_)), weights)


class GeneralizedLassoClassifier(Classifier):
    """A linear classifier with a generalised lasso penalty, as a scikit-learn estimator. It minimises

        (1/N) Σ ℓ(Xᵢw + b, yᵢ) + alpha·‖Dw‖₁

    over the coefficients w and the intercept b, for N rows Xᵢ of n columns whose labels yᵢ are coded as ±1.
    With more than two classes it fits a model for each, one class against the rest.

    `fit` ends within `tol` (relative) of the optimum, or warns; `dual_gap_` certifies it. The columns need no
    scaling for that.

    `partial_fit` makes one pass, so give it shuffled rows. It is approximate: by Newton steps for the
    logistic loss on up to 1,024 columns, and otherwise by OADM in O(n) memory.

    Parameters
    ----------
    alpha : float
        The penalty's weight, not negative. It is the paper's λ, and not its α.
    D : array_like or sparse matrix, of shape (m, n), optional
        The matrix in the penalty, such as one from `oadm.operators`. By default the identity: the lasso.
    loss : {"logistic", "hinge"}
        ℓ: that of logistic regression, or of a support vector machine. Only the first gives probabilities.
    fit_intercept : bool
        Whether to fit the intercept b, which is not penalised. Otherwise b = 0.
    standardize : bool
        Whether the penalty is on each coefficient times its column's standard deviation. `coef_` stays in
        your units either way.
    class_weight : dict or "balanced", optional
        A weight for each label, which multiplies `sample_weight`. "balanced" gives every class the same total
        weight; `partial_fit` takes it only after `fit`, and keeps the weights that `fit` found.
    tol : float
        The relative duality gap at which a solve stops: see `dual_gap_`.
    max_iter : int
        The most iterations of each solve.
    warm_start : bool
        Whether `fit` starts from the last solution.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted.
    n_features_in_ : int
        n, the number of columns.
    feature_names_in_ : ndarray of str
        The columns' names, if the rows came with names.
    encoding_ : dict
        Only in a model that `oadm fit` saved: how the file's columns became features.

    Examples
    --------
    >>> model = GeneralizedLassoClassifier().fit([[-2], [-1], [1], [2]], ["no", "no", "yes", "yes"])
    >>> model.predict([[-3], [3]]).tolist()
    ['no', 'yes']
    """

    def __init__(
        self,
        alpha: float = 0.01,
        D: Any = None,
        *,
        loss: str = "logistic",
        fit_intercept: bool = True,
        standardize: bool = False,
        class_weight: Any = None,
        tol: float = 1e-4,
        max_iter: int = 1000,
        warm_start: bool = False,
    ) -> None:
        self.alpha = alpha
        self.D = D
        self.loss = loss
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit all these rows exactly, and forget any earlier ones.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, of shape (N, n)
            The rows.
        y : array_like of shape (N,)
            Their labels.
        sample_weight : array_like of shape (N,), optional
            Each row's weight in the mean loss, not negative. By default 1.

        Returns
        -------
        self
        """
        learn(self, arrays.WholeTable(X, y, sample_weight))
        return self

    def partial_fit(self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None) -> Self:
        """Add rows to those seen so far. The coefficients are worked out when they are next asked for.

        Parameters
        ----------
        X, y, sample_weight
            The next chunk of rows, given as for `fit`.
        classes : array_like, optional
            Every label that will occur. The first call needs it, unless its rows show them all.

        Returns
        -------
        self
        """
        learn(self, arrays.NextChunk(X, y, sample_weight, classes))
        return self

    def _described(self) -> methods.Model:
        return methods.Model(self.loss, self.D is None and self.alpha != 0)

    def _fit_table(self, fit: Fit, given: Chunk, groups: Any = None, folds: Array | None = None) -> None:
        chunk = self._signed_table(fit, given).with_weight()
        fit.rows = len(chunk.y)
        self._fit_and_leave_stream(fit, self._loss(), chunk)

    def _add_chunk(
        self, fit: Fit, given: Chunk, method: Method, classes: Any = None, folds: Array | None = None
    ) -> None:
        self._add_to_stream(fit, self._loss(), self._signed_chunk(fit, given, classes).with_weight(), method)

    def _signed_chunk(self, fit: Fit, chunk: Chunk, classes: Any) -> Chunk:
        """As `_signed_table`, for more rows of a stream."""
        if not hasattr(self, "classes_"):
            check_classification_targets(chunk.y)
            self._set_classes(chunk.y if classes is None else classes)
        elif classes is not None and not np.array_equal(np.unique(classes), np.sort(self.classes_)):
            raise ValueError(f"classes={classes!r} differs from the first call's {self.classes_!r}")
        codes = np.full(len(chunk.y), -1)
        for code, label in enumerate(self.classes_):
            codes[chunk.y == label] = code
        strange = chunk.y[(codes < 0) & (chunk.weights > 0)]
        if len(strange):
            raise ValueError(
                f"the label {strange[:1].tolist()[0]!r} is not among {self.classes_.tolist()}; give the "
                "first call of partial_fit every label in classes="
            )
        factors = (
            fit.class_weights if self._is_balanced() else self._class_weights(np.ones(len(self.classes_)))
        )
        if factors is None:
            raise ValueError(
                "class_weight='balanced' needs every label before the first row. Give partial_fit a dict, "
                "such as scikit-learn's compute_class_weight makes from a sample; or call fit first"
            )
        return Chunk(chunk.X, signs_of(codes, len(self.classes_)), chunk.weights * factors[codes])


def modelled(count: int) -> Array:
    """The classes that get a model. With two classes, one model of the second is enough."""
    first = 1 if count == 2 else 0
    return np.arange(first, count)


def signs_of(codes: Array, count: int) -> Array:
    """±1, with one column per model."""
    return 2.0 * (codes[:, None] == modelled(count)) - 1


def likeliest(scores: Array) -> Array:
    """The last axis of `scores` runs over the models."""
    return (scores[..., 0] > 0).astype(int) if scores.shape[-1] == 1 else scores.argmax(axis=-1)


def log_probabilities(scores: Array) -> Array:
    """Of each class, from the models' scores along the last axis."""
    if scores.shape[-1] == 1:
        scores = np.concatenate([-scores, scores], axis=-1)
    return special.log_softmax(special.log_expit(scores), axis=-1)

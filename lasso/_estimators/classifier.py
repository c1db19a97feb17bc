"""The generalised lasso for classification."""

from typing import Any, Self

import numpy as np
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from oadm import losses
from oadm._engine.types import Array

from .base import Estimator

_LOSSES = {"logistic": losses.Logistic(), "hinge": losses.Hinge()}


class GeneralizedLassoClassifier(ClassifierMixin, Estimator):
    """Minimises the mean "logistic" or "hinge" loss of Xw + b, plus alpha·‖Dw‖₁, one class against the rest.

    `fit` ends within `tol` (relative) of the optimum on unscaled data, or warns; `dual_gap_` certifies it.
    `partial_fit` streams by OADM in O(n) memory, and is approximate.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        D: Any = None,
        *,
        loss: str = "logistic",
        fit_intercept: bool = True,
        tol: float = 1e-4,
        max_iter: int = 1000,
        warm_start: bool = False,
    ) -> None:
        self.alpha = alpha
        self.D = D
        self.loss = loss
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start

    @property
    def coef_(self) -> Array:
        """One row per class, or a single row for two classes."""
        return self._answer().coef

    @property
    def intercept_(self) -> Array:
        return self._answer().intercept

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        with self._learning(X, y, sample_weight, restart=True) as (fit, chunk):
            check_classification_targets(chunk.y)
            self._set_classes(chunk.y)
            self._fit_rows(fit, self._loss(), chunk._replace(y=self._signs(chunk.y)))
        return self

    def partial_fit(self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None) -> Self:
        """Take more rows. The first call needs `classes`, unless its rows show every class."""
        with self._learning(X, y, sample_weight, restart=False) as (fit, chunk):
            if not hasattr(self, "classes_"):
                check_classification_targets(chunk.y)
                self._set_classes(chunk.y if classes is None else classes)
            elif classes is not None and not np.array_equal(np.unique(classes), self.classes_):
                raise ValueError(f"classes={classes!r} differs from the first call's {self.classes_!r}")
            self._stream_rows(fit, self._loss(), chunk._replace(y=self._signs(chunk.y)))
        return self

    def decision_function(self, X: Any) -> Array:
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Array:
        scores = self._scores(X)
        places = (scores[:, 0] > 0).astype(int) if scores.shape[1] == 1 else scores.argmax(axis=1)
        return self.classes_[places]

    @available_if(lambda self: self.loss == "logistic")
    def predict_proba(self, X: Any) -> Array:
        """With more than two classes, each class's own probability, scaled to sum to 1."""
        scores = self._scores(X)
        scores = np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores
        return special.softmax(special.log_expit(scores), axis=1)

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

    def _signs(self, y: Array) -> Array:
        """±1, with one column per model."""
        matches = np.asarray(y)[:, None] == self.classes_
        if not (known := matches.any(axis=1)).all():
            raise ValueError(
                f"the label {y[~known].tolist()[0]!r} is not among {self.classes_.tolist()}; give the first "
                "call of partial_fit every label in classes="
            )
        return np.where(matches[:, 1:] if len(self.classes_) == 2 else matches, 1.0, -1.0)

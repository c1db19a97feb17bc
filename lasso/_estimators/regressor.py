"""The generalised lasso for regression."""

from typing import Any, Self

from sklearn.base import RegressorMixin

from oadm import losses
from oadm._support.types import Array

from . import working_set
from .base import Estimator
from .sums import MAX_WIDTH, MOST_DEFERRED, Sums


class GeneralizedLasso(RegressorMixin, Estimator):
    """Minimises (1/2N)‖y − Xw − b‖² + alpha·‖Dw‖₁. With `D=None` it is scikit-learn's `Lasso`.

    `fit` ends within `tol` (relative) of the optimum on unscaled data, or warns; `dual_gap_` certifies it.
    `max_iter` limits each solve, and `warm_start` starts `fit` from the last solution. With `standardize`,
    the penalty is on each coefficient times its column's standard deviation; `coef_` stays in your units.

    `solver` chooses how `partial_fit` remembers rows. "adm" keeps n × n running sums, and gives the answer
    of `fit` on all rows so far. "oadm" takes O(n) memory and is approximate. "auto" is "adm" up to 4,096
    columns. `partial_fit` also goes on after `fit`.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        D: Any = None,
        *,
        fit_intercept: bool = True,
        standardize: bool = False,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 1000,
        warm_start: bool = False,
    ) -> None:
        self.alpha = alpha
        self.D = D
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        with self._learning(X, y, sample_weight, restart=True) as (fit, chunk):
            if not self._keeps_sums():
                self._fit_rows(fit, losses.Squared(), chunk._replace(y=chunk.y[:, None]))
            elif chunk.X.size <= MOST_DEFERRED and working_set.suits(chunk, fit.form):
                fit.answer = self._solve(fit, [working_set.WorkingSet(losses.Squared(), chunk, fit.form)])
                fit.sums = [Sums.deferred(*chunk)]
            else:
                fit.sums = [Sums.of(chunk)]
                fit.answer = self._solve_seen(fit)
        return self

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Take more rows. The coefficients are worked out when they are next asked for."""
        with self._learning(X, y, sample_weight, restart=False) as (fit, chunk):
            if fit.stream if self._keeps_sums() else fit.sums:
                raise ValueError("the solver changed mid-stream; call fit to restart")
            if self._keeps_sums():
                fit.sums = [(fit.sums[0] if fit.sums else Sums(self.n_features_in_)).plus(*chunk)]
            else:
                self._stream_rows(fit, losses.Squared(), chunk._replace(y=chunk.y[:, None]))
        return self

    def predict(self, X: Any) -> Array:
        return self._scores(X)[:, 0]

    def _keeps_sums(self) -> bool:
        if self.solver not in ("auto", "adm", "oadm"):
            raise ValueError(f"solver must be 'auto', 'adm' or 'oadm', got {self.solver!r}")
        return self.solver == "adm" or (self.solver == "auto" and self.n_features_in_ <= MAX_WIDTH)

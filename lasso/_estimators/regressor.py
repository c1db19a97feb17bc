"""The generalised lasso for regression."""

from typing import Any, Self

from sklearn.base import RegressorMixin

from oadm import losses
from oadm._support.types import Array

from . import arrays, methods, tables, working_set
from .base import Estimator, learn
from .methods import Method, Place
from .state import Fit
from .sums import Sums
from .tables import Chunk


class GeneralizedLasso(RegressorMixin, Estimator):
    """Linear regression with a generalised lasso penalty, as a scikit-learn estimator. It minimises

        (1/2N)‖y − Xw − b‖² + alpha·‖Dw‖₁

    over the coefficients w and the intercept b, for N rows X of n columns and their targets y. With `D=None`
    it is scikit-learn's `Lasso`.

    `fit` ends within `tol` (relative) of the optimum, or warns; `dual_gap_` certifies it. The columns need no
    scaling for that. `partial_fit` takes the rows in chunks, and also goes on after `fit`.

    Parameters
    ----------
    alpha : float
        The penalty's weight, not negative. It is the paper's λ, and not its α.
    D : array_like or sparse matrix, of shape (m, n), optional
        The matrix in the penalty, such as one from `oadm.operators`. By default the identity: the lasso.
    fit_intercept : bool
        Whether to fit the intercept b, which is not penalised. Otherwise b = 0.
    standardize : bool
        Whether the penalty is on each coefficient times its column's standard deviation. `coef_` stays in
        your units either way.
    solver : {"auto", "adm", "oadm"}
        How `partial_fit` remembers rows. "adm" keeps n × n running sums of the columns' products, and gives
        the answer of `fit` on all rows so far. "oadm" makes one pass of OADM, which takes O(n) memory and is
        approximate. "auto" is "adm" up to 4,096 columns. It does not change the answer of `fit`.
    tol : float
        The relative duality gap at which a solve stops: see `dual_gap_`.
    max_iter : int
        The most iterations of each solve.
    warm_start : bool
        Whether `fit` starts from the last solution.

    Attributes
    ----------
    n_features_in_ : int
        n, the number of columns.
    feature_names_in_ : ndarray of str
        The columns' names, if the rows came with names.
    encoding_ : dict
        Only in a model that `oadm fit` saved: how the file's columns became features.

    Examples
    --------
    >>> model = GeneralizedLasso(alpha=0.25, fit_intercept=False).fit([[1, 0], [0, 1]], [2.0, 0.1])
    >>> model.coef_.round(4)
    array([1.5, 0. ])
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
        """Fit all these rows exactly, and forget any earlier ones.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, of shape (N, n)
            The rows.
        y : array_like of shape (N,)
            Their targets.
        sample_weight : array_like of shape (N,), optional
            Each row's weight in the mean loss, not negative. By default 1.

        Returns
        -------
        self
        """
        learn(self, arrays.WholeTable(X, y, sample_weight))
        return self

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Add rows to those seen so far. The coefficients are worked out when they are next asked for.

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
        if self.solver not in ("auto", "adm", "oadm"):
            raise ValueError(f"solver must be 'auto', 'adm' or 'oadm', got {self.solver!r}")
        return methods.Model("squared", self.D is None and self.alpha != 0, self.solver)

    def _fit_table(self, fit: Fit, given: Chunk, groups: Any = None, folds: Array | None = None) -> None:
        tables.check_weights(given.weights)
        chunk = given.with_weight()
        fit.rows = len(chunk.y)
        if self._stream_method() is not Method.SUMS:
            self._fit_and_leave_stream(fit, losses.Squared(), chunk._replace(y=chunk.y[:, None]))
            return

        by_columns = working_set.suits(chunk, fit.form) and tables.can_be_kept(chunk.X)
        rows = methods.Rows(Place.ARRAY, self.n_features_in_, is_better_by_columns=by_columns)
        if methods.choose(self._described(), rows) is Method.SUMS:
            fit.sums = [Sums.of(chunk)]
            fit.answer = self._solve_seen(fit)
        else:
            fit.answer = self._solve(fit, [working_set.WorkingSet(losses.Squared(), chunk, fit.form)])
            fit.sums = [Sums.deferred(*chunk)]

    def _add_chunk(
        self, fit: Fit, given: Chunk, method: Method, classes: Any = None, folds: Array | None = None
    ) -> None:
        chunk = given.with_weight()
        has_other_state = fit.stream is not None if method is Method.SUMS else bool(fit.sums)
        if has_other_state:
            raise ValueError("the solver changed mid-stream; call fit to restart")
        if method is not Method.SUMS:
            self._add_to_stream(fit, losses.Squared(), chunk._replace(y=chunk.y[:, None]), method)
            return
        sums = fit.sums[0] if fit.sums else Sums(self.n_features_in_)
        fit.sums = [sums.plus(*chunk)]
        fit.rows += len(chunk.y)

"""What the estimators share: learning from any source of rows, and solving when an answer is asked for."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, Protocol, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from oadm import losses
from oadm._linalg import matrices
from oadm._support import checks
from oadm._support.types import Array, Matrix

from .. import _exact
from . import arrays, methods, storage, tables, working_set
from .blocks import Blocks
from .columns import Columns
from .methods import Method, Place
from .order import Order
from .parts import Parts
from .state import Answer, Fit, Settings  # released pickles name these here too
from .stream import SAMPLE, Stream
from .tables import Chunk, Form

#: Attributes that describe the rows of a fit, and that a new fit may not set again.
_OF_THE_ROWS = ("classes_", "feature_names_in_", "encoding_")

_FROM_ROUNDING = (
    "only the rounding of the data determines part of the coefficients, such as their level, so "
    "predictions for new rows may be absurd. D leaves that part free, and the columns nearly cancel along "
    "it, as they do if each row adds up to a constant. Give the data all their digits, or add a small "
    "multiple of the identity to the rows of D."
)


class Source(Protocol):
    """Rows, wherever they are: in an array, a file or the shards of a cluster."""

    goes_on: bool  #: whether they add to what the estimator has learnt

    def describe(self, model: "Estimator") -> methods.Rows:
        """Check the rows as far as that needs no pass, and tell the model its features."""

    def teach(self, model: "Estimator", fit: Fit, method: Method) -> None:
        """Fill in the fit by this method."""


def learn(model: "Estimator", source: Source) -> None:
    """The one way in which an estimator gets rows. If anything raises, it is left as it was."""
    before = dict(vars(model))
    try:
        previous = before.get("_fit")
        if not source.goes_on:
            for name in _OF_THE_ROWS:
                model.__dict__.pop(name, None)
        rows = source.describe(model)
        fit = Fit(model._settings())
        if previous is not None and source.goes_on:
            fit = previous.going_on(fit.settings)
        elif previous is not None and fit.settings.get("warm_start") and rows.place is Place.ARRAY:
            fit.starts = previous.starts
        source.teach(model, fit, methods.choose(model._described(), rows))
        model._fit = fit
    except BaseException:
        model.__dict__ = before
        raise


def problems_of(loss: losses.Loss, chunk: Chunk, form: Form) -> Iterator[tables.Solvable]:
    """One for each column of the targets."""
    return (working_set.problem(loss, chunk._replace(y=y), form) for y in np.ascontiguousarray(chunk.y.T))


class Estimator(BaseEstimator):
    D: Any
    fit_intercept: bool
    standardize = False  # for pickles that are older than it
    tol: float
    max_iter: int
    n_features_in_: int
    _fit: Fit

    @property
    def coef_(self) -> Array:
        """The coefficients w, of shape (n,)."""
        return self._answer().coef[0]

    @property
    def intercept_(self) -> float | Array:
        """The intercept b; 0 without `fit_intercept`."""
        return float(self._answer().intercept[0])

    @property
    def dual_gap_(self) -> float:
        """The relative duality gap: (objective − a lower bound on the optimum)/objective.

        It certifies the fit. It is infinite after an approximate `partial_fit`, or consensus OADM.
        """
        return self._answer().gap

    @property
    def n_iter_(self) -> int:
        """The iterations of the last solve, or the synchronisations of consensus OADM.

        It is 0 if the solve started at the optimum, or after an approximate `partial_fit`.
        """
        return self._answer().iterations

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    # What each estimator writes, for the sources to call.

    def _described(self) -> methods.Model:
        raise NotImplementedError

    def _fit_table(self, fit: Fit, given: Chunk, groups: Any = None, folds: Array | None = None) -> None:
        """Fit all these rows. For a search, `folds` gives each row's, in place of `cv` and `groups`."""
        raise NotImplementedError

    def _add_chunk(
        self, fit: Fit, given: Chunk, method: Method, classes: Any = None, folds: Array | None = None
    ) -> None:
        """Take more rows of a stream. For a search, `folds` gives each row's, in place of dealing them."""
        raise NotImplementedError

    # Solving.

    def _answer(self) -> Answer:
        check_is_fitted(self)
        if self._fit.answer is None:
            if not self._fit.rows:
                raise ValueError("every sample_weight so far is zero")
            self._fit.answer = self._solve_seen(self._fit)
        return self._fit.answer

    def _solve_seen(self, fit: Fit) -> Answer:
        """From what the fit remembers of its rows."""
        stream = fit.stream
        if stream is None:
            return self._solve(fit, [fit.sums[0].table(fit.form)])
        chunk = stream.whole_table()
        if chunk is not None:
            return self._solve(fit, problems_of(stream.loss, chunk, fit.form))
        complaint = None if fit.order is None else fit.order.complaint()
        if complaint:
            warnings.warn(f"{type(self).__name__}: {complaint}", ConvergenceWarning, stacklevel=4)
        structure = self._structure(fit.settings)
        coef, intercept = stream.coefficients(structure, fit.settings["alpha"], fit.form.standardize)
        return Answer(coef, intercept, gap=np.inf, iterations=0, extras={})

    def _solve(self, fit: Fit, problems: Iterable[tables.Solvable], alpha: float | None = None) -> Answer:
        """Solve each table exactly, from the fit's last solutions if it has any."""
        settings = fit.settings
        if alpha is None:
            alpha = settings["alpha"]
        solutions = []
        coefs = []
        intercepts = []
        for place, table in enumerate(problems):
            start = fit.starts[place] if place < len(fit.starts) else None
            solution = table.solve(alpha, settings["tol"], settings["max_iter"], start)
            coef, intercept = table.coefficients(solution.w)
            if table.is_from_rounding:
                warnings.warn(f"{type(self).__name__}: {_FROM_ROUNDING}", ConvergenceWarning, stacklevel=5)
            solutions.append(solution)
            coefs.append(coef)
            intercepts.append(intercept)
        gap = float(max(solution.gap for solution in solutions))
        self._warn_of(gap, settings["tol"])

        fit.starts = solutions
        if not settings.get("warm_start"):  # a dual for each row is as long as the table
            fit.starts = [solution._replace(slopes=np.zeros(0)) for solution in solutions]
        iterations = max(solution.iterations for solution in solutions)
        return Answer(np.array(coefs), np.array(intercepts), gap, iterations, extras={})

    def _warn_of(self, gap: float, tol: float) -> None:
        if not gap <= tol:
            warnings.warn(
                f"{type(self).__name__} is certified only to within {gap:.1e} of the optimum, not "
                f"tol={tol:g}. It did not converge: raise max_iter (on a cluster, max_syncs) or alpha, or "
                "drop nearly collinear columns. With high differences in D and a large alpha, the cause may "
                "be the rounding of coef_ alone.",
                ConvergenceWarning,
                stacklevel=5,
            )

    # Streams of one pass.

    def _stream_method(self) -> Method:
        return methods.choose(self._described(), methods.Rows(Place.STREAM, self.n_features_in_))

    def _fit_and_leave_stream(self, fit: Fit, loss: losses.Loss, chunk: Chunk) -> None:
        """Solve from the rows themselves, and leave a stream that `partial_fit` can go on from."""
        fit.answer = self._solve(fit, problems_of(loss, chunk, fit.form))
        stream = self._new_stream(fit, loss, len(fit.starts), self._stream_method())
        if isinstance(stream, Blocks):
            solution = np.column_stack([fit.answer.coef, fit.answer.intercept])
            fit.stream = stream.after_fit(chunk, solution)
            return
        columns = Parts.of(chunk.X).statistics(chunk.weights)
        unevenness = np.mean((chunk.weights / chunk.weights.mean()) ** 2)
        fit.stream = self._stream_at_answer(fit, stream, columns, unevenness)
        recent = chunk.at(slice(-SAMPLE, None))
        fit.stream.remember(recent._replace(X=Parts.of(recent.X).take()))

    def _stream_at_answer(self, fit: Fit, empty: Stream, columns: Columns, unevenness: float) -> Stream:
        assert fit.answer is not None
        structure = self._structure(fit.settings)
        if fit.form.standardize:
            structure = structure.scaled(np.append(columns.scales(), 1.0))
        alpha = fit.settings["alpha"]
        duals = np.zeros((len(fit.starts), structure.m))
        if alpha:
            duals = np.clip([start.duals for start in fit.starts], -alpha, alpha)
        stream = empty.at(columns, fit.answer.coef, fit.answer.intercept, duals, structure)
        stream.unevenness = float(unevenness)
        return stream

    def _new_stream(self, fit: Fit, loss: losses.Loss, models: int, method: Method) -> Stream | Blocks:
        structure = self._structure(fit.settings)
        if method is Method.NEWTON_STREAM:
            return Blocks.empty(fit.form.intercept, structure, models)
        return Stream.empty(loss, fit.form.intercept, structure, models)

    def _add_to_stream(self, fit: Fit, loss: losses.Loss, chunk: Chunk, method: Method) -> None:
        structure = self._structure(fit.settings)
        stream = fit.stream or self._new_stream(fit, loss, chunk.y.shape[1], method)
        for name, before, now in (
            ("loss", stream.loss, loss),
            ("fit_intercept", stream.intercept, fit.form.intercept),
            ("the shape of D", stream.penalised, structure.m),
        ):
            if before != now:
                raise ValueError(f"{name} changed mid-stream; call fit to restart")
        if len(chunk.y):
            fit.stream = stream.plus(chunk, structure, fit.settings["alpha"], fit.form.standardize)
            fit.order = (fit.order or Order.before(chunk.y)).plus(chunk.y)
            fit.rows += len(chunk.y)

    # Parameters and predictions.

    def _structure(self, settings: Settings) -> _exact.Structure:
        """With a free column for the intercept."""
        return _exact.Structure.of(settings["D"], self.n_features_in_, free=1)

    def _settings(self) -> Settings:
        settings = self.get_params(deep=False)
        settings["tol"] = checks.number("tol", self.tol, positive=True)
        settings["max_iter"] = checks.count("max_iter", self.max_iter)
        if "alpha" in settings:
            settings["alpha"] = checks.number("alpha", settings["alpha"])
        for name in {"fit_intercept", "standardize", "warm_start"} & settings.keys():
            if not isinstance(settings[name], bool | np.bool_):
                raise ValueError(f"{name} must be True or False, got {settings[name]!r}")
        if self.D is not None:
            settings["D"] = checks.matrix("D", self.D)
            if settings["D"].shape[1] != self.n_features_in_:
                raise ValueError(f"D has {settings['D'].shape[1]} columns, but X has {self.n_features_in_}")
        return settings

    def _scores(self, X: Any) -> Array:
        """A column for each model."""
        answer = self._answer()
        checks.unmasked("X", X)
        checks.sparse_structure("X", X)
        X = self._encoded(X) if self._is_raw_frame(X) else validate_data(self, X, reset=False, **arrays.INPUT)
        return matrices.dense(X @ answer.coef.T) + answer.intercept

    def _is_raw_frame(self, X: Any) -> bool:
        """Whether X is a DataFrame like the table that `oadm fit` read, and not its encoded features."""
        stored = getattr(self, "encoding_", {})
        pandas = sys.modules.get("pandas")
        if "columns" not in stored or pandas is None or not isinstance(X, pandas.DataFrame):
            return False
        return not (stored.get("levels") and list(X.columns) == list(getattr(self, "feature_names_in_", [])))

    def _encoded(self, frame: Any) -> Matrix:
        from .._files import encoding, tables

        X, warning = tables.features_of(frame, encoding.Encoding(**self.encoding_))
        if warning:
            warnings.warn(warning, stacklevel=4)
        return X

    # For `oadm.save` and `oadm.load`.

    def _saved(self) -> dict:
        learnt = storage.fit_to_dict(self._fit) if hasattr(self, "_fit") else None
        attributes = {name: value for name, value in vars(self).items() if name.endswith("_")}
        return {"parameters": self.get_params(deep=False), "attributes": attributes, "fit": learnt}

    @classmethod
    def _restored(cls, saved: dict) -> Self:
        estimator = cls(**saved["parameters"])
        estimator.__dict__.update(saved["attributes"])
        if saved["fit"]:
            estimator._fit = storage.fit_from_dict(saved["fit"])
        return estimator

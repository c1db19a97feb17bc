"""What the estimators share: checking input, solving when asked, and leaving no half-finished fit."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from oadm import losses
from oadm._engine import checks, matrices
from oadm._engine.storage import restored
from oadm._engine.types import Array, Matrix

from .. import _exact
from . import tables
from .columns import Columns
from .stream import Stream
from .sums import Sums
from .tables import Chunk

_INPUT = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}


class Settings(TypedDict, total=False):
    """An estimator's parameters, checked."""

    alpha: float
    alphas: int | Array
    eps: float
    D: Matrix | None
    fit_intercept: bool
    warm_start: bool
    tol: float
    max_iter: int


class Answer(NamedTuple):
    """One row or entry per model: a classifier of several classes has several."""

    coef: Array
    intercept: Array
    gap: float
    iterations: int
    extras: dict  #: what cross-validation found


@dataclass(eq=False)
class Fit:
    """What an estimator has learnt, under the `settings` it had then. `answer` is worked out on demand."""

    settings: Settings
    sums: list[Sums] = field(default_factory=list)
    stream: Stream | None = None
    rows: int = 0
    starts: list[_exact.Solution] = field(default_factory=list)
    answer: Answer | None = None


class Estimator(BaseEstimator):
    D: Any
    fit_intercept: bool
    tol: float
    max_iter: int
    n_features_in_: int
    _fit: Fit

    @property
    def coef_(self) -> Array:
        return self._answer().coef[0]

    @property
    def intercept_(self) -> float | Array:
        return float(self._answer().intercept[0])

    @property
    def dual_gap_(self) -> float:
        """The certificate: (objective − a lower bound on the optimum)/objective. Infinite after OADM."""
        return self._answer().gap

    @property
    def n_iter_(self) -> int:
        """The iterations of the last solve; 0 if it started at the optimum, or if OADM streamed."""
        return self._answer().iterations

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _keeps_sums(self) -> bool:
        """Whether `partial_fit` remembers rows by their running sums."""
        return False

    def _answer(self) -> Answer:
        check_is_fitted(self)
        if self._fit.answer is None:
            if not self._fit.rows:
                raise ValueError("every sample_weight so far is zero")
            self._fit.answer = self._solve_seen(self._fit)
        return self._fit.answer

    def _solve_seen(self, fit: Fit) -> Answer:
        settings, stream = fit.settings, fit.stream
        if stream is None:
            table = fit.sums[0].table(settings["D"], settings["alpha"], settings["fit_intercept"])
            return self._solve(fit, [table])
        if (chunk := stream.whole_table()) is not None:
            return self._solve(fit, self._tables(stream.loss, chunk, settings))
        return Answer(*stream.coefficients(self._structure(settings), settings["alpha"]), np.inf, 0, {})

    def _solve(self, fit: Fit, problems: Iterable[tables.Table], alpha: float | None = None) -> Answer:
        """Solve each table exactly, from the fit's last solutions if it has any."""
        settings, solutions, coefficients = fit.settings, [], []
        alpha = settings["alpha"] if alpha is None else alpha
        for model, table in enumerate(problems):
            start = fit.starts[model] if model < len(fit.starts) else None
            solutions.append(table.solve(alpha, settings["tol"], settings["max_iter"], start))
            coefficients.append(table.coefficients(solutions[-1].w))
        gap = float(max(solution.gap for solution in solutions))
        self._warn_of(gap, settings["tol"])
        # A dual per row is as long as the table, so it is kept only if it will be used.
        fit.starts = [s if settings.get("warm_start") else s._replace(slopes=np.zeros(0)) for s in solutions]
        coef, intercept = (np.array(part) for part in zip(*coefficients, strict=True))
        return Answer(coef, intercept, gap, max(solution.iterations for solution in solutions), {})

    def _warn_of(self, gap: float, tol: float) -> None:
        if not gap <= tol:
            warnings.warn(
                f"{type(self).__name__} is certified only to within {gap:.1e} of the optimum, not "
                f"tol={tol:g}. Raise max_iter or alpha, or drop nearly collinear columns. With high "
                "differences in D and a large alpha, the cause may be the rounding of coef_ alone.",
                ConvergenceWarning,
                stacklevel=5,
            )

    def _tables(self, loss: losses.Loss, chunk: Chunk, settings: Settings) -> Iterator[tables.Table]:
        D, alpha, intercept = settings["D"], settings["alpha"], settings["fit_intercept"]
        for y in np.ascontiguousarray(chunk.y.T):
            yield tables.from_rows(loss, chunk._replace(y=y), D, alpha, intercept)

    def _fit_rows(self, fit: Fit, loss: losses.Loss, chunk: Chunk) -> None:
        """Solve from the rows themselves, and leave a stream that `partial_fit` can go on from."""
        fit.answer = self._solve(fit, self._tables(loss, chunk, fit.settings))
        structure, alpha = self._structure(fit.settings), fit.settings["alpha"]
        duals = [s.duals.clip(-alpha, alpha) if alpha else np.zeros(structure.m) for s in fit.starts]
        empty = Stream.empty(loss, fit.settings["fit_intercept"], structure, len(duals))
        columns = Columns.of(chunk.X, chunk.weights)
        fit.stream = empty.at(columns, fit.answer.coef, fit.answer.intercept, np.array(duals), structure)
        fit.stream.remember(chunk)

    def _stream_rows(self, fit: Fit, loss: losses.Loss, chunk: Chunk) -> None:
        structure, intercept = self._structure(fit.settings), fit.settings["fit_intercept"]
        stream = fit.stream or Stream.empty(loss, intercept, structure, chunk.y.shape[1])
        if (stream.loss, stream.intercept, stream.y.shape[1]) != (loss, intercept, structure.m):
            raise ValueError(
                "the loss, fit_intercept or the shape of D changed mid-stream; call fit to restart"
            )
        fit.stream = stream.plus(*chunk, structure, fit.settings["alpha"])

    def _structure(self, settings: Settings) -> _exact.Structure:
        return _exact.Structure.of(settings["D"], self.n_features_in_, free=1)

    @contextmanager
    def _learning(self, X: Any, y: Any, sample_weight: Any, restart: bool) -> Iterator[tuple[Fit, Chunk]]:
        """Yields the next `Fit` and the checked rows of positive weight. An error changes nothing."""
        before = dict(vars(self))
        try:
            previous = before.get("_fit")
            is_numeric, reset = not is_classifier(self), restart or previous is None
            X, y = validate_data(self, X, y, reset=reset, y_numeric=is_numeric, **_INPUT)
            X = checks.csr("rows", X) if sparse.issparse(X) else X
            weights = _weights(sample_weight, len(y))
            if restart and not weights.any():
                raise ValueError("sample_weight must hold at least one weight that is not zero")
            fit = Fit(self._settings())
            if previous is not None and (not restart or fit.settings.get("warm_start")):
                fit.starts = previous.starts
            if previous is not None and not restart:
                fit.sums, fit.stream, fit.rows = previous.sums, previous.stream, previous.rows
            if not weights.all():
                X, y, weights = X[weights > 0], y[weights > 0], weights[weights > 0]
            yield fit, Chunk(X, checks.vector("y", y) if is_numeric else y, weights)
            fit.rows += len(weights)
            self._fit = fit
        except BaseException:
            self.__dict__ = before
            raise

    def _settings(self) -> Settings:
        settings = self.get_params(deep=False)
        settings["tol"] = checks.number("tol", self.tol, positive=True)
        checks.count("max_iter", self.max_iter)
        if "alpha" in settings:
            settings["alpha"] = checks.number("alpha", settings["alpha"])
        for name in {"fit_intercept", "warm_start"} & settings.keys():
            if not isinstance(settings[name], bool | np.bool_):
                raise ValueError(f"{name} must be True or False, got {settings[name]!r}")
        if self.D is not None:
            settings["D"] = checks.matrix("D", self.D)
            if settings["D"].shape[1] != self.n_features_in_:
                raise ValueError(f"D has {settings['D'].shape[1]} columns, but X has {self.n_features_in_}")
        return settings

    def _scores(self, X: Any) -> Array:
        answer = self._answer()
        return (
            matrices.dense(validate_data(self, X, reset=False, **_INPUT) @ answer.coef.T) + answer.intercept
        )

    def _saved(self) -> dict:
        """Plain data for `oadm.save`."""
        fit = getattr(self, "_fit", None)
        learnt = fit and vars(fit) | {
            "sums": [sums.__getstate__() for sums in fit.sums],
            "stream": fit.stream and vars(fit.stream) | {"columns": vars(fit.stream.columns)},
            "starts": [start._asdict() for start in fit.starts],
            "answer": fit.answer and fit.answer._asdict(),
        }
        attributes = {name: value for name, value in vars(self).items() if name.endswith("_")}
        return {"parameters": self.get_params(deep=False), "attributes": attributes, "fit": learnt}

    @classmethod
    def _restored(cls, saved: dict) -> Self:
        estimator, learnt = cls(**saved["parameters"]), saved["fit"]
        estimator.__dict__.update(saved["attributes"])
        if learnt:
            stream = learnt["stream"]
            parts = {
                "sums": [restored(Sums, sums) for sums in learnt["sums"]],
                "stream": stream and restored(Stream, stream | {"columns": Columns(**stream["columns"])}),
                "starts": [_exact.Solution(**start) for start in learnt["starts"]],
                "answer": learnt["answer"] and Answer(**learnt["answer"]),
            }
            estimator._fit = Fit(**learnt | parts)
        return estimator


def _weights(sample_weight: Any, count: int) -> Array:
    if sample_weight is None:
        return np.ones(count)
    weights = checks.floats("sample_weight", np.asarray(sample_weight))
    weights = np.full(count, weights) if weights.ndim == 0 else weights
    if weights.shape != (count,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but there are {count} rows")
    checks.finite("sample_weight", weights)
    checks.number("sample_weight", weights.min())
    return weights

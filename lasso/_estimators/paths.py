"""What the cross-validated estimators share: paths of solutions over folds, and the choice of alpha."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv

from oadm._support import checks
from oadm._support.progress import progress, quiet
from oadm._support.types import Array, Matrix

from .. import _exact
from .base import Estimator
from .parts import Parts
from .state import Answer, Fit, Settings
from .tables import Chunk, Solvable

_SCORES = 2**20  # held at a time
# Shares of the held-out error, by which it falls in a decade of alpha.
_PROMISING_FALL = 0.002  # small, since the error may level off until another column enters
_LARGE_FALL = 0.02  # less is within the noise of any folds, and not worth a warning
_BUMP = 0.05  # of the least error; once the error has risen by more, that was its minimum
_DECADE = 10.0
_MOST_DECADES = 6  # by which the default grid may go on

# The search for the alpha at which Dw = 0.
_RAISE = 100.0
_MOST_RAISES = 20
_BELOW_ITS_BOUND = 0.99  # of alpha; a dual that is nearer may be held by it
_LEAST_START = 1e-12  # of the smallest entry, where nothing is left to fit and the duals are zero


class Path(NamedTuple):
    """The models along the alphas, on the columns that any of them uses."""

    columns: Array
    coefs: Array  #: alphas × models × columns
    intercepts: Array  #: alphas × models

    def whole(self, n: int) -> Array:
        coefs = np.zeros((*self.intercepts.shape, n))
        coefs[..., self.columns] = self.coefs
        return coefs

    def scores(self, X: Matrix | Parts) -> Iterator[tuple[slice, Array]]:
        """Runs of rows, and their scores: rows × alphas × models."""
        X = Parts.of(X).take(self.columns)
        coefs = self.coefs.reshape(self.intercepts.size, -1).T
        height = max(1, _SCORES // self.intercepts.size)
        for start in range(0, X.shape[0], height):
            rows = slice(start, start + height)
            yield rows, (X[rows] @ coefs).reshape(-1, *self.intercepts.shape) + self.intercepts


class Split(NamedTuple):
    """Places among the rows that have weight."""

    train: Array
    test: Array


class Fold(NamedTuple):
    training: Iterable[Solvable]  #: one for each model
    errors: Callable[[Path], Array]  #: the mean on the held-out rows, for each alpha
    weight: float  #: of those rows


class Search(Estimator):
    alphas: Any
    eps: float
    cv: Any
    rule = "min"  # for pickles that are older than it

    _ERRORS: ClassVar[str]  #: what the held-out errors are stored as
    _DEFAULT_GRID: ClassVar[tuple[int, float]]  #: `alphas` and `eps`; any other grid is the user's
    _LEAST_ERROR: ClassVar[float]  #: a share of the null model's held-out error that is as good as none
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    @property
    def alpha_(self) -> float:
        """The alpha that cross-validation chose."""
        return self._answer().extras["alpha"]

    @property
    def alphas_(self) -> Array:
        """The alphas that were tried, from the largest to the smallest."""
        return self._answer().extras["alphas"]

    @property
    def coef_path_(self) -> Array:
        """`coef_` for each of `alphas_`, fitted on all the rows."""
        coefs = self._path().whole(self.n_features_in_)
        return coefs if is_classifier(self) else coefs[:, 0]

    @property
    def intercept_path_(self) -> Array:
        """`intercept_` for each of `alphas_`."""
        return self._path().intercepts if is_classifier(self) else self._path().intercepts[:, 0]

    def _path(self) -> Path:
        extras = self._answer().extras
        if "path" not in extras:
            raise AttributeError("this model was stored without its path; fit it again, or give it more rows")
        return Path(*extras["path"])

    def _curve(self) -> tuple[Array, Array]:
        """For each alpha, the mean held-out error and its standard error."""
        extras = self._answer().extras
        return _summary(extras[self._ERRORS].T, extras.get("fold_weights"))

    def _chosen(self) -> int:
        return int(np.argmax(self.alphas_ == self.alpha_))

    def _settings(self) -> Settings:
        settings = super()._settings()
        if self.rule not in ("min", "1se"):
            raise ValueError(f"rule must be 'min' or '1se', got {self.rule!r}")
        if not 0 < checks.number("eps", self.eps) < 1:
            raise ValueError(f"eps must lie between 0 and 1, got {self.eps}")
        if np.ndim(self.alphas) == 0:
            settings["alphas"] = checks.count("alphas, if it is not a list,", self.alphas)
        else:
            settings["alphas"] = alphas = np.sort(checks.vector("alphas", self.alphas))[::-1]
            if not len(alphas) or alphas[-1] < 0:
                raise ValueError(f"alphas must be one or more non-negative numbers, got {self.alphas!r}")
        return settings

    def _splits(self, given: Chunk, weights: Array, groups: Any, folds: Array | None) -> list[Split]:
        """`cv` indexes the rows as they were given. These index the ones whose `weights` are positive."""
        places = np.where(weights > 0, np.cumsum(weights > 0) - 1, -1)

        def with_weight(rows: Any) -> Array:
            try:
                index = places[np.asarray(rows)] if len(rows) else places[:0]
            except IndexError as error:
                raise ValueError(f"a split of cv must hold indices or a mask of the rows: {error}") from None
            return index[index >= 0]

        if folds is not None:
            splits = [(folds != fold, folds == fold) for fold in range(self.cv)]
        else:
            X = np.empty((len(weights), 0)) if isinstance(given.X, Parts) else given.X
            splits = check_cv(self.cv, given.y, classifier=is_classifier(self)).split(X, given.y, groups)
        return [Split(with_weight(train), with_weight(test)) for train, test in splits]

    def _search(
        self, fit: Fit, whole: Sequence[Solvable], folds: Callable[[], Iterable[Fold]], entries: Array
    ) -> Answer:
        """`entries` is, for each column, the most alpha at which it could matter."""
        alphas = fit.settings["alphas"]
        is_default = (
            not isinstance(alphas, np.ndarray) and (alphas, fit.settings["eps"]) == self._DEFAULT_GRID
        )
        if not isinstance(alphas, np.ndarray):
            alphas = self._alphas(fit, whole, entries, alphas)
        walks = _Walks(whole, folds, fit.settings, self.rule)
        walks.go_on(alphas)
        if is_default:
            self._extend(walks)
        self._warn_of(walks.worst_gap, fit.settings["tol"])

        alpha = float(walks.alphas[walks.best])
        fit.starts = walks.starts
        extras = {
            "alpha": alpha,
            "alphas": walks.alphas,
            "path": tuple(walks.whole.path()),
            "fold_weights": walks.weights,
            self._ERRORS: walks.errors.T,
        }
        return self._solve(fit, whole, alpha)._replace(extras=extras)

    def _extend(self, walks: "_Walks") -> None:
        """Go on, at the same spacing, while the held-out error still falls at the end of the grid."""
        ratio = walks.alphas[-1] / walks.alphas[-2]
        in_a_decade = int(np.ceil(-1 / np.log10(ratio)))
        for _ in range(_MOST_DECADES):
            if walks.last_fall(self._LEAST_ERROR) <= _PROMISING_FALL:
                return
            if not walks.worst_gap <= self.tol:  # the next solves would only be harder
                break
            walks.go_on(walks.alphas[-1] * ratio ** np.arange(1, in_a_decade + 1))
        if walks.last_fall(self._LEAST_ERROR) > _LARGE_FALL:
            warnings.warn(
                f"{type(self).__name__}: the held-out error is still falling at the smallest alpha that was "
                f"tried, {walks.alphas[-1]:.3g}. A smaller one may be better: give alphas, or a smaller eps.",
                ConvergenceWarning,
                stacklevel=6,
            )

    def _alphas(self, fit: Fit, whole: Sequence[Solvable], entries: Array, count: int) -> Array:
        structure = _exact.Structure.of(fit.form.D, len(entries))
        eps = fit.settings["eps"]
        if not structure.m or not entries.any():
            return np.geomspace(1, eps, count)
        # From each column's alpha to that of each row of D.
        entries = np.where(entries > 0, entries, np.median(entries[entries > 0]))
        entries = entries.max() / np.sqrt(structure.D.power(2) @ (entries.max() / entries) ** 2)

        # Once alpha is large enough for Dw = 0, the duals tell how large was needed.
        alpha = entries.max()
        limits = (fit.settings["tol"], fit.settings["max_iter"])
        for _ in range(_MOST_RAISES):
            alpha *= _RAISE
            largest = max(np.abs(problem.solve(alpha, *limits).duals).max() for problem in whole)
            if largest < _BELOW_ITS_BOUND * alpha:
                break
        largest = max(largest, _LEAST_START * entries.min())
        return np.geomspace(largest, eps * min(largest, entries.min()), count)


class _Walk:
    """Some rows' models along falling alphas. Each is solved from the one before."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._last: dict[int, _exact.Solution] = {}  # by model
        # By model, for each alpha: the support, its values, and the intercept.
        self._found: dict[int, list[tuple[Array, Array, float]]] = {}
        self.worst_gap = 0.0

    def go_on(
        self, problems: Iterable[Solvable], alphas: Array, settings: Settings, keep: int | None = None
    ) -> list[_exact.Solution]:
        """Returns each model's solution at the place `keep` among these alphas, if there is such a place."""
        kept = []
        for model, problem in enumerate(problems):
            solution = self._last.get(model)
            for place, alpha in enumerate(progress(alphas, self._name, delay=1)):
                with quiet():
                    solution = problem.solve(alpha, settings["tol"], settings["max_iter"], solution)
                coef, intercept = problem.coefficients(solution.w)
                support = np.flatnonzero(coef != 0)
                self._found.setdefault(model, []).append((support, coef[support], intercept))
                self.worst_gap = max(self.worst_gap, solution.gap)
                if place == keep:
                    kept.append(solution)
            assert solution is not None
            self._last[model] = solution._replace(slopes=np.zeros(0))
        return kept

    def path(self) -> Path:
        found = list(self._found.values())
        columns = np.unique(np.concatenate([support for own in found for support, _, _ in own]))
        intercepts = np.zeros((len(found[0]), len(found)))
        coefs = np.zeros((*intercepts.shape, len(columns)))
        for model, own in enumerate(found):
            for place, (support, values, intercept) in enumerate(own):
                coefs[place, model, np.searchsorted(columns, support)] = values
                intercepts[place, model] = intercept
        return Path(columns, coefs, intercepts)

    def forget_path(self) -> None:
        self._found.clear()


class _Walks:
    """The walks of the folds and of all rows, with the held-out errors so far.

    A checkpoint replays the solves in this order, so the order is part of its format.
    """

    def __init__(
        self, whole: Sequence[Solvable], folds: Callable[[], Iterable[Fold]], settings: Settings, rule: str
    ) -> None:
        self._whole_problems = whole
        self._folds = folds
        self._settings = settings
        self._rule = rule
        self._of_folds: dict[int, _Walk] = {}
        self.whole = _Walk("all rows")
        self.alphas = np.zeros(0)
        self.errors = np.zeros((0, 0))  #: a row for each fold
        self.weights = np.zeros(0)  #: of each fold's held-out rows
        self.best = 0  #: the place of the chosen alpha
        self.starts: list[_exact.Solution] = []  #: the solutions on all rows at an alpha near that

    @property
    def worst_gap(self) -> float:
        return max(walk.worst_gap for walk in (self.whole, *self._of_folds.values()))

    def go_on(self, alphas: Array) -> None:
        errors = []
        weights = []
        for number, fold in enumerate(self._folds(), start=1):
            walk = self._of_folds.setdefault(number, _Walk(f"fold {number}"))
            walk.go_on(fold.training, alphas, self._settings)
            errors.append(fold.errors(walk.path()))
            weights.append(fold.weight)
            walk.forget_path()
        if not errors:
            raise ValueError("no fold has rows of positive weight on both sides")

        done = len(self.alphas)
        self.alphas = np.append(self.alphas, alphas)
        self.errors = np.hstack([self.errors, errors]) if done else np.array(errors)
        self.weights = np.array(weights)
        self.best = _choice(self.errors, self.weights, self._rule)
        kept = self.whole.go_on(self._whole_problems, alphas, self._settings, keep=self.best - 1 - done)
        self.starts = kept or self.starts

    def last_fall(self, least_error: float) -> float:
        """The share by which the grid's last decade has lowered the least error; 0 if the fall is over.

        A whole decade is judged, since the error may rise a little on its way down. An error below
        `least_error` times the first one leaves nothing to gain.
        """
        means, _ = _summary(self.errors, self.weights)
        least = means.min()
        if least <= least_error * means[0] or means[-1] > (1 + _BUMP) * least:
            return 0.0
        least_before = means[self.alphas >= _DECADE * self.alphas[-1]].min()
        return float(least_before / least - 1)


def _choice(errors: Array, weights: Array, rule: str) -> int:
    """The place of the least mean error; or by "1se" the first within one standard error of it, as glmnet."""
    means, standard_errors = _summary(errors, weights)
    best = int(np.argmin(means))
    if rule == "min":
        return best
    if len(errors) < 2:
        raise ValueError("rule='1se' needs at least two folds")
    return int(np.argmax(means <= means[best] + standard_errors[best]))


def _summary(errors: Array, weights: Array | None) -> tuple[Array, Array]:
    """The means over the folds, which are the rows of `errors`, and their standard errors."""
    means = np.average(errors, 0, weights)
    with np.errstate(over="ignore"):
        variances = np.average((errors - means) ** 2, 0, weights)
    return means, np.sqrt(variances / max(len(errors) - 1, 1))

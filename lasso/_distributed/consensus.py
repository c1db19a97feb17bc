"""Consensus OADM on the client: the z-update, the choice of ρ and η, and when to stop.

The x-updates run beside the shards, in `worker.py`.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg, sparse
from sklearn.base import clone, is_classifier

from oadm import losses
from oadm._linalg import matrices
from oadm._support import checks
from oadm._support.progress import progress
from oadm._support.types import Array, Matrix, Weights

from .. import _exact
from .._estimators import remote
from .._estimators.base import Estimator
from .._estimators.classifier import modelled
from .._estimators.columns import OVERFLOW, Columns
from .._estimators.state import Answer, Fit
from .._estimators.stream import Stream
from .._estimators.sums import Sums
from . import worker
from .cluster import Shards

if TYPE_CHECKING:
    from distributed import Client, Future

_ROUNDS_PER_COLUMN = 50  # about as many as solve a shard's x-update; on a long shard more would be wasted
_LEAST_ROUNDS_CAP = 10_000  # default rounds are capped by the longest shard, or by this if it is more
_SQUARED_ETA = 2.0  # η per column, for the squared loss
_CLASSIFIER_ETA = 0.25  # the same, for the other losses

_SQUARED_FIRST_RHO = 0.5  # ρ before any curvature is measured, for the squared loss
_CLASSIFIER_FIRST_RHO = 0.1  # the same, for the other losses
_REGRESSOR_MOST_RHO = 1.0
_CLASSIFIER_MOST_RHO = 0.25
_LEAST_RHO = 1e-3
_RHO_RISE = 2  # the largest factor by which ρ rises at one anchor
_RHO_FALL = 1.5  # the largest factor by which it falls
_RHO_WINDOW = 3  # ρ follows the least of this many recent curvatures
_RHO_FIXED_AFTER = 100  # curvatures; in the end ρ has to stay put

_LEAST_CURVATURE = 1e-10  # a floor on a measured curvature
_GAP_WINDOW = 5  # the gap's quadratic model takes half the least of this many recent curvatures
_RECENT_PART = 5  # the gap counts what the last fifth of the anchors gained, so it needs five of them

_Z_TOL = 1e-8  # of the exact solver, in the z-update
_Z_MAX_ITER = 1000
_RIDGE = 1e-9  # relative, on the second moments' diagonal: collinear columns must not make R singular


@dataclass(frozen=True, eq=False)
class State:
    """The iterates after a synchronisation, and what has been measured at the anchors so far.

    x, y and `gradients` have a row per shard. The lists have an entry per anchor.
    """

    x: Array
    y: Array
    z: Array
    duals: Array
    rho: float
    anchor: Array
    gradients: Array
    syncs: int = 0
    objectives: list[float] = field(default_factory=list)
    curvatures: list[float] = field(default_factory=list)
    estimate: float = np.inf  #: of the relative gap
    best: Array | None = None  #: the anchor of the lowest objective, as z


class Consensus:
    """Consensus OADM for an estimator's objective, a synchronisation at a time. `fit` runs it to its end.

    The rows are split into shards. With πᵢ each shard's share of the rows and Fᵢ its mean loss, it solves
    this instance of (1), in which alpha and D are the estimator's:

        min Σ πᵢFᵢ(xᵢ) + alpha·‖Dz‖₁   subject to   xᵢ = Rz for every i

    z is the shared model, xᵢ is a shard's copy of it, and R standardises the columns: it is the Cholesky
    factor of their second moments, or for wide or sparse rows a diagonal matrix. Between synchronisations a
    worker plays `sync_every` rounds of (13) on its own rows. `step` then joins them by (14), solved exactly,
    and (15).

    The gradients' variance is reduced as in SVRG. Each fₜ carries a linear term that sums to zero over the
    shard and cancels the gradient noise at a recent z, the anchor, so constant ρ and η converge. Moving the
    anchor to z reads every row, and happens once per pass's worth of rounds.

    Parameters
    ----------
    model : GeneralizedLasso or GeneralizedLassoClassifier
        Its parameters state the objective. It is not changed.
    shards : sequence
        An (X, y) pair for each shard, or with `client` a Dask future of one.
    client : distributed.Client, optional
        The Dask client that holds the futures. Without one, everything runs in this process.
    sync_every : int, optional
        The rounds that a worker plays between two synchronisations. By default up to 50 per column, with a
        new anchor each time.
    rho : float, optional
        ρ > 0. By default it follows the loss's curvature, as measured between anchors.
    label : int
        A classifier fits `classes[label]` against the rest. With two classes, the default gives the
        estimator's own model.

    Attributes
    ----------
    classes : ndarray or None
        The labels, sorted; None for a regressor.

    Examples
    --------
    >>> from oadm import GeneralizedLasso
    >>> X = np.random.default_rng(0).normal(size=(400, 2))
    >>> y = X @ [2.0, -1.0]
    >>> solver = Consensus(GeneralizedLasso(alpha=0.001), [(X[:200], y[:200]), (X[200:], y[200:])])
    >>> for _ in range(50):
    ...     solver.step()
    >>> solver.coef.round(1)
    array([ 2., -1.])
    """

    _state: State
    _held: State | None = None  #: the state that the shards were last left in
    _scales: Weights = 1.0  #: z is the coefficients times these
    _factors: Array | None = None  #: the classes' weights
    _unevenness = 1.0  #: the rows' mean square weight, over their squared mean weight

    def __init__(
        self,
        model: Estimator,
        shards: Sequence["worker.Pair | Future"],
        *,
        client: "Client | None" = None,
        sync_every: int | None = None,
        rho: float | None = None,
        label: int = 1,
    ) -> None:
        if model._described().is_search:
            raise ValueError(
                f"Consensus needs a model with one alpha, but {type(model).__name__} searches for it"
            )
        self._sync_every = None if sync_every is None else checks.count("sync_every", sync_every)
        self._rho = None if rho is None else checks.number("rho", rho, positive=True)
        self._loss = model._loss() if is_classifier(model) else losses.Squared()
        raw = Shards(list(shards), client)
        model = clone(model)
        numbers = range(len(shards))

        # Class weights can depend on the labels of all shards, so those are counted first.
        deal = None
        if is_classifier(model) and model.class_weight is not None:
            counted = raw.gather(worker.count_labels, numbers)
            worker.layout_of(counted)  # raises if the shards' columns differ
            counts = sum((summary.counts for summary in counted if summary.counts), remote.Census())
            deal = remote.Deal.of(model, counts)
            self._factors = deal.factors
            self._unevenness = deal.unevenness

        summaries = raw.gather(worker.describe, [(number, is_classifier(model), deal) for number in numbers])
        self._layout = worker.layout_of(summaries)
        filled = [summary for summary in summaries if summary.rows]
        self._sizes = np.array([summary.rows for summary in summaries])
        self._checksums = np.array([summary.checksum for summary in summaries])
        weights = np.array([summary.columns.weight if summary.columns else 0 for summary in summaries])
        self._shares = weights / weights.sum()

        model.n_features_in_ = self._layout.width
        self._settings = model._settings()
        self._structure = model._structure(self._settings)
        self._intercept = model.fit_intercept
        self.classes: Array | None = None
        if is_classifier(model):
            if deal is None:
                model._set_classes(np.concatenate([np.asarray(summary.classes) for summary in filled]))
            self.classes = model.classes_

        # Every shard is standardised by the statistics of all the rows.
        self._columns = Columns.empty(self._layout.width)
        for columns in filter(None, (summary.columns for summary in filled)):
            self._columns = self._columns.merged(columns, self._intercept)
        self._origin = self._columns.origin
        self._R = _metric(filled, self._columns)
        message = self._origin, self._intercept, self._R, self.classes, deal
        self._shards = raw.map(worker.standardise, [(number, *message) for number in numbers])
        if model.standardize:
            self._scales = self._columns.scales()
            self._R = self._R @ matrices.diagonal_matrix(np.append(1 / self._scales, 1.0))
        self._task = _exact.Task(losses.Squared(), self._R, np.zeros(self._structure.n), self._structure, 1.0)
        self._begin(label)

    @property
    def syncs(self) -> int:
        """The number of synchronisations so far, which is that of the calls of `step`."""
        return self._state.syncs

    @property
    def coef(self) -> Array:
        """The coefficients of the shared model z, in the units of your columns."""
        return self._state.z[:-1] / self._scales + 0.0

    @property
    def intercept(self) -> float:
        """The intercept of the shared model; 0 without `fit_intercept`."""
        return float(self._state.z[-1] - self._origin @ self.coef) if self._intercept else 0.0

    @property
    def residual(self) -> float:
        """The primal residual √(Σπᵢ‖xᵢ − Rz‖²): how far the shards' predictions are from agreeing."""
        residuals = self._state.x - self._R @ self._state.z
        return float(np.sqrt(self._shares @ np.sum(residuals**2, axis=1)))

    @property
    def estimated_gap(self) -> float:
        """An estimate of objective/optimum − 1, by a quadratic model at the last anchor. Not a bound.

        It is infinite until there have been five anchors.
        """
        return self._state.estimate

    def step(self) -> None:
        """One synchronisation, or communication round: the workers' rounds of (13), then (14) and (15)."""
        old = self._state
        rho = old.rho
        agreed = self._R @ old.z
        rounds, is_anchoring = self._schedule(old)
        message = worker.Round(
            loss=self._loss,
            label=self._label,
            rounds=rounds,
            sync=old.syncs,
            number=0,  # `_replies` fills in each shard's
            rho=rho,
            eta=self._eta(old),
            agreed=agreed,
            is_anchoring=is_anchoring,
        )
        xs, gradients, mean_losses = zip(*self._replies(message, old), strict=True)

        x = np.array(xs)  # (13)
        z, duals = self._z_update(self._shares @ (x + old.y / rho), rho, old)  # (14)
        y = old.y + rho * (x - self._R @ z)  # (15)
        new = replace(old, x=x, y=y, z=z, duals=duals, syncs=old.syncs + 1)
        if is_anchoring:
            new = replace(new, anchor=agreed, gradients=np.array(gradients))
            new = self._measured_at_anchor(old, new, self._shares @ mean_losses)
        self._state = new
        self._held = new

    def _schedule(self, state: State) -> tuple[int, bool]:
        """The rounds that each worker plays next, and whether the anchor moves first."""
        longest = int(self._sizes.max())
        if self._sync_every is None:
            return min(_ROUNDS_PER_COLUMN * len(state.z), max(longest, _LEAST_ROUNDS_CAP)), True
        syncs_per_pass = (longest + self._sync_every - 1) // self._sync_every
        return self._sync_every, state.syncs % syncs_per_pass == 0

    def _eta(self, state: State) -> float:
        """An η that keeps a step's noise below what the step removes. A standardised row has ‖a‖² = n."""
        per_column = _SQUARED_ETA if isinstance(self._loss, losses.Squared) else _CLASSIFIER_ETA
        eta = len(state.z) * per_column * self._unevenness
        if not self._loss._smooth:  # a kink leaves noise that only a shrinking step removes
            eta *= 1 + state.syncs / 2
        return eta

    def _replies(self, message: worker.Round, state: State) -> list[worker.Reply]:
        """Each shard's reply to `message`.

        Shards keep their own xᵢ and yᵢ. The copies here go only to those that lack them.
        """
        messages = [message._replace(number=number) for number in range(len(self._sizes))]
        replies: list = [None] * len(messages)
        if self._held is state:
            replies = self._shards.gather(worker.play, messages)
        lost = [i for i, reply in enumerate(replies) if reply is None]
        if lost:
            copies = (worker.Local(state.x[i], state.y[i], state.anchor, state.gradients[i]) for i in lost)
            messages = [messages[i]._replace(local=copy) for i, copy in zip(lost, copies, strict=True)]
            late_replies = self._shards.only(lost).gather(worker.play, messages)
            for i, reply in zip(lost, late_replies, strict=True):
                replies[i] = reply
        return replies

    def _begin(self, label: int) -> None:
        """Start from zero, on the model of this class."""
        self._label = None if self.classes is None else checks.count("label", label, least=0)
        if self.classes is not None and label >= len(self.classes):
            raise ValueError(f"label must be below the {len(self.classes)} classes, got {label}")
        first_rho = _SQUARED_FIRST_RHO if isinstance(self._loss, losses.Squared) else _CLASSIFIER_FIRST_RHO
        n = self._structure.n
        zero_per_shard = np.zeros((len(self._sizes), n))
        self._state = State(
            x=zero_per_shard,
            y=zero_per_shard,
            z=np.zeros(n),
            duals=np.zeros(self._structure.m),
            rho=self._rho or first_rho,
            anchor=np.zeros(n),
            gradients=zero_per_shard,
        )

    def _z_update(self, target: Array, rho: float, state: State) -> tuple[Array, Array]:
        """argmin α‖Dz‖₁ + (ρ/2)‖Rz − target‖², and its duals."""
        if not np.isfinite(target).all():
            raise ValueError(OVERFLOW)
        task = replace(self._task, targets=target, alpha=self._settings["alpha"] / rho)
        if self._structure.is_lasso and sparse.issparse(self._R):
            # A sparse R is diagonal, so this is soft thresholding.
            scales = self._R.diagonal()
            thresholds = task.alpha * self._structure.column_sizes / scales
            return (target - np.clip(target, -thresholds, thresholds)) / scales, state.duals
        task.equations = self._task.equations
        start = _exact.Solution.guess(state.z, state.duals / rho)
        solution = _exact.solve(task, _Z_TOL, _Z_MAX_ITER, start)
        duals = rho * solution.duals if task.alpha else state.duals
        return solution.w, duals

    def _penalty(self, z: Array) -> float:
        return self._settings["alpha"] * np.abs(self._structure.D @ z).sum()

    def _measured_at_anchor(self, old: State, new: State, mean_loss: float) -> State:
        """The state with its objective, curvature and gap measured at the new anchor, which is old.z."""
        objective = float(mean_loss + self._penalty(old.z))
        objectives = [*old.objectives, objective]
        best = old.z if objective <= min(objectives) else old.best
        new = replace(new, objectives=objectives, best=best)

        # The curvature is that of the secant between the last two anchors.
        gradient = self._shares @ new.gradients
        step = new.anchor - old.anchor
        slope_change = step @ (gradient - self._shares @ old.gradients)
        if slope_change > 0:
            curvature = max(float(slope_change / (step @ step)), _LEAST_CURVATURE)
            curvatures = [*old.curvatures, curvature]
            new = replace(new, curvatures=curvatures, rho=self._next_rho(old.rho, curvatures))
        return replace(new, estimate=self._estimate_gap(old, new, gradient))

    def _next_rho(self, rho: float, curvatures: list[float]) -> float:
        """The smallest of the recent curvatures, within a factor of `rho`. A ρ that the user gave stays."""
        if self._rho is not None or len(curvatures) >= _RHO_FIXED_AFTER:
            return rho
        ceiling = _REGRESSOR_MOST_RHO if self.classes is None else _CLASSIFIER_MOST_RHO
        highest = min(_RHO_RISE * rho, ceiling)
        lowest = max(rho / _RHO_FALL, _LEAST_RHO)
        return float(np.clip(min(curvatures[-_RHO_WINDOW:]), lowest, highest))

    def _estimate_gap(self, old: State, new: State, gradient: Array) -> float:
        """The relative decrease that a proximal gradient step from the new anchor predicts."""
        curvature = min(new.curvatures[-_GAP_WINDOW:], default=old.rho) / 2
        z, _ = self._z_update(new.anchor - gradient / curvature, curvature, old)
        step = self._R @ z - new.anchor
        predicted = self._penalty(old.z) - self._penalty(z) - gradient @ step - curvature / 2 * step @ step

        # The model can miss a flat direction, so what the last rounds still gained counts too.
        objectives = new.objectives
        recent = len(objectives) // _RECENT_PART
        gained = objectives[-1 - recent] - min(objectives) if recent else np.inf
        size = max(objectives[-1], _exact.FLOOR * objectives[0]) or 1.0
        return float(max(predicted, gained) / size)


class EveryClass(Consensus):
    """Consensus run to its end, for each class in turn, as `distributed.fit` needs it."""

    @property
    def names(self) -> list[str] | None:
        """The names of the shards' columns."""
        return self._layout.names

    def fingerprint(self) -> str:
        """A hash of the data and settings, which tells this run's checkpoint from any other's."""
        D = self._structure.D
        scales = np.append(self._origin, self._R.diagonal()).astype(np.float32)
        arrays = [self._sizes, self._checksums, D.data, D.indices.astype(int), scales]
        if self._factors is not None:
            arrays.append(self._factors)
        settings = (
            self._settings["alpha"],
            self._loss,
            self._intercept,
            self._sync_every,
            self._rho,
            self.classes,
        )
        content = b"".join(array.tobytes() for array in arrays) + repr(settings).encode()
        return hashlib.sha256(content).hexdigest()

    def solve(
        self, states: list[State], tol: float, max_syncs: int, save: Callable[[list[State]], None]
    ) -> list[State]:
        """The last state of each model. It goes on from `states`, and calls `save` after each round."""
        labels = [1] if self.classes is None else modelled(len(self.classes)).tolist()
        for place, label in enumerate(labels):
            self._begin(label)
            if place == len(states):
                states.append(self._state)
            self._state = states[place]
            with progress(None, "synchronisations", initial=self.syncs) as bar:
                while self.syncs < max_syncs and not self.estimated_gap <= tol:
                    self.step()
                    states[place] = self._state
                    save(states)
                    bar.set_postfix_str(f"estimated gap {self.estimated_gap:.1e}, aim {tol:g}", refresh=False)
                    bar.update()
        return states

    def teach(self, model: Estimator, fit: Fit, states: list[State]) -> None:
        """Fill in the answer, and a stream that `partial_fit` can go on from."""
        best = np.array([state.best for state in states])
        coef = best[:, :-1] / self._scales + 0.0
        intercept = np.zeros(len(states))
        if self._intercept:
            intercept = best[:, -1] - coef @ self._origin
        fit.rows = int(self._sizes.sum())
        syncs = max(state.syncs for state in states)
        fit.answer = Answer(coef, intercept, np.inf, syncs, extras={})
        fit.starts = [_exact.Solution.guess(state.z, state.duals) for state in states]
        stream = Stream.empty(self._loss, self._intercept, self._structure, len(coef))
        fit.stream = model._stream_at_answer(fit, stream, self._columns, self._unevenness)
        fit.starts = []
        fit.class_weights = self._factors
        if self.classes is not None:
            model.classes_ = self.classes


def _metric(summaries: list[worker.Summary], columns: Columns) -> Matrix:
    """R: the root of the columns' second moments, or for wide or sparse rows of their diagonal."""
    squares = columns.curvatures()
    if any(summary.sums is None for summary in summaries):
        return matrices.diagonal_matrix(np.sqrt(squares))
    total = reduce(Sums.merged, (summary.sums[0] for summary in summaries if summary.sums))
    covariance = total.scatter[:-1, :-1] / total.weight
    moments = linalg.block_diag(covariance + np.outer(columns.mean, columns.mean), 0)
    np.fill_diagonal(moments, squares * (1 + _RIDGE))
    return linalg.cholesky(moments)

"""From Dask collections to a fitted estimator."""

import hashlib
import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning

from oadm import _storage as archive
from oadm._support import checks
from oadm._support.progress import progress

from .._estimators import methods, remote, storage
from .._estimators.base import Estimator, learn
from .._estimators.classifier import Classifier
from .._estimators.methods import Method, Place
from .._estimators.passes import Journal
from .._estimators.state import Fit
from .._estimators.sums import Sums
from .._exact import Solution
from . import blocks, worker
from .cluster import Shards, connect
from .consensus import EveryClass, State
from .newton import Cluster

if TYPE_CHECKING:
    from dask.delayed import Delayed
    from distributed import Client

Model = TypeVar("Model", bound=Estimator)
Checkpoint = str | os.PathLike[str] | None

_CONSENSUS_TOL = 1e-4  # for the estimated gap, which leaves a tenfold margin on the 1e-3 that is promised
_SHARDS_PER_THREAD = 4  # that are summed at a time: enough to keep the workers busy


class OtherRun(ValueError):
    """A checkpoint is of other data or settings."""


def fit(
    model: Model,
    X: Any,
    y: Any = None,
    *,
    client: "Client | str | None" = None,
    sync_every: int | None = None,
    max_syncs: int = 1000,
    checkpoint: Checkpoint = None,
) -> Model:
    """Fit an estimator of oadm on a Dask cluster, to rows that are split into blocks, or shards.

    Where `partial_fit` would keep running sums (by default, the squared loss on up to 4,096 columns), the
    shards' sums are merged, and the answer is that of the estimator's own `fit`. The logistic loss on up to
    4,096 columns gets that answer too, by a Newton step at each synchronisation, which is one exchange with
    the workers. For the rest it runs `Consensus` to an estimated gap of 1e-4, or of the model's `tol` if that
    is larger. Only the first two methods can cross-validate.

    Parameters
    ----------
    model : estimator
        `GeneralizedLasso`, `GeneralizedLassoClassifier`, or the CV form of either. It is fitted in place.
    X : Dask array or DataFrame, or list
        The rows, of which each block is a shard; or a list of delayed (X, y) pairs.
    y : Dask array or Series, optional
        The targets or labels. Leave it out for a list of pairs.
    client : distributed.Client or str, optional
        A Dask client or a scheduler's address. Without one, the active client is used, or else a cluster on
        127.0.0.1 is started and closed.
    sync_every : int, optional
        As in `Consensus`. If it is given, `Consensus` runs in place of the Newton steps. Where running sums
        are merged it has no effect, and gets a warning.
    max_syncs : int
        The most synchronisations for a model. It warns if they do not suffice.
    checkpoint : str or path, optional
        A file for the progress so far. A run that is interrupted resumes from it, and it is removed once the
        fit is done.

    Returns
    -------
    estimator
        `model`, fitted.
    """
    if not isinstance(model, Estimator):
        raise ValueError(f"model must be an estimator of oadm, got {type(model).__name__}")
    max_syncs = checks.count("max_syncs", max_syncs)
    source = _ClusterSource(X, y, client, sync_every, max_syncs, checkpoint)
    with source.connection:
        learn(model, source)
    if checkpoint is not None and source.is_done:
        Path(checkpoint).unlink(missing_ok=True)
    return model


@dataclass
class _ClusterSource:
    """Rows on a Dask cluster, as a source for `learn`."""

    X: Any
    y: Any
    given_client: "Client | str | None"
    sync_every: int | None
    max_syncs: int
    checkpoint: Checkpoint
    connection: ExitStack = field(default_factory=ExitStack)  #: it closes a cluster that was started here
    is_done: bool = True  #: whether every solve converged, so that the checkpoint is of no more use
    goes_on = False

    def describe(self, model: Estimator) -> methods.Rows:
        """Connect to the cluster, and find out what the choice of a method depends on."""
        self._client = self.connection.enter_context(connect(self.given_client))
        self._shards, width = blocks.pairs(self.X, self.y, self._client)
        if width is None:
            first = Shards(self._client.compute(self._shards[:1]), self._client)
            width = first.gather(_width, [0])[0]
        model.n_features_in_ = width
        is_resumed_consensus = is_classifier(model) and _is_of_consensus(self.checkpoint)
        wants_consensus = self.sync_every is not None or is_resumed_consensus
        return methods.Rows(Place.CLUSTER, width, wants_consensus=wants_consensus)

    def teach(self, model: Estimator, fit: Fit, method: Method) -> None:
        """Fill in `fit` by this method. Each method returns the columns' names, if they have any."""
        if method is Method.SUMS:
            if self.sync_every is not None:
                warnings.warn(
                    "sync_every has no effect, since this model is fitted exactly by merging running sums",
                    stacklevel=2,
                )
            names = _merge_sums(model, fit, self._shards, self._client, self.checkpoint)
            fit.answer = model._solve_seen(fit)
        elif method is Method.NEWTON_PASSES:
            names = self._by_newton(cast(Classifier, model), fit)
        else:
            names = self._by_consensus(model, fit)
        if names is not None:
            model.feature_names_in_ = np.array(names, dtype=object)

    def _by_newton(self, model: Classifier, fit: Fit) -> list[str] | None:
        futures = self._client.compute(self._shards)
        rows = Cluster(model, Shards(futures, self._client))
        saved, save = _checkpoint(self.checkpoint, rows.fingerprint)
        saved = saved or {"solved": [], "point": None}
        journal = Journal(
            solved=[Solution(*solution) for solution in saved["solved"]],
            point=saved["point"],
            save=lambda journal: save({"solved": journal.solved, "point": journal.point}),
            most_passes=self.max_syncs,
        )
        remote.teach(model, fit, rows, rows.deal, journal)
        self.is_done = journal.is_whole
        return rows.layout.names

    def _by_consensus(self, model: Estimator, fit: Fit) -> list[str] | None:
        futures = self._client.compute(self._shards)
        solver = EveryClass(model, futures, client=self._client, sync_every=self.sync_every)
        saved, save = _checkpoint(self.checkpoint, solver.fingerprint())
        tol = max(model.tol, _CONSENSUS_TOL)

        def save_states(states: list[State]) -> None:
            save([storage.consensus_to_dict(state) for state in states])

        resumed = [storage.consensus_from_dict(state, State) for state in saved or []]
        states = solver.solve(resumed, tol, self.max_syncs, save_states)
        worst = max(state.estimate for state in states)
        self.is_done = worst <= tol
        if not self.is_done:
            warnings.warn(
                f"consensus did not converge in {self.max_syncs} synchronisations: its estimated gap is "
                f"{worst:.1e}. Raise max_syncs or sync_every; with a checkpoint it goes on from here.",
                ConvergenceWarning,
                stacklevel=5,
            )
        solver.teach(model, fit, states)
        return solver.names


def _width(shard: worker.Pair, number: int) -> int:
    X, _ = shard
    return np.shape(X)[-1]


def _merge_sums(
    model: Estimator, learnt: Fit, shards: list["Delayed"], client: "Client", checkpoint: Checkpoint
) -> list[str] | None:
    """Merge the shards' running sums into `learnt`, and return the columns' names.

    They are merged in order, a few at a time, so that neither result nor memory depends on timing.
    """
    identity = ([shard.key for shard in shards], type(model).__name__, getattr(model, "cv", None))
    fingerprint = hashlib.sha256(repr(identity).encode()).hexdigest()
    saved, save = _checkpoint(checkpoint, fingerprint)
    saved = saved or {"done": 0, "rows": 0, "names": None, "sums": []}
    learnt.sums = list(map(storage.sums_from_dict, saved["sums"]))
    learnt.rows = saved["rows"]
    names = saved["names"]

    threads = max(1, sum(client.nthreads().values()))
    window = _SHARDS_PER_THREAD * threads
    blank = clone(model)
    with progress(None, "shards", total=len(shards), initial=saved["done"]) as bar:
        for start in range(saved["done"], len(shards), window):
            numbers = range(start, min(start + window, len(shards)))
            loaded = Shards(client.compute(shards[start : numbers.stop]), client)
            summaries = loaded.gather(worker.running_sums, [(number, blank) for number in numbers])
            for number, summary in enumerate(summaries, start):
                if not summary.sums:
                    continue
                if summary.width != model.n_features_in_ or (learnt.rows and summary.names != names):
                    raise ValueError(f"shard {number} has other columns than the first")
                _add_shard(learnt, summary.sums, summary.rows)
                names = summary.names
            sums = list(map(storage.sums_to_dict, learnt.sums))
            save({"done": numbers.stop, "rows": learnt.rows, "names": names, "sums": sums})
            bar.update(len(numbers))
    if not learnt.rows:
        raise ValueError("there are no rows in any shard")
    return names


def _add_shard(learnt: Fit, sums: list[Sums], rows: int) -> None:
    """Add one shard's sums, which have an entry per fold."""
    # Rows go to the folds in turn, but each shard starts at fold 0. So rotate its folds past the rows so far.
    shift = -learnt.rows % len(sums)
    rotated = sums[shift:] + sums[:shift]
    if learnt.rows:
        learnt.sums = list(map(Sums.merged, learnt.sums, rotated))
    else:
        learnt.sums = rotated
    learnt.rows += rows


def _is_of_consensus(checkpoint: Checkpoint) -> bool:
    """Whether a consensus run left this checkpoint. Such a run goes on as it began."""
    if checkpoint is None or not Path(checkpoint).exists():
        return False
    saved = archive.read(checkpoint, "oadm-checkpoint")
    return isinstance(saved["progress"], list)  # the other methods save a dict


def _checkpoint(path: Checkpoint, fingerprint: str) -> tuple[Any, Callable[[object], None]]:
    """What an earlier run of the same fit left, and a function that saves this run's progress."""

    def save(content: object) -> None:
        if path is not None:
            archive.write({"fingerprint": fingerprint, "progress": content}, path, "oadm-checkpoint")

    if path is None or not Path(path).exists():
        return None, save
    saved = archive.read(path, "oadm-checkpoint")
    if saved["fingerprint"] != fingerprint:
        raise OtherRun(f"the checkpoint {path} is of other data or settings; remove it, or name another")
    return saved["progress"], save

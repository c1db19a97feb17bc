"""What runs beside a shard. Each function takes the shard and a small message, and answers with another."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from sklearn.base import clone
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_X_y

from oadm import losses
from oadm._support import checks
from oadm._support.types import Array, Matrix

from .._estimators import remote
from .._estimators.base import Estimator
from .._estimators.columns import Columns, design
from .._estimators.passes import Labelled
from .._estimators.sums import Sums
from .._estimators.sweep import Terms, sweep
from .._estimators.tables import Chunk

WHITEN_UP_TO = 1000  # dense columns
_BLOCK = 2**20  # numbers that a pass copies at a time

Pair = tuple[Any, Any]  # a shard's X and y, as the user gave them


class Summary(NamedTuple):
    rows: int
    width: int
    names: list[str] | None
    classes: Array | None = None
    checksum: int = 0  #: of the targets
    columns: Columns | None = None
    sums: list[Sums] | None = None
    counts: remote.Census | None = None


class Local(NamedTuple):
    """What a shard keeps between synchronisations."""

    x: Array
    y: Array
    anchor: Array
    gradient: Array  #: of the shard's mean loss at the anchor
    owed: float = 0.0  #: the ρ of a y-update (15) that still waits for its z


class Shard(NamedTuple):
    rows: Matrix
    targets: Array
    kept: dict[tuple[int | None, int], Local]  #: by the label and synchronisation that it is for
    weights: Array | None = None  #: with a mean of 1; None if they are all 1


class Round(NamedTuple):
    """One worker's instructions between two synchronisations."""

    loss: losses.Loss
    label: int | None  #: the class that counts as +1
    rounds: int
    sync: int
    number: int  #: of the shard
    rho: float
    eta: float
    agreed: Array  #: Rz
    is_anchoring: bool
    local: Local | None = None  #: for a shard that has none: at the start, or after its worker's death


class Reply(NamedTuple):
    x: Array
    gradient: Array | None  #: at a new anchor
    value: float  #: the mean loss there


def running_sums(shard: Pair, message: tuple[int, Estimator]) -> Summary:
    number, model = message
    X, y, summary = _checked(shard, number, labelled=False)
    if not summary.rows:
        return summary
    return summary._replace(sums=[sums.folded() for sums in clone(model).partial_fit(X, y)._fit.sums])


def layout_of(summaries: list[Summary]) -> Summary:
    """The first shard with rows, once the others are known to have the same columns."""
    filled = [(number, summary) for number, summary in enumerate(summaries) if summary.rows]
    if not filled:
        raise ValueError("there are no rows in any shard")
    first, layout = filled[0]
    for number, summary in filled:
        if (summary.width, summary.names) != (layout.width, layout.names):
            raise ValueError(f"shard {number} has other columns than shard {first}")
    return layout


def count_labels(shard: Pair, number: int) -> Summary:
    X, y, summary = _checked(shard, number, labelled=True)
    if not summary.rows:
        return summary
    content = np.unique(y, return_inverse=True)[1].tobytes() + X.sum(axis=0).astype(np.float32).tobytes()
    return summary._replace(counts=remote.census(y), checksum=zlib.crc32(content))


def labelled(shard: Pair, message: tuple[int, remote.Deal, remote.Census]) -> list[Labelled]:
    number, deal, before = message
    X, y, summary = _checked(shard, number, labelled=True)
    if not summary.rows:
        return []
    height = max(_BLOCK * len(y) // max(X.size, 1), 2 * summary.width)
    whole = Chunk(X, y, np.ones(len(y)))
    blocks = (whole.at(slice(start, start + height)) for start in range(0, len(y), height))
    return list(deal.labelled(blocks, before))


def describe(shard: Pair, message: tuple[int, bool, remote.Deal | None]) -> Summary:
    number, is_labelled, deal = message
    X, y, summary = _checked(shard, number, is_labelled)
    classes, codes = np.unique(y, return_inverse=True) if is_labelled else (None, y)
    X, y, weights = _weighted(X, y, deal)
    if not len(y):
        return summary._replace(rows=0)
    if not sparse.issparse(X) and summary.width <= WHITEN_UP_TO:
        sums = Sums(summary.width).plus(X, 0 * weights, weights).folded()
        parts = sums.origin, sums.mean, sums.scatter.diagonal(), np.full(summary.width + 1, sums.weight)
        columns = Columns(len(y), sums.weight, *(part[:-1] for part in parts))
        summary = summary._replace(sums=[sums], columns=columns)
    else:
        summary = summary._replace(columns=Columns.of(X, weights))
    return summary._replace(rows=len(y), classes=classes, checksum=zlib.crc32(codes.tobytes()))


def standardise(
    shard: Pair, message: tuple[int, Array, bool, Matrix, Array | None, remote.Deal | None]
) -> Shard:
    """The rows in the coordinates v = Rw, and labels as their place among the classes."""
    number, origin, intercept, R, classes, deal = message
    X, y, weights = _weighted(*_checked(shard, number, classes is not None)[:2], deal)
    if not len(y):
        return Shard(np.empty((0, R.shape[0])), np.empty(0), {})
    if sparse.issparse(R):
        rows = design(X, origin, intercept, 1 / R.diagonal())
    else:
        rows = design(X, origin, intercept)
        inverse = linalg.lapack.dtrtri(R)[0]  # multiplying is twice as fast as solving
        rows = linalg.blas.dtrmm(1.0, inverse, rows.T, trans_a=1, overwrite_b=True).T
    return Shard(rows, y if classes is None else np.searchsorted(classes, y), {}, weights / weights.mean())


def _weighted(X: Matrix, y: Array, deal: remote.Deal | None) -> Chunk:
    """The rows whose class has any weight."""
    if deal is None or not len(y):
        return Chunk(X, y, np.ones(len(y)))
    chunk = Chunk(X, y, deal.factors[np.searchsorted(deal.classes, y)])
    return chunk if chunk.weights.all() else chunk.at(chunk.weights > 0)


def play(shard: Shard, message: Round) -> Reply | None:
    """Finish (15) with the new z, then play the rounds of (13). None asks for the shard's `Local`."""
    local = message.local or shard.kept.get((message.label, message.sync))
    if local is None:
        return None
    local = local._replace(y=local.y + local.owed * (local.x - message.agreed), owed=message.rho)
    if message.is_anchoring:
        local = local._replace(anchor=message.agreed)
    value = 0.0
    if len(shard.targets):
        local, value = _played(shard, local, message)
    shard.kept.clear()
    shard.kept[message.label, message.sync + 1] = local
    return Reply(local.x, local.gradient if message.is_anchoring else None, value)


def _played(shard: Shard, local: Local, message: Round) -> tuple[Local, float]:
    rows, targets = shard.rows, shard.targets
    weights = np.ones(len(targets)) if shard.weights is None else shard.weights
    if message.label is not None:
        targets = np.where(targets == message.label, 1.0, -1.0)
    rng, loss, rho = np.random.default_rng((message.sync, message.number)), message.loss, message.rho
    order = np.concatenate([rng.permutation(len(targets)) for _ in range(-(-message.rounds // len(targets)))])
    order, gradient, value, tilts = order[: message.rounds], local.gradient, 0.0, None
    if message.is_anchoring:
        predictions = rows @ local.anchor
        tilts = loss.slope(predictions, targets)
        gradient = (weights * tilts) @ rows / len(targets)
        value = float(np.mean(weights * loss.value(predictions, targets)))
    if len(order) < len(targets) / 2:
        rows, targets, weights = Chunk(rows, targets, weights).at(order)
        order, tilts = np.arange(len(order)), None
    if tilts is None:
        tilts = loss.slope(rows @ local.anchor, targets)

    centre, step = message.agreed - local.y / rho - gradient / rho, 1 / (rho + message.eta)
    v, terms = local.x - centre, Terms(loss._kind, targets, weights, rows @ centre, tilts)
    sweep(rows, terms, order, step, v, keep=step * message.eta)
    return local._replace(x=centre + v, gradient=gradient), value


def _checked(shard: Pair, number: int, labelled: bool) -> tuple[Matrix, Array, Summary]:
    X, y = shard
    X = X.to_scipy_sparse() if hasattr(X, "to_scipy_sparse") else X
    names = list(X.columns) if all(isinstance(name, str) for name in getattr(X, "columns", [0])) else None
    if not np.shape(X)[0] and not len(y):
        return X, y, Summary(0, np.shape(X)[-1], names)
    try:
        checks.sparse_structure("X", X)  # before scikit-learn converts it
        X, y = check_X_y(X, y, accept_sparse="csr", dtype=[np.float64, np.float32], y_numeric=not labelled)
        if labelled:
            check_classification_targets(y)
    except (ValueError, TypeError) as error:
        raise ValueError(f"shard {number}: {str(error).splitlines()[0]}") from None
    X, _ = checks.stream(X, np.zeros(len(y)))
    return X, y if labelled else checks.vector("y", y), Summary(len(y), X.shape[1], names)

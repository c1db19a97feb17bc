"""What runs beside a shard. Each function takes the shard and a small message, and answers with another."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from sklearn.base import clone, is_classifier
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_X_y

from oadm import _checks, losses
from oadm._checks import Array, Matrix
from oadm._estimators import tables
from oadm._estimators.columns import Columns, design
from oadm._estimators.sums import Sums
from oadm._kernels.sweep import sweep

WHITEN_UP_TO = 1000  # dense columns


class Summary(NamedTuple):
    rows: int
    width: int
    names: list[str] | None
    classes: Any = None
    checksum: int = 0  #: of the targets
    columns: Any = None
    sums: Any = None  #: a list of `Sums`, or None


class Round(NamedTuple):
    """One worker's instructions between two synchronisations."""

    loss: losses.Loss
    label: int | None  #: the class that counts as +1
    rounds: int
    seed: tuple[int, ...]
    rho: float
    eta: float
    x: Array
    wanted: Array  #: Rz − y/ρ
    anchor: Array
    gradient: Array | None  #: of the shard's mean loss at the anchor, if known


def running_sums(shard: Any, message: tuple[int, Any]) -> Summary:
    number, model = message
    X, y, summary = _checked(shard, number, labelled=False)
    if not summary.rows:
        return summary
    return summary._replace(sums=[sums.folded() for sums in clone(model).partial_fit(X, y)._fit.sums])


def describe(shard: Any, message: tuple[int, Any]) -> Summary:
    number, model = message
    X, y, summary = _checked(shard, number, is_classifier(model))
    if not summary.rows:
        return summary
    ones = np.ones(len(y))
    if not sparse.issparse(X) and summary.width <= WHITEN_UP_TO:
        sums = Sums(summary.width).plus(X, 0 * ones, ones).folded()
        parts = sums.origin, sums.mean, sums.scatter.diagonal(), np.full(summary.width + 1, sums.weight)
        summary = summary._replace(
            sums=[sums], columns=Columns(len(y), sums.weight, *(part[:-1] for part in parts))
        )
    else:
        summary = summary._replace(columns=Columns.of(X, ones))
    classes, codes = np.unique(y, return_inverse=True) if is_classifier(model) else (None, y)
    return summary._replace(classes=classes, checksum=zlib.crc32(codes.tobytes()))


def standardise(shard: Any, message: tuple[int, Array, bool, Matrix, Any]) -> tuple[Matrix, Array]:
    """The rows in the coordinates v = Rw, and labels as their place among the classes."""
    number, origin, intercept, R, classes = message
    X, y, summary = _checked(shard, number, classes is not None)
    if not summary.rows:
        return np.empty((0, R.shape[0])), np.empty(0)
    if sparse.issparse(R):
        rows = design(X, origin, intercept, 1 / R.diagonal())
    else:
        rows = design(X, origin, intercept, np.ones(len(R)))
        inverse = linalg.lapack.dtrtri(R)[0]  # multiplying is twice as fast as solving
        rows = linalg.blas.dtrmm(1.0, inverse, rows.T, trans_a=1, overwrite_b=True).T
    return rows, y if classes is None else np.searchsorted(classes, y)


def play(shard: tuple[Matrix, Array], message: Round) -> tuple[Array, Array, float | None]:
    """The shard's x after its rounds, and at the anchor its mean loss's gradient and, if new, value."""
    rows, targets = shard
    if not len(targets):
        return message.x, np.zeros_like(message.x), 0.0
    if message.label is not None:
        targets = np.where(targets == message.label, 1.0, -1.0)
    rng, loss = np.random.default_rng(message.seed), message.loss
    order = np.concatenate([rng.permutation(len(targets)) for _ in range(-(-message.rounds // len(targets)))])
    order, gradient, value, tilts = order[: message.rounds], message.gradient, None, None
    if gradient is None:
        predictions = rows @ message.anchor
        tilts = loss.slope(predictions, targets)
        gradient, value = tilts @ rows / len(targets), float(loss.value(predictions, targets).mean())
    if len(order) < len(targets) / 2:
        rows, targets, order, tilts = rows[order], targets[order], np.arange(len(order)), None
    if tilts is None:
        tilts = loss.slope(rows @ message.anchor, targets)

    centre, step = message.wanted - gradient / message.rho, 1 / (message.rho + message.eta)
    v, constant = message.x - centre, np.ones(len(order))
    terms = loss._kind, 0.0, targets, np.ones(len(targets)), rows @ centre, tilts, np.empty(len(targets))
    sweep(*tables.kernel_rows(rows), terms, order, step * constant, step * message.eta * constant, v)
    return centre + v, gradient, value


def _checked(shard: Any, number: int, labelled: bool) -> tuple[Matrix, Array, Summary]:
    X, y = shard
    X = X.to_scipy_sparse() if hasattr(X, "to_scipy_sparse") else X
    names = list(X.columns) if all(isinstance(name, str) for name in getattr(X, "columns", [0])) else None
    if not np.shape(X)[0] and not len(y):
        return X, y, Summary(0, np.shape(X)[-1], names)
    try:
        X, y = check_X_y(X, y, accept_sparse="csr", dtype=[np.float64, np.float32], y_numeric=not labelled)
        if labelled:
            check_classification_targets(y)
    except (ValueError, TypeError) as error:
        raise ValueError(f"shard {number}: {str(error).splitlines()[0]}") from None
    X = _checks.stream(X, np.zeros(len(y)))[0]
    return X, y if labelled else _checks.vector("y", y), Summary(len(y), X.shape[1], names)

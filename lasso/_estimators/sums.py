"""Centred running sums: all that the squared loss needs to know of the rows, in O(n²) memory."""

from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
from scipy import linalg, sparse

from oadm import losses
from oadm._engine import checks, matrices
from oadm._engine.progress import progress
from oadm._engine.types import Array, Matrix, is_sparse

from .. import _exact
from . import tables
from .tables import Chunk

MAX_WIDTH = 4096  # the sums then take 134 MB

_UNSET = cast(Array, None)  # while the weight is zero
_LEAST_WAITING = 256
_BLOCK = 2**17  # numbers centred at a time, so that they are still in cache for the product


@dataclass(frozen=True, eq=False)
class Sums:
    """The weighted mean and scatter of [X y]. Adding returns a new object, so a failure changes nothing.

    Means are kept relative to `origin`, the first row: a timestamp's mean would otherwise be rounded to
    its own size, not its spread. Rows wait until they would take more room than the scatter does.
    """

    n: int
    weight: float = 0.0
    origin: Array = _UNSET
    mean: Array = _UNSET
    scatter: Array = _UNSET
    waiting: list[Chunk] = field(default_factory=list)
    waiting_rows: int = 0

    @classmethod
    def deferred(cls, X: Matrix, y: Array, weights: Array) -> "Sums":
        """With all these rows left waiting, however many, until more come or the sums are stored."""
        rows = X.copy() if is_sparse(X) else X.copy("K")
        return cls(X.shape[1], waiting=[Chunk(rows, y.copy(), weights.copy())], waiting_rows=len(y))

    @classmethod
    def of(cls, chunk: Chunk) -> "Sums":
        """Rows that are to be solved at once. They are summed only if that makes them less work."""
        if not tables.is_local(chunk.X):
            return cls(chunk.X.shape[1]).plus(*chunk)
        _check_size(chunk.X, chunk.y)
        return cls.deferred(sparse.csr_array(chunk.X), chunk.y, chunk.weights)

    def __getstate__(self) -> dict:
        return vars(self.folded() if self._is_too_many(self.waiting_rows) else self)

    def __setstate__(self, state: dict) -> None:
        """Stored chunks may be plain tuples."""
        vars(self).update(state, waiting=[Chunk(*chunk) for chunk in state["waiting"]])

    def _is_too_many(self, rows: int) -> bool:
        return rows > max(self.n, _LEAST_WAITING)

    def plus(self, X: Matrix, y: Array, weights: Array) -> "Sums":
        count = self.waiting_rows + len(y)
        if self._is_too_many(count):
            return replace(self, waiting=[*self.waiting, Chunk(X, y, weights)]).folded()
        _check_size(X, y)
        chunk = Chunk(X.copy(), y.copy(), weights.copy())
        return replace(self, waiting=[*self.waiting, chunk] if len(y) else self.waiting, waiting_rows=count)

    def folded(self) -> "Sums":
        total = replace(self, waiting=[], waiting_rows=0)
        if not self.waiting:
            return total
        checks.memory(f"running sums of {self.n:,} columns", 4 * self.n**2)
        # Small chunks are joined, but the last may be a whole table, which is not worth copying.
        for chunks in filter(None, (self.waiting[:-1], self.waiting[-1:])):
            X, y, weights = tables.joined(chunks)
            is_thin = is_sparse(X) and X.nnz < 0.05 * X.shape[0] * self.n
            height = len(y) if is_thin else max(_BLOCK // self.n, 2 * self.n)
            starts = range(0, len(y), height)
            for start in progress(starts, "rows") if len(y) * self.n**2 > 1e10 else starts:
                block = slice(start, start + height)
                with np.errstate(over="ignore", invalid="ignore"):
                    total = total.merged(_summarise(X[block], y[block], weights[block], is_thin))
        if not np.isfinite(total.scatter.diagonal()).all():
            raise ValueError(tables.OVERFLOW)
        return total

    def merged(self, other: "Sums") -> "Sums":
        """The sums of both, by the pairwise update of Chan, Golub and LeVeque. Both must be folded."""
        if not self.weight or not other.weight:
            return self if self.weight else other
        weight = self.weight + other.weight
        apart = (other.origin - self.origin) + (other.mean - self.mean)
        scatter = self.scatter + other.scatter
        scatter += np.outer(apart, apart * (self.weight * other.weight / weight))
        return Sums(self.n, weight, self.origin, self.mean + apart * (other.weight / weight), scatter)

    def squared_errors(self, coefs: Array, intercepts: Array) -> Array:
        """The mean squared error of each row of `coefs`. The sums must be folded."""
        vectors = np.column_stack([coefs, -np.ones(len(coefs))])
        biases = vectors @ self.origin + intercepts + vectors @ self.mean
        return np.sum(vectors @ self.scatter * vectors, axis=1) / self.weight + biases**2

    def table(self, D: Matrix | None, alpha: float, intercept: bool) -> tables.Table:
        if not self.weight:
            return tables.from_rows(losses.Squared(), tables.joined(self.waiting), D, alpha, intercept)
        total = self.folded()
        moments, means = total.scatter / total.weight, total.origin + total.mean
        with matrices.threads_for(self.n):
            rows, targets = _square_root(moments)
        gram = moments[:-1, :-1]
        if not intercept:  # the means become one more row, which keeps the digits that adding them would lose
            rows, targets = np.vstack([rows, means[:-1]]), np.append(targets, means[-1])
            gram, means = gram + np.outer(means[:-1], means[:-1]), np.zeros_like(means)
        task = _exact.Task(losses.Squared(), rows, targets, _exact.Structure.of(D, self.n), alpha, gram=gram)
        return tables.Table(task, means[:-1], means[-1], False, matrices.EPSILON if intercept else 0.0)


def _check_size(X: Matrix, y: Array) -> None:
    if max(float(abs(X).max()) if X.size else 0, np.abs(y).max(initial=0)) > 1e150:
        raise ValueError(tables.OVERFLOW)


def _summarise(X: Matrix, y: Array, weights: Array, is_thin: bool) -> Sums:
    n, weight = X.shape[1], float(weights.sum())
    if is_thin:
        joined, origin = tables.centred(sparse.hstack([X, y[:, None]], format="csr", dtype=float), weights)
        mean = weights @ joined / weight
        scatter = matrices.dense(joined.T @ matrices.scale_rows(joined, weights))
        scatter -= weight * np.outer(mean, mean)
        return Sums(n, weight, origin, mean, np.ascontiguousarray(scatter))
    X = matrices.dense(X)
    origin, joined = np.append(X[0], y[0]).astype(float), np.empty((len(y), n + 1))
    np.subtract(X, origin[:-1], out=joined[:, :-1])
    joined[:, -1] = y - y[0]
    mean = weights @ joined / weight
    joined -= mean
    if np.any(weights != 1):
        joined *= np.sqrt(weights)[:, None]
    return Sums(n, weight, origin, mean, joined.T @ joined)


def _square_root(moments: Array) -> tuple[Array, Array]:
    """At most n + 1 rows and targets with these second moments, by a pivoted Cholesky factorisation."""
    n, squares = len(moments) - 1, moments.diagonal()[:-1]
    scales = np.sqrt(np.where(squares > 0, squares, 1.0))
    factor, order, rank, _ = linalg.lapack.dpstrf((moments[:-1, :-1] / scales / scales[:, None]).T, tol=1e-14)
    rank, order = rank if squares.any() else 0, order - 1
    rows, targets = np.zeros((rank + 1, n)), np.zeros(rank + 1)
    if rank:
        rows[:rank] = np.triu(factor[:rank])[:, np.argsort(order)] * scales
        pulls = (moments[-1, :-1] / scales)[order[:rank]]
        targets[:rank] = linalg.solve_triangular(factor[:rank, :rank], pulls, trans="T", check_finite=False)
    targets[rank] = np.sqrt(max(moments[-1, -1] - targets @ targets, 0))
    return rows, targets

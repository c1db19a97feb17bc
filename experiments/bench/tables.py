"""Tables with labels of ±1: a folder's LIBSVM files, or generated ones with the traits of the public ones."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from oadm import lasso

from .timing import Matrix

Rows = tuple[Matrix, np.ndarray]


class Table(NamedTuple):
    name: str
    X: Matrix
    y: np.ndarray

    @property
    def title(self) -> str:
        return f"{self.name}, {self.X.shape[0]:,} × {self.X.shape[1]:,}"

    @property
    def is_wide(self) -> bool:
        return self.X.shape[1] > self.X.shape[0]


def generated() -> list[Table]:
    return [
        Table("one-hot", *one_hot(30_000)),
        Table("rare words", *rare_words(50_000)),
        Table("separable", *separable(8000)),
        Table("genes", *genes(7000)),
        Table("texts", *texts(10_000, 120_000)),
    ]


def read(folder: Path) -> list[Table]:
    """Shuffled, with the commonest class against the rest. Other files are named, and left out."""
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder")
    if not (found := list(_files(folder))):
        raise ValueError(f"{folder} holds no LIBSVM file of two or more classes")
    return found


def _files(folder: Path) -> Iterator[Table]:
    for path in sorted(filter(Path.is_file, folder.iterdir())):
        try:
            X, y, *_ = lasso.read_table(path, None)
            if not sparse.issparse(X):
                raise ValueError("it is not a LIBSVM file")
            labels, counts = np.unique(y, return_counts=True)
            if len(labels) < 2 or counts.max() < 2:
                raise ValueError("its target is not one of two or more classes")
        except ValueError as error:
            print(f"Note: {path.name} is left out: {error}", file=sys.stderr)
            continue
        order = np.random.default_rng(0).permutation(len(y))
        signs = np.where(y == labels[counts.argmax()], -1.0, 1.0)
        yield Table(path.name.removesuffix(".gz"), _stored(X[order]), signs[order])


def one_hot(N: int, noise: float = 1.0) -> Rows:
    """Fourteen related categories with uneven levels. Each one's columns sum to 1, so they are collinear."""
    rng, blocks = np.random.default_rng(0), []
    shared = rng.standard_normal((N, 3))
    for levels in (5, 8, 5, 16, 5, 7, 14, 6, 5, 2, 2, 2, 5, 41):
        trait = shared @ rng.standard_normal(3) + rng.standard_normal(N)
        cuts = np.quantile(trait, np.cumsum(rng.dirichlet(np.full(levels, 0.7)))[:-1].clip(0, 1))
        blocks.append(sparse.eye_array(levels, format="csr")[np.digitize(trait, cuts)])
    X = sparse.hstack(blocks, format="csr")
    return _stored(X), _labels(X @ rng.standard_normal(X.shape[1]), 0.3, noise)


def separable(N: int) -> Rows:
    return one_hot(N, noise=0.0)


def rare_words(N: int) -> Rows:
    """300 binary columns that come together. Some rows are empty, and 3% are positive."""
    rng, n = np.random.default_rng(0), 300
    rates = np.minimum(np.outer(rng.gamma(0.7, 3.0, N), 1 / (3 + np.arange(n) ** 0.9)), 0.9)
    X = rng.random((N, n)) < rates
    X[:, 1:60:2] |= X[:, 0:60:2] & (rng.random((N, 30)) < 0.9)
    return _stored(X), _labels(X @ (3 * rng.standard_normal(n) - 1), 0.03)


def genes(n: int) -> Rows:
    """38 dense rows, whose columns follow a few factors."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((38, 5)) @ rng.standard_normal((5, n)) / 3 + rng.standard_normal((38, n))
    return X, _labels(X[:, :10].sum(axis=1), 0.3)


def texts(N: int, n: int) -> Rows:
    """TF-IDF rows of 40 words, drawn by Zipf's law."""
    rng, chances = np.random.default_rng(0), 1 / (3 + np.arange(n))
    words = rng.choice(n, 40 * N, p=chances / chances.sum())
    X = sparse.csr_array((np.ones(40 * N), (np.arange(40 * N) // 40, words)), shape=(N, n))
    X.data *= np.log(1 + N / np.bincount(X.indices)[X.indices])
    X = normalize(X)
    return _stored(X), _labels(X @ (15 * rng.standard_normal(n) * (rng.random(n) < 0.1)), 0.5)


def _labels(scores: np.ndarray, share: float, noise: float = 1.0) -> np.ndarray:
    scores = scores + noise * np.random.default_rng(1).logistic(size=len(scores))
    return np.where(scores > np.quantile(scores, 1 - share), 1.0, -1.0)


def _stored(X: Matrix) -> Matrix:
    """Dense if mostly filled; else with the 32-bit indices that the peers need."""
    X = sparse.csr_array(X, dtype=float)
    X.sort_indices()
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
    return X.toarray() if X.nnz > X.shape[0] * X.shape[1] / 2 else X

"""The data of §7.2, as rows, targets and the true x; and rows for a classifier."""

import numpy as np

from oadm import checks

from ._runner.declarations import Count, NonNegative, Whole

Generated = tuple[np.ndarray, np.ndarray, np.ndarray]


def lasso(n: int, seed: int, N: Count, k: Count, noise_variance: NonNegative, divide_by_N: bool) -> Generated:
    """x has k standard normal entries at random places."""
    if k > n:
        raise ValueError(f"data.k={k} nonzeros do not fit in n={n}")
    rng = np.random.default_rng(seed)
    rows = _rows(N, n, rng)
    truth = np.zeros(n)
    truth[rng.choice(n, k, replace=False)] = rng.standard_normal(k)
    return _observed(rows, truth, noise_variance, divide_by_N, rng)


def blocks(
    n: int, seed: int, N: Count, blocks: Whole, noise_variance: NonNegative, divide_by_N: bool
) -> Generated:
    """x is ones, with `blocks` stretches multiplied by random whole numbers."""
    rng = np.random.default_rng(seed)
    rows = _rows(N, n, rng)
    truth = np.ones(n)
    for _ in range(blocks):
        end = int(rng.integers(1, n + 1))
        truth[(end + 1) // 2 - 1 : end] *= rng.integers(1, 11)
    return _observed(rows, truth, noise_variance, divide_by_N, rng)


def _rows(N: int, n: int, rng: np.random.Generator) -> np.ndarray:
    checks.memory(f"twenty data sets of {N:,} × {n:,}", 22.0 * N * n)
    rows = rng.standard_normal((N, n))
    rows /= np.linalg.norm(rows, axis=0)
    return rows


def _observed(
    rows: np.ndarray, truth: np.ndarray, noise_variance: float, divide_by_N: bool, rng: np.random.Generator
) -> Generated:
    scale = len(rows) if divide_by_N else 1
    noise = noise_variance**0.5 * rng.standard_normal(len(rows))
    return rows, rows @ truth / scale + noise, truth / scale


def classification(N: int, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Correlated columns, and labels of ±1 from a logistic model on a fifth of them."""
    checks.memory(f"{N:,} rows of {n:,} columns", 4.0 * N * n)
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((N, n))
    X += 0.5 * rng.standard_normal((N, 1))
    scores = X @ (rng.standard_normal(n) * (np.arange(n) % 5 == 0)) * (25 / n) ** 0.5
    return X, np.where(scores + rng.logistic(size=N) > 0.5, 1.0, -1.0)

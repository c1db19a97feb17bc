"""The data of §7.2. It depends on the seed and the data settings alone, so every algorithm sees the same."""

import functools
from dataclasses import dataclass

import numpy as np
from omegaconf import DictConfig
from scipy import sparse

from oadm import GeneralizedLasso, checks


@dataclass(frozen=True, eq=False)
class Instance:
    rows: np.ndarray
    targets: np.ndarray
    truth: np.ndarray

    def objective(self, x: np.ndarray, weight: float, D: sparse.csr_array | None = None) -> float:
        """(30), with the loss halved."""
        penalty = np.abs(x if D is None else D @ x).sum()
        return float(np.mean((self.rows @ x - self.targets) ** 2) / 2 + weight * penalty)

    def solution(self, weight: float, D: sparse.csr_array | None = None) -> np.ndarray:
        return GeneralizedLasso(weight, D, fit_intercept=False).fit(self.rows, self.targets).coef_


def generate(data: DictConfig, n: int, seed: int) -> Instance:
    if data.name not in ("lasso", "blocks"):
        raise ValueError(f"this experiment takes data=lasso or data=blocks, not {data.name}")
    return _generate(n, seed, **{str(key): value for key, value in data.items()})


@functools.lru_cache(maxsize=20)  # consecutive jobs of a sweep mostly share their data
def _generate(
    n: int,
    seed: int,
    name: str,
    N: int,
    noise_variance: float,
    divide_by_N: bool,
    k: int = 0,
    blocks: int = 0,
) -> Instance:
    if k > n:
        raise ValueError(f"data.k={k} nonzeros do not fit in n={n}")
    checks.memory(f"twenty data sets of {N:,} × {n:,}", 22.0 * N * n)
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((N, n))
    rows /= np.linalg.norm(rows, axis=0)
    truth = np.zeros(n) if name == "lasso" else np.ones(n)
    truth[rng.choice(n, k, replace=False)] = rng.standard_normal(k)
    for _ in range(blocks):
        end = int(rng.integers(1, n + 1))
        truth[(end + 1) // 2 - 1 : end] *= rng.integers(1, 11)
    targets = rows @ truth / (N if divide_by_N else 1) + noise_variance**0.5 * rng.standard_normal(N)
    return Instance(rows, targets, truth)


def classification(N: int, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Correlated columns, and labels of ±1 from a logistic model on a fifth of them."""
    checks.memory(f"{N:,} rows of {n:,} columns", 4.0 * N * n)
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((N, n))
    X += 0.5 * rng.standard_normal((N, 1))
    scores = X @ (rng.standard_normal(n) * (np.arange(n) % 5 == 0)) * (25 / n) ** 0.5
    return X, np.where(scores + rng.logistic(size=N) > 0.5, 1.0, -1.0)

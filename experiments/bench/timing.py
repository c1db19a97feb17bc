"""The clock and the data that every benchmark shares."""

import time
import tracemalloc
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np
from scipy import sparse

Row: TypeAlias = dict[str, object]
Matrix: TypeAlias = np.ndarray | sparse.csr_array
Line: TypeAlias = tuple[np.ndarray, float]  # coefficients and an intercept
Answer = TypeVar("Answer")

SHARES = (0.1, 0.01, 0.001)  # of the smallest alpha that gives the null model
TOLERANCES = 10.0 ** -np.arange(1, 11)

_PATIENCE = 5  # times our own time, and a second; a peer that takes longer is tried no further


def race(
    works: Mapping[str, Callable[[], Answer]], budget: float = 2.0, least: int = 3
) -> tuple[dict[str, float], dict[str, Answer]]:
    """Each work's fastest run, and its result. They take turns, so that a slow spell of the machine hits all.

    The first run compiles, and is not counted. There are `least` turns, and more while `budget` seconds last.
    """
    results, best = {name: work() for name, work in works.items()}, dict.fromkeys(works, np.inf)
    began = time.perf_counter()
    for turn in range(1, 31):
        for name, work in works.items():
            started = time.perf_counter()
            results[name] = work()
            best[name] = min(best[name], time.perf_counter() - started)
        if turn >= least and time.perf_counter() - began > budget:
            break
    return best, results


def against(
    ours: Callable[[], object], peers: Mapping[str, Callable[[float], Line]], reaches: Callable[[Line], bool]
) -> tuple[str, float, float]:
    """The fastest peer, our time and its time. Each gets the loosest tolerance whose answer `reaches`.

    A peer that is far slower than us before it gets there counts with that time, marked as unfinished.
    """
    limit = _PATIENCE * race({"ours": ours}, budget=0, least=1)[0]["ours"] + 1
    works, unfinished = {"ours": ours}, {}
    for name, fit in peers.items():
        fit(TOLERANCES[0])  # it may compile, which must not count as being slow
        for tol in TOLERANCES:
            started = time.perf_counter()
            line, seconds = fit(tol), time.perf_counter() - started
            if reaches(line):
                works[name] = partial(fit, tol)
                break
            if seconds > limit:
                unfinished[f"{name}, unfinished"] = seconds
                break
    times = race(works, budget=1, least=2)[0]
    own = times.pop("ours")
    theirs, peer = min(
        ((seconds, name) for name, seconds in (times | unfinished).items()), default=(np.inf, "none")
    )
    return peer, own, theirs


def peak_bytes(work: Callable[[], object]) -> int:
    """What Python, NumPy and numba allocate, which leaves out SuperLU's factors."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def compared(work: str, peer: str, ours: float, theirs: float, target: float | None, is_right: object) -> Row:
    """`target` is the least speed-up asked for: 0.5 means within twice the peer's time."""
    is_right = is_right and theirs < np.inf
    ratios = {"seconds": ours, "peer_seconds": theirs, "speedup": theirs / ours, "target": target}
    return {"work": work, "peer": peer, **ratios, "status": "ok" if is_right else "failed"}


def planted(N: int, n: int, truth: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal rows; by default a signal on ten columns."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((N, n))
    truth = np.where(np.arange(n) % (n // 10) == 0, 1.0, 0.0) if truth is None else truth
    return X, X @ truth + 0.5 * rng.standard_normal(N)


def wavy(n: int) -> np.ndarray:
    """A noisy curve with a kink."""
    t = np.linspace(0, 1, n)
    return np.sin(9 * t) + np.abs(t - 0.4) + 0.1 * np.random.default_rng(0).standard_normal(n)


def blurred(n: int) -> tuple[sparse.csr_array, np.ndarray, float]:
    """A Gaussian blur of 31 bands, its view of spikes at one place in ten, and 1% of the largest alpha."""
    rng, offsets = np.random.default_rng(0), np.arange(-15, 16)
    bell = np.exp(-((offsets / 5) ** 2) / 2)
    X = sparse.diags_array(list(bell / bell.sum()), offsets=offsets, shape=(n, n), format="csr")
    y = X @ (rng.standard_normal(n) * (rng.random(n) < 0.1)) + 0.01 * rng.standard_normal(n)
    return X, y, 0.01 * largest_alpha(X, y)


def largest_alpha(X: Matrix, y: np.ndarray) -> float:
    return float(np.abs((y - y.mean()) @ X).max() / len(y))


def objective(
    X: Matrix, y: np.ndarray, w: np.ndarray, alpha: float, D: Matrix | None = None, intercept: float = 0.0
) -> float:
    return float(np.mean((X @ w + intercept - y) ** 2) / 2 + alpha * np.abs(w if D is None else D @ w).sum())

"""ℓ1 logistic regression on worker processes of one thread each, with the rows already in their memory."""

import contextlib
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import dask.array as da
import numpy as np
from dask.distributed import Client
from dask_glm import algorithms, families, regularizers

import oadm
from oadm import losses

from .. import synthetic
from .timing import Row, compared, race

_ALPHA, _GAP, _SHARDS = 0.002, 1e-3, 4
_PATIENCE = 40  # seconds for dask-glm, until one of its settings has reached the gap


def cluster() -> Iterator[Row]:
    # Consensus on shards that stay in cache is all arithmetic. The default Newton steps also wait for memory.
    yield _two_workers_against_one("20,000 × 100, sync_every = 10⁶", 20_000, 100, 10**6)
    yield _two_workers_against_one("200,000 × 500, defaults", 200_000, 500, None)
    yield _against_dask_glm()


def _two_workers_against_one(case: str, N: int, n: int, sync_every: int | None) -> Row:
    X, y = synthetic.classification(N, n, seed=0)
    seconds, w = {1: np.inf, 2: np.inf}, {}
    for workers in (1, 2, 1, 2):  # one cluster at a time, since an idle one takes a tenth of a core
        with oadm.distributed.connect(workers=workers) as client:
            fit = partial(_fit, client, *_placed(client, X, y), sync_every=sync_every)
            times, answers = race({"fit": fit}, budget=0, least=2)
        seconds[workers], w[workers] = min(seconds[workers], times["fit"]), answers["fit"]
    is_right = np.allclose(w[1], w[2]) and _gap_of(X, y)(w[2]) <= _GAP
    return compared(f"two workers, {case}", "one worker", seconds[2], seconds[1], 1.7, is_right)


def _against_dask_glm() -> Row:
    """oadm certifies a far smaller gap. dask-glm is tuned, and stopped with the optimum known."""
    X, y = synthetic.classification(200_000, 100, seed=0)
    gap = _gap_of(X, y)
    with oadm.distributed.connect(workers=2) as client, client.as_current():
        seconds, w = race({"ours": partial(_fit, client, *_placed(client, X, y))}, budget=0)
        client.run(warnings.simplefilter, "ignore")  # dask-glm overflows on its way, at some settings
        rows, labels = _placed(client, X, (y + 1) / 2)
        admm = partial(_admm_time, rows, labels, gap)
        best = np.inf, 0, 0.0
        for rho, relaxation in ((rho, r) for rho in (10_000, 30_000, 3000, 1000) for r in (1.5, 1.0)):
            best = min(best, (admm(rho, relaxation, min(best[0], _PATIENCE)), rho, relaxation))
    peer = f"dask-glm's ADMM (ρ = {best[1]}, over_relax = {best[2]:g})"
    is_right = gap(w["ours"]) <= _GAP and best[0] < np.inf
    return compared("logistic fit to 1e-3, 200,000 × 100", peer, seconds["ours"], best[0], 5, is_right)


def _admm_time(
    X: da.Array, y: da.Array, gap: Callable[[np.ndarray], float], rho: float, relaxation: float, limit: float
) -> float:
    """The time to the first iterate within the gap, or infinity. Checking the gap is off the clock."""
    started, reached = time.perf_counter(), np.inf

    class Watched(regularizers.L1):
        def proximal_operator(self, beta: np.ndarray, t: float) -> np.ndarray:
            nonlocal started, reached
            z, now = super().proximal_operator(beta, t), time.perf_counter()
            if gap(z) <= _GAP:
                reached = now - started
            if reached < np.inf or now - started > limit:
                raise TimeoutError
            started += time.perf_counter() - now
            return z

    with contextlib.suppress(TimeoutError):
        options = {"abstol": 0, "reltol": 0, "family": families.Logistic, "normalize": False}
        algorithms.admm(X, y, Watched(), _ALPHA * len(y), rho, relaxation, max_iter=1000, **options)
    return reached


def _model() -> oadm.GeneralizedLassoClassifier:
    return oadm.GeneralizedLassoClassifier(_ALPHA, fit_intercept=False)  # dask-glm would penalise one


def _fit(client: Client, X: da.Array, y: da.Array, *, sync_every: int | None = None) -> np.ndarray:
    return oadm.distributed.fit(_model(), X, y, client=client, sync_every=sync_every).coef_[0]


def _gap_of(X: np.ndarray, y: np.ndarray) -> Callable[[np.ndarray], float]:
    def objective(w: np.ndarray) -> float:
        return losses.Logistic().value(X @ w, y).mean() + _ALPHA * np.abs(w).sum()

    optimum = objective(_model().fit(X, y).coef_[0])
    return lambda w: objective(w) / optimum - 1


def _placed(client: Client, *arrays: np.ndarray) -> Iterator[da.Array]:
    """Dask arrays whose blocks are dealt to the workers in turn."""
    workers = sorted(client.nthreads())
    for array in arrays:
        blocks = []
        for number, block in enumerate(np.array_split(array, _SHARDS)):
            [future] = client.scatter([block], workers=[workers[number % len(workers)]], hash=False)
            blocks.append(da.from_delayed(future, block.shape, float))
        yield da.concatenate(blocks)

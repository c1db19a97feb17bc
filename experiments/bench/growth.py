"""How time and memory grow with size."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import oadm
from oadm import divergences, losses, operators, penalties

from .timing import Matrix, Row, planted, race


def growth() -> Iterator[Row]:
    """Time, and peak memory beyond the data's, at the usual size and at ten times n or N."""

    def problem(D: Matrix | None = None) -> oadm.Problem:
        return oadm.Problem(losses.Squared(), penalties.L1(0.1), A=D)

    def agreed(X: np.ndarray, y: np.ndarray, n: int) -> np.ndarray:
        shards = list(zip(np.split(X, 4), np.split(y > 0, 4), strict=True))
        solver = oadm.distributed.Consensus(oadm.GeneralizedLassoClassifier(0.02), shards, sync_every=len(y))
        for _ in range(5):
            solver.step()
        return solver.coef

    boxed = oadm.Problem(losses.Squared(), penalties.Box(-1, 1))
    works: dict[str, Callable[[np.ndarray, np.ndarray, int], np.ndarray]] = {
        "OADM, lasso": lambda X, y, n: oadm.OADM(problem()).update(X, y).x,
        "OADM, TV": lambda X, y, n: oadm.OADM(problem(operators.total_variation(n)), 1.0, 1.0).update(X, y).x,
        "FOBOS": lambda X, y, n: oadm.FOBOS(problem(), 0.5 / n).update(X, y).x,
        "COMID, diagonal metric": lambda X, y, n: (
            oadm.COMID(problem(), 0.5 / n, divergences.Diagonal(np.linspace(1, 2, n))).update(X, y).x
        ),
        "ProjectedGradient": lambda X, y, n: oadm.ProjectedGradient(boxed, 0.5 / n).update(X, y).x,
        "RDA": lambda X, y, n: oadm.RDA(problem(), n).update(X, y).x,
        "ADM, 20 iterations": lambda X, y, n: oadm.ADM(problem(), 1.0, 0, 0, 20).solve(X, y).x,
        "GeneralizedLasso.fit": lambda X, y, n: oadm.GeneralizedLasso(0.1).fit(X, y).coef_,
        "partial_fit by OADM": lambda X, y, n: (
            oadm.GeneralizedLasso(0.1, solver="oadm").partial_fit(X, y).coef_
        ),
        "classifier's fit": lambda X, y, n: oadm.GeneralizedLassoClassifier(0.02).fit(X, y > 0).coef_,
        "consensus, 4 shards, 5 rounds": agreed,
    }
    for N, n in ((1000, 1000), (1000, 10_000), (10_000, 1000)):
        X, y = planted(N, n)
        for name, work in works.items():
            yield _measured(name, f"{N:,} × {n:,}", partial(work, X, y, n))

    D, image = operators.grid((300, 300)), np.zeros((300, 300))
    image[60:180, 90:240] = 1
    X, y = planted(100, image.size, image.ravel())
    noisy = image.ravel() + 0.3 * np.random.default_rng(0).standard_normal(image.size)
    denoiser = oadm.GeneralizedLasso(0.3 / image.size, D, fit_intercept=False)
    pixels, size = operators.difference(image.size, 0), "300 × 300 grid"
    yield _measured("OADM, 100 rounds", size, lambda: oadm.OADM(problem(D), 1.0, 1.0).update(X, y).x)
    yield _measured(
        "GeneralizedLasso.fit, denoising", size, lambda: denoiser.fit(pixels, noisy).coef_, once=True
    )


def _measured(name: str, size: str, work: Callable[[], np.ndarray], once: bool = False) -> Row:
    """Memory is what Python and NumPy allocate, which leaves out SuperLU's factors."""
    seconds = None if once else race({name: work}, budget=0)[0][name]
    tracemalloc.start()
    started, w = time.perf_counter(), work()
    seconds, peak = seconds or time.perf_counter() - started, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    status = "ok" if w.any() else "failed"
    return {"work": name, "size": size, "seconds": seconds, "bytes": peak, "status": status}

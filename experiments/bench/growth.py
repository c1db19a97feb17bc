"""How time and memory grow with size."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import oadm
from oadm import divergences, losses, operators, penalties

from .timing import Matrix, Row, blurred, peak_bytes, planted, race, wavy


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
    yield _measured("GeneralizedLasso.fit, denoising", size, lambda: denoiser.fit(pixels, noisy).coef_)
    yield from _switches()


def _switches() -> Iterator[Row]:
    """Sparse n × n rows, on both sides of each n at which `fit` changes its method."""

    def fit(X: Matrix, y: np.ndarray, alpha: float, D: Matrix | None, intercept: bool) -> np.ndarray:
        return oadm.GeneralizedLasso(alpha, D, fit_intercept=intercept).fit(X, y).coef_

    for n in (128, 132, 256, 260, 1000, 1024, 4096, 4200, 10_000, 30_000):
        rng, bends, (blur, seen, alpha) = np.random.default_rng(0), operators.difference(n, 2), blurred(n)
        scattered = sum(operators.select(rng.integers(n, size=n), n) * size for size in (1.0, 0.7, -0.4))
        signal = scattered @ (np.arange(n) % 10 == 0) + 0.1 * rng.standard_normal(n)
        for name, *case in (
            ("trend on I", operators.difference(n, 0), wavy(n), 10 / n, bends, False),
            ("the same, with an intercept", operators.difference(n, 0), wavy(n), 10 / n, bends, True),
            ("lasso on a blur", blur, seen, alpha, None, False),
            ("that too, with an intercept", blur, seen, alpha, None, True),
            ("trend under a blur", blur, blur @ wavy(n), 10 / n, bends, True),
            ("lasso, three entries a row", scattered, signal, 0.2 / n, None, True),
        ):
            yield _measured(f"{n:,}", name, partial(fit, *case)) | {"heading": "n"}


def _measured(name: str, size: str, work: Callable[[], np.ndarray]) -> Row:
    seconds, answers = race({name: work}, budget=0)
    measures = {"seconds": seconds[name], "bytes": peak_bytes(work)}
    return {
        "work": name,
        "size": size,
        "heading": "Work",
        **measures,
        "status": "ok" if answers[name].any() else "failed",
    }

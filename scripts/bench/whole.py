"""How cost grows with size, whole commands, and the cluster."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import oadm
from oadm import losses, operators, penalties
from oadm.experiments import synthetic
from oadm.scripts.bench.timing import Row, best_time, compared, planted


def growth() -> Iterator[Row]:
    """Time, and peak memory beyond the data's, at the usual size and at ten times n or N."""

    def problem(D: Any = None) -> oadm.Problem:
        return oadm.Problem(losses.Squared(), penalties.L1(0.1), A=D)

    works: dict[str, Callable[[Any, Any, int], Any]] = {
        "OADM, lasso": lambda X, y, n: oadm.OADM(problem()).update(X, y).x,
        "OADM, TV": lambda X, y, n: oadm.OADM(problem(operators.total_variation(n)), 1.0, 1.0).update(X, y).x,
        "FOBOS": lambda X, y, n: oadm.FOBOS(problem(), 0.5 / n).update(X, y).x,
        "RDA": lambda X, y, n: oadm.RDA(problem(), n).update(X, y).x,
        "ADM, 20 iterations": lambda X, y, n: oadm.ADM(problem(), 1.0, 0, 0, 20).solve(X, y).x,
        "GeneralizedLasso.fit": lambda X, y, n: oadm.GeneralizedLasso(0.1).fit(X, y).coef_,
        "partial_fit by OADM": lambda X, y, n: (
            oadm.GeneralizedLasso(0.1, solver="oadm").partial_fit(X, y).coef_
        ),
        "classifier's fit": lambda X, y, n: oadm.GeneralizedLassoClassifier(0.02).fit(X, y > 0).coef_,
    }
    for N, n in ((1000, 1000), (1000, 10_000), (10_000, 1000)):
        X, y = planted(N, n)
        for name, work in works.items():
            yield _measured(
                name, f"{N:,} × {n:,}", partial(work, X, y, n), once=n < N and "classifier" in name
            )

    D, image = operators.grid((300, 300)), np.zeros((300, 300))
    image[60:180, 90:240] = 1
    X, y = planted(100, image.size, image.ravel())
    noisy = image.ravel() + 0.3 * np.random.default_rng(0).standard_normal(image.size)
    denoiser, pixels = (
        oadm.GeneralizedLasso(0.3 / image.size, D, fit_intercept=False),
        operators.difference(image.size, 0),
    )
    yield _measured(
        "OADM, 100 rounds", "300 × 300 grid", lambda: oadm.OADM(problem(D), 1.0, 1.0).update(X, y).x
    )
    yield _measured(
        "GeneralizedLasso.fit, denoising",
        "300 × 300 grid",
        lambda: denoiser.fit(pixels, noisy).coef_,
        once=True,
    )


def _measured(name: str, size: str, work: Callable[[], Any], once: bool = False) -> Row:
    """Memory is what Python and NumPy allocate, which leaves out SuperLU's factors."""
    seconds = None if once else best_time(work, budget=0)[0]
    tracemalloc.start()
    started, w = time.perf_counter(), work()
    seconds, peak = seconds or time.perf_counter() - started, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "work": name,
        "size": size,
        "seconds": seconds,
        "bytes": peak,
        "status": "ok" if w.any() else "failed",
    }


def commands() -> Iterator[Row]:
    first_update = (
        "from oadm import OADM, Problem, losses, penalties\n"
        "assert OADM(Problem(losses.Squared(), penalties.L1(0.1))).update([1.0, 2.0], 3.0).x.any()"
    )
    seconds, done = best_time(lambda: subprocess.run([sys.executable, "-c", first_update]))
    yield compared(
        "new process: import and first update", "the target, 1.5 s", seconds, 1.5, 1, not done.returncode
    )
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}
        for number, state in enumerate(("kernels not yet compiled", "kernels compiled")):
            command = [str(Path(sys.executable).with_name("oadm")), "reproduce", f"results=results{number}"]
            started, peak = time.perf_counter(), 0
            process = psutil.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
            while process.poll() is None:
                peak = max(peak, _memory_of(process))
                time.sleep(0.25)
            seconds = time.perf_counter() - started
            yield compared(
                f"oadm reproduce, {state}", "the target, 40 s", seconds, 40, 1, not process.returncode
            ) | {"bytes": peak}


def _memory_of(process: psutil.Process) -> int:
    try:
        return sum(member.memory_info().rss for member in [process, *process.children(recursive=True)])
    except psutil.NoSuchProcess:
        return 0


def cluster() -> Iterator[Row]:
    import dask.array as da
    from dask_glm import algorithms, families

    def placed(client: Any, X: Any, y: Any) -> tuple[Any, Any]:
        """Four shards, each with its targets on one worker."""
        workers, blocks = sorted(client.nthreads()), []
        for part in (X, y):
            pieces = np.array_split(part, 4)
            futures = [
                client.scatter([piece], workers=[workers[i % len(workers)]], hash=False)[0]
                for i, piece in enumerate(pieces)
            ]
            blocks.append(
                da.concatenate(
                    [da.from_delayed(f, piece.shape, float) for f, piece in zip(futures, pieces, strict=True)]
                )
            )
        return blocks[0], blocks[1]

    def gap(X: Any, y: Any, w: Any, best: float = 1.0) -> float:
        return (losses.Logistic().value(X @ np.ravel(w), y).mean() + model.alpha * np.abs(w).sum()) / best - 1

    # dask-glm would penalise an intercept, so there is none.
    model, times, answers = oadm.GeneralizedLassoClassifier(0.002, fit_intercept=False), {}, []
    X, y = synthetic.classification(1_000_000, 100, seed=0)
    for workers in (1, 2):
        with oadm.distributed.connect(workers=workers) as client:
            times[workers] = best_time(
                partial(oadm.distributed.fit, model, *placed(client, X, y), client=client)
            )[0]
            answers.append(model.coef_)
    yield compared(
        "logistic fit, 1,000,000 × 100, two workers",
        "one worker",
        times[2],
        times[1],
        1.7,
        np.allclose(answers[0], answers[1]),
    )

    X, y = X[:200_000], y[:200_000]
    best = 1 + gap(X, y, model.fit(X, y).coef_)
    with oadm.distributed.connect(workers=2) as client, client.as_current():
        rows, labels = placed(client, X, y)
        ours = best_time(partial(oadm.distributed.fit, model, rows, labels, client=client))[0]
        is_right, (rows, labels), peers = (
            gap(X, y, model.coef_, best) <= 1e-3,
            placed(client, X, (y + 1) / 2),
            {},
        )
        # Its ρ is tuned, and it stops at the first iteration that reaches the gap.
        for rho in (1000, 100, 10_000):
            for iterations in (1, 2, 3, 4, 6, 9, 13):
                started = time.perf_counter()
                w = algorithms.admm(
                    rows,
                    labels,
                    "l1",
                    model.alpha * len(y),
                    rho,
                    max_iter=iterations,
                    family=families.Logistic,
                    normalize=False,
                )
                seconds, is_reached = time.perf_counter() - started, gap(X, y, w, best) <= 1e-3
                if is_reached:
                    peers[rho] = seconds
                if is_reached or seconds > min(peers.values(), default=15) * 0.7:
                    break
    work = "logistic fit to 1e-3, 200,000 × 100"
    yield compared(
        work, "dask-glm's ADMM, tuned", ours, min(peers.values(), default=np.inf), 5, is_right and peers
    )

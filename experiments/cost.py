"""The paper's claims about cost: a round is O(n), and one pass beats solving (10) in every round."""

import functools
import time
import timeit
from collections.abc import Iterator

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import oadm
from oadm import losses, operators, penalties, schedules


def run(config: DictConfig) -> pd.DataFrame:
    return pd.DataFrame([*_round_times(config), *_dense_times(config), *_against_the_double_loop(config)])


def _round_times(config: DictConfig) -> Iterator[dict[str, object]]:
    for n in config.sizes:
        rng = np.random.default_rng(config.seed)
        rows, targets = rng.standard_normal((8, n)), rng.standard_normal(8)
        passes = min(max(2 * 10**7 // n // 8, 1), 2500)
        for method, D, eta in (("lasso", None, 1.0), ("total variation", operators.total_variation(n), 0.0)):
            solver = oadm.OADM(
                oadm.Problem(losses.Squared(), penalties.L1(config.weight), A=D), config.rho, eta
            )
            times = []
            for _ in range(4):  # the first includes compilation
                started = time.perf_counter()
                solver.update(rows, targets, passes=passes)
                times.append((time.perf_counter() - started) / (8 * passes))
            yield {"part": "round", "method": method, "n": n, "seconds": min(times)}


def _dense_times(config: DictConfig) -> Iterator[dict[str, object]]:
    """The control: a product with a stored n × n inverse, as an x-update without structure needs."""
    for n in (min(*config.sizes, 1000) * np.array([1, 2, 3])).tolist():
        inverse = np.ones((n, n))
        seconds = min(timeit.repeat(functools.partial(np.dot, inverse, np.ones(n)), number=1, repeat=10))
        yield {"part": "control", "method": "dense inverse", "n": n, "seconds": seconds}


def _against_the_double_loop(config: DictConfig) -> Iterator[dict[str, object]]:
    """Both run in plain NumPy on the same prox, and an inner iteration costs what a round of OADM does."""
    rng, n, eta = np.random.default_rng(config.seed), config.n, schedules.Sqrt(1.0)
    rows = rng.standard_normal((config.rounds, n)) / n**0.5
    truth = 3 * rng.standard_normal(n) * (np.arange(n) % 10 == 0)
    targets = rows @ truth + 0.1 * rng.standard_normal(len(rows))
    penalty = penalties.L1(config.weight)

    def loss(a: np.ndarray, b: float, inertia: float, anchor: np.ndarray) -> oadm.Function:
        def prox(v: np.ndarray, step: float) -> np.ndarray:
            v, step = (v + step * inertia * anchor) / (1 + step * inertia), step / (1 + step * inertia)
            return v - step * (a @ v - b) / (1 + step * a @ a) * a

        return oadm.Function(lambda x: (a @ x - b) ** 2 / 2 + inertia * np.sum((x - anchor) ** 2) / 2, prox)

    def objective(z: np.ndarray) -> float:
        return np.mean((rows @ z - targets) ** 2) / 2 + penalty.value(z)

    best = objective(oadm.hindsight(oadm.Problem(losses.Squared(), penalty), rows, targets)[1])
    for method in ("one pass", "double loop"):
        online = oadm.OADM(oadm.Problem(penalty=penalty), config.rho, eta, x0=np.zeros(n))
        state: oadm.OADM | oadm.Result = online
        iterations, started = 0, time.perf_counter()
        for t, (a, b) in enumerate(zip(rows, targets, strict=True), start=1):
            if method == "one pass":
                online.step(loss(a, b, 0.0, a))
                iterations += 1
            else:  # warm-started, with ρ matched to the curvature and Boyd's loose default tolerances
                inner = oadm.Problem(loss(a, b, eta(t), state.z), penalty, c=np.zeros(n))
                state = oadm.ADM(inner, rho=eta(t)).solve(start=state)
                iterations += len(state.history.t)
        seconds, gap = (time.perf_counter() - started) / len(rows), objective(state.z) / best - 1
        yield {
            "part": "loop",
            "method": method,
            "n": n,
            "seconds": seconds,
            "iterations": iterations / len(rows),
            "gap": gap,
            "zero_gap": objective(np.zeros(n)) / best - 1,
        }

"""The paper's claims about cost: a round is O(n), and one pass beats solving (10) in every round."""

import functools
import time
import timeit
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

import oadm
from oadm import losses, operators, penalties, schedules

from ._runner.declarations import Count, Counts, Keys, NonNegative, Positive, declare


@dataclass(kw_only=True)
class CostKeys(Keys):
    sizes: Counts  #: the values of n at which a round is timed
    n: Count  #: for the double loop
    rounds: Count
    weight: NonNegative
    rho: Positive


@declare(CostKeys, is_timed=True)
def run(keys: CostKeys) -> pd.DataFrame:
    return pd.DataFrame([*_round_times(keys), *_dense_times(keys), *_against_the_double_loop(keys)])


def _round_times(keys: CostKeys) -> Iterator[dict[str, object]]:
    for n in keys.sizes:
        rng = np.random.default_rng(keys.seed)
        rows = rng.standard_normal((8, n))
        targets = rng.standard_normal(8)
        passes = min(max(2 * 10**7 // n // 8, 1), 2500)
        for method, D, eta in (("lasso", None, 1.0), ("total variation", operators.total_variation(n), 0.0)):
            problem = oadm.Problem(losses.Squared(), penalties.L1(keys.weight), A=D)
            solver = oadm.OADM(problem, keys.rho, eta)
            times = []
            for _ in range(4):  # the first includes compilation
                started = time.perf_counter()
                solver.update(rows, targets, passes=passes)
                times.append((time.perf_counter() - started) / (8 * passes))
            yield {"part": "round", "method": method, "n": n, "seconds": min(times)}


def _dense_times(keys: CostKeys) -> Iterator[dict[str, object]]:
    """The control: a product with a stored n × n inverse, as an x-update without structure needs."""
    for n in (min(*keys.sizes, 1000) * np.array([1, 2, 3])).tolist():
        inverse = np.ones((n, n))
        seconds = min(timeit.repeat(functools.partial(np.dot, inverse, np.ones(n)), number=1, repeat=10))
        yield {"part": "control", "method": "dense inverse", "n": n, "seconds": seconds}


def _against_the_double_loop(keys: CostKeys) -> Iterator[dict[str, object]]:
    """Both run in plain NumPy on the same prox, and an inner iteration costs what a round of OADM does."""
    rng = np.random.default_rng(keys.seed)
    n = keys.n
    eta = schedules.Sqrt(1.0)
    rows = rng.standard_normal((keys.rounds, n)) / n**0.5
    truth = 3 * rng.standard_normal(n) * (np.arange(n) % 10 == 0)
    targets = rows @ truth + 0.1 * rng.standard_normal(len(rows))
    penalty = penalties.L1(keys.weight)

    def loss(a: np.ndarray, b: float, weight: float, anchor: np.ndarray) -> oadm.Function:
        """(a·x − b)²/2 + weight·‖x − anchor‖²/2."""

        def prox(v: np.ndarray, step: float) -> np.ndarray:
            v = (v + step * weight * anchor) / (1 + step * weight)
            step = step / (1 + step * weight)
            return v - step * (a @ v - b) / (1 + step * a @ a) * a

        return oadm.Function(lambda x: (a @ x - b) ** 2 / 2 + weight * np.sum((x - anchor) ** 2) / 2, prox)

    def objective(z: np.ndarray) -> float:
        return np.mean((rows @ z - targets) ** 2) / 2 + penalty.value(z)

    best = objective(oadm.hindsight(oadm.Problem(losses.Squared(), penalty), rows, targets)[1])
    for method in ("one pass", "double loop"):
        online = oadm.OADM(oadm.Problem(penalty=penalty), keys.rho, eta, x0=np.zeros(n))
        state: oadm.OADM | oadm.Result = online
        iterations = 0
        started = time.perf_counter()
        for t, (a, b) in enumerate(zip(rows, targets, strict=True), start=1):
            if method == "one pass":
                online.step(loss(a, b, 0.0, a))
                iterations += 1
            else:  # warm-started, with ρ matched to the curvature and Boyd's loose default tolerances
                inner = oadm.Problem(loss(a, b, eta(t), state.z), penalty, c=np.zeros(n))
                state = oadm.ADM(inner, rho=eta(t)).solve(start=state)
                iterations += len(state.history.t)
        seconds = (time.perf_counter() - started) / len(rows)
        yield {
            "part": "loop",
            "method": method,
            "n": n,
            "seconds": seconds,
            "iterations": iterations / len(rows),
            "gap": objective(state.z) / best - 1,
            "zero_gap": objective(np.zeros(n)) / best - 1,
        }

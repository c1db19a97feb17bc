"""`oadm.denoise` against the specialists, to a gap of 1e-6; and a lasso on a blur against Clarabel."""

import importlib.machinery
import importlib.util
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from types import ModuleType

import numpy as np
from sklearn.datasets import load_sample_image

import oadm

from .timing import Row, blurred, compared, objective, peak_bytes, race, wavy

Work = Callable[[], np.ndarray]

_ITERATIONS = np.unique(np.geomspace(10, 3000, 27).astype(int)).tolist()  # a quarter more each time


class _Contest:
    def __init__(self, y: np.ndarray, lam: float, order: int = 1) -> None:
        self.y, self.lam, self.order = y, lam, order
        result = oadm.denoise(y, lam, order)
        self.best, self.is_right = self.objective(result.fitted), result.dual_gap <= 1e-6

    def objective(self, v: np.ndarray) -> float:
        penalty = sum(np.abs(np.diff(v, self.order, axis)).sum() for axis in range(v.ndim))
        return float(np.sum((v - self.y) ** 2) / 2 + self.lam * penalty)

    def first_to_reach(self, works: Iterable[Work]) -> Work | None:
        for work in works:
            value = self.objective(work())
            self.is_right &= self.best <= value * (1 + 1e-6)
            if value <= self.best * (1 + 1e-6):
                return work
        return None

    def row(self, work: str, peers: Mapping[str, Work | None], target: float | None, least: int = 3) -> Row:
        """Against the fastest of the peers."""
        ours = lambda: oadm.denoise(self.y, self.lam, self.order).fitted  # noqa: E731
        times = race({"ours": ours} | {name: peer for name, peer in peers.items() if peer}, least=least)[0]
        seconds = times.pop("ours")
        theirs, peer = min(((seconds, name) for name, seconds in times.items()), default=(np.inf, "none"))
        row = compared(work, peer, seconds, theirs, target, self.is_right and theirs < np.inf)
        return row | {"bytes": peak_bytes(ours)}


def denoising() -> Iterator[Row]:
    yield from _steps()
    yield from _trends()
    yield from _photographs()
    for shape, order in (((10**6,), 1), ((10**4,), 2), ((256, 256), 1)):
        y = wavy(shape[0]) if len(shape) == 1 else _photograph(shape[0])
        chosen = partial(oadm.denoise, y, None, order)
        times, found = race({"all": chosen, "one": partial(oadm.denoise, y, chosen().lam, order)}, least=1)
        work = f"cross-validation, order {order}, {' × '.join(f'{side:,}' for side in shape)}"
        yield compared(work, "one fit", times["all"], times["one"], None, found["all"].dual_gap <= 1e-6)
    yield from _blur()


def _steps() -> Iterator[Row]:
    import TVDCondat2013 as condat

    for lam in (0.01, 0.1, 1.0, 10.0, 1000.0):
        contest = _Contest(wavy(10**6), lam)
        peers = {
            f"TVDCondat2013 ({name})": contest.first_to_reach(
                [partial(getattr(condat, name), contest.y, lam)]
            )
            for name in ("tvd_2013", "tvd_2017")
        }
        yield contest.row(f"steps, 10⁶ points, lam = {lam:g}", peers, 1 / 1.5)


def _trends() -> Iterator[Row]:
    fit = _cyl1tf().calc_fit
    for n in (10**4, 10**5):
        for lam in (1.0, 100.0, 1e4, 1e6):
            contest = _Contest(wavy(n), lam, 2)
            works = [partial(fit, contest.y, scale=lam, toler=10.0**-digits) for digits in range(1, 8)]
            peer = contest.first_to_reach(works)
            short = contest.objective(works[3]()) / contest.best - 1  # at its default tolerance
            peers = {"cyl1tf": peer} if peer else {f"cyl1tf, which stops {short:.0e} short": works[3]}
            yield contest.row(f"linear trend, {n:,} points, lam = {lam:g}", peers, 1)


def _cyl1tf() -> ModuleType:
    """Its compiled module alone: the package imports pkg_resources, which setuptools no longer has."""
    package = importlib.util.find_spec("cyl1tf")
    spec = package and importlib.machinery.PathFinder.find_spec(
        "interface", package.submodule_search_locations
    )
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _photograph(side: int) -> np.ndarray:
    """One of scikit-learn's, mirrored at its edges to make up the size, with noise."""
    grey = np.pad(load_sample_image("china.jpg").mean(axis=2) / 255, (0, 1024), "symmetric")
    return grey[100 : 100 + side, 100 : 100 + side] + 0.1 * np.random.default_rng(0).standard_normal(
        (side, side)
    )


def _photographs() -> Iterator[Row]:
    import prox_tv

    for side, methods, target in (
        (256, ("dr", "yang", "kolmogorov"), 1 / 1.5),
        (1024, ("kolmogorov",), None),
    ):
        contest = _Contest(_photograph(side), 0.1)
        peers = {
            f"prox_tv ({method})": contest.first_to_reach(
                partial(prox_tv.tv1_2d, contest.y, 0.1, max_iters=count, method=method)
                for count in _ITERATIONS
            )
            for method in methods
        }
        yield contest.row(f"photograph, {side} × {side}, lam = 0.1", peers, target, least=2)


def _blur() -> Iterator[Row]:
    """Clarabel's own time, at the loosest tolerance that reaches the gap."""
    import cvxpy as cp

    X, y, alpha = blurred(10_000)
    for intercept in (False, True):
        model = oadm.GeneralizedLasso(alpha, fit_intercept=intercept)
        ours, times = race({"ours": partial(model.fit, X, y)})[0]["ours"], []
        best = objective(X, y, model.coef_, alpha, None, float(model.intercept_))
        for tol in 10.0 ** -np.arange(4, 11).repeat(2):
            w, b = cp.Variable(len(y)), cp.Variable() if intercept else cp.Constant(0.0)
            problem = cp.Problem(
                cp.Minimize(cp.sum_squares(X @ w + b - y) / 2 + alpha * len(y) * cp.norm1(w))
            )
            started = time.perf_counter()
            problem.solve(cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol, max_threads=1)
            seconds = time.perf_counter() - started - (problem.compilation_time or 0)
            if objective(X, y, np.asarray(w.value), alpha, None, np.asarray(b.value).item()) <= best * (
                1 + 1e-6
            ):
                times.append(seconds)
            if len(times) == 2:
                break
        work = f"lasso on a blur, 10,000 × 10,000, {'with' if intercept else 'no'} intercept"
        is_right = times and model.dual_gap_ <= 1e-6
        yield compared(work, "cvxpy (Clarabel)", ours, min(times, default=np.inf), 1, is_right)

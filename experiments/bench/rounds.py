"""The cost of a round. An answer is right if it ends below the objective of zero."""

from collections.abc import Callable, Iterator
from functools import partial
from operator import itemgetter
from typing import TypeAlias

import numpy as np
from scipy import sparse as sp
from sklearn.linear_model import SGDRegressor

import oadm
from oadm import losses, operators, penalties, schedules

from .timing import Matrix, Row, compared, largest_alpha, objective, planted, race

_NUMBERS = 2 * 10**7  # 160 MB
_SGD, _LIMIT = "SGDRegressor", "one dot product"

Maker: TypeAlias = Callable[[], oadm.OnlineSolver | SGDRegressor]
Works: TypeAlias = dict[str, Callable[[], np.ndarray]]


def _solvers(alpha: float, size: float, eta: schedules.Schedule, D: Matrix | None = None) -> dict[str, Maker]:
    """`size` is a row's ‖a‖², which a stable explicit step has to stay below."""
    problem = oadm.Problem(losses.Squared(), penalties.L1(alpha), A=D)
    return {
        "OADM": partial(oadm.OADM, problem, 4.0 * size if eta == 0 else 1.0, eta),
        "FOBOS": partial(oadm.FOBOS, problem, 0.25 / size),
        "RDA": partial(oadm.RDA, problem, size),
    }


def _sgd(alpha: float, size: float, passes: int) -> Callable[[], SGDRegressor]:
    options = {"fit_intercept": False, "shuffle": False, "tol": None, "learning_rate": "constant"}
    return partial(SGDRegressor, penalty="l1", alpha=alpha, max_iter=passes, eta0=0.25 / size, **options)


def _played(make: Maker, X: Matrix, y: np.ndarray, passes: int = 1) -> np.ndarray:
    solver = make()
    return (
        solver.fit(X, y).coef_ if isinstance(solver, SGDRegressor) else solver.update(X, y, passes=passes).x
    )


class _Heat:
    """Works that each play `rounds` rounds and return coefficients. `score` is their objective."""

    def __init__(self, works: Works, rounds: int, score: Callable[[str, np.ndarray], float]) -> None:
        self.seconds, answers = race(works)
        self.rounds = rounds
        self.is_right = {
            name: name == _LIMIT or score(name, w) < score(name, 0 * w) for name, w in answers.items()
        }

    def row(self, work: str, ours: str, peer: str, target: float | None = None) -> Row:
        times = self.seconds[ours] / self.rounds, self.seconds[peer] / self.rounds
        return compared(work, peer, *times, target, self.is_right[ours] and self.is_right[peer])


def _lasso_heat(works: Works, X: Matrix, y: np.ndarray, alpha: float, passes: int = 1) -> _Heat:
    return _Heat(works, passes * len(y), lambda _, w: objective(X, y, w, alpha))


def _dense_works(X: np.ndarray, y: np.ndarray, alpha: float, passes: int) -> Works:
    n = X.shape[1]
    makers = _solvers(alpha, n, 4.0 * n) | {_SGD: _sgd(alpha, n, passes)}
    return {name: partial(_played, make, X, y, passes) for name, make in makers.items()}


def dense() -> Iterator[Row]:
    for n in (100, 1000, 5000):
        for place, N in (("in cache", max(100, 10**5 // n)), ("160 MB", _NUMBERS // n)):
            (X, y), passes, case = planted(N, n), _NUMBERS // (N * n), f"n = {n}, {place}"
            alpha = 0.1 * largest_alpha(X, y)
            entrants = _dense_works(X, y, alpha, passes)
            if passes == 1:
                entrants[_LIMIT] = partial(np.dot, X, X[0])
                entrants["float32"] = _dense_works(X.astype(np.float32), y, alpha, passes)["OADM"]
            heat = _lasso_heat(entrants, X, y, alpha, passes)
            yield heat.row(f"OADM round, {case}, q = 0.1", "OADM", _SGD, 10)
            tiny = {name: _dense_works(X, y, 1e-5, passes)[name] for name in ("OADM", _SGD)}
            yield _lasso_heat(tiny, X, y, 1e-5, passes).row(f"OADM round, {case}, λ = 1e-5", "OADM", _SGD)
            if passes == 1:
                yield heat.row(f"OADM round, {case}", "OADM", _LIMIT, 1 / 2)
            if n == 1000:
                yield from (
                    heat.row(f"{name} round, {case}, q = 0.1", name, _SGD) for name in ("FOBOS", "RDA")
                )
            if n == 1000 and passes == 1:
                row = heat.row(f"OADM round, n = {n}, float32 rows", "float32", "OADM")
                yield row | {"peer": "float64 rows"}


def total_variation() -> Iterator[Row]:
    n, passes, lasso = 1000, 400, "our lasso round"
    (X, y), D = planted(100, n, np.repeat([0.0, 1, 0, -1], n // 4)), operators.total_variation(n)
    cases: dict[str, tuple[schedules.Schedule, float | None]]
    cases = {"η = 0": (0.0, 1 / 2), "constant η/ρ": (4.0 * n, 1 / 8), "η = t": (schedules.Linear(1.0), None)}
    makers = {label: _solvers(0.01, n, eta, D)["OADM"] for label, (eta, _) in cases.items()}
    makers[lasso] = _solvers(0.01, n, 0.0)["OADM"]
    heat = _Heat(
        {name: partial(_played, make, X, y, passes) for name, make in makers.items()},
        passes * len(y),
        lambda name, w: objective(X, y, w, 0.01, None if name == lasso else D),
    )
    for label, (_, target) in cases.items():
        yield heat.row(f"TV round, n = {n}, {label}", label, lasso, target)


def sparse_rows(N: int, n: int) -> tuple[sp.csr_array, np.ndarray]:
    """50 nonzeros a row: one in a column of the signal's ten, and one in each of 49 further stretches."""
    rng = np.random.default_rng(0)
    edges = np.append(0, np.linspace(10, n, 50).astype(int))
    indices = rng.integers(edges[:-1], edges[1:], (N, 50)).astype(np.int32)
    X = sp.csr_array(
        (rng.standard_normal(50 * N), indices.ravel(), 50 * np.arange(N + 1, dtype=np.int32)), (N, n)
    )
    return X, X @ (3.0 * (np.arange(n) < 10)) + 0.5 * rng.standard_normal(N)


def sparse() -> Iterator[Row]:
    for n in (10**4, 10**6):
        X, y = sparse_rows(200_000, n)
        alpha = 0.1 * largest_alpha(X, y)
        makers = _solvers(alpha, 50, 0.0) | {_SGD: _sgd(alpha, 50, 1)}
        works: Works = {name: partial(_played, make, X, y) for name, make in makers.items()}
        heat = _lasso_heat(works | {"stream": partial(_streamed, X, y, alpha)}, X, y, alpha)
        for name, target in (("OADM", 2), ("FOBOS", None), ("RDA", None)):
            yield heat.row(f"{name} round, sparse, n = {n:,}", name, _SGD, target)
        yield heat.row(f"partial_fit per row, sparse, n = {n:,}", "stream", _SGD)


def _streamed(X: Matrix, y: np.ndarray, alpha: float) -> np.ndarray:
    return oadm.GeneralizedLasso(alpha).partial_fit(X, y).coef_


def single_rows() -> Iterator[Row]:
    from river import linear_model, optim

    n = 1000
    X, y = planted(1000, n)
    alpha, pairs = 0.1 * largest_alpha(X, y), list(zip(X, y.tolist(), strict=True))
    as_matrices = [(row[None], np.array([target])) for row, target in pairs]
    as_dicts = [(dict(enumerate(row.tolist())), target) for row, target in pairs]

    def feed(make: Maker, method: str, rows: list[tuple], read: Callable[..., np.ndarray]) -> np.ndarray:
        learn = getattr(model := make(), method)
        for row, target in rows:
            learn(row, target)
        return np.array(read(model))

    river = partial(linear_model.LinearRegression, optim.SGD(0.125 / n), l1=alpha, intercept_lr=0)
    peers: Works = {
        "SGDRegressor.partial_fit": partial(
            feed, _sgd(alpha, n, 1), "partial_fit", as_matrices, lambda m: m.coef_
        ),
        "River's learn_one": partial(
            feed, river, "learn_one", as_dicts, lambda m: itemgetter(*range(n))(m.weights)
        ),
    }
    ours = partial(feed, _solvers(alpha, n, 4.0 * n)["OADM"], "update", pairs, lambda solver: solver.x)
    heat = _lasso_heat(peers | {"OADM": ours}, X, y, alpha)
    yield from (heat.row(f"one row per call, n = {n}", "OADM", peer, 20) for peer in peers)

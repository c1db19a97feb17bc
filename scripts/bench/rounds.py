"""The cost of a round. An answer is right if it ends below the objective of zero."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse as sp
from sklearn.linear_model import SGDRegressor

import oadm
from oadm import losses, operators, penalties, schedules
from oadm.scripts.bench.timing import Row, best_time, compared, largest_alpha, objective, planted

_NUMBERS = 2 * 10**7  # 160 MB


def _solvers(alpha: float, size: float, eta: Any, D: Any = None) -> dict[str, Callable[[], Any]]:
    """`size` is a row's ‖a‖², which a stable explicit step has to stay below."""
    problem = oadm.Problem(losses.Squared(), penalties.L1(alpha), A=D)
    return {
        "OADM": partial(oadm.OADM, problem, 4.0 * size if eta == 0 else 1.0, eta),
        "FOBOS": partial(oadm.FOBOS, problem, 0.25 / size),
        "RDA": partial(oadm.RDA, problem, size),
    }


def _per_round(make: Any, X: Any, y: Any, passes: int, alpha: float, D: Any = None) -> tuple[float, bool]:
    def work() -> Any:
        solver = make()
        return (
            solver.fit(X, y).coef_
            if isinstance(solver, SGDRegressor)
            else solver.update(X, y, passes=passes).x
        )

    seconds, w = best_time(work, budget=0.4)
    return seconds / (passes * len(y)), objective(X, y, w, alpha, D) < objective(X, y, 0 * w, alpha, D)


def _sgd(alpha: float, size: float, passes: int) -> Callable[[], SGDRegressor]:
    options = {"fit_intercept": False, "shuffle": False, "tol": None, "learning_rate": "constant"}
    return partial(SGDRegressor, penalty="l1", alpha=alpha, max_iter=passes, eta0=0.25 / size, **options)


def dense() -> Iterator[Row]:
    for n in (100, 1000, 5000):
        for place, N in (("in cache", max(100, 10**5 // n)), ("160 MB", _NUMBERS // n)):
            (X, y), passes = planted(N, n), _NUMBERS // (N * n)
            for label, alpha, target in (
                ("λ = 1e-5", 1e-5, None),
                ("q = 0.1", 0.1 * largest_alpha(X, y), 10),
            ):
                theirs, is_right = _per_round(_sgd(alpha, n, passes), X, y, passes, alpha)
                solvers = _solvers(alpha, n, 4.0 * n)
                ours, is_ours_right = _per_round(solvers.pop("OADM"), X, y, passes, alpha)
                yield compared(
                    f"OADM round, n = {n}, {place}, {label}",
                    "SGDRegressor",
                    ours,
                    theirs,
                    target,
                    is_right and is_ours_right,
                )
            if passes == 1:
                limit = best_time(partial(np.dot, X, X[0]))[0] / N
                yield compared(
                    f"OADM round, n = {n}, {place}", "one dot product", ours, limit, 0.5, is_ours_right
                )
            if n == 1000:
                for name, make in solvers.items():
                    seconds, is_right = _per_round(make, X, y, passes, alpha)
                    yield compared(
                        f"{name} round, n = {n}, {place}, q = 0.1",
                        "SGDRegressor",
                        seconds,
                        theirs,
                        None,
                        is_right,
                    )
                if passes == 1:
                    single, is_right = _per_round(
                        _solvers(alpha, n, 4.0 * n)["OADM"], X.astype(np.float32), y, 1, alpha
                    )
                    yield compared(
                        f"OADM round, n = {n}, float32 rows",
                        "our float64 round",
                        single,
                        ours,
                        None,
                        is_right,
                    )


def total_variation() -> Iterator[Row]:
    n, passes = 1000, 400
    (X, y), D = planted(100, n, np.repeat([0.0, 1, 0, -1], n // 4)), operators.total_variation(n)
    lasso = _per_round(_solvers(0.01, n, 0.0)["OADM"], X, y, passes, 0.01)[0]
    for label, eta, target in (
        ("η = 0", 0.0, 1 / 2),
        ("constant η/ρ", 4.0 * n, 1 / 8),
        ("η = t", schedules.Linear(1.0), None),
    ):
        ours, is_right = _per_round(_solvers(0.01, n, eta, D)["OADM"], X, y, passes, 0.01, D)
        yield compared(f"TV round, n = {n}, {label}", "our lasso round", ours, lasso, target, is_right)


def sparse_rows(N: int, n: int) -> tuple[Any, Any]:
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
        theirs, is_right = _per_round(_sgd(alpha, 50, 1), X, y, 1, alpha)
        for name, make in _solvers(alpha, 50, 0.0).items():
            ours, is_ours_right = _per_round(make, X, y, 1, alpha)
            yield compared(
                f"{name} round, sparse, n = {n:,}",
                "SGDRegressor",
                ours,
                theirs,
                2 if name == "OADM" else None,
                is_right and is_ours_right,
            )
        seconds, w = best_time(partial(_streamed, X, y, alpha))
        is_right = objective(X, y, w, alpha) < objective(X, y, 0 * w, alpha)
        yield compared(
            f"partial_fit per row, sparse, n = {n:,}",
            "SGDRegressor",
            seconds / len(y),
            theirs,
            None,
            is_right,
        )


def _streamed(X: Any, y: Any, alpha: float) -> Any:
    return oadm.GeneralizedLasso(alpha).partial_fit(X, y).coef_


def single_rows() -> Iterator[Row]:
    from river import linear_model, optim

    n = 1000
    X, y = planted(1000, n)
    alpha, pairs = 0.1 * largest_alpha(X, y), list(zip(X, y.tolist(), strict=True))
    as_matrices = [(row[None], np.array([target])) for row, target in pairs]
    as_dicts = [(dict(enumerate(row.tolist())), target) for row, target in pairs]

    def feed(make: Any, method: str, rows: Any, read: Any) -> tuple[float, bool]:
        def work() -> Any:
            learn = getattr(model := make(), method)
            for row, target in rows:
                learn(row, target)
            return model

        seconds, model = best_time(work)
        return seconds / len(y), objective(X, y, read(model), alpha) < objective(X, y, np.zeros(n), alpha)

    ours, is_right = feed(_solvers(alpha, n, 4.0 * n)["OADM"], "update", pairs, lambda solver: solver.x)
    river = partial(linear_model.LinearRegression, optim.SGD(0.125 / n), l1=alpha, intercept_lr=0)
    peers = {
        "SGDRegressor.partial_fit": feed(
            _sgd(alpha, n, 1), "partial_fit", as_matrices, lambda model: model.coef_
        ),
        "River's learn_one": feed(
            river, "learn_one", as_dicts, lambda model: np.array([model.weights[i] for i in range(n)])
        ),
    }
    for peer, (theirs, is_peer_right) in peers.items():
        yield compared(f"one row per call, n = {n}", peer, ours, theirs, 20, is_right and is_peer_right)

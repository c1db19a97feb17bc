"""The cost of a round under a general constraint. An answer is right if it fits better than zero does."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse

import oadm
from oadm import losses, operators, penalties, successors

from .timing import Row, compared, objective, planted, race

_ALPHA = 1e-3

Maker = Callable[[], oadm.OnlineSolver]


def _rounds(makers: dict[str, Maker], X: np.ndarray, y: np.ndarray) -> Callable[..., Row]:
    """Race them, set-up included, and return a function that words one against another."""
    seconds, ends = race({name: lambda make=make: make().update(X, y) for name, make in makers.items()})  # type: ignore[misc]

    def row(work: str, ours: str, peer: str, target: float | None = None) -> Row:
        is_right = all(
            objective(X, y, ends[name].x, 0) < objective(X, y, 0 * X[0], 0) for name in (ours, peer)
        )
        return compared(work, peer, seconds[ours] / len(y), seconds[peer] / len(y), target, is_right)

    return row


def _graph(n: int, edges: int) -> sparse.csr_array:
    pairs = np.column_stack(np.triu_indices(n, 1))
    return operators.graph(np.random.default_rng(0).permutation(pairs)[:edges], n)


def graphs() -> Iterator[Row]:
    """The first has the size of a9a's graph. A grid's factor is the sparsest, so its peer is the fastest."""
    fixed, cases = (
        "a constant η",
        {f"{e:,} edges": _graph(n, e) for n, e in ((123, 300), (112, 1000), (300, 900))},
    )
    for name, D in (cases | {f"{s} × {s} grid": operators.grid((s, s)) for s in (10, 17, 32)}).items():
        n = D.shape[1]
        (X, y), problem = planted(5000, n), oadm.Problem(losses.Squared(), penalties.L1(_ALPHA), A=D)
        makers: dict[str, Maker] = {
            fixed: partial(oadm.OADM, problem, 1.0, 4.0 * n),
            "η ∝ √t": partial(oadm.OADM, problem, 1.0, oadm.schedules.Sqrt(n / 10)),
        }
        if n == 123:
            makers |= {kind: partial(getattr(successors, kind), problem) for kind in successors.__all__}
        row = _rounds(makers, X, y)
        yield row(f"OADM round, n = {n}, {name}, η ∝ √t", "η ∝ √t", fixed, 1 / 2 if n < 500 else None)
        for kind in successors.__all__ if n == 123 else []:
            yield row(f"{kind} round, n = {n}, {name}", kind, fixed) | {"peer": "OADM with a constant η"}


def averages() -> Iterator[Row]:
    (X, y), peer = planted(5000, 300), "no average"
    for name, D in (("lasso", None), ("TV", operators.total_variation(300)), ("graph", _graph(300, 900))):
        problem = oadm.Problem(losses.Squared(), penalties.L1(_ALPHA), A=D)
        makers: dict[str, Maker] = {
            label: partial(oadm.OADM, problem, 1.0, 1200.0, average=label != peer) for label in ("ours", peer)
        }
        yield _rounds(makers, X, y)(f"OADM round, n = 300, {name}, averaged", "ours", peer)


def dense_b() -> Iterator[Row]:
    """The peer has the same penalty as a `Function`, which leaves its z-update to FISTA."""
    rng, l1, peer = np.random.default_rng(0), penalties.L1(0.05), "FISTA"
    for m, size, N, target in (
        (12, 15, 200, 20),
        (160, 128, 20, None),
        (640, 512, 10, None),
        (640, 513, 10, None),
    ):
        (X, y), B = planted(N, m), rng.standard_normal((m, size))
        makers: dict[str, Maker] = {
            name: partial(oadm.OADM, oadm.Problem(losses.Squared(), g, B=B), 1.0, 2.0 * m)
            for name, g in (("ours", l1), (peer, oadm.Function(l1.value, l1.prox)))
        }
        yield _rounds(makers, X, y)(f"OADM round, dense {m} × {size} B", "ours", peer, target)

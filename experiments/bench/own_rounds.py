"""What `OnlineSolver` costs a user's own round. An answer is right if it is that of the built-in OADM."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import oadm
from oadm import losses, operators, penalties

from .timing import Row, compared, planted, race

_WEIGHT = 1e-3
_RHO = 1.0
_ROWS = 2000


class OwnOADM(oadm.OnlineSolver):
    """(13)–(15) with η = √t, as a user would write them."""

    def round(
        self, f: Any, x: np.ndarray, z: np.ndarray, y: np.ndarray, t: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x = self.argmin_x(f, z, y, _RHO, eta=t**0.5, near=x)
        z = self.argmin_z(x, y, _RHO)
        return x, z, y + _RHO * self.violation(x, z)


def numpy_loop(rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The same rounds for x = z, as (32)–(34), with no checks."""
    x, z, y = np.zeros((3, rows.shape[1]))
    for t, (a, b) in enumerate(zip(rows, targets, strict=True), start=1):
        eta = t**0.5
        p = (_RHO * z - y + eta * x) / (_RHO + eta)
        x = p + a * ((b - a @ p) / (_RHO + eta + a @ a))
        v = x + y / _RHO
        z = np.sign(v) * np.maximum(np.abs(v) - _WEIGHT / _RHO, 0)
        y = y + _RHO * (x - z)
    return x


def own_rounds() -> Iterator[Row]:
    yield _against_a_loop(1000)
    yield _on_a_graph(nodes=80, edges=240)


def _against_a_loop(n: int) -> Row:
    rows, targets = planted(_ROWS, n)
    problem = oadm.Problem(losses.Squared(), penalties.L1(_WEIGHT))
    seconds, ends = race(
        {"own": lambda: OwnOADM(problem).update(rows, targets).x, "loop": lambda: numpy_loop(rows, targets)}
    )
    expected = oadm.OADM(problem, _RHO).update(rows, targets).x
    is_right = all(np.allclose(x, expected) for x in ends.values())
    work = f"a user's round, n = {n}"
    return compared(work, "a NumPy loop", seconds["own"] / _ROWS, seconds["loop"] / _ROWS, 1 / 2, is_right)


def _on_a_graph(nodes: int, edges: int) -> Row:
    rows, targets = planted(_ROWS, nodes)
    pairs = np.random.default_rng(0).permutation(np.column_stack(np.triu_indices(nodes, 1)))
    plain = oadm.Problem(losses.Squared(), penalties.L1(_WEIGHT))
    graph = oadm.Problem(losses.Squared(), penalties.L1(_WEIGHT), A=operators.graph(pairs[:edges], nodes))
    seconds, ends = race(
        {
            "graph": lambda: OwnOADM(graph).update(rows, targets).x,
            "plain": lambda: OwnOADM(plain).update(rows, targets).x,
        }
    )
    is_right = np.allclose(ends["graph"], oadm.OADM(graph, _RHO).update(rows, targets).x)
    work = f"a user's round, n = {nodes}, {edges} edges, η = √t"
    return compared(
        work, "the same with x = z", seconds["graph"] / _ROWS, seconds["plain"] / _ROWS, 1 / 3, is_right
    )

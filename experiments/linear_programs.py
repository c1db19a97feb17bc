"""The linear programs that §3 names, solved by OADM with a linear loss and checked by `linprog`."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, sparse

import oadm
from oadm import losses, operators, penalties

from ._runner.declarations import Count, Keys, Positive, declare
from .examples import checked

_CHECK = "the cost against linprog's, relative, or the largest violation"


@dataclass(kw_only=True)
class LabellingKeys(Keys):
    side: Count
    labels: Count
    rounds: Count


@declare(LabellingKeys)
def map_lp(keys: LabellingKeys) -> pd.DataFrame:
    """The local-polytope relaxation of labelling a grid, with a Potts cost between neighbours."""
    rng = np.random.default_rng(keys.seed)
    side = keys.side
    labels = keys.labels
    stripes = np.tile(np.arange(side) * labels // side, side)
    unary = rng.normal(size=(side**2, labels)) - 1.5 * np.eye(labels)[stripes]
    edges = operators.grid((side, side))
    costs = np.append(unary, np.tile(0.7 * (1 - np.eye(labels)).ravel(), edges.shape[0]))

    # Each node's marginal sums to 1, and each edge's joint sums to the marginals at its two ends.
    same = np.eye(labels)
    ones = np.ones((1, labels))
    per_edge = sparse.eye_array(edges.shape[0])
    E = sparse.block_array(
        [
            [sparse.kron(sparse.eye_array(side**2), ones), None],
            [-sparse.kron(edges < 0, same), sparse.kron(per_edge, np.kron(same, ones))],
            [-sparse.kron(edges > 0, same), sparse.kron(per_edge, np.kron(ones, same))],
        ]
    )
    sums = (np.arange(E.shape[0]) < side**2).astype(float)
    ours, theirs, error = _solve(costs, E, sums, sums, keys.rounds)
    chosen = {
        name: x[: unary.size].reshape(unary.shape).argmax(axis=1)
        for name, x in (("OADM", ours), ("linprog", theirs))
    }
    return checked({"each node alone": unary.argmin(axis=1)} | chosen, _CHECK, error, 1e-6)


@dataclass(kw_only=True)
class DecodingKeys(Keys):
    n: Count  #: bits
    noise: Positive  #: its standard deviation
    rounds: Count

    def __post_init__(self) -> None:
        if self.n % 6:
            raise ValueError(f"n must be a multiple of 6, got {self.n}")


@declare(DecodingKeys)
def ldpc(keys: DecodingKeys) -> pd.DataFrame:
    """LP decoding of a random word of a (3, 6)-regular code, sent as ±1 with Gaussian noise."""
    rng = np.random.default_rng(keys.seed)
    n = keys.n
    checks = np.vstack([rng.permutation(n).reshape(-1, 6) for _ in range(3)])
    word = _codeword(checks, n, rng)
    ratios = 2 * (1 - 2 * word + keys.noise * rng.standard_normal(n)) / keys.noise**2

    # For each odd subset S of a check's bits: its sum, less the sum over the rest, is at most |S| − 1.
    odd = np.array([signs for signs in itertools.product((1, -1), repeat=6) if signs.count(1) % 2])
    E = sparse.kron(sparse.eye_array(len(checks)), odd) @ operators.select(checks.ravel(), n)
    limits = np.tile((odd == 1).sum(axis=1) - 1.0, len(checks))
    ours, theirs, error = _solve(ratios, E, np.full(len(limits), -np.inf), limits, keys.rounds)
    return checked(
        {"sent": word, "log-likelihood ratio": ratios, "OADM": ours, "linprog": theirs}, _CHECK, error, 1e-6
    )


def _codeword(checks: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Start from a basis of all words, and let each check in turn cut it down to those that pass."""
    basis = np.eye(n, dtype=int)
    for bits in checks:
        failing = np.flatnonzero(basis[:, bits].sum(axis=1) % 2)
        if len(failing):
            basis[failing] ^= basis[failing[0]].copy()
    return rng.integers(0, 2, n) @ basis % 2


def _solve(
    costs: np.ndarray, E: sparse.sparray, lower: np.ndarray, upper: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """min costs·x subject to lower ≤ Ex ≤ upper and 0 ≤ x ≤ 1: z = (Ex, x) lies in a box."""
    n = len(costs)
    E = sparse.csr_array(E)
    A = sparse.vstack([E, sparse.eye_array(n)])
    box = penalties.Box(np.append(lower, np.zeros(n)), np.append(upper, np.ones(n)))
    solver = oadm.OADM(oadm.Problem(losses.Linear(), box, A=A), rho=1.0, eta=0.0)
    x = solver.update(costs, 1.0, passes=rounds).x

    floors = np.isfinite(lower)
    best = optimize.linprog(
        costs, sparse.vstack([E, -E[floors]]), np.append(upper, -lower[floors]), bounds=(0, 1)
    )
    violation = np.abs(A @ x - box.prox(A @ x, 1.0)).max()
    return x, best.x, max(abs(costs @ x - best.fun) / max(abs(best.fun), 1), violation)

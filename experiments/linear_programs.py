"""The linear programs that §3 names, solved by OADM with a linear loss and checked by `linprog`."""

import itertools

import numpy as np
import pandas as pd
from omegaconf import DictConfig
from scipy import optimize, sparse

import oadm
from oadm import losses, operators, penalties

from .examples import checked

_CHECK = "the cost against linprog's, relative, or the largest violation"


def map_lp(config: DictConfig) -> pd.DataFrame:
    """The local-polytope relaxation of labelling a grid, with a Potts cost between neighbours."""
    rng, side, labels = np.random.default_rng(config.seed), config.side, config.labels
    stripes = np.tile(np.arange(side) * labels // side, side)
    unary = rng.normal(size=(side**2, labels)) - 1.5 * np.eye(labels)[stripes]
    edges = operators.grid((side, side))
    costs = np.append(unary, np.tile(0.7 * (1 - np.eye(labels)).ravel(), edges.shape[0]))

    # Each node's marginal sums to 1, and each edge's joint sums to the marginals at its two ends.
    same, ones, per_edge = np.eye(labels), np.ones((1, labels)), sparse.eye_array(edges.shape[0])
    E = sparse.block_array(
        [
            [sparse.kron(sparse.eye_array(side**2), ones), None],
            [-sparse.kron(edges < 0, same), sparse.kron(per_edge, np.kron(same, ones))],
            [-sparse.kron(edges > 0, same), sparse.kron(per_edge, np.kron(ones, same))],
        ]
    )
    sums = (np.arange(E.shape[0]) < side**2).astype(float)
    ours, theirs, error = _solve(costs, E, sums, sums, config.rounds)
    chosen = {
        name: x[: unary.size].reshape(unary.shape).argmax(axis=1)
        for name, x in (("OADM", ours), ("linprog", theirs))
    }
    return checked({"each node alone": unary.argmin(axis=1)} | chosen, _CHECK, error, 1e-6)


def ldpc(config: DictConfig) -> pd.DataFrame:
    """LP decoding of a random word of a (3, 6)-regular code, sent as ±1 with Gaussian noise."""
    rng, n = np.random.default_rng(config.seed), config.n
    if n % 6:
        raise ValueError(f"n must be a multiple of 6, got {n}")
    checks = np.vstack([rng.permutation(n).reshape(-1, 6) for _ in range(3)])
    word = _codeword(checks, n, rng)
    ratios = 2 * (1 - 2 * word + config.noise * rng.standard_normal(n)) / config.noise**2

    # For each odd subset S of a check's bits: its sum, less the sum over the rest, is at most |S| − 1.
    odd = np.array([signs for signs in itertools.product((1, -1), repeat=6) if signs.count(1) % 2])
    E = sparse.kron(sparse.eye_array(len(checks)), odd) @ operators.select(checks.ravel(), n)
    limits = np.tile((odd == 1).sum(axis=1) - 1.0, len(checks))
    ours, theirs, error = _solve(ratios, E, np.full(len(limits), -np.inf), limits, config.rounds)
    return checked(
        {"sent": word, "log-likelihood ratio": ratios, "OADM": ours, "linprog": theirs}, _CHECK, error, 1e-6
    )


def _codeword(checks: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Start from a basis of all words, and let each check in turn cut it down to those that pass."""
    basis = np.eye(n, dtype=int)
    for bits in checks:
        if len(failing := np.flatnonzero(basis[:, bits].sum(axis=1) % 2)):
            basis[failing] ^= basis[failing[0]].copy()
    return rng.integers(0, 2, n) @ basis % 2


def _solve(
    costs: np.ndarray, E: sparse.sparray, lower: np.ndarray, upper: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """min costs·x subject to lower ≤ Ex ≤ upper and 0 ≤ x ≤ 1: z = (Ex, x) lies in a box."""
    n, E = len(costs), sparse.csr_array(E)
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

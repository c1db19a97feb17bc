"""The rivals on long-term constraints follow their equations, and have their rates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oadm
from oadm import Problem, losses, penalties
from oadm.long_term import DriftPlusPenalty, PrimalDual, VirtualQueue

A = np.array([[1.0, 0.5], [0.2, 1.0], [-1.0, 0.3]])
B = np.array([0.3, 0.4, 0.9])
PROBLEM = Problem(losses.Linear(), penalties.Box(-np.inf, B), A=A, domain=penalties.Box(-1, 1))
NORM = np.linalg.norm(A, 2)
KINDS = [PrimalDual, VirtualQueue, DriftPlusPenalty]


def costs(T):
    """Both of the first two constraints bind at the best point."""
    return np.random.default_rng(0).uniform(-2, 0, (T, 2))


def primal_dual(x, y, d, T):
    s = T**-0.5
    return np.clip(x - s * (d + A.T @ y), -1, 1), np.maximum(y + s * (A @ x - B - 4 * NORM**2 * s * y), 0)


def virtual_queue(x, Q, d, T):
    h = T**0.25 * (A @ x - B)
    Q = np.maximum(-h, Q + h)
    return np.clip(x - (d + T**0.25 * A.T @ (Q + h)) / ((NORM**2 + 1) * T**0.5), -1, 1), Q


def drift_plus_penalty(x, Q, d, T):
    x = np.clip(x - (T**0.5 * d + A.T @ Q) / (2 * T), -1, 1)
    return x, np.maximum(Q + A @ x - B, 0)


@pytest.mark.parametrize(
    ("kind", "update"), list(zip(KINDS, [primal_dual, virtual_queue, drift_plus_penalty], strict=True))
)
def test_each_rival_follows_its_equations(kind, update):
    solver = kind(PROBLEM, 60)
    x, y = np.zeros(2), np.zeros(3)
    for d in 3 * costs(60):
        x, y = update(x, y, d, 60)
        solver.update(d, 1.0)
        assert_allclose(
            np.concatenate([solver.x, solver.y, solver.z]), [*x, *y, *np.minimum(A @ x, B)], atol=1e-12
        )
    assert y.max() > 0


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "power"), list(zip(KINDS, [0.75, 0.0, 0.5], strict=True)))
def test_regret_and_violation_grow_no_faster_than_their_rates(kind, power):
    regrets, violations = [], []
    for T in (400, 6400):
        rows = costs(T)
        xs = np.array(
            [point.x for point in oadm.checkpoints(kind(PROBLEM, T), rows, np.ones(T), range(1, T))]
        )
        regrets.append(np.sum(rows[1:] * (xs - np.linalg.solve(A[:2], B[:2]))))
        violations.append(np.cumsum(xs @ A.T - B, axis=0).max())
    assert max(regrets[1], 1) <= 1.5 * 16**0.5 * max(regrets[0], 1)
    assert max(violations[1], 1) <= 1.5 * 16**power * max(violations[0], 1)
    assert abs(regrets[1]) < 0.2 * 6400  # a point that stays at 0 has 0.48 T


@pytest.mark.parametrize("kind", KINDS)
def test_it_saves_and_has_a_regret_and_refuses_other_problems(kind, tmp_path):
    rows = costs(40)
    solver = kind(PROBLEM, 40).update(rows[:20], np.ones(20))
    oadm.save(solver, tmp_path / "solver")
    whole = kind(PROBLEM, 40)
    assert np.isfinite(oadm.regret(whole, rows, np.ones(40)).r1)
    assert_allclose(oadm.load(tmp_path / "solver").update(rows[20:], np.ones(20)).x, whole.x)
    for penalty in (penalties.L1(), penalties.Box(0, 1), penalties.Box()):
        with pytest.raises(oadm.UnsupportedError, match="takes only Ax ≤ b"):
            kind(Problem(losses.Linear(), penalty), 10)
    with pytest.raises(ValueError, match="T must be"):
        kind(PROBLEM, 0)
    with pytest.raises(AttributeError, match="fixed"):
        solver.T = 3

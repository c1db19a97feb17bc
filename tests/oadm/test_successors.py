"""Each successor against its equations, written out densely; and untuned against cvxpy's optimum."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import oadm
from oadm import losses, operators, penalties, schedules
from oadm.successors import SVRGADM, AdaptiveADM, DualAveragingADM, StochasticADM
from tests.reference import soft, stream

ALL = [StochasticADM, DualAveragingADM, AdaptiveADM, SVRGADM]
N, n, RHO, WEIGHT, RIDGE = 12, 5, 0.7, 0.05, 0.1
ROWS, LABELS = stream(N, n, labels=True)
RNG = np.random.default_rng(3)
A, SCALES, C = RNG.standard_normal((7, n)), RNG.uniform(1, 2, 7), 0.1 * RNG.standard_normal(7)
B = np.diag(SCALES)
GENERAL = oadm.Problem(losses.Logistic(ridge=RIDGE), penalties.L1(WEIGHT), A, B, C)


def gradient(x, chosen):
    rows, labels = ROWS[chosen], LABELS[chosen]
    return -(labels / (1 + np.exp(labels * (rows @ x)))) @ rows / len(rows) + RIDGE * x


def next_z(x, u):
    return soft((C - A @ x - u) / SCALES, WEIGHT / RHO / SCALES**2)


def q(x, z, u):
    return RHO * A.T @ (A @ x + B @ z - C + u)


def by_the_equations(kind, s):
    history, gradients = [(np.zeros(n), np.zeros(7), np.zeros(7))], []
    for t in range(1, 2 * N + 1):
        x, z, u = history[-1]
        gradients.append(d := gradient(x, [(t - 1) % N]))
        if kind is DualAveragingADM:
            means = (np.mean(part, axis=0) for part in zip(*history, strict=True))
            x = -s * t**0.5 * (np.mean(gradients, axis=0) + q(*means))
        else:
            adaptive = np.diag(1 + np.linalg.norm(gradients, axis=0)) / s
            H = adaptive if kind is AdaptiveADM else np.eye(n) / (s / t**0.5)
            x = np.linalg.solve(H + RHO * A.T @ A, H @ x - d - RHO * A.T @ (B @ z - C + u))
        z = next_z(x, u)
        history.append((x, z, u + A @ x + B @ z - C))
    return history[1:]


@pytest.mark.parametrize("kind", ALL[:3])
def test_the_streaming_three_follow_their_equations(kind):
    step = schedules.InverseSqrt(0.05) if kind is StochasticADM else 0.05
    solver, history = kind(GENERAL, RHO, step).update(ROWS, LABELS, passes=2), by_the_equations(kind, 0.05)
    assert solver.z.any()
    assert_allclose([*solver.x, *solver.z, *solver.y / RHO], np.concatenate(history[-1]), atol=1e-12)
    assert_allclose(solver.x_mean, np.mean([x for x, _, _ in history], axis=0), atol=1e-12)


@pytest.mark.parametrize("size", [1, 4])
def test_svrg_follows_its_equations_and_counts_its_snapshots(size):
    x, u = np.zeros(n), np.zeros(7)
    for number in range(3):
        if number != 1:
            snapshot, full = x, gradient(x, slice(None))
        for batch in np.random.default_rng([5, number * N // size]).permutation(N).reshape(-1, size):
            z = next_z(x, u)
            x = x - 0.03 * (gradient(x, batch) - gradient(snapshot, batch) + full + q(x, z, u))
            u = u + A @ x + B @ z - C
    solver = SVRGADM(GENERAL, RHO, 0.03, seed=5).update(ROWS, LABELS, passes=3, batch_size=size)
    assert_allclose([*solver.x, *solver.z, *solver.y / RHO], [*x, *z, *u], atol=1e-12)
    assert solver.passes_read == 5


def graph_guided(loss, row_scale=1.0, target_scale=1.0):
    """Rows, targets, the problem, and a point's share of the way from the optimum back to zero."""
    rng, D = np.random.default_rng(0), operators.grid((3, 4))
    rows = rng.standard_normal((400, 12)) + 0.5 * rng.standard_normal((400, 1))
    targets = rows @ np.repeat([1.0, -0.5, 0.0], 4) + rng.standard_normal(400)
    targets = targets * target_scale if loss is losses.Squared else np.sign(targets)
    rows, weight, ridge, w = (
        rows * row_scale,
        0.01 * row_scale * target_scale,
        0.01 * row_scale**2,
        cp.Variable(12),
    )
    margins = cp.multiply(targets, rows @ w)
    terms = {
        losses.Squared: cp.square(rows @ w - targets) / 2,
        losses.Logistic: cp.logistic(-margins),
        losses.Hinge: cp.pos(1 - margins),
    }
    objective = cp.mean(terms[loss]) + ridge / 2 * cp.sum_squares(w) + weight * cp.norm1(D @ w)
    best = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)

    def excess(x):
        w.value = x
        return objective.value - best

    problem = oadm.Problem(loss(ridge), penalties.L1(weight), A=D)
    return rows, targets, problem, lambda x: excess(x) / excess(0 * x)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALL)
@pytest.mark.parametrize(
    ("loss", "row_scale", "target_scale"),
    [(losses.Squared, 1, 1), (losses.Squared, 100, 1), (losses.Squared, 0.01, 1000)]
    + [(loss, scale, 1) for loss in (losses.Logistic, losses.Hinge) for scale in (0.01, 1, 100)],
)
def test_defaults_converge_at_any_scale(kind, loss, row_scale, target_scale):
    rows, targets, problem, left = graph_guided(loss, row_scale, target_scale)
    solver = kind(problem, average=True).update(rows, targets, passes=200)
    assert left(solver.x_mean) < 0.02


def test_svrgs_default_step_converges_linearly():
    rows, targets, problem, left = graph_guided(losses.Logistic)
    solver = SVRGADM(problem)
    gaps = [left(solver.update(rows, targets, passes=8).x) for _ in range(4)]
    assert all(after < before / 5 for before, after in itertools.pairwise(gaps)) and gaps[-1] < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALL)
def test_a_coupled_b_a_domain_and_a_group_penalty_reach_batch_adms_answer(kind):
    rows, targets = stream(40, 4)
    B, c = np.eye(4) + 0.3, np.full(4, 0.05)
    problem = oadm.Problem(
        losses.Squared(0.2),
        penalties.GroupLasso(0.02, [0, 0, 1, 1]),
        B=B,
        c=c,
        domain=penalties.Box(-0.1, 0.1),
    )
    best = oadm.hindsight(problem, rows, targets)[0]
    step = 0.1 if kind is AdaptiveADM else None  # its default steps are long beside this box
    solver = kind(problem, step=step, inner_tol=1e-4, average=True).update(rows, targets, passes=25)
    assert abs(best).max() == pytest.approx(0.1) and abs(solver.x).max() <= 0.1
    assert_allclose(solver.x_mean, best, atol=0.02)


@pytest.mark.parametrize("kind", ALL)
def test_saving_chunks_and_bad_rows_change_nothing(kind, tmp_path):
    whole = kind(GENERAL).update(ROWS, LABELS, passes=4)
    oadm.save(kind(GENERAL).update(sparse.csr_array(ROWS), LABELS, passes=2), tmp_path / "solver.oadm")
    solver = pickle.loads(pickle.dumps(oadm.load(tmp_path / "solver.oadm")))
    before = solver.x
    with pytest.raises(ValueError, match="rows"):
        solver.update(np.vstack([ROWS, np.full(n, np.nan)]), np.append(LABELS, 1))
    assert_array_equal(solver.x, before)
    assert_allclose(solver.update(ROWS, LABELS, passes=2).x, whole.x, atol=1e-12)


@pytest.mark.parametrize("kind", ALL)
def test_rows_of_zeros_and_bad_settings(kind):
    assert np.isfinite(kind(GENERAL).update(0 * ROWS, LABELS).update(ROWS, LABELS).x).all()
    with pytest.raises(ValueError, match="step must be positive"):
        kind(GENERAL, step=0)


def test_trace_follows_svrg_through_its_passes():
    traced = SVRGADM(GENERAL)
    path = oadm.trace(traced, ROWS, LABELS, [3, N, N + 1, 3 * N])
    updated = SVRGADM(GENERAL).update(ROWS, LABELS, passes=3)
    assert_allclose(traced.x, updated.x, atol=1e-12)
    assert traced.passes_read == updated.passes_read == 5
    assert path.primal_residual[-1] == pytest.approx(np.linalg.norm(updated.violation(updated.x, updated.z)))
    assert np.isfinite(oadm.trace(AdaptiveADM(GENERAL), ROWS, LABELS, [3]).dual_residual).all()


def test_svrgs_regret_scores_each_row_when_it_is_played():
    played = []

    class Recorded(SVRGADM):
        def round(self, f, x, z, y, t):
            played.append(f.value(x) + GENERAL.penalty.value(z))
            return super().round(f, x, z, y, t)

    Recorded(GENERAL).update(ROWS, LABELS)
    measured = oadm.regret(SVRGADM(GENERAL), ROWS, LABELS)
    x, z = measured.x_best, measured.z_best
    best = GENERAL.loss.value(ROWS @ x, LABELS).sum() + N * (
        GENERAL.loss.ridge * x @ x / 2 + GENERAL.penalty.value(z)
    )
    assert measured.r1 == pytest.approx(sum(played) - best)


def test_svrg_refuses_single_functions():
    with pytest.raises(oadm.UnsupportedError, match="needs all rows at once"):
        SVRGADM(GENERAL).step(oadm.penalties.L1())

"""Batch ADM against its equations, scikit-learn and cvxpy."""

import itertools
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import Lasso

import oadm
from oadm import ADM, Problem, losses, operators, penalties
from oadm._compiled import batch_route
from tests import reference
from tests.reference import LOSSES, dense, name, soft, stream

TIGHT = {"abs_tol": 1e-9, "rel_tol": 1e-9, "max_iter": 50_000, "adaptive": True}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("N", [8, 60])
@pytest.mark.parametrize(
    "D", [np.eye(24), operators.total_variation(24), operators.difference(24, 2), operators.grid((4, 6))]
)
def test_iterates_and_stopping_rule_follow_3_to_5(D, N, form):
    rows, targets = stream(N, 24)
    result = ADM(Problem(losses.Squared(), penalties.L1(0.01), A=D), rho=0.3).solve(form(rows), targets)
    D, norm = dense(D), np.linalg.norm
    z, y, xs = np.zeros(len(D)), np.zeros(len(D)), []
    while True:
        x = np.linalg.solve(rows.T @ rows / N + 0.3 * D.T @ D, rows.T @ targets / N + D.T @ (0.3 * z - y))
        before, z = z, soft(D @ x + y / 0.3, 0.01 / 0.3)
        y = y + 0.3 * (D @ x - z)
        xs.append(x)
        primal_met = norm(D @ x - z) <= np.sqrt(len(D)) * 1e-4 + 1e-2 * max(norm(D @ x), norm(z))
        if primal_met and 0.3 * norm(D.T @ (z - before)) <= np.sqrt(24) * 1e-4 + 1e-2 * norm(D.T @ y):
            break
    assert result.converged
    assert result.history.t[-1] == len(xs)
    for ours, expected in ((result.x, x), (result.z, z), (result.y, y), (result.x_mean, np.mean(xs, axis=0))):
        assert_allclose(ours, expected, atol=1e-9)
    assert result.history.objective[-1] == pytest.approx(
        np.mean((rows @ x - targets) ** 2) / 2 + 0.01 * norm(z, 1)
    )


@pytest.mark.parametrize("shape", [(80, 20), (20, 80)])
@pytest.mark.parametrize("relaxation", [1.0, 1.7])
def test_matches_scikit_learn(shape, relaxation):
    rows, targets = stream(*shape)
    expected = Lasso(0.02, fit_intercept=False, tol=1e-13, max_iter=100_000).fit(rows, targets).coef_
    result = ADM(Problem(losses.Squared(), penalties.L1(0.02)), relaxation=relaxation, **TIGHT).solve(
        rows, targets
    )
    assert 0 < np.count_nonzero(expected) == np.count_nonzero(result.z) < shape[1]
    assert_allclose(result.z, expected, atol=1e-6)


def general(loss, penalty, form=np.asarray, domain=None):
    rng = np.random.default_rng(5)
    A, B = rng.normal(size=(7, 8)), rng.normal(size=(7, 6))
    c = A @ rng.uniform(-0.1, 0.1, 8) + B @ np.full(6, 1 / 6)
    return Problem(loss, penalty, form(A), form(B), c, domain)


def assert_optimal(problem, rows, targets):
    result = ADM(problem, **TIGHT).solve(rows, targets)
    assert result.history.objective[-1] == pytest.approx(
        reference.optimum(problem, rows, targets)[0], abs=1e-6
    )
    assert_allclose(problem.A @ result.x + problem.B @ result.z, problem.c, atol=1e-6)


@pytest.mark.parametrize("loss", [*LOSSES[:4], losses.Linear(ridge=0.2)], ids=name)
def test_general_constraint_matches_cvxpy_for_every_loss(loss):
    assert_optimal(general(loss, penalties.L1(0.05), sparse.csr_array), *stream(30, 8, labels=True))


@pytest.mark.parametrize("penalty", reference.all_penalties(), ids=name)
def test_general_constraint_matches_cvxpy_for_every_penalty(penalty):
    assert_optimal(general(losses.Squared(), penalty), *stream(30, 8))


def test_a_domain_for_x_matches_cvxpy():
    assert_optimal(
        general(losses.Squared(), penalties.L1(0.05), domain=penalties.Box(-0.1, 0.1)), *stream(30, 8)
    )


def test_stopping_short_warns_and_a_start_goes_on():
    rows, targets = stream(30, 8)
    solver = ADM(Problem(losses.Squared(), penalties.L1(0.01)), abs_tol=0, rel_tol=0, max_iter=3)
    with pytest.warns(oadm.ConvergenceWarning, match="3 iterations"):
        result = solver.solve(rows, targets)
    assert not result.converged
    fourth = next(itertools.islice(solver.iterate(rows, targets), 3, None))
    assert_allclose(next(solver.iterate(rows, targets, start=result)).x, fourth.x)


@pytest.mark.slow
def test_singular_bad_and_oversized_problems_are_refused():
    rows, targets = stream(4, 8)
    fused = ADM(Problem(losses.Squared(), penalties.L1(0.1), A=operators.difference(8)))
    for N in (4, 20):
        wide, values = stream(N, 8)
        with pytest.raises(oadm.SingularError, match="x-update is singular"):
            fused.solve(wide - wide.mean(axis=1, keepdims=True), values)
    with pytest.raises(ValueError, match="is NaN"):
        fused.solve(rows * np.nan, targets)
    with pytest.raises(ValueError, match="7 columns"):
        fused.solve(rows[:, 1:], targets)
    huge = sparse.eye_array(10**6, 2 * 10**6, format="lil")
    huge[0, :20_000] = 1
    with pytest.raises(MemoryError, match=r"would need .* GB"):
        ADM(Problem(losses.Squared(), penalties.L1(0.1))).solve(huge, np.ones(10**6))


@pytest.mark.filterwarnings("ignore::oadm.ConvergenceWarning")
@pytest.mark.parametrize("penalty", [penalties.L1(0.02), penalties.ElasticNet(0.02, 0.3), None], ids=str)
@pytest.mark.parametrize("A", [None, operators.total_variation(30)], ids=["lasso", "total variation"])
@pytest.mark.parametrize(("max_iter", "at_once"), [(1, 2**28), (40, 5000), (1000, 2**28)])
def test_the_kernel_for_wide_rows_equals_the_plain_iteration(penalty, A, max_iter, at_once, monkeypatch):
    rows, targets = stream(9, 30)
    start = oadm.Iterate(*np.random.default_rng(0).normal(size=(3, 30)), 1.0)
    solver = ADM(Problem(losses.Squared(), penalty, A), 0.7, max_iter=max_iter)
    monkeypatch.setattr(batch_route, "WORK_AT_ONCE", at_once)
    with mock.patch.object(batch_route.batch, "adm", wraps=batch_route.batch.adm) as kernel:
        fast = solver.solve(rows, targets, start=start)
    assert kernel.called
    monkeypatch.setenv("OADM_COMPILED", "0")
    plain = solver.solve(rows, targets, start=start)
    for part in ("x", "z", "y", "x_mean", "z_mean", "y_mean", "converged"):
        assert_allclose(getattr(fast, part), getattr(plain, part), atol=1e-10)
    for part, column in plain.history.items():
        assert_allclose(fast.history[part], column, atol=1e-10)


def test_the_kernels_objective_is_the_true_one_on_rows_far_from_zero():
    rows, targets = stream(30, 200)
    rows, problem = (
        rows / rows.std() + 1000,
        Problem(losses.Squared(), penalties.L1(0.1), operators.total_variation(200)),
    )
    result = ADM(problem).solve(rows, targets)
    true = np.mean((rows @ result.x - targets) ** 2) / 2 + 0.1 * np.abs(result.z).sum()
    assert result.history.objective[-1] == pytest.approx(true, rel=1e-4)

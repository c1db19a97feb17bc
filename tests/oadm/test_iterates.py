"""Every solver's iterates against the equations written out densely."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import oadm
from oadm import (
    COMID,
    FOBOS,
    OADM,
    RDA,
    Problem,
    ProjectedGradient,
    divergences,
    losses,
    operators,
    penalties,
)
from oadm.schedules import InverseSqrt, Linear, Sqrt
from tests import reference
from tests.reference import LOSSES, dense, name, soft, stream

n = 21
MATRICES = {
    "identity": np.eye(n),
    "diagonal": np.diag(np.linspace(0.5, 2, n)),
    "total variation": operators.total_variation(n),
    "dense total variation": operators.total_variation(n).toarray(),
    "weighted bidiagonal": sparse.diags_array(
        [np.linspace(1, 2, n), -np.linspace(0.3, 1, n - 1)], offsets=[0, 1]
    ),
    "difference": operators.difference(n),
    "trend": operators.difference(n, order=2),
    "grid": operators.grid((3, 7)),
    "dense": np.random.default_rng(1).standard_normal((n + 4, n)),
    "dense wide": np.random.default_rng(2).standard_normal((5, n)),
}
SCHEDULES = {
    "constant": (0.7, 1.3),
    "no eta": (0.7, 0.0),
    "no eta, growing rho": (Sqrt(0.7), 0.0),
    "growing eta": (0.7, Linear(1.0)),
    "constant ratio": (Linear(0.3), Linear(0.9)),
    "functions": (lambda t: 1 + t % 3, lambda t: 0.5 + t % 2),
}


def iterates(solver):
    return np.concatenate([solver.x, solver.z, getattr(solver, "y", [])])


def last(iterable):
    return np.concatenate(list(iterable)[-1])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array], ids=["dense rows", "sparse rows"])
@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("matrix", MATRICES)
def test_oadm_follows_32_to_34(matrix, schedule, form):
    D, (rho, eta) = MATRICES[matrix], SCHEDULES[schedule]
    rows, targets = stream(40, n, density=0.4)
    solver = OADM(Problem(losses.Squared(), penalties.L1(0.03), A=D), rho, eta)
    if eta == 0 and matrix in ("trend", "dense wide"):
        with pytest.raises(oadm.SingularError, match="x-update is singular"):
            solver.update(form(rows), targets)
        assert solver.t == 0
        return
    solver.update(form(rows), targets)
    expected = last(reference.oadm_iterates(rows, targets, D, 0.03, rho, eta))
    assert_allclose(iterates(solver), expected, atol=1e-9 * max(1, np.abs(expected).max()))
    # With η = 0, a constant in x, which these two leave unpenalised, absorbs each row by itself.
    assert solver.z.any() != (eta == 0 and matrix in ("difference", "grid"))


@pytest.mark.parametrize("size", [1, 2, 3, 8, 16, 17])
@pytest.mark.parametrize("eta", [0.0, 0.6])
def test_total_variation_at_every_remainder(size, eta):
    rows, targets = stream(15, size)
    D = operators.total_variation(size)
    solver = OADM(Problem(losses.Squared(), penalties.L1(0.03), A=D), 0.7, eta).update(rows, targets)
    assert_allclose(
        iterates(solver), last(reference.oadm_iterates(rows, targets, D, 0.03, 0.7, eta)), atol=1e-9
    )


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("matrix", ["identity", "total variation", "weighted bidiagonal"])
def test_fobos_and_rda_follow_their_equations_on_35(matrix, form):
    rows, targets = stream(60, n, density=0.3)
    inverse = np.linalg.inv(dense(MATRICES[matrix]))
    forward, averaged, total = np.zeros(n), np.zeros(n), np.zeros(n)
    for t, (a, b) in enumerate(zip(rows @ inverse, targets, strict=True), start=1):
        step = 0.2 / np.sqrt(t)
        forward = soft(forward - step * (a @ forward - b) * a, step * 0.02)
        total += (a @ averaged - b) * a
        averaged = -np.sqrt(t) / 3.0 * soft(total / t, 0.02 + 3.0 * 0.01 / np.sqrt(t))
    problem = Problem(losses.Squared(), penalties.L1(0.02), A=MATRICES[matrix])
    for solver, z in ((FOBOS(problem, InverseSqrt(0.2)), forward), (RDA(problem, 3.0, 0.01), averaged)):
        solver.update(form(rows), targets)
        assert z.any()
        assert_allclose(solver.z, z, atol=1e-9)
        assert_allclose(solver.x, inverse @ z, atol=1e-9)


@pytest.mark.parametrize("domain", [None, penalties.Box(-0.05, 0.1)], ids=name)
@pytest.mark.parametrize("batch", [1, 4])
@pytest.mark.parametrize("loss", [*LOSSES, losses.Absolute(ridge=0.3)], ids=name)
def test_general_rounds_minimise_13_and_14(loss, batch, domain):
    rng = np.random.default_rng(3)
    A, B, c, weights = (
        rng.normal(size=(5, 6)),
        rng.normal(size=(5, 4)),
        rng.normal(size=5),
        rng.uniform(1, 2, 6),
    )
    rows, targets = stream(2 * batch, 6, labels=True)
    problem = Problem(loss, penalties.L1(0.2), A, B, c, domain)
    solver = OADM(problem, 0.7, 0.4, divergence=divergences.Diagonal(weights))
    for part in (slice(0, batch), slice(batch, None)):
        x0, z0, y0 = solver.x, solver.z, solver.y
        solver.update(rows[part], targets[part], batch_size=batch)
        x, z = cp.Variable(6), cp.Variable(4)
        f = reference.loss_expression(loss, x, rows[part], targets[part])
        proximal = 0.4 / 2 * weights @ cp.square(x - x0)
        coupling = y0 @ A @ x + 0.35 * cp.sum_squares(A @ x + B @ z0 - c)
        reference.minimise(f + coupling + proximal, reference.penalty_expression(domain, x)[1])
        reference.minimise(0.2 * cp.norm1(z) + y0 @ B @ z + 0.35 * cp.sum_squares(A @ solver.x + B @ z - c))
        assert_allclose(solver.x, x.value, atol=1e-6)
        assert_allclose(solver.z, z.value, atol=1e-6)
        assert_allclose(solver.y, y0 + 0.7 * (A @ solver.x + B @ solver.z - c), atol=1e-12)
    assert solver.t == 2


@pytest.mark.parametrize("kind", ["euclidean", "diagonal", "entropy"])
def test_linearized_update_follows_16(kind):
    rng = np.random.default_rng(4)
    A, c, weights = rng.normal(size=(3, 6)), rng.normal(size=3), rng.uniform(1, 2, 6)
    rows, targets = stream(25, 6)
    divergence = {
        "euclidean": None,
        "diagonal": divergences.Diagonal(weights),
        "entropy": divergences.Entropy(),
    }
    problem = Problem(losses.Squared(), penalties.L1(0.1), A, c=c)
    solver = OADM(problem, 0.5, 12.0, x_update="linearized", divergence=divergence[kind]).update(
        rows, targets
    )
    x, z, y = np.full(6, 1 / 6 if kind == "entropy" else 0.0), np.zeros(3), np.zeros(3)
    for a, b in zip(rows, targets, strict=True):
        move = ((a @ x - b) * a + A.T @ (y + 0.5 * (A @ x - z - c))) / 12.0
        if kind == "entropy":
            x = x * np.exp(-move) / (x @ np.exp(-move))
        else:
            x = x - move / (weights if kind == "diagonal" else 1)
        z = soft(A @ x - c + y / 0.5, 0.1 / 0.5)
        y = y + 0.5 * (A @ x - z - c)
    assert_allclose(iterates(solver), np.concatenate([x, z, y]), atol=1e-9)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_the_default_eta_of_16_is_stable_at_any_scale(scale):
    rows, targets = stream(200, n)
    problem = Problem(losses.Squared(), penalties.L1(1e-3 * scale), A=operators.difference(n) * 3)
    solver = OADM(problem, scale**2, x_update="linearized").update(rows * scale, targets, passes=100)
    assert np.mean((scale * rows @ solver.x - targets) ** 2) < 0.5 * np.mean(targets**2)


def test_27_oadm_takes_implicit_subgradients():
    rows, targets = stream(30, n)
    solver = OADM(Problem(losses.Squared(), penalties.L1(0.05), A=np.eye(n)), 1.7, 0.0)
    for a, b in zip(rows, targets, strict=True):
        before = solver.z
        solver.update(a, b)
        z, subgradient = solver.z, solver.y
        assert_allclose(subgradient[z != 0], 0.05 * np.sign(z[z != 0]))
        assert np.abs(subgradient).max() <= 0.05 + 1e-15
        assert_allclose(z, before - ((a @ solver.x - b) * a + subgradient) / 1.7, atol=1e-12)


@pytest.mark.parametrize("penalty", reference.all_penalties(), ids=name)
def test_28_gives_the_iterates_of_fobos(penalty):
    rows, targets = stream(40, 6)
    problem = Problem(losses.Squared(), penalty)
    linearized = OADM(problem, Sqrt(2.0), x_update="linearized_at_z").update(rows, targets)
    assert_allclose(linearized.z, FOBOS(problem, InverseSqrt(0.5)).update(rows, targets).z, atol=1e-12)


def test_projected_gradient_and_comid_follow_their_equations():
    rows, targets = stream(30, 6)
    weights = np.linspace(1, 3, 6)
    boxed, scaled, mixed = np.zeros(6), np.zeros(6), np.full(6, 1 / 6)
    for a, b in zip(rows, targets, strict=True):
        boxed = np.clip(boxed - 0.3 * (a @ boxed - b) * a, -0.2, 0.4)
        scaled = soft(scaled - 0.3 / weights * (a @ scaled - b) * a, 0.3 * 0.05 / weights)
        mixed = mixed * np.exp(-0.3 * (a @ mixed - b) * a)
        mixed /= mixed.sum()
    loss = losses.Squared()
    for solver, expected in [
        (ProjectedGradient(Problem(loss, penalties.Box(-0.2, 0.4)), 0.3), boxed),
        (COMID(Problem(loss, penalties.L1(0.05)), 0.3, divergences.Diagonal(weights)), scaled),
        (COMID(Problem(loss, penalties.Simplex()), 0.3, divergences.Entropy()), mixed),
    ]:
        assert_allclose(solver.update(rows, targets).x, expected, atol=1e-12)


@pytest.mark.parametrize("domain", [None, penalties.Box(-0.1, 0.2)], ids=name)
@pytest.mark.parametrize("A", [None, operators.total_variation(6)], ids=["identity", "total variation"])
@pytest.mark.parametrize("given", ["prox", "gradient"])
def test_a_users_functions_give_the_built_in_iterates(given, A, domain):
    rows, targets = stream(8, 6)
    own_g = oadm.Function(lambda z: 0.05 * np.abs(z).sum(), prox=lambda v, step: soft(v, 0.05 * step))
    solver = OADM(Problem(penalty=own_g, A=A, domain=domain), 0.7, 0.5, x0=np.zeros(6))
    for a, b in zip(rows, targets, strict=True):
        methods = {
            "prox": lambda v, step, a=a, b=b: v - step * (a @ v - b) / (1 + step * a @ a) * a,
            "gradient": lambda x, a=a, b=b: (a @ x - b) * a,
        }
        solver.step(oadm.Function(lambda x, a=a, b=b: (a @ x - b) ** 2 / 2, **{given: methods[given]}))
    built_in = OADM(Problem(losses.Squared(), penalties.L1(0.05), A=A, domain=domain), 0.7, 0.5)
    assert_allclose(iterates(solver), iterates(built_in.update(rows, targets)), atol=1e-7)


def test_means_feasible_point_and_trace_match_the_dense_iterates():
    rows, targets = stream(10, n)
    D = dense(operators.total_variation(n))
    history = list(reference.oadm_iterates(np.tile(rows, (3, 1)), np.tile(targets, 3), D, 0.03, 0.7, 0.0))
    solver = OADM(Problem(losses.Squared(), penalties.L1(0.03), A=D), 0.7, 0.0, average=True)
    trace = oadm.trace(solver, rows, targets, at=[2, 13, 30], abs_tol=1e-3, rel_tol=0.1)
    assert_allclose([solver.x_mean, solver.z_mean, solver.y_mean], np.mean(history, axis=0), atol=1e-10)
    assert_allclose(D @ solver.x_feasible, solver.z, atol=1e-12)
    norm = np.linalg.norm
    for place, t in enumerate([2, 13, 30]):
        (x, z, y), before = history[t - 1], history[t - 2][1]
        expected = {
            "t": t,
            "nnz": np.count_nonzero(z),
            "objective": np.mean((rows @ x - targets) ** 2) / 2 + 0.03 * norm(z, 1),
            "primal_residual": norm(D @ x - z),
            "primal_tolerance": np.sqrt(n) * 1e-3 + 0.1 * max(norm(D @ x), norm(z)),
            "dual_residual": 0.7 * norm(D.T @ (z - before)),
            "dual_tolerance": np.sqrt(n) * 1e-3 + 0.1 * norm(D.T @ y),
        }
        assert {key: column[place] for key, column in trace.items()} == pytest.approx(expected, abs=1e-9)

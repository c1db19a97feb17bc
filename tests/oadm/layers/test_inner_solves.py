"""The kernels' factorisation and active-set method, against dense algebra and optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import oadm
from oadm import SingularError, losses, operators, penalties
from oadm._linalg import factorizations, matrices, subproblem
from oadm._linalg.kernels import active_set
from tests.reference import blur, oadm_iterates, stream


@pytest.mark.parametrize(("edges", "is_decomposed"), [(0, False), (150, False), (1500, True)])
def test_a_changing_eta_on_a_graph_follows_32_to_34(edges, is_decomposed):
    n, rng = 200, np.random.default_rng(0)
    pairs = [(i, j) for i, j in rng.integers(n, size=(edges, 2)).tolist() if i != j] or [(0, 5), (9, 3)]
    D, (rows, targets) = operators.graph(pairs, n), stream(6, n)
    solver = oadm.OADM(oadm.Problem(losses.Squared(), penalties.L1(0.001), A=D), 0.7).update(rows, targets)
    assert bool(len(solver._run.route(False).system.eigenvectors)) == is_decomposed
    *_, last = oadm_iterates(rows, targets, D, 0.001, 0.7, lambda t: t**0.5)
    assert_allclose([*solver.x, *solver.z, *solver.y], np.concatenate(last), atol=1e-11)


@pytest.mark.parametrize("seed", range(60))
def test_the_active_set_method_meets_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 30, 2)
    B = rng.standard_normal((m, n)) * 10.0 ** rng.uniform(-2, 2, n)
    B[:, -1] = B[:, 0] if seed % 5 == 0 else B[:, -1]
    penalty = [
        penalties.L1(10.0 ** rng.uniform(-5, 1)),
        penalties.L1(rng.random(n) * (rng.random(n) < 0.7)),
        penalties.ElasticNet(0.1, 0.01),
        penalties.Box(-rng.random(n), np.inf),
        penalties.Box(0.1, 0.5),
        penalties.Zero(),
    ][seed % 6]
    v, terms = np.zeros(n), subproblem.term_vectors(penalty._terms, n)
    for _ in range(3):  # from zero, and then from the last answer
        pull = rng.standard_normal(m) @ B
        assert active_set.minimise(B.T @ B, 0.7, pull, terms, 1e-10, v)
        steps = 1 / (0.7 * (B**2).sum(axis=0))
        moved = penalty.prox(v - steps * (0.7 * B.T @ (B @ v) - pull), steps) - v
        assert np.linalg.norm(moved / steps) < 1e-8 * np.linalg.norm(pull)


@pytest.mark.parametrize("hub", [None, 0, -1])
@pytest.mark.parametrize(("n", "radius"), [(400, 1), (400, 9), (3000, 9), (3000, 40)])
def test_banded_factorisations_with_and_without_a_full_row(n, radius, hub):
    rng, rows = np.random.default_rng(0), blur(n, radius)
    blocks = {None: [rows], 0: [np.ones((n, 1)), rows], -1: [rows, np.ones((n, 1))]}[hub]
    rows = sparse.hstack(blocks, format="csr")
    matrix, x = matrices.plus_diagonal(sparse.csr_array(rows.T @ rows), 0.1), rng.random((rows.shape[1], 2))
    assert factorizations.dense_row_of(matrix) == (hub and n)
    solve = factorizations.factorize(matrix)
    np.testing.assert_allclose(solve(matrix @ x), x, atol=1e-9)
    np.testing.assert_allclose(solve(matrix @ x[:, 0]), x[:, 0], atol=1e-9)
    with pytest.raises(SingularError):
        factorizations.factorize(matrices.plus_diagonal(matrix, -0.999 * matrix.diagonal()))

"""Proxes against brute-force minimisation, and operators against NumPy."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from oadm import divergences, losses, operators, penalties
from tests import reference
from tests.reference import LOSSES, name


@pytest.mark.parametrize("step", [0.013, 1.7, 41.0])
@pytest.mark.parametrize("penalty", reference.all_penalties(), ids=name)
def test_penalty_prox_and_value(penalty, step):
    v, z = np.random.default_rng(0).normal(size=6), cp.Variable(6)
    g, constraints = reference.penalty_expression(penalty, z)
    best = reference.minimise(g + cp.sum_squares(z - v) / (2 * step), constraints)
    ours = penalty.prox(v, step)
    assert_allclose(ours, z.value, atol=2e-5)
    assert penalty.value(ours) + np.sum((ours - v) ** 2) / (2 * step) == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("loss", LOSSES, ids=name)
@given(start=st.floats(-50, 50), label=st.sampled_from([-1.0, 1.0]), power=st.floats(-4, 6))
def test_loss_prox_beats_a_refined_grid(loss, start, label, power):
    step = 10**power

    def objective(s):
        return loss.value(s, label) + (s - start) ** 2 / (2 * step)

    centre, width = start, step + 60
    for _ in range(12):
        grid = np.linspace(centre - width, centre + width, 201)
        centre, width = grid[np.argmin(objective(grid))], width / 20
    ours = loss.prox(np.array([start]), np.array([label]), step)[0]
    assert objective(ours) == pytest.approx(objective(centre), rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("loss", LOSSES, ids=name)
def test_loss_value_and_slope(loss):
    rows, targets = reference.stream(20, 3, labels=True)
    x = np.array([2.0, -1.0, 0.3])
    assert loss.value(rows @ x, targets).mean() == pytest.approx(
        reference.loss_expression(loss, cp.Constant(x), rows, targets).value
    )
    differences = (loss.value(rows @ x + 1e-6, targets) - loss.value(rows @ x - 1e-6, targets)) / 2e-6
    assert_allclose(loss.slope(rows @ x, targets), differences, atol=1e-7)


def test_sets_are_infinite_outside_and_project_huge_points():
    assert penalties.Box(0, 1).value(np.array([0.5, 1.1])) == np.inf
    assert penalties.Simplex().value(np.array([0.5, 0.6])) == np.inf
    assert_array_equal(penalties.Simplex().prox(np.array([1e20, 0.0]), 1.0), [1, 0])


def test_group_labels_mean_the_same_as_index_lists():
    v = np.arange(1.0, 5.0)
    by_label, by_index = penalties.GroupLasso(2, [7, 3, 7, 3]), penalties.GroupLasso(2, [[1, 3], [0, 2]])
    assert_array_equal(by_label.prox(v, 1.0), by_index.prox(v, 1.0))


@given(seed=st.integers(0, 1000))
def test_divergences_are_alpha_strongly_convex(seed):
    x, anchor = np.random.default_rng(seed).dirichlet(np.ones(4), 2)
    for divergence in (divergences.Euclidean(), divergences.Diagonal([2, 3, 4, 5]), divergences.Entropy()):
        assert divergence.value(x, anchor) >= divergence.alpha / 2 * np.sum((x - anchor) ** 2) - 1e-15


def test_operators():
    x = np.random.default_rng(0).normal(size=12)
    assert_allclose(operators.total_variation(12) @ x, np.append(-np.diff(x), x[-1]))
    for order in range(4):
        assert_allclose(operators.difference(12, order) @ x, np.diff(x, order))
    image = x.reshape(3, 4)
    assert_allclose(operators.grid((3, 4)) @ x, np.append(np.diff(image, axis=0), np.diff(image, axis=1)))
    assert_allclose(operators.graph([(0, 5), (7, 2)], 12) @ x, [x[5] - x[0], x[2] - x[7]])
    weighted = operators.graph(np.array([[0.0, 5], [3, 3], [7, 2]]), 12, weights=[2, 9, 0.5])
    assert_allclose(weighted @ x, [2 * (x[5] - x[0]), (x[2] - x[7]) / 2])
    assert operators.graph([], 12).shape == operators.graph(np.zeros((0, 2)), 12).shape == (0, 12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: penalties.L1(-1), "non-negative"),
        (lambda: penalties.L1(np.nan), "finite"),
        (lambda: penalties.ElasticNet(1, [1, -1]), "l2"),
        (lambda: penalties.Box(1, 0), "empty"),
        (lambda: penalties.GroupLasso(1, [[0, 1], [1, 2]]), "overlap.*operators.select"),
        (lambda: losses.Squared(ridge=-1), "ridge"),
        (lambda: divergences.Diagonal([1, 0]), "positive"),
        (lambda: operators.graph([(0, 5)], 3), "outside"),
        (lambda: operators.graph([(0, 1)], 3, [1, 2]), "2 weights for 1 edges"),
        (lambda: operators.graph([(0, 1)], 3, [-1]), "non-negative"),
        (lambda: operators.graph([(0, np.nan)], 3), "whole numbers"),
        (lambda: operators.difference(3, 2, x=[0, 1, 1]), "distinct"),
        (lambda: operators.difference(3, 2, x=[0, 1]), "3 positions"),
        (lambda: operators.graph([(0, 1.5)], 3), "whole numbers"),
        (lambda: operators.difference(0), "n must"),
    ],
)
def test_bad_parts_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()

"""Batch ADM and `hindsight` in any units, and what they say where there is no solution."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oadm
from oadm import ADM, ConvergenceWarning, Function, Problem, hindsight, losses, operators, penalties
from oadm.penalties import L1, Box
from tests import reference
from tests.reference import name, stream

SQUARED = losses.Squared()


def test_hindsight_and_regret_of_one_tiny_row():
    assert_allclose(hindsight(Problem(SQUARED), [[1e-5]], [1e-5]), [[1], [1]], rtol=1e-8)
    assert oadm.regret(oadm.OADM(Problem(SQUARED)), [[1e-5]], [1e-5]).r1 == pytest.approx(
        0.5e-10, rel=1e-8, abs=0
    )


@pytest.mark.slow
@pytest.mark.parametrize(("row_unit", "target_unit"), [(1e-6, 1e-6), (1e-7, 1e4), (1e6, 1e-5), (1e8, 1e8)])
@pytest.mark.parametrize("A", [None, operators.difference(5)], ids=["lasso", "fused"])
@pytest.mark.parametrize(
    ("loss", "power"), [(SQUARED, 1), (losses.Absolute(), 0), (losses.Logistic(), None)], ids=name
)
@pytest.mark.parametrize("weight", [0.0, 0.03])
def test_hindsight_does_not_depend_on_units(weight, loss, power, A, row_unit, target_unit):
    rows, targets = stream(40, 5, labels=power is None)
    if power is None:
        target_unit, power = 1.0, 0
    _, expected, _ = reference.optimum(Problem(loss, L1(weight), A), rows, targets)
    problem = Problem(loss, L1(weight * row_unit * target_unit**power), A)
    x, _ = hindsight(problem, row_unit * rows, target_unit * targets)
    assert_allclose(x * row_unit / target_unit, expected, atol=2e-5)


@pytest.mark.parametrize("weight", [0.0, 0.03])
@pytest.mark.parametrize("loss", [SQUARED, losses.Absolute()], ids=name)
def test_hindsight_takes_columns_in_different_units(loss, weight):
    rows, targets = stream(40, 5)
    units = np.array([1e-5, 1e-2, 1, 1e3, 1e5])
    _, expected, _ = reference.optimum(Problem(loss, L1(weight)), rows, targets)
    x, z = hindsight(Problem(loss, L1(weight * units)), rows * units, targets)
    assert_allclose([x * units, z * units], [expected] * 2, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_hindsight_of_a_function_or_a_linear_cost_does_not_depend_on_units(unit):
    bowl = Function(lambda x: unit * (x - 3) @ (x - 3) / 2, gradient=lambda x: unit * (x - 3))
    assert_allclose(hindsight(Problem(bowl, L1(unit), c=np.zeros(2)))[1], [2, 2], rtol=1e-7)
    assert_allclose(
        hindsight(Problem(losses.Linear(), Box(-1, 2)), [[unit, -unit]], [1.0])[0], [-1, 2], rtol=1e-7
    )


def test_hindsight_finds_zero_and_one_of_many_solutions():
    rows, targets = stream(30, 4)
    orthogonal = targets - rows @ np.linalg.lstsq(rows, targets)[0]
    for penalty, values in ((L1(10.0), targets), (None, 0 * targets), (None, orthogonal)):
        assert_allclose(hindsight(Problem(SQUARED, penalty), rows, values), 0, atol=1e-8)
    x, _ = hindsight(Problem(SQUARED), rows.T, targets[:4])
    assert_allclose(rows.T @ x, targets[:4], atol=1e-8)


def with_a_huge_bound(bound):
    return Problem(SQUARED, Box(0, np.inf), A=np.ones((2, 1)), B=np.eye(2), c=[1, bound])


@pytest.mark.slow
def test_a_huge_entry_of_c_gives_the_answer_or_is_named():
    assert hindsight(with_a_huge_bound(1e8), [[1.0]], [3.0])[0] == pytest.approx([1], abs=1e-6)
    for bound in (1e13, 1e20):
        with pytest.raises(ValueError, match=r"c\[1\] is so large"):
            hindsight(with_a_huge_bound(bound), [[1.0]], [3.0])
    with pytest.warns(ConvergenceWarning, match="size of c"):
        ADM(with_a_huge_bound(1e20)).solve([[1.0]], [3.0])
    with pytest.warns(ConvergenceWarning, match=r"c\[0\] is so large"):
        ADM(Problem(SQUARED, Box(0, np.inf), B=[[1.0]], c=[1e20])).solve([[1.0]], [3.0])


@pytest.mark.parametrize(
    ("penalty", "rows", "targets"),
    [(None, [[0.01]], [0.01]), (L1(1e-5), [[0.01, 0.0]], [0.01]), (L1(5e-6), [[1.0]], [1e-5])],
)
@pytest.mark.parametrize("rho", [0.01, 1.0])
def test_a_stop_that_only_abs_tol_allowed_warns_and_stays(penalty, rows, targets, rho):
    with pytest.warns(ConvergenceWarning, match="far from the solution.*abs_tol"):
        result = ADM(Problem(SQUARED, penalty), rho).solve(rows, targets)
    assert result.converged and len(result.history.t) <= 2


@pytest.mark.parametrize("unit", [1e-5, 1.0, 1e3])
@pytest.mark.parametrize("shape", [(30, 4), (6, 20)])
@pytest.mark.parametrize("adaptive", [False, True])
def test_a_true_zero_solution_does_not_warn(unit, shape, adaptive):
    rows, targets = stream(*shape)
    largest = np.abs(targets @ rows).max() / len(rows)
    for penalty, values in (
        (L1(1.1 * unit * largest), targets),
        (L1(99 * unit), targets),
        (None, 0 * targets),
    ):
        result = ADM(Problem(SQUARED, penalty), adaptive=adaptive).solve(rows, unit * values)
        assert result.converged and not result.z.any()


def test_an_accurate_stop_with_no_dual_does_not_warn():
    rows, targets = stream(30, 4)
    assert_allclose(
        ADM(Problem(SQUARED)).solve(rows, targets).x, np.linalg.lstsq(rows, targets)[0], atol=0.01
    )


def test_an_adaptive_rho_falls_while_the_constraint_is_slack():
    result = ADM(Problem(SQUARED, Box(-10, 10)), adaptive=True).solve([[0.02]], [0.1])
    assert result.x == pytest.approx([5], abs=1e-3)
    assert result.rho < 0.01


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize(
    ("problem", "rows", "word"),
    [
        (Problem(SQUARED, Box(2, 3), domain=Box(0, 1)), [[1.0]], "infeasible"),
        (Problem(SQUARED, Box(0, 0), A=np.ones((2, 1)), c=[0, 1]), [[1.0]], "infeasible"),
        (Problem(SQUARED, penalties.Simplex(), domain=Box(-1, 0)), [[1.0, 2.0]], "infeasible"),
        (Problem(losses.Linear(), Box(0, np.inf)), [[-1.0]], "unbounded"),
        (Problem(losses.Linear(), L1(0.5)), [[0.2, -1.0]], "unbounded"),
    ],
)
def test_a_problem_with_no_solution_is_named(problem, rows, word, adaptive):
    with pytest.warns(ConvergenceWarning, match=f"looks {word}"):
        assert not ADM(problem, adaptive=adaptive).solve(rows, [1.0]).converged


@pytest.mark.parametrize(
    ("problem", "rho"),
    [
        (Problem(SQUARED), 1e6),
        (Problem(SQUARED, L1(5.0)), 1e-6),
        (Problem(losses.Absolute()), 1e4),
        (Problem(losses.Linear(), Box(-1e4, 0)), 1.0),
    ],
)
def test_a_solve_that_is_only_slow_is_not_called_hopeless(problem, rho):
    with pytest.warns(ConvergenceWarning, match="raise max_iter"):
        ADM(problem, rho).solve([[1.0]], [3.0])


@pytest.mark.parametrize(("unit", "adaptive"), [(1e-6, False), (1e-9, True)])
def test_a_column_in_small_units_is_not_left_behind_silently(unit, adaptive):
    rows, targets = stream(60, 5)
    with pytest.warns(ConvergenceWarning):
        ADM(Problem(SQUARED), adaptive=adaptive).solve(rows * [1, unit, unit, 1, 1], targets)


def test_a_steep_function_that_has_not_left_zero_warns():
    steep = Function(lambda x: 1e12 * (x - 1e-6) @ (x - 1e-6) / 2, gradient=lambda x: 1e12 * (x - 1e-6))
    with pytest.warns(ConvergenceWarning, match="far from the solution"):
        ADM(Problem(steep, L1(1e5), c=[0.0])).solve()


def test_an_ordinary_c_is_not_blamed_at_a_tight_tolerance():
    assert ADM(Problem(SQUARED, c=[1.0]), abs_tol=1e-8, rel_tol=0).solve([[1.0]], [2.0]).x == pytest.approx(
        [2]
    )

"""A solver's settings, its first iterates, and its counts."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import oadm
from oadm import FOBOS, OADM, RDA, Problem, losses, operators, penalties, schedules, successors, theory
from tests.reference import soft, stream

ROWS, TARGETS = stream(50, 4)
LASSO = Problem(losses.Squared(), penalties.L1(0.01))
GRID = Problem(losses.Squared(), penalties.L1(0.01), A=operators.grid((2, 2)))
SUCCESSORS = [getattr(successors, kind) for kind in successors.__all__]


def switching(before, after):
    return lambda t: before if t <= 50 else after


@pytest.mark.parametrize("compiled", ["0", "1"])
@pytest.mark.parametrize(
    ("kind", "problem", "argument", "attribute"),
    [
        (OADM, LASSO, "rho", "rho"),
        (OADM, GRID, "rho", "rho"),
        (OADM, GRID, "eta", "eta"),
        (FOBOS, LASSO, "step", "step_size"),
        *((kind, GRID, "rho", "rho") for kind in SUCCESSORS),
        *((kind, GRID, "step", "step_size") for kind in SUCCESSORS),
    ],
)
def test_an_assigned_setting_counts_from_the_next_round(
    kind, problem, argument, attribute, compiled, monkeypatch
):
    monkeypatch.setenv("OADM_COMPILED", compiled)
    solver = kind(problem, **{argument: 0.1}).update(ROWS, TARGETS)
    assert getattr(solver, attribute) == 0.1
    setattr(solver, attribute, 0.03)
    expected = kind(problem, **{argument: switching(0.1, 0.03)}).update(ROWS, TARGETS).update(ROWS, TARGETS)
    for one in (pickle.loads(pickle.dumps(solver)), solver):
        assert getattr(one, attribute) == 0.03
        assert_allclose(one.update(ROWS, TARGETS).x, expected.x, atol=1e-12)


def test_rdas_settings_and_the_limits_take_effect():
    solver = RDA(LASSO).update(ROWS[:0], TARGETS[:0])
    solver.gamma, solver.rho = 9, 0.1
    assert_array_equal(solver.update(ROWS, TARGETS).z, RDA(LASSO, 9, 0.1).update(ROWS, TARGETS).z)
    solver.blow_up = 1e-9
    with pytest.raises(oadm.DivergenceError, match="1e-09"):
        solver.update(ROWS, TARGETS)


def test_a_fixed_setting_or_a_bad_value_is_refused():
    solver = OADM(LASSO, eta=schedules.Linear(2.0), x0=np.ones(4))
    assert (solver.rho, solver.eta, solver.x_update, solver.average) == (
        1.0,
        schedules.Linear(2.0),
        "exact",
        False,
    )
    for name in ("x_update", "divergence", "average", "x0"):
        with pytest.raises(AttributeError, match=f"{name} is fixed"):
            setattr(solver, name, None)
    with pytest.raises(ValueError, match="rho must be positive"):
        solver.rho = 0
    with pytest.raises(oadm.UnsupportedError, match="eta = 0"):
        OADM(LASSO, x_update="linearized_at_z").eta = 1
    assert solver.rho == 1

    fobos = FOBOS(Problem(), 0.5, z0=[1.0])
    with pytest.raises(AttributeError, match="step_size"):
        fobos.step = 9
    assert fobos.step(oadm.Function(np.sum, gradient=np.ones_like)).z == [0.5]


@pytest.mark.filterwarnings("ignore:Own.step")
def test_a_subclass_keeps_the_attributes_that_its_init_assigns():
    class Own(FOBOS):
        def __init__(self, problem):
            self.average = "before"
            super().__init__(problem, 0.1)
            self.step = 0

        def round(self, f, x, z, y, t):
            self.step += 1
            return super().round(f, x, z, y, t)

    solver = copy.deepcopy(Own(LASSO).update(ROWS, TARGETS))
    assert (solver.average, solver.step, solver.step_size) == ("before", 50, 0.1)
    assert_allclose(solver.z, FOBOS(LASSO, 0.1).update(ROWS, TARGETS).z, atol=1e-12)


def test_an_own_attribute_that_hides_a_setting_of_the_built_in_round_warns():
    class Hiding(OADM):
        def __init__(self, problem):
            super().__init__(problem, schedules.Sqrt(2.0))
            self.rho = 2.0

    with pytest.warns(UserWarning, match=r"Hiding\.rho is the subclass's own.*rho=Sqrt"):
        solver = Hiding(LASSO).update(ROWS, TARGETS)
    assert_array_equal(solver.x, OADM(LASSO, schedules.Sqrt(2.0)).update(ROWS, TARGETS).x)

    class ByClass(OADM):
        eta = schedules.Linear(3.0)

        def round(self, f, x, z, y, t):
            return super().round(f, x, z, y, t)

    with pytest.warns(UserWarning, match=r"ByClass\.eta"):
        ByClass(LASSO).update(ROWS, TARGETS)


@pytest.mark.parametrize(("kind", "name"), [(FOBOS, "rho"), (RDA, "eta"), (OADM, "gamma"), (OADM, "step")])
def test_a_setting_that_the_solver_lacks_is_refused(kind, name):
    with pytest.raises(AttributeError, match=r"has no (such )?setting"):
        setattr(kind(LASSO), name, 9)


def test_a_subclass_may_assign_a_setting_in_its_rounds():
    class Growing(OADM):
        def round(self, f, x, z, y, t):
            self.rho = float(t)
            return super().round(f, x, z, y, t)

    expected = oadm.trace(OADM(LASSO, schedules.Linear(1.0)), ROWS, TARGETS, [7, 50])
    assert_allclose(
        list(oadm.trace(Growing(LASSO), ROWS, TARGETS, [7, 50]).values()), list(expected.values()), atol=1e-12
    )


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "build",
    [
        lambda **start: OADM(LASSO, 0.7, 0.0, **start),
        lambda **start: OADM(GRID, 0.7, 1.3, **start),
        lambda **start: OADM(GRID, 0.7, 9.0, x_update="linearized", **start),
        lambda **start: successors.StochasticADM(GRID, 0.7, 0.1, **start),
        lambda **start: FOBOS(LASSO, 0.1, z0=start.get("z0")),
    ],
)
def test_a_warm_start_goes_on_where_another_solver_stopped(build, form, tmp_path):
    first = build().update(ROWS, TARGETS)
    oadm.save(build(x0=first.x, z0=first.z, y0=getattr(first, "y", None)), tmp_path / "warm")
    second = oadm.load(tmp_path / "warm")
    assert_array_equal(second.z, first.z)
    assert_allclose(second.update(form(ROWS), TARGETS).x, first.update(ROWS, TARGETS).x, atol=1e-12)


def test_dual_averaging_is_centred_on_its_start():
    start = np.array([1.0, -2.0, 0.0, 3.0])
    gradient = (ROWS[0] @ start - TARGETS[0]) * ROWS[0]
    assert_allclose(
        RDA(LASSO, 2.0, z0=start).update(ROWS[0], TARGETS[0]).z, soft(start - gradient / 2, 0.005)
    )
    solver = successors.DualAveragingADM(LASSO, 1.0, 0.5, x0=start, z0=start)
    assert_allclose(solver.update(ROWS[0], TARGETS[0]).x, start - gradient / 2)


def test_a_wrong_start_is_named():
    class KeepsZ(oadm.OnlineSolver):
        def start(self):
            return {"z": super().start()["z"]}

    with pytest.raises(ValueError, match="z0 has 3 entries, but the problem's z has 4"):
        OADM(GRID, z0=np.ones(3))
    with pytest.raises(ValueError, match="y0 has 3 entries"):
        OADM(LASSO, x0=np.ones(4), y0=np.ones(3))
    with pytest.raises(oadm.UnsupportedError, match="takes no y0"):
        KeepsZ(LASSO, y0=np.ones(4)).update(ROWS, TARGETS)
    for start in (np.ones(4), (np.ones(4),) * 3, FOBOS(LASSO).update(ROWS, TARGETS)):
        with pytest.raises(ValueError, match="start must have an x, z and y"):
            oadm.ADM(LASSO).solve(ROWS, TARGETS, start=start)


@pytest.mark.parametrize(
    ("options", "rounds"),
    [
        ({"passes": np.uint8(10)}, 500),
        ({"passes": 1.0}, 50),
        ({"passes": 3.0, "batch_size": 1.0}, 150),
        ({"passes": np.int8(100), "batch_size": np.uint8(20)}, 300),
    ],
)
def test_counts_of_any_type_give_the_right_number_of_rounds(options, rounds):
    t = OADM(LASSO).update(ROWS, TARGETS, **options).t
    assert (t, type(t)) == (rounds, int)


def test_small_numpy_numbers_do_not_overflow():
    small = theory.Constants(G_f=np.uint8(20), D_z=np.uint8(20), F=1, beta_2=1)
    assert theory.bounds(6, small, np.uint8(255)) == theory.bounds(
        6, theory.Constants(20, None, 20, 1, beta_2=1), 255
    )
    assert schedules.Linear(np.uint8(200))(np.uint8(2)) == 400
    with pytest.warns(oadm.ConvergenceWarning):
        result = oadm.ADM(LASSO, 1e3, 0, 0, max_iter=np.uint8(255)).solve(ROWS[:2], TARGETS[:2])
    assert result.history.t[-1] == 255
    with pytest.raises(ValueError, match="passes must be a whole number"):
        OADM(LASSO).update(ROWS, TARGETS, passes=1.5)

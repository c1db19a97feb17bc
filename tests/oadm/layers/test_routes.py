"""Every fast route against the plain round."""

import itertools
import os
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from oadm import ADM, FOBOS, OADM, RDA, Problem, divergences, losses, operators, penalties, successors
from oadm._compiled import routes
from oadm._compiled.batch_route import WideBatch
from oadm.schedules import InverseSqrt, Sqrt
from tests.reference import LOSSES, name, stream

n = 21
TV, DENSE = operators.total_variation(n), np.random.default_rng(1).standard_normal((n + 4, n))
GRID = operators.grid((3, 7))
START = np.random.default_rng(2).standard_normal((3, n))
#: A new route needs a case here that takes it. `p` makes the problem.
CASES = {
    "lasso": lambda p: OADM(p(), 0.7, Sqrt(0.5)),
    "no eta": lambda p: OADM(p(), Sqrt(0.7), 0.0),
    "averaged": lambda p: OADM(p(), Sqrt(0.7), 0.0, average=True),
    "averaged sums": lambda p: OADM(p(A=TV), 0.7, 0.0, average=True),
    "averaged chain": lambda p: OADM(p(A=TV), 0.7, 0.4, average=True),
    "averaged fobos": lambda p: FOBOS(p(A=TV), InverseSqrt(0.1), average=True),
    "averaged rda": lambda p: RDA(p(), 2.0, 0.01, average=True),
    "eigenvectors": lambda p: OADM(p(A=DENSE), 0.7, average=True),
    "refactorised": lambda p: OADM(p(A=GRID), 0.7, divergence=divergences.Diagonal(np.linspace(1, 3, n))),
    "coupled": lambda p: OADM(p(A=DENSE[:6], B=DENSE[6:12, :4]), 0.7, inner_tol=1e-14),
    "stochastic": lambda p: successors.StochasticADM(p(A=GRID)),
    "adaptive": lambda p: successors.AdaptiveADM(p(A=GRID)),
    "dual averaging": lambda p: successors.DualAveragingADM(p(A=GRID)),
    "svrg": lambda p: successors.SVRGADM(p(A=GRID)),
    "sums": lambda p: OADM(p(A=TV), 0.7, 0.0),
    "chain": lambda p: OADM(p(A=operators.difference(n)), 0.7, Sqrt(0.5)),
    "grid": lambda p: OADM(p(A=GRID, c=np.full(32, 0.1)), 0.7, 0.4),
    "diagonal": lambda p: OADM(p(), 0.7, Sqrt(0.5), divergence=divergences.Diagonal(np.linspace(1, 3, n))),
    "linearized": lambda p: OADM(p(A=DENSE, B=2 * np.eye(n + 4)), 0.7, x_update="linearized"),
    "fobos": lambda p: FOBOS(p(), InverseSqrt(0.5)),
    "fobos sums": lambda p: FOBOS(p(A=TV), InverseSqrt(0.1)),
    "rda": lambda p: RDA(p(), 2.0, 0.01),
    "rda sums": lambda p: RDA(p(A=TV), 9.0),
    "warm": lambda p: OADM(p(), 0.7, 0.0, x0=START[0], z0=START[1], y0=START[2]),
    "warm sums": lambda p: OADM(p(A=TV), 0.7, 0.0, x0=START[0], z0=START[1], y0=START[2]),
    "warm chain": lambda p: OADM(p(A=TV), 0.7, 0.4, x0=START[0], z0=START[1], y0=START[2]),
    "warm fobos": lambda p: FOBOS(p(), InverseSqrt(0.5), z0=START[1]),
    "warm rda": lambda p: RDA(p(), 2.0, 0.01, z0=START[1]),
    "warm averaging": lambda p: successors.DualAveragingADM(p(), x0=START[0], z0=START[1], y0=START[2]),
    "adm": lambda p: ADM(p(), 0.7),
    "adm sums": lambda p: ADM(p(A=TV), 0.7),
}
TABLE = [(algorithm, route) for algorithm, kinds in routes.ROUTES.items() for route in kinds]
TABLE.append(("ADM", WideBatch))
SOME_SOLVERS = {
    case: make(lambda **parts: Problem(losses.Squared(), **parts)) for case, make in CASES.items()
}


def algorithm_of(solver):
    return "ADM" if isinstance(solver, ADM) else solver._compiled_method().algorithm


def no_routes():
    return mock.patch.dict(os.environ, OADM_COMPILED="0")


def played(solver, rows, targets):
    if isinstance(solver, ADM):
        result = solver.solve(rows[:9], targets[:9])
        return np.concatenate([result.x, result.z, result.y, result.z_mean, *result.history.values()])
    solver.update(rows[:7], targets[:7]).update(rows, targets, passes=2)
    return np.concatenate(
        [getattr(solver, part, []) for part in ("x", "z", "y", "x_mean", "z_mean", "y_mean")]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "route"), TABLE, ids=[route.__name__ for _, route in TABLE])
def test_every_route_is_taken_and_equals_the_plain_round(algorithm, route):
    rows, targets = stream(30, n, labels=True, density=0.3)
    method, taken = "iterate" if algorithm == "ADM" else "advance", 0
    for case, loss, penalty, form in itertools.product(
        [case for case in CASES if algorithm_of(SOME_SOLVERS[case]) == algorithm],
        [losses.Squared()] if algorithm == "ADM" else [*LOSSES, losses.Logistic(ridge=0.3)],
        [penalties.L1(0.01), penalties.ElasticNet(0.01, 0.2)],
        [np.asarray, sparse.csr_array],
    ):

        def make(case=case, loss=loss, penalty=penalty):
            return CASES[case](lambda **parts: Problem(loss, penalty, **parts))

        # The whole table is in place, so a route that others always come before counts as never taken.
        with mock.patch.object(route, method, autospec=True, side_effect=getattr(route, method)) as spy:
            fast = played(make(), form(rows), targets)
        if any(type(call.args[0]) is route for call in spy.call_args_list):
            with no_routes():
                plain = played(make(), rows, targets)
            assert plain.any()
            assert_allclose(fast, plain, atol=1e-10, err_msg=f"{case}, {name(loss)}, {name(penalty)}")
            taken += 1
    assert taken, "no case takes this route"


@pytest.mark.parametrize("size", [511, 512, 513, 1100])
@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.parametrize("kind", [OADM, FOBOS, RDA])
def test_rows_of_several_segments(kind, summed, size):
    rows, targets = stream(6, size)
    D = operators.total_variation(size) if summed else None
    problem = Problem(losses.Squared(), penalties.L1(1e-3), D)
    settings = (0.7, 0.0) if kind is OADM else (1e-3,) if kind is FOBOS else (1e3,)
    fast = kind(problem, *settings).update(rows, targets).z
    assert fast.any()
    with no_routes():
        assert_allclose(fast, kind(problem, *settings).update(rows, targets).z, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["lasso", "sums", "chain", "fobos"])
def test_float32_rows_give_the_iterates_of_their_float64_values(case):
    rows, targets = stream(30, n)
    single, double = (
        played(
            CASES[case](lambda **parts: Problem(losses.Squared(), penalties.L1(0.01), **parts)), form, targets
        )
        for form in (rows.astype(np.float32), rows.astype(np.float32).astype(float))
    )
    assert_allclose(single, double, atol=1e-12)


def test_a_call_of_a_kernel_is_sized_by_its_work_and_ctrl_c_undoes_the_update():
    size = 400
    rng = np.random.default_rng(0)
    graph = operators.graph(rng.integers(size, size=(4 * size, 2)), size)
    solver = successors.AdaptiveADM(Problem(losses.Squared(), penalties.L1(0.01), A=graph))
    asked = []

    def interrupted(self, feed, state, rounds):
        asked.append(rounds)
        raise KeyboardInterrupt

    with mock.patch.object(routes.Factored, "advance", interrupted), pytest.raises(KeyboardInterrupt):
        solver.update(*stream(10, size), passes=10**5)
    # Each round factorises a matrix that fills in to a dense block of over a third of its side.
    assert 1 < asked[0] < 2**27 / ((size / 3) ** 3 / 6)
    assert solver.t == 0

"""What a user's algorithm gets from `OnlineSolver`, and from `trace` without it."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import oadm
from oadm import losses, operators, penalties
from tests.reference import oadm_iterates, soft, stream

ROWS, TARGETS = stream(20, 5)
D = operators.difference(5)
LASSO = oadm.Problem(losses.Squared(), penalties.L1(0.03))
FUSED = oadm.Problem(losses.Squared(), penalties.L1(0.03), A=D)


class Mine(oadm.OnlineSolver):
    def round(self, f, x, z, y, t):
        x = self.argmin_x(f, z, y, 0.7, 1.3)
        z = self.argmin_z(x, y, 0.7)
        return x, z, y + 0.7 * self.violation(x, z)


class Momentum(oadm.OnlineSolver):
    def __init__(self, problem, step, **options):
        super().__init__(problem, **options)
        self.step = step

    def start(self):
        return super().start() | {"velocity": np.zeros(self.constraint.n)}

    def round(self, f, x, z, y, t):
        self.memory["velocity"] = 0.5 * self.memory["velocity"] + f.gradient(x)
        x = self.problem.penalty.prox(x - self.step * self.memory["velocity"], self.step)
        return x, x, y


class Foreign:
    def __init__(self, step):
        self.step, self.x, self.z = step, np.zeros(5), np.zeros(5)

    def update(self, rows, targets):
        for a, b in zip(rows, targets, strict=True):
            self.x = self.z = soft(self.x - self.step * (a @ self.x - b) * a, self.step * 0.03)


def test_a_round_alone_gets_chunks_sparse_rows_and_averages():
    history = list(oadm_iterates(ROWS, TARGETS, D, 0.03, 0.7, 1.3))
    solver = Mine(FUSED, average=True).update(ROWS[0], TARGETS[0])
    solver.update(sparse.csr_array(ROWS[1:9]), TARGETS[1:9]).update(ROWS[9:].tolist(), TARGETS[9:])
    assert_allclose([*solver.x, *solver.z, *solver.y], np.concatenate(history[-1]), atol=1e-12)
    assert_allclose(solver.x_mean, np.mean([x for x, _, _ in history], axis=0), atol=1e-12)


def test_it_gets_batches_regret_and_a_full_trace():
    def measured(make):
        regret, trace = oadm.regret(make(), ROWS, TARGETS), oadm.trace(make(), ROWS, TARGETS, [3, 50])
        batched = make().update(ROWS, TARGETS, batch_size=3, passes=2)
        return [regret.r1, regret.constraint, *np.concatenate(list(trace.values())), *batched.x]

    mine = measured(lambda: Mine(FUSED))
    assert_allclose(mine, measured(lambda: oadm.OADM(FUSED, 0.7, 1.3)), atol=1e-10, equal_nan=False)
    assert oadm.regret(Momentum(LASSO, 0.1), ROWS, TARGETS).r1 > 0


def test_bad_input_and_divergence_are_named_and_undone():
    solver = Momentum(LASSO, 0.1).update(ROWS, TARGETS)
    before = {name: vector.copy() for name, vector in solver.memory.items()}
    holed = ROWS.copy()
    holed[7, 2] = np.nan
    for rows, error, message in (
        (holed, ValueError, r"rows\[7, 2\] is NaN"),
        (ROWS[:, :4], ValueError, "4 columns"),
        (1e3 * ROWS, oadm.DivergenceError, "Momentum diverged at round 2"),
    ):
        with pytest.raises(error, match=message):
            solver.update(rows, TARGETS)
        assert solver.t == 20
        for name, vector in before.items():
            assert_array_equal(solver.memory[name], vector)


@pytest.mark.parametrize(
    ("answer", "message"), [(None, "must return x, z and y"), ([np.zeros(4)] * 3, r"gave x the shape \(4,\)")]
)
def test_a_wrong_answer_of_a_round_is_named(answer, message):
    class Wrong(oadm.OnlineSolver):
        def round(self, f, x, z, y, t):
            return answer

    with pytest.raises(ValueError, match=message):
        Wrong(LASSO).update(ROWS, TARGETS)


def test_it_pickles_mid_stream_with_its_own_settings_and_vectors():
    solver = Momentum(LASSO, 0.1, average=True).update(ROWS, TARGETS)
    twin = pickle.loads(pickle.dumps(solver))
    assert_array_equal(twin.update(ROWS, TARGETS).x_mean, solver.update(ROWS, TARGETS).x_mean)


def test_no_fast_route_skips_what_a_subclass_changes():
    class Frozen(oadm.OADM):
        def argmin_z(self, x, y, rho):
            return np.zeros_like(y)

    assert oadm.OADM(LASSO).update(ROWS, TARGETS).z.any()
    assert not Frozen(LASSO).update(ROWS, TARGETS).z.any()


def test_trace_follows_batches_and_mean_iterates():
    def made():
        return oadm.OADM(LASSO, 0.7, 1.3, average=True)

    path = oadm.trace(made(), ROWS, TARGETS, [2, 9], batch_size=7, averaged=True)
    for objective, (rows, passes) in zip(path.objective, [(14, 1), (20, 3)], strict=True):
        solver = made().update(ROWS[:rows], TARGETS[:rows], passes=passes, batch_size=7)
        loss = np.mean((ROWS @ solver.x_mean - TARGETS) ** 2) / 2
        assert objective == pytest.approx(loss + 0.03 * abs(solver.z_mean).sum())


def test_trace_takes_any_object_with_update_x_and_z():
    at = [1, 19, 45, 100]
    theirs = oadm.trace(Foreign(0.2), ROWS, TARGETS, at, problem=LASSO)
    ours = oadm.trace(oadm.FOBOS(LASSO, 0.2), ROWS, TARGETS, at)
    assert_allclose(list(theirs.values()), list(ours.values()), atol=1e-12)
    with pytest.warns(UserWarning, match="give trace the problem"):
        assert_array_equal(oadm.trace(Foreign(0.2), ROWS, TARGETS, at).nnz, ours.nnz)
    with np.errstate(all="ignore"), pytest.raises(oadm.DivergenceError, match="Foreign") as caught:
        oadm.trace(Foreign(1e9), ROWS, TARGETS, [2, 100], problem=LASSO)
    assert list(caught.value.trace.t) == [2]


@pytest.mark.parametrize("order", [None, [4, 2, 0, 1, 3]])
def test_a_round_sees_where_its_rows_stand(order):
    seen = []

    class Watching(oadm.OnlineSolver):
        def begin_pass(self, f, number):
            assert_array_equal(f.indices, range(5))
            return order

        def round(self, f, x, z, y, t):
            assert_array_equal(f.targets, TARGETS[f.indices])
            seen.append(f.indices.tolist())
            return x, z, y

    Watching(LASSO).update(ROWS[:5], TARGETS[:5], passes=2, batch_size=2)
    assert seen == 2 * ([[0, 1], [2, 3], [4]] if order is None else [[4, 2], [0, 1], [3]])


def test_trace_and_regret_honour_an_overridden_update():
    class Halving(oadm.OADM):
        def update(self, rows, targets):
            return super().update(rows, targets / 2)

    expected = oadm.OADM(LASSO).update(ROWS, TARGETS / 2).x
    for measure in (oadm.regret, lambda *arguments: oadm.trace(*arguments, [3, 20])):
        measure(solver := Halving(LASSO), ROWS, TARGETS)
        assert_allclose(solver.x, expected, atol=1e-12)


def test_a_complex_answer_of_a_round_is_refused():
    class Complex(oadm.OnlineSolver):
        def round(self, f, x, z, y, t):
            return x, z + 1j, y

    with pytest.raises(ValueError, match="z must hold real numbers"):
        Complex(LASSO).update(ROWS, TARGETS)


def test_a_round_on_a_graph_with_a_changing_eta_follows_32_to_34():
    class Growing(oadm.OnlineSolver):
        def round(self, f, x, z, y, t):
            x = self.argmin_x(f, z, y, 0.7, t**0.5)
            z = self.argmin_z(x, y, 0.7)
            return x, z, y + 0.7 * self.violation(x, z)

    grid = operators.grid((6, 7))
    rows, targets = stream(9, 42)
    solver = Growing(oadm.Problem(losses.Squared(), penalties.L1(0.003), A=grid)).update(rows, targets)
    *_, last = oadm_iterates(rows, targets, grid, 0.003, 0.7, np.sqrt)
    assert_allclose([*solver.x, *solver.z, *solver.y], np.concatenate(last), atol=1e-12)

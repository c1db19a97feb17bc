"""A user's loss, penalty, divergence or schedule counts on every route, or is refused by name."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import oadm
from oadm import (
    ADM,
    COMID,
    FOBOS,
    OADM,
    RDA,
    Problem,
    divergences,
    losses,
    operators,
    penalties,
    schedules,
    successors,
)
from tests import reference
from tests.reference import name, soft, stream

X = np.random.default_rng(0).normal(size=(200, 2))
Y = X @ [1, -1]
SOLVERS = {
    "oadm": lambda problem: OADM(problem),
    "oadm eta=0": lambda problem: OADM(problem, 5.0, 0.0),
    "linearized": lambda problem: OADM(problem, x_update="linearized"),
    "at z": lambda problem: OADM(problem, 9.0, x_update="linearized_at_z"),
    "fobos": lambda problem: FOBOS(problem, 0.05),
    "comid": lambda problem: COMID(problem, 0.05, divergences.Diagonal([1.0, 2.0])),
    "rda": lambda problem: RDA(problem, 5.0),
    "rda rho": lambda problem: RDA(problem, 5.0, 0.01),
} | {kind: getattr(successors, kind) for kind in successors.__all__}


class NonNegative(penalties.L1):
    def prox(self, v, step):
        return np.maximum(super().prox(v, step), 0)


class HuberMethods:
    def value(self, predictions, targets):
        size = np.abs(predictions - targets)
        return np.where(size < 0.3, size**2 / 2, 0.3 * (size - 0.15))

    def derivative(self, predictions, targets):
        return np.clip(predictions - targets, -0.3, 0.3)


class Huber(HuberMethods, losses.Loss):
    pass


class HuberFromSquared(HuberMethods, losses.Squared):
    pass


class HuberBySlope(losses.Squared):
    value = HuberMethods.value

    def slope(self, predictions, targets, step=0.0):
        return np.clip((predictions - targets) / (1 + step), -0.3, 0.3)


class Poisson(losses.Loss):
    def value(self, predictions, targets):
        return np.exp(predictions) - targets * predictions

    def derivative(self, predictions, targets):
        return np.exp(predictions) - targets


def copy_of(loss):
    """The same loss as a user would write it, with no closed form."""

    class Copy(losses.Loss):
        value = staticmethod(loss.value)
        derivative = staticmethod(loss.derivative)

    return Copy(loss.ridge)


@pytest.mark.slow
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("batch_size", [1, 2])
@pytest.mark.parametrize("kind", SOLVERS)
def test_an_overridden_prox_counts(kind, batch_size, form):
    z = (
        SOLVERS[kind](Problem(losses.Squared(), NonNegative(0.01)))
        .update(form(X), Y, batch_size=batch_size)
        .z
    )
    assert z[0] > 0.5 and 0 <= z[1] < 0.3


def test_an_overridden_prox_and_value_count_in_batch_adm_on_wide_rows():
    class Doubled(NonNegative):
        def value(self, z):
            return 2 * super().value(z)

    rows, targets = stream(5, 12)
    result = ADM(Problem(losses.Squared(), Doubled(0.01))).solve(rows, targets)
    assert result.z.min() == 0 < result.z.max()
    loss = np.mean((rows @ result.x - targets) ** 2) / 2
    assert result.history.objective[-1] == pytest.approx(loss + 0.02 * result.z.sum())


def test_an_overridden_prox_counts_under_a_dense_b():
    rows, targets = stream(30, 4)
    B = -np.eye(4) + 0.2 * np.random.default_rng(0).normal(size=(4, 4))
    x, z = cp.Variable(4), cp.Variable(4, nonneg=True)
    reference.minimise(cp.sum_squares(rows @ x - targets) / 60 + 0.01 * cp.sum(z), [x + B @ z == 0])
    problem = Problem(losses.Squared(), NonNegative(0.01), B=B)
    assert_allclose(oadm.hindsight(problem, rows, targets)[1], z.value, atol=1e-6)
    assert OADM(problem).update(rows, targets).z.min() == 0


def test_rdas_l1_term_is_exact_beside_an_overridden_prox():
    class Ball(penalties.Box):
        def prox(self, v, step):
            return 0.5 + (v - 0.5) / max(1.0, np.linalg.norm(v - 0.5))

    z = cp.Variable(2)
    reference.minimise(
        np.array([-3.0, 1.0]) @ z + cp.sum_squares(z) / 2 + 0.7 * cp.norm1(z), [cp.norm(z - 0.5) <= 1]
    )
    assert_allclose(
        RDA(Problem(losses.Linear(), Ball()), 1.0, 0.7).update([-3.0, 1.0], 1.0).z, z.value, atol=1e-5
    )


@pytest.mark.parametrize("loss", [Huber(), HuberFromSquared(), HuberBySlope()], ids=name)
def test_a_huber_loss_follows_its_own_equations(loss):
    z = np.zeros(2)
    x_implicit = np.zeros(2)
    for a, b in zip(X, Y, strict=True):
        z = soft(z - 0.05 * np.clip(a @ z - b, -0.3, 0.3) * a, 0.05 * 0.01)
        x_implicit -= np.clip((a @ x_implicit - b) / (1 + a @ a / 20), -0.3, 0.3) * a / 20
    assert_allclose(FOBOS(Problem(loss, penalties.L1(0.01)), 0.05).update(X, Y).z, z, atol=1e-12)
    assert_allclose(OADM(Problem(loss), 20.0, 0.0).update(X, Y).z, x_implicit, atol=1e-12)


@pytest.mark.parametrize("loss", [*reference.LOSSES[:4], losses.Linear(0.5)], ids=name)
@pytest.mark.parametrize("batch_size", [1, 7])
@pytest.mark.parametrize("kind", [kind for kind in SOLVERS if kind != "SVRGADM"])
def test_a_users_copy_of_a_loss_gives_the_same_iterates(kind, batch_size, loss):
    rows, labels = stream(21, 2, labels=True)
    built_in, own = (
        SOLVERS[kind](Problem(one, penalties.L1(0.01))).update(rows, labels, batch_size=batch_size).z
        for one in (loss, copy_of(loss))
    )
    assert_allclose(own, built_in, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("domain", [None, penalties.Box(-0.2, 0.2)], ids=["free", "box"])
@pytest.mark.parametrize("kind", ["huber", "poisson", "absolute"])
def test_hindsight_trace_and_regret_take_a_users_loss(kind, domain):
    rows, targets = stream(15, 3)
    targets = np.round(np.exp(targets))
    w = cp.Variable(3)
    loss, terms = {
        "huber": (HuberFromSquared(), cp.huber(rows @ w - targets, 0.3) / 2),
        "poisson": (Poisson(), cp.exp(rows @ w) - cp.multiply(targets, rows @ w)),
        "absolute": (copy_of(losses.Absolute()), cp.abs(rows @ w - targets)),
    }[kind]
    best = reference.minimise(
        cp.mean(terms) + 0.02 * cp.norm1(w), [] if domain is None else [cp.abs(w) <= 0.2]
    )
    problem = Problem(loss, penalties.L1(0.02), domain=domain)

    solver = OADM(problem)
    scores = []
    for a, b in zip(rows, targets, strict=True):
        x, z = (solver.x, solver.z) if solver.t else np.zeros((2, 3))
        scores.append(loss.value(a @ x, b) + 0.02 * abs(z).sum())
        solver.update(a, b)
    assert oadm.regret(OADM(problem), rows, targets).r1 == pytest.approx(sum(scores) - 15 * best, abs=1e-6)
    objective = loss.value(rows @ solver.x, targets).mean() + 0.02 * abs(solver.z).sum()
    assert oadm.trace(OADM(problem), rows, targets, [15]).objective == pytest.approx([objective])


@pytest.mark.parametrize("loss", reference.LOSSES, ids=name)
@given(seed=st.integers(0, 1000), rows=st.sampled_from([1, 9]), power=st.floats(-6, 6))
def test_root_finding_gives_each_closed_form(loss, seed, rows, power):
    rng = np.random.default_rng(seed)
    labels = rng.choice([-1.0, 1.0], rows)
    predictions = rng.choice([0, 1, -1, 0.3, 40], rows) + rng.choice([0, 1e-9, 1], rows) * rng.normal(
        size=rows
    )
    step = 10**power
    found = copy_of(loss).slope(predictions, labels, step)
    assert_allclose(found, loss.slope(predictions, labels, step), rtol=1e-9, atol=1e-14 / step + 1e-15)


@pytest.mark.parametrize("rows", [1, 2])
def test_root_finding_survives_a_derivative_that_overflows(rows):
    theta = Poisson().slope(np.full(rows, 800.0), np.full(rows, 2.0), 0.5)
    assert_allclose(np.log(theta + 2), 800 - 0.5 * theta, atol=1e-10)


def test_the_newest_of_derivative_slope_and_prox_says_what_the_loss_is():
    class Steeper(HuberBySlope):
        value = losses.Squared.value
        derivative = losses.Squared.derivative

    class ByProx(losses.Loss):
        value = HuberMethods.value

        def prox(self, predictions, targets, step):
            return predictions - step * HuberBySlope().slope(predictions, targets, step)

    def fitted(loss):
        return OADM(Problem(loss), 20.0).update(X[:20], Y[:20]).x

    patched = losses.Squared()
    patched.derivative = Huber().derivative
    assert_allclose(fitted(Steeper()), fitted(losses.Squared()))
    assert_allclose([fitted(ByProx()), fitted(patched)], [fitted(Huber())] * 2)


@pytest.mark.parametrize("kind", ["oadm", "fobos"])
def test_a_new_value_with_an_inherited_derivative_is_refused_unless_they_agree(kind):
    class OnlyValue(losses.Squared):
        value = HuberMethods.value

    class Shifted(losses.Squared):
        def value(self, predictions, targets):
            return super().value(predictions, targets) + 1

    with pytest.raises(oadm.UnsupportedError, match=r"OnlyValue .* define derivative"):
        SOLVERS[kind](Problem(OnlyValue())).update(X, Y)
    shifted, plain = (
        oadm.trace(SOLVERS[kind](Problem(loss)), X, Y, [9]) for loss in (Shifted(), losses.Squared())
    )
    assert shifted.objective == pytest.approx(plain.objective + 1)


@pytest.mark.parametrize(
    "A", [None, operators.total_variation(2), np.ones((3, 2))], ids=["x = z", "tv", "dense"]
)
@pytest.mark.parametrize("c", [0.0, 1.0])
def test_an_overridden_schedule_counts(A, c):
    class Floored(schedules.Sqrt):
        def __call__(self, t):
            return max(3.0, self.c * t**0.5)

    problem = Problem(losses.Squared(), penalties.L1(0.01), A=A)
    *_, (x, _, _) = reference.oadm_iterates(X, Y, np.eye(2) if A is None else A, 0.01, 1.0, Floored(c))
    assert_allclose(OADM(problem, eta=Floored(c)).update(X, Y).x, x, atol=1e-12)


@pytest.mark.parametrize("build", [lambda p, d: OADM(p, divergence=d), lambda p, d: COMID(p, 0.05, d)])
def test_an_overridden_divergence_counts_or_is_refused(build):
    class Heavy(divergences.Euclidean):
        weights = 3.0

    class OnlyValue(divergences.Euclidean):
        def value(self, x, anchor):
            return 3 * super().value(x, anchor)

    problem = Problem(losses.Squared(), penalties.L1(0.01))
    heavy, diagonal = (
        build(problem, d).update(X[:9], Y[:9]).z for d in (Heavy(), divergences.Diagonal([3, 3]))
    )
    assert_allclose(heavy, diagonal, atol=1e-12)
    with pytest.raises(oadm.UnsupportedError, match=r"OnlyValue\.value"):
        build(problem, OnlyValue()).update(X, Y)


def test_entropy_refuses_a_simplex_whose_prox_it_would_ignore():
    class Capped(penalties.Simplex):
        def prox(self, v, step):
            return np.full(len(v), 1 / len(v))

    with pytest.raises(oadm.UnsupportedError, match="Entropy"):
        COMID(Problem(losses.Linear(), Capped()), 0.1, divergences.Entropy())
    with pytest.raises(oadm.UnsupportedError, match="Entropy"):
        OADM(
            Problem(losses.Linear(), domain=Capped()), x_update="linearized", divergence=divergences.Entropy()
        )


def test_a_users_penalty_may_be_a_set():
    from tests.stored.subclasses import Ball

    for solver in (
        OADM(Problem(losses.Squared(), domain=Ball())),
        oadm.ProjectedGradient(Problem(losses.Squared(), Ball())),
    ):
        assert_allclose(solver.update(X, Y, passes=3).x, [0.5**0.5, -(0.5**0.5)], atol=0.1)


@pytest.mark.parametrize("kind", ["oadm", "fobos", "rda", "adm"])
def test_complex_answers_are_refused_by_name(kind):
    class ComplexProx(penalties.Penalty):
        def value(self, z):
            return 0.0

        def prox(self, v, step):
            return v + 1j

    class ComplexDerivative(Huber):
        def derivative(self, predictions, targets):
            return predictions - targets + 1j

    for problem, part in (
        (Problem(losses.Squared(), ComplexProx()), "ComplexProx.prox"),
        (Problem(ComplexDerivative()), "ComplexDerivative.derivative"),
    ):
        with pytest.raises(ValueError, match=f"{part}.*complex"):
            ADM(problem).solve(X, Y) if kind == "adm" else SOLVERS[kind](problem).update(X, Y)


def test_a_value_that_changes_for_some_targets_only_is_not_ignored():
    class Weighted(losses.Logistic):
        def value(self, predictions, targets):
            return np.where(targets < 0, 5, 1) * super().value(predictions, targets)

    with pytest.raises(oadm.UnsupportedError, match="define derivative"):
        oadm.hindsight(Problem(Weighted()), [[1.0], [1.0]], [1.0, -1.0])


def test_a_penalty_that_changes_only_its_value_warns():
    class Steep(penalties.L1):
        def value(self, z):
            return 100 * super().value(z)

    with pytest.warns(UserWarning, match="Steep changes value but not prox"):
        OADM(Problem(losses.Squared(), Steep(0.1))).update(X, Y)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_infinite_derivative_at_the_start_is_not_taken_for_a_solution():
    class IdentityLink(losses.Loss):
        def value(self, predictions, targets):
            return predictions - targets * np.log(predictions)

        def derivative(self, predictions, targets):
            return np.where(predictions > 0, 1 - targets / predictions, -np.inf)

    assert oadm.hindsight(Problem(IdentityLink()), [[1.0], [1.0]], [2.0, 4.0])[0] == pytest.approx([3])

"""One set of checks over every online solver, loss and penalty."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import oadm
from oadm import ADM, COMID, FOBOS, OADM, RDA, Problem, divergences, losses, operators, penalties
from oadm.schedules import InverseSqrt, Linear, Sqrt
from tests import reference
from tests.reference import LOSSES, name, stream

SOLVERS = {
    "oadm": lambda problem: OADM(problem, 1.0, Sqrt(1.0)),
    "oadm eta=0": lambda problem: OADM(problem, Sqrt(1.0), 0.0),
    "linearized": lambda problem: OADM(problem, 1.0, x_update="linearized"),
    "fobos": lambda problem: FOBOS(problem, InverseSqrt(0.5)),
    "comid": lambda problem: COMID(problem, InverseSqrt(0.5), divergences.Diagonal(np.linspace(1, 2, 6))),
    "rda": lambda problem: RDA(problem, 1.0),
}
LASSO = Problem(losses.Squared(), penalties.L1(0.01))


def state(solver):
    return np.concatenate([[solver.t], solver.x, solver.z, getattr(solver, "y", [])])


@pytest.mark.slow
@pytest.mark.parametrize("penalty", reference.all_penalties(), ids=name)
@pytest.mark.parametrize("loss", [*LOSSES[:4], losses.Linear(ridge=0.5)], ids=name)
@pytest.mark.parametrize("kind", SOLVERS)
def test_common_checks(kind, loss, penalty, tmp_path):
    rows, targets = stream(20, 6, labels=True)
    targets[::3] *= -1  # separable rows would have no optimum
    problem = Problem(loss, penalty)
    whole = SOLVERS[kind](problem).update(rows, targets)

    # Chunks, refused input, saving and pickling all leave the iterates alone.
    pieces = SOLVERS[kind](problem).update(rows[0], targets[0]).update(rows[1:8], targets[1:8])
    before, spoilt = state(pieces), rows[8:].copy()
    spoilt[-1, 2] = np.nan
    with pytest.raises(ValueError, match=r"rows\[11, 2\] is NaN"):
        pieces.update(spoilt, targets[8:])
    assert_array_equal(state(pieces), before)
    oadm.save(pieces, tmp_path / "solver")
    for resumed in (oadm.load(tmp_path / "solver"), pickle.loads(pickle.dumps(pieces))):
        assert_allclose(
            state(resumed.update(sparse.csr_array(rows[8:]), targets[8:])), state(whole), atol=1e-8
        )

    # It heads for the optimum.
    z = whole.update(rows, targets, passes=1000 if name(penalty) == "Zero" else 15).z
    best = reference.optimum(problem, rows, targets)[0]
    reached = loss.value(rows @ z, targets).mean() + loss.ridge * z @ z / 2 + penalty.value(z)
    assert best - 1e-8 <= reached <= best + 0.1


@given(cuts=st.lists(st.integers(0, 40), max_size=6), kind=st.sampled_from(list(SOLVERS)), tv=st.booleans())
def test_any_chunking_gives_the_same_iterates(cuts, kind, tv):
    rows, targets = stream(40, 6, density=0.5)
    problem = Problem(losses.Squared(), penalties.L1(0.01), A=operators.total_variation(6) if tv else None)
    solver = SOLVERS[kind](problem)
    for part in np.split(np.arange(40), sorted(cuts)):
        solver.update(rows[part], targets[part])
    assert_allclose(state(solver), state(SOLVERS[kind](problem).update(rows, targets)), atol=1e-11)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("A", [None, operators.total_variation(6)], ids=["identity", "total variation"])
@pytest.mark.parametrize("kind", SOLVERS)
def test_bad_streams_are_named_and_change_nothing(kind, A, form):
    rows, targets = stream(9, 6, labels=True)
    solver = SOLVERS[kind](Problem(losses.Hinge(), penalties.L1(10.0), A=A)).update(rows, targets)
    before = state(solver)
    cases = [(rows[:, :5], targets, "5 columns"), (rows, targets[:3], "9 rows")]
    for place in (0, 4, 8):
        for value, word in ((np.nan, "NaN"), (-np.inf, "infinite")):
            cases.append((rows.copy(), targets, rf"rows\[{place}, 5\] is {word}"))
            cases[-1][0][place, 5] = value
            cases.append(
                (rows, np.where(np.arange(9) == place, value, targets), rf"targets\[{place}\] is {word}")
            )
    cases += [(rows, np.maximum(targets, 0), r"-1 or \+1"), (rows + 1j, targets, "complex")]
    for bad_rows, bad_targets, message in cases:
        with pytest.raises(ValueError, match=message):
            solver.update(form(bad_rows), bad_targets)
        assert_array_equal(state(solver), before)


def test_a_refused_first_chunk_does_not_fix_the_width():
    solver = OADM(LASSO)
    with pytest.raises(ValueError, match="NaN"):
        solver.update([[np.nan, 1.0]], [1.0])
    assert solver.update(*stream(3, 5)).x.shape == (5,)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("penalty", [penalties.L1(0.01), penalties.Nuclear(0.01, (2, 3))], ids=name)
@pytest.mark.parametrize(
    "build",
    [lambda p: FOBOS(p, 30.0), lambda p: RDA(p, 0.003), lambda p: OADM(p, 1.0, 0.03, x_update="linearized")],
)
def test_divergence_is_reported_while_still_finite(build, penalty, form):
    rows, targets = stream(30, 6)
    solver = build(Problem(losses.Squared(), penalty))
    with pytest.raises(oadm.DivergenceError, match="diverged at round") as caught:
        oadm.trace(solver, form(rows), targets, at=range(1, 31))
    assert solver.t == 0
    assert list(caught.value.trace.t) == list(range(1, caught.value.round))
    assert np.isfinite(caught.value.trace.objective).all()


def test_repeated_sparse_entries_are_summed():
    repeated = sparse.csr_array(([1.0, 2.0, 1.0], [0, 0, 1], [0, 2, 3]), shape=(2, 2))
    by_form = [state(OADM(LASSO, 1.0, 0.0).update(rows, [1.0, 2.0])) for rows in (repeated, [[3, 0], [0, 1]])]
    assert_allclose(*by_form)


FUSED = Problem(losses.Squared(), penalties.L1(0.1), A=operators.difference(6))
PROX_ONLY = oadm.Function(lambda x: 0.0, prox=lambda v, step: v)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: OADM(LASSO, rho=0), "rho must be positive"),
        (lambda: OADM(LASSO, rho=Linear(0)), "rho must be positive"),
        (lambda: OADM(LASSO, eta=-1), "eta must be non-negative"),
        (lambda: OADM(LASSO, rho=lambda t: 3 - t).update(*stream(5, 2)), "rho at t=3"),
        (lambda: ADM(LASSO, rho=np.inf), "rho must be a finite"),
        (lambda: RDA(LASSO, gamma=0), "gamma"),
        (lambda: OADM(LASSO).update(*stream(5, 2), passes=0), "passes"),
        (lambda: Problem(losses.Squared), "instance"),
        (lambda: Problem(losses.Squared(), A=np.eye(2), c=np.ones(3)), "same number of rows"),
        (lambda: Problem(losses.Squared(), A=[[np.nan]]), r"A\[0, 0\] is NaN"),
        (lambda: Problem(losses.Squared(), domain=penalties.L1()), "domain must be"),
        (lambda: FOBOS(FUSED), "invertible A.*use OADM"),
        (lambda: OADM(FUSED).x_feasible, "invertible A"),
        (lambda: OADM(FUSED, eta=0).update(np.zeros(6), 1.0), "singular"),
        (lambda: OADM(FUSED, x_update="linearized_at_z"), "use x_update='linearized'"),
        (lambda: OADM(LASSO, divergence=divergences.Entropy()), "use x_update='linearized'"),
        (lambda: oadm.ProjectedGradient(LASSO).update(*stream(5, 2)), "use FOBOS"),
        (lambda: FOBOS(Problem(A=np.eye(2))).step(PROX_ONLY), "needs the loss's gradient"),
        (lambda: OADM(Problem(A=np.eye(2))).update(*stream(5, 2)), "call step"),
        (lambda: OADM(Problem()).step(PROX_ONLY), "length of x is unknown"),
        (lambda: OADM(Problem(A=np.eye(2))).step(oadm.Function(sum, lambda v, s: v[:1])), "returned shape"),
        (lambda: OADM(Problem(A=np.eye(2))).step(oadm.Function(sum, lambda v, s: v + np.nan)), "is NaN"),
    ],
)
def test_bad_settings_and_pairs_are_refused_by_name(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_a_kink_given_only_by_its_subgradient_is_not_passed_off_as_solved():
    solver = OADM(Problem(), 1.0, 1.0, x0=[0.3, -0.2])
    with pytest.raises(oadm.SubproblemError, match="not smooth"):
        solver.step(oadm.Function(lambda x: np.abs(x).sum(), gradient=np.sign))
    assert solver.t == 0

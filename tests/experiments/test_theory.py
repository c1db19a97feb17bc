"""The theorems' values, their worst cases, and the experiments on regret."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import oadm
from oadm import OADM, Problem, losses, penalties, theory
from oadm.experiments import long_term, streams, theorems, worst_case
from oadm.scripts.claims import theorems as theorem_claims
from tests.direct import direct
from tests.sweeps import SERIAL, figures, legend, plan, sweep, write

pytestmark = pytest.mark.usefixtures("elsewhere")
CASES = [
    (theorem, quantity) for theorem in (3, 4, 5, 6) for quantity in ("R1" if theorem < 5 else "R2", "Rc")
]


def test_theorems_1_and_2_on_a_case_worked_by_hand():
    # f = (x − 2)²/2 and g = |z|, so x* = z* = y* = 1, with objective 3/2. At ρ = 2, (x, z, y) is (2/3, 1/6,
    # 1) and then (4/9, 4/9, 1).
    one = np.ones((1, 1))
    problem = Problem(losses.Squared(), penalties.L1(1), one, -one, [0])
    table = pd.DataFrame(theorems.batch_quantities(problem, one, np.array([2.0]), rho=2, horizons=[2]))
    excess = (8 / 9 + 1 / 6) + (98 / 81 + 4 / 9) - 3
    residuals = (1 / 4 + 1 / 36) + (5 / 18) ** 2
    inequality = (13 / 9) ** 2 / 2 + 11 / 36 - 3 / 2 + 2 * (5 / 9 - 11 / 36)
    assert_allclose(table["measured"], [excess, residuals, inequality])
    assert_allclose(table["bound"], [1, 1 + 1 / 4, (1 + 1) / 2])

    # With x = 2z + 1/2: x* = 3/2, z* = 1/2, y* = 1/2, and BᵀB = 4.
    problem = Problem(losses.Squared(), penalties.L1(1), one, -2 * one, [0.5])
    table = pd.DataFrame(theorems.batch_quantities(problem, one, np.array([2.0]), rho=3, horizons=[5]))
    assert_allclose(table["bound"], [3 / 2, 1 + 1 / 36, (3 / 2 + 1 / 6) / 5])


def test_the_counterexample_is_a_stream_and_the_claims_say_so():
    table = direct(
        "experiment=regret",
        "theorem=6",
        "constraint=lasso,general",
        "stream=alternating,adversarial",
        "beta=1",
        "horizons=[2,101,1000]",
    )
    rows = table.query("quantity == 'R2' and constraint == 'lasso' and stream == 'alternating'").set_index(
        "T"
    )
    assert_allclose(rows.loc[[2, 1000], ["measured", "bound"]], [[0.625, 0.549], [3.602, 3.454]], atol=5e-4)
    assert (table["measured"] <= table["corrected"])[table["schedule"] == "theorem"].all()
    verdicts = {line.split(" | ")[0]: line for line in theorem_claims.section(table).text.splitlines()}
    assert "**does not hold**" in verdicts["| Theorem 6 bounds R₂ by the printed multiple of log T"]
    assert "**yes**" in verdicts["| Does Theorem 6's rate O(log T) for R₂ stand?"]


# Worst cases.


def constants_of(theorem, D, F=0.1):
    return worst_case.WorstCaseKeys(experiment="", seed=0, theorem=theorem, horizons=[1], D=D, F=F).constants


def measured(regret, quantity):
    return {"R1": regret.r1, "R2": regret.r2, "Rc": regret.constraint}[quantity]


def through(samples, beta):
    """The maximum of the samples' tangents: β‖x‖²/2 plus a maximum of affine functions."""
    points, subgradients, values = map(np.array, zip(*samples, strict=True))
    slopes = subgradients - beta * points
    offsets = values - (subgradients * points).sum(axis=1) + beta / 2 * (points**2).sum(axis=1)

    def prox(v, step):
        x = cp.Variable(len(v))
        objective = (
            cp.max(slopes @ x + offsets) + beta / 2 * cp.sum_squares(x) + cp.sum_squares(x - v) / (2 * step)
        )
        cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
        return x.value

    return oadm.Function(lambda x: np.max(slopes @ x + offsets) + beta / 2 * x @ x, prox)


@pytest.mark.parametrize(("theorem", "quantity"), CASES)
def test_oadm_attains_the_worst_case_on_its_functions(theorem, quantity):
    constants = constants_of(theorem, D=0.3)
    worst = worst_case.solve(theorem, quantity, constants, T=4)
    x_best, rounds, penalty = worst.instance
    problem = Problem(penalty=through(penalty, constants.beta_2))
    solver = OADM(problem, **theory.parameters(theorem, constants, 4), x0=0 * x_best)
    regret = oadm.regret(solver, [through(loss, constants.beta_1) for loss in rounds], best=(x_best, x_best))
    assert worst.status == "ok" and measured(regret, quantity) == pytest.approx(worst.value, rel=2e-3)
    assert np.linalg.norm(x_best) <= 0.3 + 1e-5
    assert max(np.linalg.norm(sample.subgradient) for loss in rounds for sample in loss) <= 1 + 1e-5
    assert quantity != "Rc" or regret.largest_lead <= 0.1 + 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("theorem", "quantity"), CASES)
def test_no_stream_exceeds_the_worst_case(theorem, quantity):
    constants = constants_of(theorem, D=0.3, F=1.5)
    worst = worst_case.solve(theorem, quantity, constants, T=4).value
    rng = np.random.default_rng(0)
    found = []
    for _ in range(150):
        rows = rng.normal(size=(4, rng.integers(1, 3)))
        rows *= (0.6 if theorem == 4 else 1) / np.linalg.norm(rows, axis=1, keepdims=True)
        loss = rng.choice([losses.Linear, losses.Absolute])(ridge=constants.beta_1)
        problem = Problem(loss, penalties.ElasticNet(rng.choice([0, 0.2]), constants.beta_2))
        targets = rng.choice([-1.0, 1.0], 4)
        best = rng.normal(size=rows.shape[1])
        best *= 0.3 / np.linalg.norm(best)
        solver = OADM(problem, **theory.parameters(theorem, constants, 4))
        regret = oadm.regret(solver, rows, targets, best=(best, best))
        if (quantity != "Rc" or regret.largest_lead <= 1.5) and (theorem != 4 or regret.largest_x <= 0.4):
            found.append(measured(regret, quantity))
    assert 0.1 * worst < max(found) <= worst * (1 + 1e-5)


def test_theorem_5_is_exact_and_theorem_6_is_false():
    table = direct("experiment=worst_case", "theorem=5,6", "horizons=[2,4]", "D=0.05")
    regrets = table.query("quantity == 'R2'")
    assert_allclose(regrets["worst"] / regrets["bound"], [1, 1, 1.133, 1.202], atol=1e-3)
    assert (table["worst"] <= table["corrected"] * (1 + 1e-5)).all()
    text = theorem_claims.worst_cases(table).text
    assert "| 5 | R₂ | 1.000 | 1.000 | 2 of 2 | true here, and exact |" in text
    assert "| 6 | R₂ | 1.202 | 0.929 | 2 of 2 | **false** |" in text
    with pytest.raises(ValueError, match="at most 12"):
        plan("experiment=worst_case", "horizons=[100]")


def test_a_solve_that_falls_short_is_reported(monkeypatch, capsys):
    monkeypatch.setitem(worst_case._CLARABEL, "max_iter", 2)
    table = sweep("experiment=worst_case", "theorem=5", "horizons=[3]", "D=1", SERIAL)
    assert set(table["status"]) == {"unsolved"} and table["worst"].isna().all()
    assert "is unsolved" in capsys.readouterr().err and "is unsolved" in figures(table)[""].get_supxlabel()
    assert "undecided" in theorem_claims.worst_cases(table).text


# Regret round by round.

CURVES = ["experiment=regret_curves", "stream=drifting", "T=80", "grid=[0.1,1]", SERIAL]


@pytest.mark.slow
@pytest.mark.parametrize("theorem", [3, 4, 5, 6])
def test_the_bound_stands_beside_the_theorems_run_alone(theorem):
    table = direct(*CURVES, f"theorem={theorem}", "algorithm=oadm,fobos,oadm_linearized,adm")
    assert table.groupby("algorithm")["bound_of"].last().dropna().to_dict() == {"oadm": theorem}
    assert list(table.query("algorithm == 'adm'")["status"]) == ["unsupported"]
    ours = table.query("algorithm == 'oadm'")
    for column in ("r1" if theorem < 5 else "r2", "constraint"):
        assert (ours[column] <= ours[f"{column}_bound"]).all()
    assert sum("Theorem" in words for words in legend(figures(table)[""])) == 1


@pytest.mark.parametrize(
    "override", ["rho=7", "eta_schedule=sqrt", "algorithm.eta=3", "theorem=null", "loss=squared"]
)
def test_any_other_setting_has_no_bound(override):
    table = direct(*CURVES, "algorithm=oadm", override)
    assert table.filter(like="bound").isna().all(axis=None) and table["r1"].notna().all()


@pytest.mark.slow
def test_the_curves_are_those_of_the_stream_and_of_a_users_own():
    rng = np.random.default_rng(0)
    rows, targets = streams.stream("drifting", 80, streams.sparse_point(8, rng), rng)
    problem = Problem(losses.Absolute(), penalties.L1(0.02))
    expected = oadm.regret(OADM(problem, 2.0, 3.0), rows, targets).by_round
    np.savez("rows.npz", rows, targets)
    write("own_stream.py", "import numpy as np\ndef load():\n    return tuple(np.load('rows.npz').values())")
    write("my/data/own.yaml", "_target_: own_stream.load")
    write(
        "my/algorithm/bare.yaml", "_target_: tests.experiments.test_workbench.Bare\nrho: ${rho}\neta: ${eta}"
    )
    fixed = ["-cd", "my", "experiment=regret_curves", "rho=2", "eta=3", SERIAL]
    for source in (["stream=drifting", "T=80", "algorithm=oadm"], ["data=own", "algorithm=bare"]):
        table = sweep(*fixed, *source)
        assert list(table["t"]) == list(range(1, 81))
        assert_allclose(table[list(expected)].T, list(expected.values()), atol=1e-5)


# Long-term constraints.


@pytest.mark.slow
def test_long_term_measures_the_points_that_were_played_and_tunes_all_alike():
    table = direct("experiment=long_term", "T=100", "seed=3", "seeds=1")
    rng = np.random.default_rng(3)
    A, b = rng.uniform(0, 1, (3, 2)), rng.uniform(0, 2, 3)
    rows = long_term.costs(100, rng)
    problem = Problem(losses.Linear(), penalties.Box(-np.inf, b), A=A, domain=penalties.Box(-1, 1))
    for name, solver in (
        ("oadm", OADM(problem, 10.0, np.linalg.norm(rows, axis=1).max() * 50**0.5)),
        ("primal_dual", oadm.long_term.PrimalDual(problem, 100)),
    ):
        played = []
        for row in rows:
            played.append(solver.x)
            solver.update(row, 1.0)
        h = np.array(played) @ A.T - b
        x = cp.Variable(2)
        best = cp.Problem(cp.Minimize(rows.sum(axis=0) @ x), [A @ x <= b, cp.abs(x) <= 1]).solve(cp.CLARABEL)
        run = table[(table["algorithm"] == name) & (table["steps"] == "theory")]
        assert run["regret"].iloc[-1] == pytest.approx(np.sum(rows * played) - best, abs=1e-5)
        assert_allclose(run["violation"], h.cumsum(axis=0).max(axis=1), atol=1e-8)
        assert run["positive_violation"].iloc[-1] == pytest.approx(h.clip(min=0).max(axis=1).sum(), abs=1e-8)

    runs = table.groupby(["steps", "algorithm"])
    charged = runs["regret"].last() + 10 * runs["violation"].max().clip(lower=0)
    assert len(charged["tuned"]) == 5 and (charged["tuned"] <= charged["theory"]).all()
    assert charged["tuned"].sum() < charged["theory"].sum()


def test_yu_and_neelys_costs_lean_as_described():
    rows = long_term.costs(5000, np.random.default_rng(0))
    means = [part.mean() for part in np.split(rows, [1500, 2000, 3500, 4000])]
    assert_allclose(means, [-0.5, 0.5, -0.5, 0.5, -0.5], atol=0.15)

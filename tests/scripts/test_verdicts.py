"""Every verdict, on small fixed tables: one that meets its criterion, and one that misses each part."""

import numpy as np
import pandas as pd
import pytest

from oadm.scripts.claims import convergence, cost, patterns, readings, sparsity, theorems
from oadm.scripts.claims.verdicts import FAILS, HOLDS, PARTLY

# Figure 1.

ROUNDS = [1, 100, 400, 1000, 2000, 4000, 6000, 10_000]


def above_until(last):
    """A residual that is above its tolerance of 1 up to this round."""
    return [2.0 if t <= last else 0.5 for t in ROUNDS]


def figure1(**changes):
    """Two equal seeds. The objective rises from 20 to 60, and is within 10% of its descent after t = 400."""
    columns = {
        "t": ROUNDS,
        "nnz": [0, 600, 300, 150, 120, 100, 90, 80],
        "objective": [20, 60, 13, 11, 10.8, 10.6, 10.5, 10.5],
        "primal_residual": above_until(2000),
        "dual_residual": above_until(400),
        "primal_tolerance": 1.0,
        "dual_tolerance": 1.0,
        "k": 100,
        "zero_objective": 20.0,
        "optimum": 10.0,
        "optimum_nnz": 20,
        "recall": 0.6,
    }
    return pd.concat(
        [pd.DataFrame(columns | changes).assign(seed=seed) for seed in (0, 1)], ignore_index=True
    )


FIGURE_1 = {
    "NNZ settles near the true k": [
        ({"nnz": [0, 600, 300, 100, 130, 100, 100, 100]}, PARTLY),
        ({"nnz": [0, 600, 300, 100, 100, 100, 100, 70]}, PARTLY),
        ({"k": 200}, FAILS),
    ],
    "The objective converges": [
        ({"zero_objective": 10.0}, FAILS),
        ({"objective": [20, 60, 13, 11, 11, 11, 16, 10.5]}, FAILS),
        ({"objective": [20, 60, 13, 11, 11, 30, 11, 10.5]}, HOLDS),  # the first half does not count
    ],
    "The constraint is met": [
        ({"primal_residual": above_until(6000)}, PARTLY),
        ({"dual_residual": above_until(6000)}, PARTLY),
        ({"primal_tolerance": 0.1, "dual_tolerance": 0.1}, FAILS),
        ({"nnz": 0}, FAILS),
    ],
    "The objective settles before the constraint": [
        ({"primal_residual": above_until(400)}, PARTLY),
        ({"primal_residual": above_until(1)}, FAILS),
        ({"zero_objective": 10.0}, FAILS),
    ],
    "OADM reaches the optimum": [({"optimum": 9.3}, FAILS)],
    "OADM finds the true nonzeros": [({"recall": 0.45}, FAILS)],
}

# Figure 2.


def figure2(at=(0.1, 1), n=1000, **changes):
    """Two values of ρ. Each algorithm has its NNZ at t = 1, 60 and 100; the changes are at these ρ."""
    usual = {"oadm": [0, 120, 110], "adm": [0, 20, 20], "fobos": [0, 800, 900], "rda": [900, 40, 30]}
    runs = []
    for rho in (0.1, 1):
        for algorithm, nnz in (usual | changes if rho in at else usual).items():
            run = pd.DataFrame({"t": [1, 60, 100], "nnz": nnz, "final_nnz": nnz[-1]}, dtype=float)
            runs += [run.assign(algorithm=algorithm, rho=rho, seed=seed) for seed in (0, 1)]
    constants = {"n": n, "q": 0.5, "k": 100, "objective": 2.0, "optimum": 1.0, "optimum_nnz": 21}
    measures = {"status": "ok", "precision": 0.25, "recall": 0.75, "gap": 0.125}
    return pd.concat(runs, ignore_index=True).assign(**constants, **measures)


FIGURE_2 = {
    "ADM and RDA are the sparsest": [
        ({"adm": [0, 0, 115]}, FAILS),
        ({"rda": [0, 0, 115]}, FAILS),
        ({"fobos": [0, 0, 25]}, FAILS),
        ({"oadm": [0, 0, 25]}, FAILS),
        ({"rda": [0, 0, np.nan]}, FAILS),  # it diverged
        ({"rda": [0, 0, 115], "at": [1]}, PARTLY),
    ],
    "OADM is reasonably sparse": [
        ({"oadm": [0, 0, 260]}, FAILS),
        ({"oadm": [0, 0, 240]}, HOLDS),
        ({"adm": [0, 0, 115]}, FAILS),
        ({"rda": [0, 0, 115]}, FAILS),
        ({"oadm": [0, 0, 260], "at": [1]}, PARTLY),
    ],
    "OADM's NNZ is the closest to k": [
        *(({other: [0, 0, 95]}, FAILS) for other in ("adm", "fobos", "rda")),
        ({"oadm": [0, 0, 10]}, FAILS),
        ({"oadm": [0, 0, 180], "at": [1]}, PARTLY),
    ],
    "FOBOS's NNZ is large and oscillates": [
        ({"fobos": [0, 900, 490]}, FAILS),
        ({"fobos": [0, 860, 900]}, FAILS),  # its early rise is no oscillation
        ({"fobos": [0, 840, 900]}, HOLDS),
        ({"fobos": [0, 900, 900], "at": [1]}, PARTLY),
    ],
}

# Figure 3.

TRUTH = np.repeat([1.0, 11.0], 10)
ZIGZAG = (-1.0) ** np.arange(20)
NEAR = 0.99 * TRUTH
FLAT = 6 + 0.4 * (TRUTH - 6)
ROUGH = TRUTH + 0.4 * ZIGZAG  # with 2.52 times the truth's total variation
NOISE = 6 + 5 * ZIGZAG


def figure3(**changes):
    """Five seeds. An algorithm has one x for all of them, or a list with one for each."""
    usual = {"oadm": NEAR, "adm": ROUGH, "adm_10": ROUGH, "fobos": ROUGH, "rda": [FLAT] * 3 + [ROUGH] * 2}
    runs = [
        pd.DataFrame({"index": range(1, 21), "x": x, "truth": TRUTH, "algorithm": algorithm, "seed": seed})
        for algorithm, xs in (usual | changes).items()
        for seed, x in enumerate(np.broadcast_to(xs, (5, 20)))
    ]
    return pd.concat(runs, ignore_index=True)


FIGURE_3 = {
    "OADM recovers the patterns best": [
        *(({other: TRUTH}, PARTLY) for other in ("adm", "fobos", "rda")),
        ({"oadm": -TRUTH}, FAILS),
        ({"oadm": np.nan}, FAILS),  # it diverged
    ],
    "ADM oscillates": [({"adm": TRUTH + 0.2 * ZIGZAG}, FAILS), ({"adm": NOISE}, FAILS)],
    "OADM is smoother than ADM": [({"adm": FLAT}, FAILS)],
    "OADM follows the trend": [
        ({"oadm": [NEAR] * 3 + [NOISE] * 2}, HOLDS),
        ({"oadm": [NEAR] * 2 + [NOISE] * 3}, FAILS),
        ({"oadm": TRUTH + 4 * ZIGZAG}, FAILS),  # a correlation of 0.78
    ],
    "FOBOS mostly works well": [({"fobos": [NEAR] * 2 + [-TRUTH] * 3}, FAILS)],
    "RDA's patterns are mostly flat": [
        ({"rda": [FLAT] * 2 + [NEAR] * 3}, FAILS),
        ({"rda": 0.6 * TRUTH}, FAILS),
    ],
    "FOBOS and RDA sometimes oscillate": [
        ({"fobos": NEAR}, PARTLY),
        ({"rda": FLAT}, PARTLY),
        ({"fobos": [ROUGH] + [NEAR] * 4}, HOLDS),
        ({"fobos": NEAR, "rda": FLAT}, FAILS),
    ],
    "ADM oscillates if it is stopped early": [({"adm_10": NEAR}, FAILS)],
    "OADM is smoother than ADM stopped early": [({"adm_10": FLAT}, FAILS)],
}

# The cost.


def timings(lasso=1.0, total_variation=1.1, **one_pass):
    """A round's time is n to the given power."""
    powers = [
        ("round", "lasso", lasso),
        ("round", "total variation", total_variation),
        ("control", "dense", 2),
    ]
    rows = [
        {"part": part, "method": method, "n": n, "seconds": 1e-9 * n**power}
        for part, method, power in powers
        for n in (100, 1000, 10_000)
    ]
    loop = {"part": "loops", "zero_gap": 0.7}
    rows.append(loop | {"method": "one pass", "iterations": 1, "seconds": 1, "gap": 0.155} | one_pass)
    rows.append(loop | {"method": "double loop", "iterations": 8, "seconds": 5, "gap": 0.15})
    return pd.DataFrame(rows)


COST = {
    "A round costs O(n)": [({"lasso": 1.3}, PARTLY), ({"lasso": 1.3, "total_variation": 2}, FAILS)],
    "A single loop is cheaper than a double loop": [
        ({"seconds": 6}, PARTLY),
        ({"iterations": 9}, PARTLY),
        ({"iterations": 9, "seconds": 6}, FAILS),
    ],
    "A single loop is as accurate": [({"gap": 0.165}, FAILS)],
}

FIGURE_2 |= {
    "ADM and RDA are the sparsest in the rest of the grid": [({"rda": [0, 0, 115]}, FAILS)],
    "OADM's NNZ is the closest to k in the rest of the grid": [({"rda": [0, 0, 95]}, FAILS)],
}
TOPICS = {
    convergence: (figure1, FIGURE_1),
    sparsity: (figure2, FIGURE_2),
    patterns: (figure3, FIGURE_3),
    cost: (timings, COST),
}
CLAIMS = [
    pytest.param(claim, *TOPICS[module], name, id=name)
    for module in TOPICS
    for name, claim in (module.PAPERS | module.OURS).items()
]


@pytest.mark.parametrize(("claim", "table", "cases", "name"), CLAIMS)
def test_a_verdict_follows_its_criterion(claim, table, cases, name):
    assert claim.test(table()).verdict == HOLDS
    assert FAILS in [verdict for _, verdict in cases[name]]
    for changes, verdict in cases[name]:
        assert claim.test(table(**changes)).verdict == verdict, changes


@pytest.mark.parametrize(("claim", "table", "cases", "name"), CLAIMS)
def test_a_control_fails_where_the_claim_holds(claim, table, cases, name):
    assert claim.test(claim.control.apply(table())).verdict == FAILS


@pytest.mark.parametrize(
    ("module", "sentences"),
    [
        (
            convergence,
            [
                "NNZ is 120 at t = 2,000, and 80 at the end.",
                "It ends 47.5% below the objective of x = 0, and moves by 0.0% of its range",
                "the tolerance is 2,000 for the constraint, and 400 for ρ‖zₜ₊₁ − zₜ‖.",
                "after round 2,000. The objective settles after round 100 by the first measure, and 400 by",
                "The gap is 100.0% at x = 0 and 5.0% at the end, so 95% of it is closed.",
                "It finds 60% of them. The exact solution itself has only 20 nonzeros.",
            ],
        ),
        (
            sparsity,
            [
                "ADM and RDA keep at most 30 nonzeros. The sparser of OADM and FOBOS keeps 110.",
                "OADM's NNZ is 110. The criterion is met in 2 of 2 settings.",
                "OADM misses k by 10. The nearest other method misses it by 70.",
                "FOBOS ends with 900 nonzeros, and in the second half their number varies by 100.",
            ],
        ),
        (
            patterns,
            [
                "The median error is 0.01 for OADM, 0.051 for ADM, 0.051 for FOBOS and 0.38 for RDA.",
                "The correlation is 1.00, and the roughness 2.52.",
                "OADM's roughness is 0.99, and ADM's 2.52.",
                "Its standard deviation is 0.4 (0.4 to 1) times that of x₀. The criterion is met on 3 of 5",
                "FOBOS is that rough on 5 of 5 seeds, and RDA on 2.",
            ],
        ),
        (
            cost,
            [
                "The time grows as n for lasso and as n for total variation.",
                "makes 1.0 updates in a round, and the double loop 8.0. The single loop takes less time.",
                "The single loop's gap is 15.5%, and the double loop's 15.0%.",
            ],
        ),
    ],
)
def test_the_sentences_give_the_tables_numbers(module, sentences):
    table = TOPICS[module][0]()
    measured = " ".join(claim.test(table).measured for claim in (module.PAPERS | module.OURS).values())
    assert [sentence for sentence in sentences if sentence not in measured] == []


@pytest.mark.parametrize(
    ("name", "changes", "verdict"),
    [
        # One seed is enough to break these.
        ("The constraint is met", {"primal_residual": above_until(6000)}, PARTLY),
        ("The constraint is met", {"nnz": 0}, FAILS),
        # The others go by the mean: a small change in one seed is outweighed, and a large one is not.
        ("NNZ settles near the true k", {"nnz": 130}, HOLDS),
        ("NNZ settles near the true k", {"nnz": 300}, FAILS),
        ("The objective converges", {"zero_objective": 10.0}, HOLDS),
        ("The objective converges", {"zero_objective": 3.0}, FAILS),
        ("The objective converges", {"objective": [20, 60, 13, 11, 11, 11, 16, 10.5]}, HOLDS),
        ("The objective converges", {"objective": [20, 60, 13, 11, 11, 11, 50, 10.5]}, FAILS),
        ("The objective settles before the constraint", {"primal_residual": above_until(1)}, HOLDS),
        ("The objective settles before the constraint", {"objective": [20, 60, *[50] * 5, 10.5]}, FAILS),
        ("OADM reaches the optimum", {"optimum": 9.3}, HOLDS),
        ("OADM reaches the optimum", {"optimum": 5.0}, FAILS),
        ("OADM finds the true nonzeros", {"recall": 0.45}, HOLDS),
        ("OADM finds the true nonzeros", {"recall": 0.1}, FAILS),
    ],
)
def test_figure_1_when_a_third_seed_differs(name, changes, verdict):
    third = figure1(**changes).query("seed == 0").assign(seed=2)
    table = pd.concat([figure1(), third], ignore_index=True)
    assert (convergence.PAPERS | convergence.OURS)[name].test(table).verdict == verdict


def test_figure_2_goes_by_the_mean_when_a_third_seed_differs():
    third = figure2(oadm=[0, 0, 200], fobos=[0, 500, 900]).query("seed == 0").assign(seed=2)
    table = pd.concat([figure2(), third], ignore_index=True)
    measured = " ".join(claim.test(table).measured for claim in sparsity.PAPERS.values())
    assert "OADM's NNZ is 140." in measured and "their number varies by 200." in measured


def test_figure_3_goes_by_the_median_when_one_seed_differs():
    table = figure3(
        oadm=[NEAR] * 4 + [10 * NOISE], adm=[ROUGH] * 4 + [NOISE], adm_10=[NEAR] * 4 + [10 * NOISE]
    )
    for name in ("OADM recovers the patterns best", "ADM oscillates", "OADM is smoother than ADM"):
        assert patterns.PAPERS[name].test(table).verdict == HOLDS
    assert (
        "the roughness 0.99." in patterns.OURS["ADM oscillates if it is stopped early"].test(table).measured
    )


def test_figure_2s_claims_are_judged_where_the_paper_shows_them_and_our_questions_elsewhere():
    table = pd.concat([figure2(oadm=[0, 0, 130], at=[1]), figure2(n=5000, rda=[0, 0, 105], adm=[0, 0, 300])])
    section = sparsity.section(table.reset_index(drop=True))
    assert [verdict for _, verdict in section.summary] == ["**holds**"] * 4
    assert section.text.count("| **no** |") == 2
    assert "110 at ρ = 0.1 and 130 at ρ = 1" in section.text
    assert "| 5000 | 0.5 | 1 | 21 | RDA | 105 | 0.25 | 0.75 | 12.5% |  |" in section.details


def test_a_run_that_explodes_gets_no_digits():
    table = pd.concat([figure2(), figure2(n=5000)], ignore_index=True)
    explodes = (table["algorithm"] == "fobos") & (table["rho"] == 1) & (table["n"] == 1000)
    table.loc[explodes & (table["t"] == 60), "objective"] = 1e13
    other = table.copy()
    other.loc[explodes, ["nnz", "final_nnz", "precision", "recall", "gap"]] *= 0.9
    section = sparsity.section(table)
    assert "At ρ = 1 it explodes on the way." in section.text
    assert "| 1000 | 0.5 | 1 | 21 | FOBOS |  |  |  |  | 2 explode and recover |" in section.details
    assert sparsity.section(other) == section


# The readings.


def under(reading, *tables):
    figures = ("convergence", "sparsity", "total_variation")
    return [table.assign(reading=reading, figure=name) for name, table in zip(figures, tables, strict=True)]


def test_each_reading_is_judged_on_its_own_rows():
    default = under("default", figure1(k=200), figure2(), figure3(adm=NEAR + 0.01))
    other = under("summed", figure1(k=200, recall=0.0), figure2(), figure3())
    table = pd.concat([*default, *other], ignore_index=True)
    section = readings.section(table)
    assert "**No reading makes all of §7 hold.**" in section.text
    assert "the best make 14 of the paper's 15 claims hold, and the default makes 11 hold" in section.text
    assert section.text.endswith("under no reading:\n\n- Fig. 1: NNZ settles near the true k\n")
    assert "| Fig. 3: ADM oscillates | no | **yes** |" in section.details
    assert "| Ours: OADM finds the true nonzeros | yes | **no** |" in section.details
    assert "| Fig. 1: NNZ at the end | 80 | 80 |\n| Fig. 1: Gap at the end | 5.0% | 5.0% |" in section.details

    perfect = pd.concat([*default, *under("k10", figure1(), figure2(), figure3())], ignore_index=True)
    assert "**Some reading makes all of §7 hold.**" in readings.section(perfect).text


# The theorems.


def bounds(theorem, quantity, measured, control=30.0):
    """Its bound is 2 at T = 100 and 20 at T = 10,000, and the corrected one a quarter more."""
    rows = {"T": [100, 10_000], "measured": measured, "bound": [2.0, 20.0], "corrected": [2.5, 25.0]}
    run = pd.DataFrame(rows).assign(theorem=theorem, quantity=quantity, schedule="theorem", idle=control)
    run = run.assign(stream="iid", constraint="lasso", config="{}", seed=0)
    return pd.concat([run, run.assign(schedule="control", measured=control)], ignore_index=True)


@pytest.mark.parametrize(
    ("theorem", "quantity"),
    [
        *[(1, "objective"), (1, "residuals"), (2, "inequality")],
        *[(3, "R1"), (3, "Rc"), (4, "R1"), (4, "Rc"), (5, "R2"), (5, "Rc"), (6, "R2"), (6, "Rc")],
    ],
)
def test_a_theorem_holds_only_if_every_point_is_within_its_bound(theorem, quantity):
    held = theorems.section(bounds(theorem, quantity, [1.99, 19.9]))
    assert [verdict for _, verdict in held.summary] == ["**holds**"]
    assert "Counterexamples" not in held.text and "Tᵖ with p = 0.5" in held.text
    assert "15 times the bound (iid stream, lasso constraint, T = 100). | fails |" in held.details

    broken = theorems.section(bounds(theorem, quantity, [2.2, 10.0]))
    assert [verdict for _, verdict in broken.summary] == ["**does not hold**"]
    assert "At worst it is 1.1 times the bound" in broken.text
    assert broken.text.endswith("T = 100 | 0 | 2.2 | 2 |\n")

    toothless = theorems.section(bounds(theorem, quantity, [1.0, 10.0], control=1.0))
    assert toothless.summary[0][1] == "**holds**, but the control passes too"


@pytest.mark.parametrize(("measured", "answer"), [(2.4, "yes"), (2.6, "no")])
def test_the_rate_is_judged_by_the_corrected_bound(measured, answer):
    section = theorems.section(pd.concat([bounds(6, "R2", [measured, 1.0]), bounds(6, "Rc", [1.0, 1.0])]))
    (row,) = [line for line in section.text.splitlines() if "rate O(log T) for R₂" in line]
    assert row.endswith(f"| **{answer}** |")
    assert [verdict for _, verdict in section.summary] == ["**does not hold**", "**holds**"]


@pytest.mark.parametrize(
    ("share", "is_upper_bound", "status", "verdict"),
    [
        (0.94, False, "ok", "true here, and loose"),
        (0.96, False, "ok", "true here, and tight"),
        (1.00005, False, "ok", "true here, and exact"),
        (1.001, False, "ok", "**false**"),
        (0.94, True, "ok", "true here, and loose"),
        (0.96, True, "ok", "true here"),
        (1.001, True, "ok", "undecided"),
        (1.001, False, "inaccurate", "undecided"),
    ],
)
def test_a_worst_case_decides_whether_a_bound_is_tight(share, is_upper_bound, status, verdict):
    rows = {"theorem": 5, "quantity": "R2", "T": [2, 4], "worst": [0.2, 4 * share], "bound": [2.0, 4.0]}
    table = pd.DataFrame(rows).assign(corrected=8.0, is_upper_bound=is_upper_bound, status=status)
    text = theorems.worst_cases(table).text
    assert text.endswith(f"| {verdict} |\n")
    assert status != "ok" or f"| 5 | R₂ | {share:.3f} | {share / 2:.3f} | 2 of 2 |" in text

"""The verdicts, from real runs and from tables made up to pass or fail."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from oadm.experiments import results
from oadm.scripts.claims import (
    convergence,
    page,
    patterns,
    readings,
    sparsity,
    theory,
)
from oadm.scripts.claims.verdicts import FAILS, HOLDS, PARTLY, Claim, Control, Finding, judged
from tests.stored import STORED
from tests.sweeps import SERIAL, sweep

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.usefixtures("elsewhere")


def test_a_broken_bound_is_reported_and_other_sections_stay():
    rows = {"theorem": 3, "quantity": "R1", "T": [100, 10_000], "measured": [1.0, 10.0], "bound": [2.0, 5.0]}
    table = pd.DataFrame(rows).assign(
        schedule="theorem", stream="iid", constraint="lasso", config="{}", seed=0
    )
    text = theory.theorems(table)
    assert all(part in text for part in ("**does not hold**", "Counterexamples", "ratio is 2", "power 0.5"))
    page.update(Path("claims.md"), "regret", table)
    page.update(Path("claims.md"), "batch_theorems", table.assign(bound=20.0))
    written = Path("claims.md").read_text(encoding="utf-8")
    assert written.index("| **holds** |") < written.index("| **does not hold** |")
    assert [Finding("", parts).verdict for parts in ([1, 1], [1, 0], [0, 0])] == [HOLDS, PARTLY, FAILS]


def test_a_control_that_passes_is_shown_and_none_of_ours_does():
    toothless = Claim(
        "c", "anything", lambda table: Finding("1", [True]), Control("nothing", lambda table: table)
    )
    assert "nothing **passes too**" in judged(pd.DataFrame(), [toothless])
    rows = [
        line
        for line in (ROOT / "figures/claims.md").read_text("utf-8").splitlines()
        if re.search(r"\*\*(holds|partly|does not hold)\*\* \|", line)
    ]
    assert len(rows) > 30 and all(" fails: " in row for row in rows)


def test_the_quotations_of_the_readme_are_those_of_the_claims():
    quoted = re.findall("“(.*?)”", " ".join((ROOT / "README.md").read_text("utf-8").split()))
    assert quoted and all(words in (ROOT / "figures/claims.md").read_text("utf-8") for words in quoted)


def test_not_learning_meets_no_criterion_of_figure_1_and_the_summed_reading_reaches_the_optimum():
    few = "seeds=2", "every_round_until=1", SERIAL
    table, frozen = sweep(*few), sweep(*few, "eta=1e30")
    every = convergence.PAPERS | convergence.OURS
    assert {claim.test(frozen).verdict for claim in every.values()} == {FAILS}
    assert {claim.test(claim.control.apply(table)).verdict for claim in every.values()} == {FAILS}
    assert np.allclose(frozen["objective"], frozen["zero_objective"])
    reaches = every["it reaches the optimum"].test
    assert [reaches(t).verdict for t in (table, sweep(*few, "rho=0.01", "eta=0.01"))] == [FAILS, HOLDS]


def test_the_digits_of_runs_that_explode_are_not_in_the_claims():
    table = sweep("experiment=sparsity", "n=1000,200", "q=0.5", "rho=1,10", "seeds=2", SERIAL)
    exploded = (table["algorithm"] == "fobos") & (table["rho"] == 10) & (table["n"] == 1000)
    other = table.copy()
    other.loc[exploded, ["nnz", "final_nnz", "precision", "recall", "gap", "objective"]] *= 0.9
    assert "2 explode and recover" in (text := sparsity.section(table))
    assert sparsity.section(other) == text


def test_the_early_adm_is_ten_iterations_on_the_right_problem():
    table = sweep("experiment=total_variation", "algorithm=adm_10,adm", "rho=1", "seeds=1", SERIAL)
    same = sweep(
        "experiment=total_variation", "algorithm=adm", "algorithm.max_iter=10", "rho=1", "seeds=1", SERIAL
    )
    assert list(table.query("algorithm == 'adm_10'")["x"]) == list(same["x"])
    assert [patterns._oscillates(table, name).verdict for name in ("adm_10", "adm")] == [HOLDS, FAILS]


def test_a_reading_is_the_figures_own_sweep_with_those_keys():
    small = ["n=60", "data.N=20", "data.k=5", "seeds=2", "passes=10", "rho=2"]
    everywhere = "everywhere=[" + ",".join(map(repr, small)) + "]"
    every = "summed+divided+shuffled+rda_rho+k9"
    table = sweep("experiment=readings", f"reading=default,{every}", "figure=sparsity", everywhere, SERIAL)
    changed = "data.divide_by_N=true", "shuffle=true", "rda_uses_rho=true", "data.k=9"
    for name, more in (("oadm", ["rho=0.1", "eta=50"]), ("rda", [])):
        direct = sweep("experiment=sparsity", "q=0.5", f"algorithm={name}", *small, *changed, *more, SERIAL)
        assert list(table.query("reading == @every and algorithm == @name")["objective"]) == list(
            direct["objective"]
        )
    assert readings.verdicts(table).shape == (4, 2)
    with pytest.raises(ValueError, match="no reading 'sumed'"):
        sweep("experiment=readings", "reading=sumed", "figure=sparsity", SERIAL)


def test_released_results_get_the_verdicts_that_they_can():
    text = convergence.section(
        results.read(STORED / "format-1-sparsity.parquet")
        .query("algorithm == 'oadm'")
        .drop_duplicates(["seed", "t"])
    )
    assert "needs 'zero_objective'; run the sweep again" in text and "**" in text

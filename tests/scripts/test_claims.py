"""The page of claims, and verdicts on real runs. test_verdicts.py tests each criterion."""

import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from oadm.experiments import results
from oadm.scripts.claims import convergence, page, patterns, readings
from oadm.scripts.claims.verdicts import FAILS, HOLDS, PARTLY, Claim, Control, Finding, judged
from tests.direct import direct
from tests.scripts.test_verdicts import bounds, figure1, figure2
from tests.stored import STORED
from tests.sweeps import SERIAL, sweep

pytestmark = pytest.mark.usefixtures("elsewhere")


def written(**tables):
    for experiment, table in tables.items():
        page.update(Path("claims.md"), experiment, table)
    return Path("claims.md").read_text(encoding="utf-8")


def test_the_page_has_the_summary_first_and_the_long_tables_last():
    grid = pd.concat([figure2(), figure2(n=5000)], ignore_index=True)
    text = written(regret=bounds(3, "R1", [3.0, 10.0]), sparsity=grid, convergence=figure1(k=200))
    assert re.findall("(?m)^## (.*)", text) == [
        "How claims are judged",
        "Convergence (Figure 1)",
        "Sparsity (Figure 2)",
        "Regret (Theorems 3 to 6)",
        "Details: Convergence (Figure 1)",
        "Details: Sparsity (Figure 2)",
        "Details: Regret (Theorems 3 to 6)",
    ]
    summary = [line for line in text.partition("\n## ")[0].splitlines() if line.startswith("| [")]
    assert len(summary) == 9
    assert (
        summary[0]
        == "| [Figure 1](#convergence-figure-1) | NNZ settles near the true k | **does not hold** |"
    )
    assert summary[4] == "| [Figure 2](#sparsity-figure-2) | ADM and RDA are the sparsest | **holds** |"
    assert summary[8].endswith(
        "(#regret-theorems-3-to-6) | Theorem 3 bounds R₁ by O(√T) | **does not hold** |"
    )


def test_an_experiment_rewrites_its_own_parts_alone():
    before = written(convergence=figure1(), regret=bounds(3, "R1", [1.0, 10.0]))
    changed = written(regret=bounds(3, "R1", [3.0, 10.0]))
    assert changed.count("**does not hold** |") == 2  # in the summary, and in its section
    assert written(regret=bounds(3, "R1", [1.0, 10.0])) == before


def test_a_page_of_an_earlier_release_keeps_its_sections():
    Path("claims.md").write_text("# The claims\n\nOld words.\n\n## Cost\n\n| a | b |\n", encoding="utf-8")
    assert "\n## Cost\n\n| a | b |\n" in written(convergence=figure1())


def test_a_verdict_counts_the_parts_that_are_met():
    verdicts = [Finding("", parts).verdict for parts in ([1, 1], [1, 0], [0, 0], [])]
    assert verdicts == [HOLDS, PARTLY, FAILS, FAILS]


def test_a_control_that_passes_is_shown():
    toothless = Claim(
        "c", "anything", lambda table: Finding("1", [True]), Control("nothing", lambda table: table)
    )
    section = judged(pd.DataFrame(), {"short": toothless}, {})
    assert section.summary == [("short", "**holds**, but the control passes too")]
    assert "| short | nothing | 1 | **passes too** |" in section.details


def test_not_learning_meets_no_criterion_of_figure_1_and_the_summed_reading_reaches_the_optimum():
    few = ("seeds=2", "every_round_until=1")
    frozen = direct(*few, "eta=1e30")
    claims = convergence.PAPERS | convergence.OURS
    assert {claim.test(frozen).verdict for claim in claims.values()} == {FAILS}
    assert np.allclose(frozen["objective"], frozen["zero_objective"])
    reaches = claims["OADM reaches the optimum"].test
    assert reaches(direct(*few)).verdict == FAILS
    assert reaches(direct(*few, "rho=0.01", "eta=0.01")).verdict == HOLDS


def test_adm_oscillates_only_if_it_is_stopped_early():
    table = direct("experiment=total_variation", "algorithm=adm_10,adm", "rho=1", "seeds=1")
    assert patterns.PAPERS["ADM oscillates"].test(table).verdict == FAILS
    assert patterns.OURS["ADM oscillates if it is stopped early"].test(table).verdict == HOLDS


@pytest.mark.slow
def test_a_reading_is_the_figures_own_sweep_with_those_keys():
    small = ["n=60", "data.N=20", "data.k=5", "seeds=2", "passes=10", "rho=2"]
    everywhere = "everywhere=[" + ",".join(map(repr, small)) + "]"
    every = "summed+divided+shuffled+rda_rho+k9"
    table = sweep("experiment=readings", f"reading=default,{every}", "figure=sparsity", everywhere, SERIAL)
    changed = ("data.divide_by_N=true", "shuffle=true", "rda_uses_rho=true", "data.k=9", "early_records=0")
    for name, more in (("oadm", ["rho=0.1", "eta=50"]), ("rda", [])):
        own = direct("experiment=sparsity", "q=0.5", f"algorithm={name}", *small, *changed, *more)
        assert list(table.query("reading == @every and algorithm == @name")["objective"]) == list(
            own["objective"]
        )
    assert readings.verdicts(table).shape == (4, 2)
    with pytest.raises(ValueError, match="no reading 'sumed'"):
        sweep("experiment=readings", "reading=sumed", "figure=sparsity", SERIAL)


def test_released_results_get_the_verdicts_that_they_can():
    stored = results.read(STORED / "format-1-sparsity.parquet")
    section = convergence.section(stored.query("algorithm == 'oadm'").drop_duplicates(["seed", "t"]))
    assert "The results lack 'zero_objective'; run the sweep again." in section.text
    verdicts = dict(section.summary)
    assert verdicts["The objective converges"] == "**unknown**"
    assert verdicts["NNZ settles near the true k"] != "**unknown**"


def test_a_released_copy_of_the_readings_script_finds_its_imports():
    Path("copy.py").write_text(
        "from oadm.scripts.shared import readings_claims\n"
        "from oadm.scripts.shared.readings_claims import MARKS\n"
    )
    namespace = runpy.run_path("copy.py")
    assert namespace["readings_claims"].verdicts is readings.verdicts
    assert list(namespace["MARKS"].values()) == ["yes", "part", "no"]

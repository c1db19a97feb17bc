"""`oadm verify`, and the published numbers that it compares with."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import oadm
from oadm.experiments import cli, results, verify
from oadm.scripts.shared import agreement, published
from tests.direct import direct
from tests.sweeps import figures, lines

PUBLISHED = Path(__file__).parents[2] / "figures/data"
TINY = ["n=40", "data.N=10", "passes=3", "seeds=4"]

pytestmark = pytest.mark.usefixtures("elsewhere")


@pytest.fixture(scope="module")
def tiny():
    return {
        "convergence": direct("experiment=convergence", *TINY, "data.k=4"),
        "sparsity": direct("experiment=sparsity", *TINY, "data.k=4", "q=0.5", "rho=0.5"),
        "total_variation": direct("experiment=total_variation", *TINY, "rho=0.01", "algorithm=oadm,rda"),
    }


@pytest.fixture
def stored(tiny, capsys):
    """The tiny results, in ./results and published in ./figures/data."""
    store(**tiny)
    assert cli.main(["verify", "--update"]) == 0
    capsys.readouterr()
    return tiny


def store(**tables):
    for experiment, table in tables.items():
        results.write(table, Path(f"results/{experiment}.parquet"))


def published_files():
    return {path.name: path.read_bytes() for path in Path("figures/data").iterdir()}


def test_the_same_results_agree_with_a_line_for_each_figure(stored, capsys):
    assert cli.main(["verify"]) == 0
    printed = capsys.readouterr().out.splitlines()
    assert [line.partition(":")[0] for line in printed] == [f"Figure {number} agrees" for number in (1, 2, 3)]
    assert "all 423 numbers" in printed[0]  # 14 in each of 30 rounds, and three levels


@pytest.mark.slow
@pytest.mark.parametrize(
    ("experiment", "column", "within", "outside"),
    [
        *[
            ("convergence", column, 1.00001, 1.001)
            for column in (
                "objective",
                "zero_objective",
                "primal_residual",
                "dual_residual",
                "dual_tolerance",
            )
        ],
        ("convergence", "nnz", 1.01, 1.2),
        ("sparsity", "nnz", 1.01, 1.2),
        ("sparsity", "optimum_nnz", 1.00001, 1.01),
        ("total_variation", "x", 1.00001, 1.001),
        ("total_variation", "error", 1.00001, 1.001),
        ("total_variation", "rho", 1.00001, np.nan),
    ],
)
def test_a_change_past_the_tolerance_fails_its_figure_alone(
    stored, capsys, experiment, column, within, outside
):
    table = stored[experiment]
    before = published_files()
    store(**{experiment: table.assign(**{column: within * table[column]})})
    assert cli.main(["verify"]) == 0
    capsys.readouterr()

    store(**{experiment: table.assign(**{column: outside * table[column]})})
    assert cli.main(["verify"]) == 1
    printed = capsys.readouterr().out.splitlines()
    assert ["DIFFERS" in line for line in printed] == [name == experiment for name in stored]
    assert published_files() == before


def test_a_missing_curve_and_other_versions_are_named(stored, capsys):
    table = stored["sparsity"]
    versions = json.loads(table["versions"].iloc[0])
    store(sparsity=table[table["algorithm"] != "rda"].assign(versions=json.dumps(versions | {"numpy": "9"})))
    assert cli.main(["verify"]) == 1
    line = capsys.readouterr().out.splitlines()[1]
    assert "algorithm = rda, t = 1, but the run does not" in line
    assert line.endswith(f"The published run had numpy {versions['numpy']}.")


def test_only_a_curve_that_has_exploded_gets_the_wide_tolerance(tiny):
    table = tiny["sparsity"].assign(n=1000)
    is_fobos = table["algorithm"] == "fobos"
    table.loc[is_fobos & (table["t"] == 10), "objective"] = 1e20
    expected = published.numbers("sparsity", table)

    def agrees(rows, shift):
        found = published.numbers("sparsity", table.assign(nnz=table["nnz"] + shift * rows))
        return agreement.compare(found, expected).difference is None

    is_late = table["t"] >= 10
    assert agrees(is_fobos & is_late, 45)
    assert not agrees(is_fobos & is_late, 55)
    assert not agrees(is_fobos & ~is_late, 2)
    assert not agrees(~is_fobos & is_late, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "text", "message"),
    [
        ("figures/data/versions.json", None, "there are no published numbers in figures/data"),
        ("figures/data/versions.json", "{", "versions.json is damaged"),
        ("figures/data/versions.json", '{"format_version": 2}', "format version 2: upgrade oadm"),
        ("figures/data/figure1.csv", "t,nnz\n1,many\n", "figure1.csv is damaged"),
        ("figures/data/figure1.csv", "t,nnz\n1,2\n1,2\n", "it gives a point twice"),
        ("figures/data/figure1.csv", "t;nnz\n1;2\n", "its first line must name t"),
        ("figures/data/figure2.csv", None, "figure2.csv"),
        ("results/sparsity.parquet", None, "run `oadm reproduce` first"),
        ("results/sparsity.parquet", "text", "is not a results file"),
    ],
)
def test_a_missing_or_damaged_file_is_named(stored, capsys, path, text, message):
    Path(path).unlink()
    if text is not None:
        Path(path).write_text(text)
    assert cli.main(["verify"]) == 1
    assert message in capsys.readouterr().err


def test_the_published_numbers_are_those_that_are_drawn(stored):
    first = pd.read_csv("figures/data/figure1.csv")
    for axes, column in zip(
        figures(stored["convergence"])[""].axes,
        ["nnz", "objective", "primal_residual", "dual_residual"],
        strict=True,
    ):
        assert_allclose(lines(axes)["OADM"].get_ydata(), first[column], rtol=1e-4)
        band = axes.collections[0].get_paths()[0].vertices[:, 1]
        assert_allclose(
            [band.min(), band.max()], [first[f"{column}_low"].min(), first[f"{column}_high"].max()], 1e-4
        )

    second = pd.read_csv("figures/data/figure2.csv").set_index("algorithm")
    drawn = lines(figures(stored["sparsity"])[""].axes[0])
    assert_allclose(drawn["RDA"].get_xydata(), second.loc["rda", ["t", "nnz"]], rtol=1e-4)
    assert_allclose(drawn["FOBOS, one seed"].get_ydata(), second.loc["fobos", "nnz_first_seed"])

    third = pd.read_csv("figures/data/figure3.csv").set_index("seed")
    last_panel = figures(stored["total_variation"])[""].axes[-1]
    assert_allclose(
        [line.get_ydata() for line in last_panel.lines], third.loc[2, ["rda", "truth"]].T, rtol=1e-4
    )


@pytest.mark.slow
def test_drawing_the_papers_figures_leaves_the_published_numbers_alone(stored):
    before = published_files()
    store(convergence=direct("experiment=convergence", *TINY, "data.k=5"))
    assert cli.main(["plot", "results/convergence.parquet"]) == 0
    assert Path("figures/figure1.png").exists() and published_files() == before


@pytest.mark.slow
def test_a_change_to_an_update_as_written_is_found_although_the_sweeps_run_kernels(monkeypatch):
    assert verify._written_against_compiled("convergence", "results=right") is None
    violation = oadm.OnlineSolver.violation
    monkeypatch.setattr(oadm.OnlineSolver, "violation", lambda self, x, z: 1.01 * violation(self, x, z))
    assert "do not match their kernels" in verify._written_against_compiled("convergence", "results=wrong")


def test_a_rerun_starts_from_an_empty_cache_and_replaces_the_results(stored, monkeypatch, capsys):
    def run(experiments, place):
        folder = Path(json.loads(place.removeprefix("results=")))
        assert experiments == "experiment=convergence,sparsity,total_variation" and not list(folder.iterdir())
        for experiment, table in stored.items():
            results.write(table, folder / f"{experiment}.parquet")

    monkeypatch.setattr(verify, "run", run)
    monkeypatch.setattr(verify, "_written_against_compiled", lambda experiment, place: None)
    shutil.rmtree("results")
    assert cli.main(["verify", "--rerun"]) == 0

    monkeypatch.setattr(verify, "_written_against_compiled", lambda experiment, place: "the kernels differ")
    assert cli.main(["verify", "--rerun"]) == 1
    assert "Figure 3 DIFFERS: the kernels differ." in capsys.readouterr().out
    shutil.rmtree("figures")
    assert cli.main(["verify", "--rerun", "--update"]) == 1
    assert not Path("figures").exists()


def test_the_committed_numbers_are_small_and_have_their_versions():
    assert sum(path.stat().st_size for path in PUBLISHED.iterdir()) < 1_000_000
    assert all(
        {"oadm", "numpy", "numba", "python"} <= set(found) for found in published.versions(PUBLISHED).values()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        ["experiment=convergence"],
        ["experiment=sparsity", "n=1000", "q=0.5", "rho=10"],
        ["experiment=total_variation", "seeds=1"],
    ],
    ids=lambda overrides: overrides[0],
)
def test_the_committed_numbers_are_those_of_todays_code(overrides):
    """A part of each figure. `make verify` checks the whole."""
    found = published.numbers(overrides[0].removeprefix("experiment="), direct(*overrides))
    whole = published.read(PUBLISHED, found)
    expected = {name: whole[name].loc[table.index] for name, table in found.items()}
    assert agreement.compare(found, expected).difference is None

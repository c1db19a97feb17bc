"""The scripts run by themselves, and their figures hide nothing."""

import json
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from oadm import scripts
from oadm.experiments import results
from oadm.scripts.shared import style
from tests.direct import direct
from tests.stored import STORED
from tests.sweeps import SERIAL, SMALL, figures, legend, lines, sweep

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("elsewhere")]
FOLDER = Path(scripts.__file__).parent


@pytest.fixture
def run(monkeypatch):
    def script(path, *arguments):
        monkeypatch.setattr(sys, "argv", [str(path), *arguments])
        runpy.run_path(str(path), run_name="__main__")

    return script


@pytest.mark.parametrize("path", sorted(FOLDER.glob("[!_]*.py")), ids=lambda path: path.stem)
def test_a_script_has_help_and_fails_without_results(path, run, capsys):
    with pytest.raises(SystemExit, match="0"):
        run(path, "--help")
    assert "--overlay" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="there are no results"):
        run(path)


def test_a_copied_script_draws_its_own_results_alone(run):
    sweep(*SMALL, "algorithm=oadm", "rho=1,10", "name=two")
    sweep("--toy", "name=one", SERIAL)
    run(shutil.copy(FOLDER / "figure2.py", "mine.py"), "--overlay", "rho")
    assert [path.name for path in Path("figures").rglob("*.png")] == ["two.png"]
    with pytest.raises(SystemExit, match="does not sweep eta; it varies rho"):
        run("mine.py", "results/custom/two.parquet", "--overlay", "eta")


def test_a_key_is_split_into_panels_or_overlaid_and_figure_2_states_n_and_q():
    table = sweep(*SMALL, "algorithm=oadm,rda", "rho=1,10")
    assert [axes.get_title() for axes in figures(table)[""].axes] == [
        f"n = 200, q = 0.5, ρ = {r}" for r in (1, 10)
    ]
    for overlaid in (
        figures(table, overlay=["rho"]),
        figures(sweep(*SMALL, "algorithm=oadm,rda", "rho=1,10", "plot.overlay=[rho]")),
    ):
        assert len(overlaid[""].axes) == 1
        assert legend(overlaid[""])[:4] == ["OADM, ρ = 1", "OADM, ρ = 10", "RDA, ρ = 1", "RDA, ρ = 10"]


@pytest.mark.parametrize(
    ("experiment", "key", "values"),
    [
        ("convergence", "algorithm.eta", "1,5"),
        ("total_variation", "algorithm.gamma", "10,50"),
        ("real_data", "algorithm.max_iter", "1,2"),
        ("batch_theorems", "n", "4,6"),
        ("regret", "weight", "0.1,0.2"),
        ("cost", "rho", "1,2"),
        ("consensus", "alpha", "0.01,0.1"),
        ("robust_pca", "corrupted", "0.01,0.02"),
    ],
)
def test_every_figure_labels_every_value(experiment, key, values):
    fewer = ["theorem=3", "constraint=lasso"] * (experiment == "regret")
    figure = next(
        iter(figures(sweep(f"experiment={experiment}", "--toy", f"{key}={values}", *fewer, SERIAL)).values())
    )
    words = " ".join([axes.get_title() for axes in figure.axes] + (legend(figure) if figure.legends else []))
    name = {"algorithm.eta": "η", "algorithm.gamma": "γ", "rho": "ρ"}.get(key, key.removeprefix("algorithm."))
    assert all(f"{name} = {value}" in words for value in values.split(","))


def test_a_long_legend_is_not_clipped():
    figure = figures(sweep("--toy", "algorithm=oadm,adm,fobos,rda", "algorithm.gamma=1,2,3,4", SERIAL))[""]
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert len(legend(figure)) == 11 and box.x0 >= 0 and box.x1 <= figure.bbox.x1 and box.y1 <= figure.bbox.y1


def test_colours_never_repeat():
    found = style.colours(["red", "#ff0000", *[None] * 40], spare_ours=True)
    assert found[0] == "#ff0000" and len(set(found)) == 42


def test_figure_3_rescales_the_truth_in_new_and_released_files():
    arguments = "experiment=total_variation", "--toy", "algorithm=adm", "rho=1"
    plain, divided = direct(*arguments), direct(*arguments, "data.divide_by_N=true")
    assert np.allclose(divided["truth"], plain["truth"] / 20)
    config = json.loads(divided["config"].iloc[0])
    del config["_target_"]
    released = divided.drop(columns="plot").assign(
        truth=plain["truth"], error=0.99, config=json.dumps(config)
    )
    new, old = (figures(table)[""].axes[0] for table in (divided, released))
    assert new.get_title() == old.get_title()
    assert np.allclose(new.lines[1].get_ydata(), old.lines[1].get_ydata())


def test_the_portfolio_shows_its_cap_and_consensus_its_floor():
    portfolio = figures(direct("experiment=portfolio", "--toy", "cap=0.45"))[""]
    assert list(lines(portfolio.axes[2])["cap"].get_ydata()) == [0.45, 0.45]
    assert any("floor" in text for text in legend(figures(direct("experiment=consensus", "--toy"))[""]))


def test_a_released_sweep_of_an_algorithms_key_is_drawn_whole():
    stored = results.read(STORED / "format-1-sparsity.parquet")
    rows = stored[stored["config"] == stored.query("algorithm == 'oadm'")["config"].iloc[0]]

    def changed(eta, seed):
        config = json.loads(rows["config"].iloc[0]) | {"seed": seed}
        return rows.assign(config=json.dumps(config | {"algorithm": config["algorithm"] | {"eta": eta}}))

    figure = figures(pd.concat([changed(eta, seed) for eta in (1, 2) for seed in (0, 1)]))[""]
    assert legend(figure)[:2] == ["OADM, η = 1", "OADM, η = 2"]


def test_lines_puts_a_swept_number_on_the_axis_and_tells_methods_apart():
    table = sweep("experiment=cost", "--toy", "plot.script=lines", "plot.x=n", "plot.y=[seconds]", SERIAL)
    assert len(legend(figures(table)[""])) == 5
    table = sweep(*SMALL, "algorithm=rda", "q=0.2,0.5", "plot={script:lines,x:q,y:[final_nnz]}")
    assert list(figures(table)[""].axes[0].lines[0].get_ydata()) == list(
        table.groupby("q")["final_nnz"].mean()
    )

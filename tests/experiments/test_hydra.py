"""Hydra's habits work, and every key reaches the solver or is refused."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import oadm
from oadm import losses, penalties, schedules
from oadm.experiments import cli, synthetic
from tests.direct import direct
from tests.sweeps import SERIAL, SMALL, assert_same, configs, figures, legend, lines, plan, sweep, write

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("elsewhere")]


def test_every_value_of_an_algorithms_key_is_drawn_and_those_that_lack_it_run_once():
    table = sweep(*SMALL, "algorithm=oadm,fobos", "algorithm.eta=10,100,1000")
    assert len(configs(table)) == 4
    assert table.query("algorithm == 'fobos'")["algorithm.eta"].isna().all()
    (axes,) = figures(table)[""].axes
    for eta in (10, 100, 1000):
        mean = table[table["algorithm.eta"] == eta].groupby("t")["nnz"].mean()
        assert list(lines(axes)[f"OADM, η = {eta}"].get_ydata()) == list(mean)
    assert len({line.get_color() for label, line in lines(axes).items() if "seed" not in label}) == 5
    split = figures(table, panels=["algorithm.eta"])[""]
    assert [axes.get_title().rpartition(", ")[2] for axes in split.axes] == ["η = 10", "η = 100", "η = 1000"]
    assert all({"OADM", "FOBOS"} < set(lines(axes)) for axes in split.axes)


def test_an_algorithms_own_rho_is_not_reported_as_the_sweeps():
    table = sweep("experiment=sparsity", "--toy", "algorithm=oadm", "algorithm.rho=5", SERIAL)
    assert len(configs(table)) == 1 and set(table["rho"]) == {5}
    assert [axes.get_title() for axes in figures(table)[""].axes] == ["n = 60, q = 0.5"]


def test_an_added_key_reaches_the_solver():
    table = sweep(*SMALL, "algorithm=oadm", "eta=3", "+algorithm.x_update=exact,linearized")
    assert table.groupby("algorithm.x_update")["objective"].last().nunique() == 2
    assert {"OADM, x_update = exact", "OADM, x_update = linearized"} < set(legend(figures(table)[""]))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("+algorithm.x_updat=exact,linearized", "did you mean algorithm.x_update?"),
        ("algorithm=oadm average=true", "did you mean algorithm.average?"),
        ("algorithm=fobos +algorithm.eta=1", "no key 'algorithm.eta'"),
        ("algorithm=fobos eta=1,2", "no algorithm of this sweep refers to it"),
        ("algorithm=oadm eta=1,2 algorithm.eta=5", "no algorithm of this sweep refers to it"),
        ("algorithm=oadm rho=1,2 algorithm.rho=5", "no algorithm of this sweep refers to it"),
        ("+momentum=0.9", "no key 'momentum'"),
        ("++data.colour=red", "no key 'data.colour'"),
        ("+hydra.sweeper.params.roh=1", "did you mean rho?"),
        ("~algorithm.nothing", "no key 'algorithm.nothing'"),
        ("algorithm=glob(zz*)", "matches no option"),
        ("rho=interval(0,1)", "list the values of rho"),
        ("plot.overlay=[roh]", "plot names the key 'roh'"),
        ("plot.script=os", "plot.script must be"),
        ("--config-dir absent", "is not a folder"),
        ("--resolve", "go with --cfg"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused_by_name(overrides, message, capsys):
    assert cli.main(["run", *SMALL, *overrides.split()]) == 1
    assert message in capsys.readouterr().err and not os.listdir()


@pytest.mark.parametrize(
    "override",
    [
        "hydra.sweeper.params.n=200",
        "+hydra.sweeper.params.eta=5",
        "~hydra.sweeper.params.n",
        "hydra.sweeper.params={n:200}",
        "~algorithm.eta",
        "+algorithm.inner_tol=1e-3",
        "plot.script=figure2",
    ],
)
def test_any_changed_sweep_goes_to_custom(override):
    assert plan("experiment=convergence", override).path.parent == Path("results/custom")


def test_a_sweeper_param_is_what_runs():
    assert cli.main(["run", "hydra.sweeper.params.n='200,300'", "seeds=1", "passes=2", SERIAL]) == 0
    assert os.listdir("figures") == ["custom"]
    assert list(pd.read_parquet(next(Path("results/custom").iterdir()))["n"].unique()) == [200, 300]


def test_each_swept_key_is_a_column():
    table = sweep(*SMALL, "algorithm=oadm,adm", "eta=10,100,10.0", "data.k=5,9", "shuffle=false,true")
    runs = table.groupby(["algorithm", "eta", "data.k", "shuffle"], dropna=False)["config"].nunique()
    assert list(runs) == [1] * 12
    for config, (_, rows) in zip(
        configs(table), table.groupby("config", sort=False, observed=True), strict=True
    ):
        assert config["algorithm"]["name"] == "adm" or set(rows["eta"]) == {config["algorithm"]["eta"]}
    lists = sweep("experiment=batch_theorems", "--toy", "constraint=lasso", "horizons=[5,9],[7]", SERIAL)
    assert set(lists["horizons"]) == {"[5, 9]", "[7]"}


@pytest.mark.parametrize("experiment", ["convergence", "total_variation", "robust_pca"])
def test_each_run_counts_once(experiment):
    overlapping = sweep(f"experiment={experiment}", "--toy", "seed=0,1,2", "seeds=2", SERIAL)
    plain = sweep(f"experiment={experiment}", "--toy", "seeds=4", SERIAL)
    assert overlapping.groupby("seed").size().to_dict() == plain.groupby("seed").size().to_dict()
    assert plain["seed"].nunique() == 4
    drawn = [[line.get_ydata() for line in figures(t)[""].axes[0].lines] for t in (overlapping, plain)]
    np.testing.assert_equal(*drawn)


def test_a_key_that_changes_nothing_gets_a_note(capsys):
    sweep(*SMALL, "algorithm=adm", "passes=1,2", "q=0.5,0.2")
    notes = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Note")]
    assert notes == ["Note: every value of passes gave the same results."]


@pytest.mark.parametrize(
    ("overrides", "arguments"),
    [
        ("algorithm.x_update=linearized", {"x_update": "linearized"}),
        ("rho_schedule=sqrt", {"rho": schedules.Sqrt(1)}),
        ("algorithm.average=true", {"average": True}),
        ("batch_size=7", {}),
        ("shuffle=true", {}),
        ("shuffle=true batch_size=7 algorithm.average=true", {"average": True}),
        ("~algorithm.eta", {"eta": oadm.OADM.__init__.__defaults__[1]}),
    ],
)
def test_a_config_can_ask_for_what_the_solver_can_do(overrides, arguments):
    table = sweep(*SMALL, "algorithm=oadm", "seeds=1", "passes=3", "eta=9", *overrides.split())
    rows, targets, _ = synthetic.lasso(200, 0, 100, 100, 1e-3, divide_by_N=False)
    weight = 0.5 * np.abs(rows.T @ targets / 100).max()  # q = 0.5, as in §7.2
    problem = oadm.Problem(losses.Squared(), penalties.L1(weight))
    solver, rng = oadm.OADM(problem, **{"rho": 1, "eta": 9} | arguments), np.random.default_rng([0, 1])
    for _ in range(3):
        order = rng.permutation(100) if "shuffle" in overrides else np.arange(100)
        solver.update(rows[order], targets[order], batch_size=7 if "batch" in overrides else 1)
    x, z = (solver.x_mean, solver.z_mean) if "average" in arguments else (solver.x, solver.z)
    assert table["t"].iloc[-1] == solver.t
    assert_allclose(
        table["objective"].iloc[-1], np.mean((rows @ x - targets) ** 2) / 2 + weight * abs(z).sum()
    )


@pytest.mark.processes
def test_hydras_flags_show_and_run_nothing(capsys):
    def shown(*arguments):
        assert cli.main(["run", *arguments]) == 0
        return capsys.readouterr().out

    assert yaml.safe_load(shown("experiment=sparsity", "--cfg", "job"))["algorithm"]["eta"] == "${eta}"
    assert yaml.safe_load(shown("-m", "eta=7,8", "--cfg", "job", "--resolve", "-p", "algorithm"))["eta"] == 7
    assert "joblib" in shown("--cfg", "hydra")
    with pytest.raises(SystemExit, match="0"):
        shown("--hydra-help")
    assert "Hydra (" in capsys.readouterr().out
    write("my/algorithm/mine.yaml", "_target_: oadm.RDA")
    assert "mine" in shown("--help", "--config-dir", "my") and "total_variation" in shown("-h")
    assert "oadm.RDA" in shown("hydra.searchpath=[file://my]", "algorithm=mine", "--cfg", "job")
    command = [sys.executable, "-m", "oadm", "run", "experiment=sparsity", "--info", "defaults"]
    assert "experiment/sparsity" in subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert os.listdir() == ["my"]


def test_glob_and_the_sweep_folder():
    table = sweep(*SMALL, "algorithm=glob(*a*,exclude=[est*,adm*,*_*])", "hydra.sweep.dir=out/${now:%Y}")
    assert set(table["algorithm"]) == {"oadm", "rda"}
    (folder,) = Path("out").iterdir()
    assert set(os.listdir(folder)) == {"0", "1", "multirun.yaml", "results.parquet"}
    pd.testing.assert_frame_equal(pd.read_parquet(folder / "results.parquet"), table)


@pytest.mark.parametrize("experiment", ["sparsity", "successors"])
def test_the_tests_direct_call_gives_the_table_of_a_sweep(experiment):
    arguments = (f"experiment={experiment}", "--toy", "algorithm=oadm,adm")
    called = direct(*arguments).drop(columns=["config", "plot", "versions"])
    assert_same(sweep(*arguments, SERIAL)[called.columns], called)

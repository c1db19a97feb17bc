"""Every experiment through Hydra at toy size, and what the sweeps promise."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import oadm
from oadm import losses, operators, penalties
from oadm.experiments import (
    cli,
    linear_programs,
    results,
    synthetic,
    tables,
    tuning,
)
from oadm.experiments._runner import composing, plans, sources
from oadm.experiments.evaluation import Trial
from oadm.experiments.objectives import Objective
from tests.conftest import HANG
from tests.direct import direct
from tests.stored import STORED
from tests.sweeps import SERIAL, assert_same, figures, keys_of, sweep

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("elsewhere")]
TOY = ["experiment=sparsity", "--toy", "rho=1", "algorithm=oadm,fobos"]
ON_A_TABLE = [
    "experiment=real_data",
    "--toy",
    "data=file",
    "data.path=table.csv",
    "data.target=y",
    "algorithm=adm",
    SERIAL,
]


@pytest.mark.parametrize(
    "experiment", sorted(path.stem for path in composing.FOLDER.glob("experiment/*.yaml"))
)
def test_runs_and_plots_at_toy_size(experiment):
    table = sweep(f"experiment={experiment}", "--toy", "name=mine", SERIAL)
    assert (table["status"] == "ok").any() and not (table["status"] == "failed").any()
    assert json.loads(table["config"].iloc[0])["experiment"] == experiment
    assert {"seed", "versions", "format_version"} < set(table.columns)
    if "measured" in table:
        assert (table["measured"] <= table["bound"])[table["schedule"] == "theorem"].all()
    assert cli.main(["plot"]) == 0
    assert {path.suffix for path in Path("figures/custom").glob("mine*")} == {".png", ".pdf"}
    assert os.listdir("figures") == ["custom"]


@pytest.mark.processes
def test_launchers_and_job_order_give_the_same_table():
    serial = sweep(*TOY, SERIAL, "results=a")
    for folder, launcher in (("b", "joblib"), ("c", "submitit_local")):
        command = [
            Path(sys.executable).with_name("oadm"),
            "run",
            "-m",
            *TOY[:1],
            *TOY[2:],
            f"results={folder}",
        ]
        subprocess.run([*command, f"hydra/launcher={launcher}", "--toy"], check=True, capture_output=True)
        assert_same(results.read(next(Path(folder).glob("custom/*"))), serial)
    alone = sweep(*TOY, "algorithm=fobos", "seed=1", "seeds=1", SERIAL, "results=d")
    assert list(alone["objective"]) == list(serial.query("algorithm == 'fobos' and seed == 1")["objective"])


def test_flags_may_stand_between_other_arguments(capsys):
    assert cli._parse(["run", "n=5", "--toy", "q=1", "-m", "rho=2"]).overrides == ["n=5", "q=1", "rho=2"]
    assert cli._parse(["plot", "a", "--figures", "f", "b"]).files == [Path("a"), Path("b")]
    assert cli._parse(["bench", "dense", "--results", "r", "sparse"]).parts == ["dense", "sparse"]
    with pytest.raises(SystemExit):
        cli._parse(["run", "n=5", "--tyo"])
    assert "unrecognized arguments: --tyo" in capsys.readouterr().err


def test_a_text_column_in_your_own_table_is_dropped_by_a_config_key():
    numbers = np.random.default_rng(0).normal(size=(40, 3))
    ids = [f"h{row}" for row in range(40)]
    pd.DataFrame(numbers, columns=list("aby")).assign(id=ids).to_csv("table.csv", index=False)
    with pytest.raises(ValueError, match=r"column 'id'.*data\.drop=\[id\]"):
        sweep(*ON_A_TABLE)
    assert list(sweep(*ON_A_TABLE, "data.drop=[id]")["status"]) == ["ok", "ok"]


@pytest.mark.parametrize(
    ("last_row", "ending"),
    [
        ("NA,9.5", "try adding: data.missing=mean"),
        ("9.5,high", "column 'y': 'high' is not a finite number; mend it"),
    ],
)
def test_a_sweep_is_never_advised_a_flag_that_it_lacks(last_row, ending):
    Path("table.csv").write_text("a,y\n" + "".join(f"{i}.5,{i}.25\n" for i in range(9)) + last_row + "\n")
    with pytest.raises(ValueError) as refusal:
        tables.file("table.csv", "y", [], "squared")
    assert str(refusal.value).endswith(ending)


def test_a_sweep_follows_its_own_advice():
    rows = [
        f"h{i};{i}.{i}00;{'***' if i == 3 else i % 7};{'NA' if i % 2 else 'EU'};{i},5;{i % 3}\n"
        for i in range(1, 10)
    ]
    Path("table.csv").write_text("it's ${id}, [1];a;b;region;y;unused\n" + "".join(rows) + "Source: us\n")
    given = [*ON_A_TABLE, "data.drop=[unused]"]
    with pytest.raises(ValueError) as refusal:
        tables.file("table.csv", "y", ["unused"], "squared")
    assert "--" not in str(refusal.value)
    advice = shlex.split(str(refusal.value).splitlines()[-1].removeprefix("try adding: "))
    assert {word.split("=")[0] for word in advice} == {
        "data.drop",
        "data.na_values",
        "data.not_missing",
        "data.missing",
    }
    assert set(sweep(*given, *advice)["status"]) == {"ok"}


@pytest.mark.processes
def test_the_slurm_config_runs_on_a_mock_of_slurm(tmp_path, monkeypatch):
    mocks = {
        "sbatch": """cp "$1" "$MOCKS/submitted"
            for i in $(seq 0 "$(sed -n 's/^#SBATCH --array=0-\\([0-9]*\\).*/\\1/p' "$1")"); do
                SLURM_JOB_ID=7$i SLURM_ARRAY_JOB_ID=7 SLURM_ARRAY_TASK_ID=$i bash "$1" >/dev/null 2>&1 &
            done
            echo Submitted batch job 7""",
        "srun": 'while [ "$2" != -u ]; do shift || exit; done; exec "$@"',
        "sacct": "echo 'JobID|State|NodeList'",
    }
    arguments = [*TOY, "hydra/launcher=slurm", "hydra.launcher.partition=long", "results=slurm"]
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="finds no srun"):
        patch.setenv("PATH", str(tmp_path))
        sweep(*arguments)
    for name, script in mocks.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    environment = {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "MOCKS": str(tmp_path),
    }
    command = [Path(sys.executable).with_name("oadm"), "run", *arguments]
    subprocess.run(command, check=True, env=os.environ | environment, timeout=HANG)
    assert "#SBATCH --partition=long" in (tmp_path / "submitted").read_text()
    found = results.read(next(Path("slurm").glob("custom/*")))
    assert_same(found, sweep(*TOY, SERIAL))


def test_a_sweep_resumes_but_never_reuses_stale_jobs(monkeypatch):
    def stored():
        return {path: path.stat().st_mtime_ns for path in Path("results/jobs").glob("*.parquet")}

    first, before = sweep(*TOY, SERIAL), stored()
    kept, lost = before
    lost.write_bytes(lost.read_bytes()[:100])
    assert_same(sweep(*TOY, SERIAL), first)
    assert stored()[kept] == before[kept] and len(stored()) == 2
    sweep(*TOY, SERIAL, "data.noise_variance=0.1")
    assert len(stored()) == 4
    monkeypatch.setattr(sources, "our_digest", lambda: "another solver")
    sweep(*TOY, SERIAL)
    assert len(stored()) == 6


def test_only_the_shipped_sweep_takes_the_papers_place():
    def path(*overrides):
        return str(plans.plan(["experiment=sparsity", *overrides])[0].path)

    assert path() == path("n=1000,5000", "rho=0.1,1.0,10", "algorithm=rda,oadm,adm,fobos", "seeds=20", SERIAL)
    assert path() == "results/sparsity.parquet"
    others = {path("n=2000", "rho=0.5,2"), path("n=1000"), path("seed=1"), path("name=sparsity", "eta=1")}
    assert len(others) == 4 and all(other.startswith("results/custom/") for other in others)
    assert [len(planned.jobs) for planned in plans.plan(["experiment=sparsity,convergence"])] == [48, 1]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("roh=1", "no key 'roh'; did you mean rho?"),
        ("rho=1,fast", "rho must be a finite number, got 'fast'"),
        ("rho=0", "rho must be positive"),
        ("n=1.5", "whole number"),
        ("algorithm=oadm,sgd", "no algorithm 'sgd'; choose from"),
        ("experiment=figure9", "no experiment 'figure9'"),
        ("eta_schedule=cubic", "one of constant"),
        ("name=../up", "name must be"),
        ("rho", "rho"),
        ("n=50", "data.k=100 nonzeros do not fit in n=50"),
    ],
)
def test_mistakes_get_a_short_message(override, message, capsys):
    assert cli.main(["run", override, SERIAL]) == 1
    last = capsys.readouterr().err.splitlines()[-1]
    assert message in last and len(last) < 300
    assert not list(Path().rglob("*.parquet"))


def test_a_diverged_run_is_a_row_and_is_plotted():
    table = sweep(*TOY, "rho=1,1000", SERIAL)
    outcomes = table.groupby(["algorithm", "rho"])["status"].unique().map(list)
    assert outcomes["fobos", 1000] == ["diverged"] and outcomes["oadm", 1000] == ["ok"]
    notes = [text.get_text() for axes in figures(table)[""].axes for text in axes.texts]
    assert notes == ["FOBOS diverged in 2 of 2 runs"]


def test_a_users_own_file():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(80, 3)), columns=list("abc")).eval("y = 2 * a - c")
    overrides = (
        "experiment=real_data",
        "--toy",
        "data=file",
        "data.path=t.csv",
        "data.target=y",
        "algorithm=estimator",
    )
    errors = []
    for noise in (0, 3):
        frame.assign(y=frame["y"] + noise * rng.normal(size=80)).to_csv("t.csv", index=False)
        errors.append(sweep(*overrides, SERIAL)["test_error"].iloc[-1])
    assert errors[0] < 0.01 < 1 < errors[1]


def test_lazy_cross_validation_ranks_as_running_every_fold_does():
    keys = keys_of("experiment=total_variation")
    rows, targets, _ = synthetic.blocks(30, 0, 100, 3, 1e-3, divide_by_N=False)
    problem = oadm.Problem(losses.Squared(), penalties.L1(1e-3), A=operators.total_variation(30))

    def error(rho):
        total = 0
        for fold in np.array_split(np.arange(100), 5):
            solver = oadm.OADM(problem, rho, 0).update(
                np.delete(rows, fold, 0), np.delete(targets, fold), passes=5
            )
            total += np.sum((rows[fold] @ solver.x - targets[fold]) ** 2)
        return total

    candidates = [keys.algorithm.with_values({"rho": rho}) for rho in keys.rho_grid]
    criterion = tuning.held_out_error(Trial(Objective(problem, rows, targets), passes=5), folds=5)
    places, scores = zip(*tuning.ranked(candidates, criterion), strict=True)
    assert [keys.rho_grid[place] for place in places] == sorted(keys.rho_grid, key=error)
    assert_allclose(scores, sorted(map(error, keys.rho_grid)))


def test_generated_data_follow_section_7():
    rows, targets, truth = synthetic.lasso(1000, 0, 100, 100, 1e-3, divide_by_N=False)
    assert_allclose(np.linalg.norm(rows, axis=0), 1)
    assert np.count_nonzero(truth) == 100
    assert np.var(targets - rows @ truth) == pytest.approx(1e-3, rel=0.4)
    checks = np.random.default_rng(0).permuted(np.tile(np.arange(24), (3, 1)), axis=1).reshape(-1, 6)
    word = linear_programs._codeword(checks, 24, np.random.default_rng(0))
    assert word.any() and not (word[checks].sum(axis=1) % 2).any()


def test_fobos_recovers_from_exploding_and_the_early_adm_ends_at_its_limit():
    path = direct("experiment=sparsity", "n=1000", "rho=10", "q=0.5", "algorithm=fobos", "seeds=1")
    assert path["objective"].max() > 1e15 and path["gap"].iloc[0] < 1
    ends = direct("experiment=total_variation", "algorithm=adm_early").drop_duplicates("seed")
    assert (ends["status"] == "max_iter").mean() > 0.5


def test_results_of_format_1_still_plot_and_newer_ones_are_refused(capsys):
    stored = STORED / "format-1-sparsity.parquet"
    assert cli.main(["plot", str(stored)]) == 0
    assert Path("figures/custom/format-1-sparsity.png").exists()
    results.write(results.read(stored).assign(format_version=2), Path("newer.parquet"))
    assert cli.main(["plot", "newer.parquet"]) == 1
    assert "format version 2" in capsys.readouterr().err

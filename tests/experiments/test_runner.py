"""A sweep runs exactly the jobs that were asked for, and says so when one fails."""

import errno
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from oadm import scripts
from oadm.experiments import cli, results
from oadm.experiments._runner import composing
from oadm.experiments._runner.declarations import BOOKKEEPING, COMMON, Declaration
from oadm.experiments._runner.grid import declaration_of
from tests.conftest import HANG
from tests.sweeps import SERIAL, SMALL, configs, plan, sweep, write

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("elsewhere")]
OADM = Path(sys.executable).with_name("oadm")
QUICK = ["seeds=1", "passes=2", "data.k=5", SERIAL]


def calls():
    return len(Path("calls").read_text())


def last_line(capsys):
    return capsys.readouterr().err.splitlines()[-1]


def test_every_key_of_a_shipped_experiment_is_declared():
    for path in composing.FOLDER.glob("experiment/*.yaml"):
        with composing.hydra_session():
            config = composing.Composer().compose(
                composing.Composer().axes([f"experiment={path.stem}"])["experiment"]
            )
            declaration = declaration_of(config)
        assert isinstance(declaration, Declaration)
        declared = {"hydra", *BOOKKEEPING, *COMMON, *declaration.keys, *declaration.variable_keys}
        lookup_tables = re.findall(r"\$\{oc\.select:(\w+)\.", path.read_text(encoding="utf-8"))
        assert set(config) <= declared.union(lookup_tables)


def test_a_groups_file_beats_the_shipped_sweep_and_its_keys_are_columns():
    for name, n in (("small", 30), ("big", 60)):
        write(f"my/size/{name}.yaml", f"# @package _global_\nn: {n}")
    table = sweep("-cd", "my", "experiment=convergence", "+size=small,big", *QUICK)
    assert set(zip(table["size"], table["n"], strict=True)) == {("small", 30), ("big", 60)}
    assert [config["n"] for config in configs(table)] == [30, 60]
    assert set(sweep("-cd", "my", "experiment=convergence", "+size=small", "n=40", *QUICK)["n"]) == {40}


def test_a_key_that_only_a_groups_file_sets_is_a_column():
    for name, passes in (("short", 1), ("long", 3)):
        write(f"my/length/{name}.yaml", f"# @package _global_\npasses: {passes}")
    table = sweep("-cd", "my", "+length=short,long", "n=30", "seeds=1", "data.k=5", SERIAL)
    assert table.groupby(["length", "passes"])["t"].max().to_dict() == {("long", 3): 300, ("short", 1): 100}


def test_an_override_may_refer_to_any_key(capsys):
    by_reference = sweep(*SMALL, "algorithm=fobos", "algorithm.step=${eta}", "eta=0.001")
    assert configs(by_reference)[0]["algorithm"]["step"] == 0.001
    assert "eta changes nothing" not in capsys.readouterr().err
    direct = sweep(*SMALL, "algorithm=fobos", "algorithm.step=0.001")
    assert list(by_reference["objective"]) == list(direct["objective"])
    assert len(plan(*SMALL, "algorithm=fobos", "algorithm.step=${eta}", "eta=1,2").jobs) == 2


def test_an_experiments_launcher_and_a_users_slurm_file_are_honoured():
    def launcher(*overrides):
        return plan("-cd", "my", "experiment=e", "--toy", *overrides).jobs[0].base.hydra.launcher

    write(
        "my/experiment/e.yaml",
        "# @package _global_\ndefaults:\n- convergence\n- override /hydra/launcher: slurm",
    )
    assert launcher()._target_.endswith("SlurmLauncher") and launcher().timeout_min == 30
    assert launcher(SERIAL)._target_.endswith("BasicLauncher")
    write("my/hydra/launcher/slurm.yaml", "defaults: [submitit_slurm]\ntimeout_min: 7")
    assert launcher().timeout_min == 7


@pytest.mark.processes
@pytest.mark.parametrize("launcher", ["basic", "joblib"])
def test_a_config_that_is_edited_during_its_sweep_changes_no_job(study, launcher):
    edit = (  # by a rename, since two workers may do it at once
        "p = Path('my/experiment/study.yaml'); draft = Path(str(os.getpid())); "
        "draft.write_text(p.read_text().replace('b: 1', 'b: 2')); draft.replace(p)"
    )
    arguments = study(f"{edit}; value = config.b")
    table = sweep(*arguments, "a=range(5)", f"hydra/launcher={launcher}")
    assert list(table["value"]) == [1] * 5 and "b: 2" in Path("my/experiment/study.yaml").read_text()


@pytest.mark.parametrize(
    ("override", "values"),
    [
        ("a=sort(range(0,5,2),reverse=true)", [4, 2, 0]),
        ("a=sort(range(5,0,-2))", [1, 3, 5]),
        ("a=1,true,0,false", [1, True, 0, False]),
        ("a=1,word", [1, "word"]),
        ("a=1,'1'", [1, "1"]),
        ("a=1,1.0,2", [1, 2]),
        ("a=é,ü", ["é", "ü"]),
        ("a=my files/é, C:/ü,${b}é", ["my files/é", "C:/ü", "1é"]),
        ("a=[é,1],[ü]", [["é", 1], ["ü"]]),
        ("a={k:é},{k:2}", [{"k": "é"}, {"k": 2}]),
    ],
)
def test_a_sweep_has_the_values_that_were_listed(study, override, values):
    arguments = study("value = len(repr(config.a))")
    assert cli.main(["run", *arguments, override, "name=é"]) == 0
    table = results.read(Path("results/custom/é.parquet"))
    assert repr([config["a"] for config in configs(table)]) == repr(values)
    assert table["a"].nunique() == len(values)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("+d={x:1},{x:2} +d={y:1},{y:2}", "d is given twice"),
        ("seed=range(10000000)", "10,000,000 jobs, and the limit is 100,000"),
        ("a=range(1000) b=range(1000)", "1,000,000 jobs, and the limit is 100,000"),
        ("hydra.sweeper._target_=other.Sweeper", "must be a finite grid"),
        ("hydra/sweeper=optuna", "hydra/sweeper/optuna"),
        ("keep_going=maybe", "keep_going must be one of"),
    ],
)
def test_a_sweep_that_cannot_be_run_is_refused_in_one_line(study, overrides, message, capsys):
    assert cli.main(["run", *study(), *overrides.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not os.path.exists("calls")


def test_the_sweep_folder_may_name_the_working_folder(study):
    sweep(*study(), "hydra.sweep.dir=${hydra:runtime.cwd}/out")
    assert Path("out/results.parquet").exists()


def test_jobs_that_differ_only_in_a_key_that_they_do_not_use_run_once():
    table = sweep(*SMALL, "algorithm=rda", "rho=0.1,1,10")
    assert len(list(Path("results/jobs").glob("*.parquet"))) == 1
    assert table.groupby("rho").size().to_dict() == dict.fromkeys([0.1, 1, 10], len(table) // 3)
    enhanced = sweep(*SMALL, "algorithm=rda", "rho=0.01,0.1,1", "rda_uses_rho=true")
    assert enhanced.groupby("rho")["objective"].sum().nunique() == 3


DECLARED = """
from dataclasses import dataclass
from typing import Literal
import pandas, oadm

@dataclass
class Keys:
    seed: int
    size: int = 3
    kind: Literal["low", "high"] = "low"

@oadm.experiments.declare(Keys)
def run(keys):
    assert isinstance(keys, Keys)
    return pandas.DataFrame({"value": [keys.size + keys.seed + 100 * (keys.kind == "high")]})
"""


def test_a_user_may_declare_an_experiments_keys():
    write("declared.py", DECLARED)
    write("my/experiment/e.yaml", "# @package _global_\n_target_: declared.run")
    mine = ["-cd", "my", "experiment=e", SERIAL]
    assert list(sweep(*mine, "seeds=2")["value"]) == [3, 4]
    assert list(sweep(*mine, "size=5", "kind=low,high")["value"]) == [5, 105]
    assert list(sweep("experiment=ldpc", "_target_=declared.run", "size=7", SERIAL)["value"]) == [7]
    for override, message in (
        ("size=1,big", "size: Value 'big'"),
        ("kind=mid", "kind must be one of low, high"),
        ("+sise=1", "did you mean size?"),
    ):
        with pytest.raises(ValueError, match=message):
            sweep(*mine, override)


def test_a_swept_target_gets_the_keys_that_it_reads(study):
    write("declared.py", DECLARED)
    arguments = study()
    module = next(Path().glob("study_*.py")).stem
    table = sweep(*arguments, f"_target_=declared.run,{module}.run", "a=8,9")
    assert sorted(table["value"]) == [3, 8, 9]


def test_a_sweep_in_this_process_may_come_before_one_in_workers():
    table = sweep("experiment=convergence,batch_theorems", "--toy")
    assert table.groupby("experiment")["config"].nunique().to_dict() == {
        "convergence": 1,
        "batch_theorems": 2,
    }


# Failures.


@pytest.mark.parametrize("code", ["0", "3", "'why'"])
def test_a_job_that_exits_has_failed(study, code, capsys):
    assert cli.main(["run", *study(f"sys.exit({code})")]) == 1
    assert f"sys.exit({code})" in last_line(capsys)
    assert not list(Path().rglob("*.parquet"))


def test_keep_going_turns_a_failed_job_into_a_row_and_a_note(study, capsys):
    arguments = [*study("value = 6 // config.a"), "a=1,0,2", "name=mine"]
    assert cli.main(["run", *arguments]) == 1
    assert "a=0" in last_line(capsys) and calls() == 2 and not os.path.exists("results/custom")

    assert cli.main(["run", *arguments, "keep_going=true"]) == 1
    assert "1 job failed" in last_line(capsys) and calls() == 4  # the first job was cached, and no failure is
    table = results.read(Path("results/custom/mine.parquet")).set_index("a")
    assert table["status"].to_dict() == {1: "ok", 0: "error", 2: "ok"}
    assert table["value"].dropna().to_dict() == {1: 6, 2: 3}
    assert table.loc[0, "message"].startswith("ZeroDivisionError: ")
    assert Path("figures/custom/mine.png").exists()
    (figure,) = scripts.draw(table.reset_index()).values()
    assert figure.get_supxlabel() == "Not drawn, since its job failed: a = 0"
    assert list(figure.axes[0].lines[0].get_xdata()) == [1, 2]


@pytest.mark.parametrize("experiment", ["convergence", "sparsity", "total_variation", "real_data"])
@pytest.mark.parametrize("algorithms", ["oadm,adm,broken", "broken"])
def test_each_figure_marks_its_gaps(experiment, algorithms):
    write("my/algorithm/broken.yaml", "_target_: oadm.RDA\nstpe: 1")
    with pytest.warns(UserWarning, match="a job failed"):
        table = sweep(
            "-cd",
            "my",
            f"experiment={experiment}",
            "--toy",
            f"algorithm={algorithms}",
            "keep_going=true",
            SERIAL,
        )
    for figure in scripts.draw(table).values():
        assert "algorithm = broken" in figure.get_supxlabel()
        assert bool(figure.axes) == ("oadm" in algorithms)


def test_a_shipped_sweep_with_gaps_never_takes_the_papers_place(monkeypatch):
    def refuse(*_):
        raise ArithmeticError("no data")

    monkeypatch.setattr("oadm.experiments.data.Source.load", refuse)
    assert cli.main(["run", "experiment=convergence", "keep_going=true"]) == 1
    assert os.listdir("figures") == ["custom"] and not Path("results/convergence.parquet").exists()


@pytest.mark.processes
def test_a_killed_worker_gets_one_line(study):
    arguments = study("os.kill(os.getpid(), 9)")
    done = subprocess.run(
        [OADM, "run", *arguments, "a=1,2", "hydra/launcher=joblib"], capture_output=True, text=True
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "a worker process was killed" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("room", [0, 2], ids=["for no job", "for the jobs alone"])
def test_a_full_disk_gets_one_line_and_keeps_the_earlier_table(study, room, monkeypatch, capsys):
    arguments = ["run", *study(), "name=mine"]
    assert cli.main(arguments) == 0
    before = Path("results/custom/mine.parquet").read_bytes()
    writes = iter(range(room))
    write_table = results.pq.write_table

    def write_until_full(table, path):
        write_table(table, path)
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(results.pq, "write_table", write_until_full)
    assert cli.main([*arguments, "a=2,3"]) == 1
    assert "No space left on device" in last_line(capsys)
    assert Path("results/custom/mine.parquet").read_bytes() == before
    assert os.listdir("results/custom") == ["mine.parquet"]


@pytest.mark.processes
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_workers_end_with_a_killed_command_and_its_folder_is_removed(study, launcher):
    arguments = study(
        f"Path(f'{{os.getpid()}}.pid').touch(); time.sleep({2 * HANG} * (config.a > 1)); value = 0"
    )
    with psutil.Popen([OADM, "run", *arguments, "a=2,3", f"hydra/launcher={launcher}"]) as command:
        while not list(Path().glob("*.pid")):
            assert command.poll() is None
            time.sleep(0.1)
        workers = command.children(recursive=True)
        command.kill()

    def lives(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + HANG
    while any(map(lives, workers)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert workers and not any(map(lives, workers))
    assert list(Path("results/jobs").glob("sweep-*"))
    sweep(*arguments)
    assert not list(Path("results/jobs").glob("sweep-*"))

"""A cached job is used again only while all that it read is the same."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from oadm.experiments._runner import sources
from oadm.experiments.objectives import Objective
from tests.sweeps import SERIAL, SMALL, assert_same, sweep, write

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("elsewhere")]
ROOT = Path(__file__).parents[2]
ON_A_FILE = ["experiment=real_data", "--toy", "data=file", "data.target=y", "algorithm=estimator", SERIAL]


def rows(path, seed):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    frame = pd.DataFrame(np.random.default_rng(seed).normal(size=(40, 4)), columns=list("abcy"))
    frame.to_parquet(path) if path.endswith("parquet") else frame.to_csv(path, index=False)


def cached_and_fresh(*arguments):
    """The optimum's test error with the cache, and without it."""
    shutil.rmtree("fresh", ignore_errors=True)
    return [sweep(*arguments, *more)["optimum_test_error"].iloc[0] for more in ([], ["results=fresh"])]


def stored():
    return {path: path.stat().st_mtime_ns for path in Path("results/jobs").glob("*.parquet")}


def test_the_files_of_a_glob_are_digested():
    arguments = [*ON_A_FILE, "data.path='parts/*.csv'"]
    errors = set()
    for path, seed in (("parts/1.csv", 0), ("parts/2.csv", 1), ("parts/1.csv", 2)):
        rows(path, seed)
        cached, fresh = cached_and_fresh(*arguments)
        assert cached == fresh
        errors.add(fresh)
    assert len(errors) == 3

    before = stored()
    write("parts/notes.txt", "which the reader does not open")
    sweep(*arguments)
    assert stored() == before
    shutil.rmtree("parts")
    with pytest.raises(ValueError, match="no such file"):
        sweep(*arguments)


def test_links_and_the_names_of_partitions_count():
    arguments = [*ON_A_FILE, "data.path=table"]
    for seed, folder in enumerate(("table/g=1", "table/g=2", "elsewhere")):
        rows(f"{folder}/part.parquet", seed)
    os.symlink("../elsewhere", "table/g=3")
    errors = set()
    for change in (
        lambda: None,
        lambda: rows("elsewhere/part.parquet", 9),
        lambda: os.rename("table/g=3", "table/g=7"),
    ):
        change()
        cached, fresh = cached_and_fresh(*arguments)
        assert cached == fresh
        errors.add(fresh)
    assert len(errors) == 3


def test_the_file_of_a_graphs_edges_counts():
    rows("t.csv", 0)
    errors = set()
    for edge in ("a,b", "a,c"):
        write("edges.csv", f"from,to\n{edge}\n")
        arguments = [*ON_A_FILE, "data.path=t.csv", "data.structure=graph", "data.edges=edges.csv", "q=1"]
        errors.add(sweep(*arguments)["optimum_test_error"].iloc[0])
    assert len(errors) == 2


DEPENDING = """
import numpy as np, oadm

def scale():
    return float(open("scale.txt").read())

def data(n, seed):
    rows = np.random.default_rng(seed).normal(size=(20, n))
    return rows, scale() * rows[:, 0]

def algorithm(problem):
    return oadm.FOBOS(problem, step=scale() / 1000)

def schedule():
    return oadm.schedules.Sqrt(scale())

data.depends_on = ["scale.txt"]
algorithm.depends_on = "scale.*"
schedule.depends_on = lambda settings: ["scale.txt"]
"""


@pytest.mark.parametrize(
    "overrides",
    [
        "data=mine algorithm=oadm",
        "algorithm=mine",
        "algorithm=oadm algorithm.eta={_target_:depending.schedule}",
    ],
)
def test_depends_on_works_on_any_target(overrides):
    write("depending.py", DEPENDING)
    write("my/data/mine.yaml", "_target_: depending.data")
    write("my/algorithm/mine.yaml", "_target_: depending.algorithm")
    found = []
    for scale in ("1", "2", "1"):
        write("scale.txt", scale)
        found.append(sweep("-cd", "my", *SMALL, *overrides.split())["objective"].sum())
    assert found[0] == found[2] != found[1]


def test_a_damaged_job_runs_again():
    arguments = [*SMALL, "algorithm=oadm"]
    first = sweep(*arguments)
    (job,) = stored()
    whole = job.read_bytes()
    for start in (10, len(whole) // 3, len(whole) - 120):
        job.write_bytes(whole[:start] + bytes(100) + whole[start + 100 :])
        for optimum in Path("results/jobs/shared").iterdir():
            optimum.write_bytes(b"[9" + optimum.read_bytes()[2:])
        assert_same(sweep(*arguments), first)
        assert_same(pd.read_parquet(job), pd.read_parquet(io.BytesIO(whole)))


def test_the_jobs_of_a_sweep_find_each_optimum_once(monkeypatch):
    solved = []
    solution = Objective.by_estimator
    monkeypatch.setattr(
        Objective, "by_estimator", lambda *arguments: solved.append(1) or solution(*arguments)
    )
    sweep(*SMALL, "algorithm=oadm,fobos", "q=0.1,0.5")
    assert len(solved) == 4  # two seeds at each q


def test_a_file_that_changes_under_a_job_is_not_cached(study):
    write("in.txt", "1")
    with pytest.raises(ValueError, match=r"in\.txt changed while the sweep ran"):
        sweep(*study("value = Path(config.a).write_text('22')"), "a=in.txt")
    assert not stored()


@pytest.mark.processes
def test_editing_an_experiment_changes_the_digest_and_editing_a_plot_does_not():
    for name in ("oadm", "lasso", "conf", "experiments", "scripts"):
        shutil.copytree(
            ROOT / name,
            "oadm" if name == "oadm" else f"oadm/{name}",
            ignore=shutil.ignore_patterns("__pycache__"),
        )
    code = "from oadm.experiments._runner import sources; print(sources.__file__, sources.our_digest())"

    def digest_after_editing(path):
        with open(path, "a") as file:
            file.write("# an edit\n")
        source, digest = subprocess.check_output([sys.executable, "-c", code], text=True).split()
        assert Path(source).is_relative_to(Path.cwd())
        return digest

    assert digest_after_editing("oadm/scripts/figure2.py") == sources.our_digest()
    assert digest_after_editing("oadm/experiments/lasso.py") != sources.our_digest()

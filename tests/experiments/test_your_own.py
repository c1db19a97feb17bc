"""Configs and modules in a folder of the user's."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pandas as pd
import pytest

from oadm.experiments import cli, results
from tests.sweeps import SERIAL, SMALL, figures, legend, lines, plan, sweep, write, write_shown_files

ROOT = Path(__file__).parents[2]
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("elsewhere")]

PLAIN = """
import numpy as np

class Plain:
    def __init__(self, problem, step):
        self.problem, self.step, self.x = problem, step, None

    def update(self, rows, targets):
        self.x = np.zeros(rows.shape[1]) if self.x is None else self.x
        for row, target in zip(rows, targets):
            self.x = self.x - self.step / (1 + self.step * row @ row) * (row @ self.x - target) * row
        self.z = self.x if self.problem.A is None else self.problem.A @ self.x
"""


@pytest.mark.processes
def test_the_manuals_walk_through_runs_against_the_wheel(tmp_path):
    for name in ("oadm", "lasso", "conf", "experiments", "scripts"):
        shutil.copytree(ROOT / name, f"source/{name}", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, "source")
    python, oadm = (tmp_path / "venv/bin" / name for name in ("python", "oadm"))

    def run(*command):
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", "source")
    shutil.rmtree("source")
    run(sys.executable, "-m", "venv", "--without-pip", "venv")
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", *Path("dist").glob("*.whl"))
    packages = run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))")
    write(f"{packages}/dependencies.pth", sysconfig.get_path("purelib"))  # it borrows those, and only those
    assert run(python, "-c", "import oadm.conf; print(oadm.conf.__file__)").startswith(packages)

    manual = (ROOT / "docs/your-own.md").read_text(encoding="utf-8")
    write_shown_files((ROOT / "docs/tutorial.md").read_text(encoding="utf-8") + manual)
    for block in re.findall(r"```sh\n(.*?)```", manual, re.DOTALL):
        for program, *arguments in map(shlex.split, block.splitlines()):
            if program == "python":
                run(python, *arguments)
            elif Path("results").exists():
                run(oadm, *arguments, SERIAL)
            else:  # starting workers once shows that they find the modules
                run(oadm, *arguments)
    assert {path.stem for path in Path("figures/custom").iterdir()} == {
        "tuned",
        "rounds",
        "seconds",
        "betas",
        "signs",
        "walk",
        "declared",
        "small",
    }
    axes = figures(results.read(Path("results/custom/rounds.parquet")))[""].axes[0]
    assert lines(axes)["mine"].get_color() != lines(axes)["OADM"].get_color()
    assert "mine, beta = 0.2" in legend(figures(results.read(Path("results/custom/betas.parquet")))[""])
    assert legend(figures(results.read(Path("results/custom/walk.parquet")))[""]) == [
        "drift = 0",
        "drift = 0.5",
    ]
    assert results.read(Path("results/custom/tuned.parquet"))["setting"].str.contains("beta=").all()
    timed = results.read(Path("results/custom/seconds.parquet"))
    assert figures(timed)[""].axes[0].get_xlabel() == "solver's seconds"
    gaps = timed.query("algorithm == 'mine'").groupby("seed")["gap"].last()
    assert rf"mine & ${gaps.mean():.3g} \pm {gaps.std():.2g}$ & " in Path("table.tex").read_text()
    run(oadm, "reproduce", "--toy", "figures=toy", SERIAL)
    assert len(list(Path("toy/custom").glob("*.png"))) == 4  # with the figure of ADM's variants


@pytest.mark.parametrize("experiment", ["convergence", "sparsity", "total_variation", "real_data"])
def test_a_new_algorithm_appears_in_every_layout(experiment):
    write(f"plain_{experiment}.py", PLAIN)
    write("my/algorithm/plain.yaml", f"_target_: plain_{experiment}.Plain\nstep: ${{rho}}\nlabel: _$plain$")
    table = sweep("-cd", "my", f"experiment={experiment}", "--toy", "algorithm=oadm,plain", SERIAL)
    assert set(table.query("algorithm == 'plain'")["status"]) == {"ok"}
    figure = figures(table)[""]
    drawn = {label: line for axes in figure.axes for label, line in lines(axes).items()}
    mine = drawn[r" _\$plain\$"]
    titles = [axes.get_title().partition("\n")[0] for axes in figure.axes]
    assert mine.get_label() in (titles if experiment == "total_variation" else legend(figure))
    assert len(mine.get_ydata()) > 1
    assert mine.get_color() != drawn["OADM"].get_color()


@pytest.mark.processes
def test_editing_a_module_or_its_helper_never_reuses_stale_jobs():
    def value():
        command = [Path(sys.executable).with_name("oadm"), "run", "-cd", "my", "experiment=study", SERIAL]
        subprocess.run(command, check=True, capture_output=True)
        return pd.read_parquet("results/custom/study.parquet")["value"].item()

    study = "import pandas\ndef run(config):\n    import helper\n    open('calls', 'a').write('.')\n"
    write("my/experiment/study.yaml", "# @package _global_\n_target_: study.run\nplot: {script: null}")
    write("study.py", study + "    return pandas.DataFrame({'value': [helper.VALUE]})")
    write("helper.py", "VALUE = 1")
    assert [value(), value(), Path("calls").read_text()] == [1, 1, "."]
    write("helper.py", "VALUE = 20")
    assert value() == 20
    write("study.py", study + "    return pandas.DataFrame({'value': [-helper.VALUE]})")
    assert value() == -20


@pytest.mark.parametrize(
    ("path", "text", "override", "message"),
    [
        ("algorithm/a", "_target_: absent.A", "algorithm=a", "belongs in the working folder"),
        ("algorithm/a", "step: 1", "algorithm=a", "needs a _target_"),
        ("algorithm/a", "_target_: oadm.RDA\nstpe: 1", "algorithm=a", "has no argument 'stpe'"),
        ("algorithm/a", "_target_: oadm.RDA\ngamma: ${gama}", "algorithm=a", "'gama' not found"),
        ("algorithm/a", "_target_: [", "algorithm=a", "a.yaml"),
        ("algorithm/a", "defaults: [oadm]\neta: 3", "algorithm=a,oadm", "have one name"),
        ("algorithm/rda", "_target_: oadm.RDA", "algorithm=rda", "is hidden by our algorithm"),
        ("experiment/e", "_target_: a.b", "experiment=e", "# @package _global_"),
    ],
)
def test_a_faulty_config_gets_a_short_message(path, text, override, message, capsys):
    write(f"my/{path}.yaml", text)
    assert cli.main(["run", *SMALL, "--config-dir", "my", override]) == 1
    last = capsys.readouterr().err.splitlines()[-1]
    assert message in last and len(last) < 400 and not os.path.exists("figures")


def test_a_saved_sweep_is_told_of_keys_that_do_nothing():
    write("my/experiment/e.yaml", "# @package _global_\ndefaults: [sparsity]\nn: 200\nroh: 2")
    planned = plan("-cd", "my", "experiment=e")
    assert planned.path == Path("results/custom/e.parquet")
    assert (
        planned.notes[0].startswith("roh,") and "sets n to 5000,1000, not the file's 200" in planned.notes[1]
    )

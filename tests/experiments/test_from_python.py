"""`oadm.experiments.run` and `oadm.scripts.draw`, in a script and in a notebook."""

import subprocess
import sys
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from matplotlib.figure import Figure

import oadm
from tests.sweeps import SERIAL, write

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("elsewhere")]

SCRIPT = """
import gc, logging, os, sys
import matplotlib, oadm, psutil

with open("runs", "a") as file:
    file.write(".")
matplotlib.use("svg")
logging.basicConfig(level=logging.INFO, filename="log")

def state():
    root = logging.getLogger()
    settings = dict(matplotlib.rcParams)
    return list(sys.argv), list(root.handlers), root.level, settings, os.getcwd(), gc.get_threshold()

before = state()
for n in (50, 60):
    table = oadm.experiments.run("experiment=sparsity", "--toy", f"n={n}", "algorithm=adm")
    assert set(table["n"]) == {n}
    oadm.scripts.draw(table)["figure2"].savefig("mine.svg")
assert state() == before and "matplotlib.pyplot" not in sys.modules
logging.info("still logged")
"""


@pytest.mark.processes
def test_a_script_needs_no_main_guard_and_keeps_its_state():
    write("script.py", SCRIPT)
    subprocess.run([sys.executable, "script.py", "--its-own", "n=1"], check=True)
    assert Path("runs").read_text() == "." and Path("mine.svg").exists() and not Path("figures").exists()
    assert Path("log").read_text().splitlines()[-1].endswith("still logged")


def define(monkeypatch, level):
    """As a notebook's cell does."""
    import numpy as np

    class Constant:
        def __init__(self, problem):
            self.x = self.z = np.full(60, level)

        def update(self, rows, targets):
            pass

    Constant.__module__ = "__main__"
    monkeypatch.setattr(sys.modules["__main__"], "Constant", Constant, raising=False)


def test_a_class_of_a_notebook_is_a_target_and_is_never_stale(monkeypatch):
    write("my/algorithm/mine.yaml", "_target_: __main__.Constant")
    arguments = ["-cd", "my", "experiment=sparsity", "--toy", "algorithm=mine", "q=0.1,0.5"]
    for level, nnz in ((0.0, 0), (0.5, 60)):
        define(monkeypatch, level)
        assert set(oadm.experiments.run(*arguments, SERIAL)["nnz"]) == {nnz}
    with pytest.raises(ValueError, match="give hydra/launcher=basic"):
        oadm.experiments.run(*arguments)


def test_a_module_that_was_edited_after_its_import_leaves_no_stale_job(study):
    arguments = study("value = 1")
    assert oadm.experiments.run(*arguments)["value"].item() == 1
    (module,) = Path().glob("study_*.py")
    module.write_text(module.read_text().replace("value = 1", "value = 22"))
    assert oadm.experiments.run(*arguments)["value"].item() == 1  # as Python does, until it is reloaded
    del sys.modules[module.stem]
    assert oadm.experiments.run(*arguments)["value"].item() == 22


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["roh=1"], "did you mean rho"),
        (["--cfg", "job"], "run takes overrides"),
        (["--tyo"], "run takes overrides"),
        (["--config-dir"], "expected one argument"),
        ([["n=5"]], "a string of its own"),
        (["n=50"], "do not fit"),
    ],
)
def test_a_mistake_raises(arguments, message):
    with pytest.raises(ValueError, match=message):
        oadm.experiments.run(*arguments)


def test_several_experiments_give_one_table_and_all_their_figures():
    table = oadm.experiments.run("experiment=convergence,sparsity,total_variation,ldpc", "--toy", SERIAL)
    figures = oadm.scripts.draw(table)
    assert set(figures) == {"figure1", "figure2", "figure3", "figure3_adm", "example_ldpc"}
    assert all(isinstance(figure, Figure) for figure in figures.values())
    alone = oadm.scripts.draw(oadm.experiments.run("experiment=sparsity", "--toy", SERIAL))["figure2"]
    for together, apart in zip(figures["figure2"].axes, alone.axes, strict=True):
        assert together.get_title() == apart.get_title()
        assert [line.get_xydata().tolist() for line in together.lines] == [
            line.get_xydata().tolist() for line in apart.lines
        ]
    for wrong in (table.iloc[:0], pd.DataFrame({"x": [1]}), "results/sparsity.parquet"):
        with pytest.raises(ValueError, match="needs some rows of a results table"):
            oadm.scripts.draw(wrong)


def test_figures_have_our_look_but_for_what_the_program_has_set(study):
    table = oadm.experiments.run(*study(), "a=1,2")
    with matplotlib.rc_context({"lines.linewidth": 5}):
        (axes,) = oadm.scripts.draw(table)["study"].axes
    assert axes.lines[0].get_linewidth() == 5 and axes.xaxis.label.get_fontsize() == 8


def test_an_experiments_own_status_of_error_is_drawn(study):
    table = oadm.experiments.run(*study(), "a=1,2").assign(status="error")
    figure = oadm.scripts.draw(table)["study"]
    assert list(figure.axes[0].lines[0].get_xdata()) == [1, 2] and not figure.get_supxlabel()

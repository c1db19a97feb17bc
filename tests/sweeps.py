"""Running a sweep in this process, and reading its figure."""

import json
import re
from pathlib import Path

import pandas as pd

from oadm.experiments import cli, run
from oadm.experiments._runner import composing, grid
from oadm.scripts import plot
from oadm.scripts.shared.sweep import Sweep

SERIAL = "hydra/launcher=basic"
SMALL = ["experiment=sparsity", "n=200", "q=0.5", "rho=1", "seeds=2", "passes=20", SERIAL]


def plan(*arguments):
    (planned,) = cli._plan(cli._parse(["run", *arguments]))
    return planned


def sweep(*arguments):
    return run(*arguments)


def keys_of(*arguments):
    """What the experiment's function gets in the first job."""
    job = plan(*arguments).jobs[0]
    with composing.hydra_session():
        return grid.declaration_of(job.base.config).build(job.config())


def assert_same(table, other):
    """Exactly, but for the solver's time."""
    pd.testing.assert_frame_equal(
        table.drop(columns="seconds"), other.drop(columns="seconds"), check_exact=True
    )


def figures(table, **layout):
    found = Sweep.of(table, **layout)
    return plot.DRAWERS[found.plot["script"]](found)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def lines(axes):
    return {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_")}


def configs(table):
    return [json.loads(text) for text in table["config"].unique()]


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text, encoding="utf-8")


def write_shown_files(page):
    """Each block of a manual's text that names its file in a comment, such as `# my_module.py`."""
    for block in re.findall(r"```(?:python|yaml)\n(.*?)```", page, re.DOTALL):
        name = re.search(r"(?m)^# (my\S+)", block)
        if name:
            write(name[1], block)

import itertools

import pytest

from tests.sweeps import SERIAL, write

_NUMBERS = itertools.count()


@pytest.fixture
def study():
    """An experiment with the keys a and b, whose one line sets `value`. Each call adds a dot to `calls`."""

    def written(line="value = config.a"):
        module = f"study_{next(_NUMBERS)}"  # this process keeps those of other tests
        write(
            f"{module}.py",
            "import os, sys, time, pandas\nfrom pathlib import Path\n"
            "def run(config):\n"
            "    with open('calls', 'a') as file: file.write('.')\n"
            f"    {line}\n"
            "    return pandas.DataFrame({'value': [value]})\n",
        )
        write("my/experiment/study.yaml", f"# @package _global_\n_target_: {module}.run\na: 1\nb: 1")
        return ["-cd", "my", "experiment=study", SERIAL]

    return written

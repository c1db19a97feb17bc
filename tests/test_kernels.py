"""What the kernels compile to, and what importing costs."""

import re
import subprocess
import sys

import numba
import numpy as np
import pytest

from oadm._kernels import _OPTIONS, lasso


@pytest.mark.parametrize(("name", "schedules", "vectors"), [("oadm", 2, 3), ("fobos", 1, 1), ("rda", 2, 2)])
def test_the_round_uses_vector_instructions(name, schedules, vectors):
    uncached = numba.njit(**_OPTIONS)(getattr(lasso, name).py_func)
    stream, state = (np.ones((2, 4)), np.ones(2), 0), [np.zeros(4) for _ in range(vectors)]
    assert (
        uncached(stream, (0, 0.0, 0.1, 0.0), np.array([1, 1e10]), None, *[np.ones(2)] * schedules, *state)
        == 2
    )
    loops = re.split(r"\n(?=vector\.body\d*:)", uncached.inspect_llvm(uncached.signatures[0]))[1:]
    bodies = [loop.split("\n\n")[0] for loop in loops]
    # Only the round's own loop both shrinks, which takes a comparison, and carries a running sum.
    assert any(
        re.search(r"phi <\d+ x double>", body) and "fcmp" in body and "store <" in body for body in bodies
    )


def test_the_solvers_import_none_of_the_heavy_libraries():
    code = "import oadm, sys; print(sorted({'sklearn', 'pandas', 'hydra', 'dask'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"

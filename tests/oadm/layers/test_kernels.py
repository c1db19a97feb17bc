"""What the kernels compile to, and what importing costs."""

import os
import re
import subprocess
import sys

import numba
import numpy as np
import pytest

from oadm._compiled.kernels import lasso
from oadm._compiled.kernels.arguments import Feed, Guard, Iterates, Model
from oadm._support.jit import _OPTIONS


@pytest.mark.parametrize(("name", "schedules", "vectors"), [("oadm", 2, 3), ("fobos", 1, 1), ("rda", 2, 2)])
def test_the_round_uses_vector_instructions(name, schedules, vectors):
    uncached = numba.njit(**_OPTIONS)(getattr(lasso, name).py_func)
    feed, state = Feed(np.ones((2, 4)), np.ones(2), 0), [np.zeros(4) for _ in range(vectors)]
    rest = [*[np.ones(2)] * schedules, *([Iterates(*state)] if name == "oadm" else state)]
    assert uncached(feed, Model(0, 0.0, 0.1, 0.0), Guard(np.ones(1), 1e10), None, *rest, None) == 2
    loops = re.split(r"\n(?=vector\.body\d*:)", uncached.inspect_llvm(uncached.signatures[0]))[1:]
    bodies = [loop.split("\n\n")[0] for loop in loops]
    # Only the round's own loop both shrinks, which takes a comparison, and carries a running sum.
    assert any(
        re.search(r"phi <\d+ x double>", body) and "fcmp" in body and "store <" in body for body in bodies
    )


def test_the_solvers_import_none_of_the_heavy_libraries():
    code = "import oadm, sys; print(sorted({'sklearn', 'pandas', 'hydra', 'dask'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_a_cache_that_is_cut_off_or_cannot_be_written_means_compiling_again(tmp_path):
    def loads_from_the_cache(before=""):
        code = f"""{before}
from oadm import losses
from oadm._compiled.kernels import scalar
assert losses.Absolute().slope([3.0], [1.0]) == 1
print(sum(scalar.slopes.stats.cache_hits.values()))"""
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return int(subprocess.check_output([sys.executable, "-Bc", code], env=environment))

    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))"
    assert not loads_from_the_cache(full_disk) and not list(tmp_path.rglob("*.nbc"))
    assert not loads_from_the_cache()
    for pattern in ("*.nbi", "*.nbc"):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(path.read_bytes()[:40])
        assert not loads_from_the_cache()
    assert loads_from_the_cache()

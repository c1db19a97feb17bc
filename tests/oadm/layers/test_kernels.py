"""What the kernels compile to, and what importing costs."""

import json
import os
import re
import subprocess
import sys

import numba
import numpy as np
import pytest

import oadm
from oadm._compiled.kernels import lasso
from oadm._compiled.kernels.arguments import Feed, Guard, Model
from oadm._support.jit import OPTIONS
from oadm._support.state import Iterates


@pytest.mark.slow
@pytest.mark.parametrize(("name", "schedules", "vectors"), [("oadm", 2, 3), ("fobos", 1, 1), ("rda", 2, 2)])
def test_the_round_uses_vector_instructions(name, schedules, vectors):
    uncached = numba.njit(**OPTIONS)(getattr(lasso, name).py_func)
    feed, state = Feed(np.ones((2, 4)), np.ones(2), 0), [np.zeros(4) for _ in range(vectors)]
    rest = [*[np.ones(2)] * schedules, *([Iterates(*state)] if name == "oadm" else state)]
    assert uncached(feed, Model(0, 0.0, 0.1, 0.0), Guard(np.ones(1), 1e10), None, *rest, None) == 2
    loops = re.split(r"\n(?=vector\.body\d*:)", uncached.inspect_llvm(uncached.signatures[0]))[1:]
    bodies = [loop.split("\n\n")[0] for loop in loops]
    # Only the round's own loop both shrinks, which takes a comparison, and carries a running sum.
    assert any(
        re.search(r"phi <\d+ x double>", body) and "fcmp" in body and "store <" in body for body in bodies
    )


@pytest.mark.processes
def test_the_solvers_import_none_of_the_heavy_libraries():
    code = (
        "import oadm, sys; print(sorted({'sklearn', 'pandas', 'hydra', 'dask', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.processes
def test_a_cache_that_is_cut_off_or_cannot_be_written_means_compiling_again(tmp_path):
    def loads_from_the_cache(before=""):
        code = f"""{before}
from oadm import losses
from oadm._linalg.kernels import scalar
assert abs(losses.Logistic().slope([0.0], [1.0], 1e-9) + 0.5) < 1e-6
print(sum(scalar.error_probabilities.compiled.stats.cache_hits.values()))"""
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


TWO_SIGNATURES = """
import numpy as np
from oadm._linalg.kernels import scalar
for dtype in (np.float64, np.float32):
    assert abs(scalar.error_probabilities(np.zeros(1, dtype), 1e-9)[0] - 0.5) < 1e-6
print(sum(scalar.error_probabilities.compiled.stats.cache_hits.values()))
"""


def output_of(code, **environment):
    return subprocess.check_output([sys.executable, "-Bc", code], env=os.environ | environment, text=True)


@pytest.mark.processes
def test_a_cache_whose_index_points_at_another_signature_is_mended(tmp_path):
    assert output_of(TWO_SIGNATURES, NUMBA_CACHE_DIR=str(tmp_path)) == "0\n"
    first, second = sorted(tmp_path.rglob("*.nbc"))
    first.write_bytes(second.read_bytes())  # as two processes leave it, if both choose the first name
    assert output_of(TWO_SIGNATURES, NUMBA_CACHE_DIR=str(tmp_path)) == "0\n"
    assert output_of(TWO_SIGNATURES, NUMBA_CACHE_DIR=str(tmp_path)) == "2\n"


@pytest.mark.processes
def test_without_numbas_private_cache_class_its_public_cache_serves(tmp_path):
    code = "import numba.core.ccallback; del numba.core.caching.FunctionCache" + TWO_SIGNATURES
    assert [output_of(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)] == ["0\n", "2\n"]


EVERY_SOLVER = """
import json, sys
import numpy as np
import oadm
from oadm import losses, operators, penalties, successors

rng = np.random.default_rng(0)
rows, labels = rng.normal(size=(6, 8)) / 3, np.sign(rng.normal(size=6))
kinds = [oadm.OADM, oadm.FOBOS, oadm.RDA, *(getattr(successors, name) for name in successors.__all__)]
problems = [
    oadm.Problem(losses.Squared(), penalties.L1(0.01)),
    oadm.Problem(losses.Logistic(), penalties.TotalVariation(0.01)),
    oadm.Problem(losses.Hinge(), penalties.L1(0.01), B=rng.normal(size=(8, 5))),
]
answers = [kind(problem).update(rows, labels).z for kind in kinds for problem in problems]
answers += [oadm.ADM(problem, 0.03).solve(rows, labels).z for problem in problems[:2]]
output = json.dumps([np.concatenate(answers).tolist(), "numba" in sys.modules])
"""


@pytest.mark.processes
def test_with_compilation_off_numba_is_not_imported_and_the_answers_are_the_same():
    written, has_numba = json.loads(output_of(EVERY_SOLVER + "print(output)", OADM_COMPILED="0"))
    exec(EVERY_SOLVER, here := {})
    compiled, _ = json.loads(here["output"])
    assert not has_numba
    np.testing.assert_allclose(written, compiled, atol=1e-9)


def test_a_wrong_value_of_the_switch_is_refused(monkeypatch):
    monkeypatch.setenv("OADM_COMPILED", "no")
    with pytest.raises(ValueError, match="OADM_COMPILED must be 0 or 1"):
        oadm.OADM(oadm.Problem(oadm.losses.Squared())).update([1.0], 1.0)

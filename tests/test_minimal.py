"""docs/minimal.py agrees with the library, and stands alone."""

import ast
import runpy
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tests.direct import direct

SCRIPT = Path(__file__).parent.parent / "docs/minimal.py"


@pytest.mark.parametrize(("seed", "q", "rho", "passes"), [(0, 0.5, 1.0, 100), (3, 0.2, 0.4, 3)])
def test_the_minimal_script_has_the_librarys_curves(seed, q, rho, passes):
    curves = runpy.run_path(str(SCRIPT))["figure1"](seed, q, rho, T=100 * passes)
    table = direct(
        "experiment=convergence", f"seed={seed}", "seeds=1", f"q={q}", f"rho={rho}", f"passes={passes}"
    )
    assert len(curves) == 4
    for name, values in curves.items():
        assert_allclose([values[t - 1] for t in table["t"]], table[name], rtol=1e-7, err_msg=name)


@pytest.mark.slow
def test_the_minimal_script_draws_with_numpy_and_matplotlib_alone(elsewhere):
    nodes = list(ast.walk(ast.parse(SCRIPT.read_text(encoding="utf-8"))))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert {module.partition(".")[0] for module in modules} == {"collections", "matplotlib", "numpy"}

    namespace = runpy.run_path(str(SCRIPT), run_name="__main__")
    namespace["plt"].close(namespace["figure"])
    assert Path("minimal_figure1.png").stat().st_size > 10_000

"""What each part of the source may import. CONTRIBUTING.md gives the reasons."""

import ast
import graphlib
import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = r"(?!\._support\.(files|progress)\.)"  # the atomic write and the progress bar
FORBIDDEN = {
    "oadm/_support/**/*.py": r"oadm(?!\._support\.)",
    "oadm/_linalg/**/*.py": r"oadm(?!\._(support|linalg)\.)",
    "oadm/_compiled/**/*.py": r"oadm(?!\._(support|linalg|compiled)\.)",
    "oadm/[!_]*.py": r"numba|oadm\.(_compiled\.(?!case\.)|experiments|scripts)",
    "oadm/_[a-z]*.py": r"numba|scipy\.sparse|oadm\.(_compiled\.(?!case\.)|lasso|experiments|scripts)",
    "lasso/**/*.py": r"hydra|omegaconf|oadm\.(experiments|scripts|conf)",
    "experiments/**/*.py": rf"matplotlib|oadm(?!\.experiments\.){SHARED}.*\._",
    "scripts/**/*.py": rf"hydra|oadm{SHARED}(?!\.scripts|\.experiments\.results)",
}


def module_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts if parts[0] == "oadm" else ("oadm", *parts)).removesuffix(".__init__")


def imports(path, source=None):
    """Every name that the file imports, in full: also relative ones, and those in functions."""
    package = module_of(path.with_name("__init__.py"))
    for node in ast.walk(ast.parse(source or path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_relative_imports_are_seen():
    found = imports(ROOT / "oadm/_linalg/normal.py", "from .. import losses\nfrom .matrices import norm")
    assert list(found) == ["oadm.losses", "oadm._linalg.matrices.norm"]


@pytest.mark.parametrize("part", FORBIDDEN)
def test_each_part_keeps_to_its_imports(part):
    found = [(path.name, name) for path in ROOT.glob(part) for name in imports(path)]
    assert found
    assert not [(file, name) for file, name in found if re.match(FORBIDDEN[part], name)]


def test_no_modules_of_the_solver_import_each_other_in_a_circle():
    paths = {module_of(path): path for path in (ROOT / "oadm").rglob("*.py")}
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports(path)} & paths.keys()
        for module, path in paths.items()
    }
    assert graph["oadm._oadm"] >= {"oadm._online", "oadm.schedules"}
    graphlib.TopologicalSorter(graph).prepare()  # it raises if there is a circle


@pytest.mark.processes
def test_a_checkout_works_without_the_mapping_of_an_editable_install():
    code = """
import runpy, sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in str(finder).lower()]
sys.path_hooks[:] = [hook for hook in sys.path_hooks if "editable" not in str(hook).lower()]
sys.path_importer_cache.clear()
from oadm import GeneralizedLasso
print(GeneralizedLasso(0.25, fit_intercept=False).fit([[1.0]], [1.0]).coef_)
sys.argv = ["oadm", "run", "experiment=sparsity", "--cfg", "job"]
runpy.run_module("oadm", run_name="__main__")
"""
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert printed.startswith("[0.75]") and "experiment: sparsity" in printed

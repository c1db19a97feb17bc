"""What each room may import. CONTRIBUTING.md gives the reasons."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = r"(?!\._support\.(files|progress)\.)"  # the atomic write and the progress bar
FORBIDDEN = {
    "oadm/[!_]*.py": r"numba|oadm\.(experiments|scripts)",
    "oadm/_[a-z]*.py": r"numba|oadm\.(_compiled\.kernels|lasso|experiments|scripts)",
    "oadm/_*/**/*.py": r"oadm\.([A-Z]|_online|_oadm|_adm|_baselines|lasso|experiments|scripts)",
    "lasso/**/*.py": r"hydra|omegaconf|oadm\.(experiments|scripts|conf)",
    "experiments/**/*.py": rf"matplotlib|oadm{SHARED}.*\._",
    "scripts/**/*.py": rf"hydra|oadm{SHARED}(?!\.scripts|\.experiments\.results)",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("room", FORBIDDEN)
def test_each_room_keeps_to_its_imports(room):
    found = [(path.name, name) for path in ROOT.glob(room) for name in imports(path)]
    assert found
    assert not [(file, name) for file, name in found if re.match(FORBIDDEN[room], name)]

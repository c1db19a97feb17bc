"""The manual's examples run, and what it points to exists."""

import re
from pathlib import Path

import pytest

from oadm.experiments import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_references_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    for target in re.findall(r"\]\(([^)#]+)[^)]*\)", text):
        assert (page.parent / target).exists(), target
    tests = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("*.py"))
    for name in re.findall(r"`(test_\w+_\w+_\w+)`", text):
        assert f"def {name}(" in tests


def test_the_readmes_commands_print_what_it_shows(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    (session,) = re.findall(r"```console\n(.*?)```", PAGES[0].read_text(encoding="utf-8"), re.DOTALL)
    for command, *shown in map(str.splitlines, session.split("$ oadm ")[1:]):
        cli.main(command.split())
        printed = "".join(capsys.readouterr())
        assert [line for line in shown if line.removesuffix("…") not in printed] == []

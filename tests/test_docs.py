"""The manual's examples run, and what it points to exists."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from oadm.experiments import cli, results
from tests.sweeps import SERIAL, write_shown_files

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
CLAIMS = ROOT / "figures/claims.md"


def anchors(page):
    """Of its headings, by GitHub's rule."""
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.processes
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})


@pytest.mark.parametrize(
    "page", [*PAGES, CLAIMS, ROOT / "figures/data/README.md"], ids=lambda page: page.name
)
def test_links_and_the_names_of_tests_resolve(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"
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


def test_the_readme_counts_and_quotes_the_committed_verdicts():
    readme = " ".join(PAGES[0].read_text(encoding="utf-8").split())
    claims = CLAIMS.read_text(encoding="utf-8")
    verdicts = re.findall(r"(?m)^\| \[Figure.*\*\*(.*)\*\* \|$", claims)
    holds, partly, fails = map(verdicts.count, ("holds", "partly", "does not hold"))
    assert f"Of the {len(verdicts)} claims about the paper's experiments" in readme
    assert f"{holds} hold, {partly} hold partly and {fails} do not" in readme
    quoted = re.findall("“(.*?)”", readme)
    assert quoted and all(words in claims for words in quoted)


@pytest.mark.slow
@pytest.mark.parametrize(("page", "method"), [("README.md", "relaxed"), ("docs/tutorial.md", "mine")])
def test_the_sweeps_of_a_newcomer_give_the_files_that_the_page_names(page, method, elsewhere):
    text = (ROOT / page).read_text(encoding="utf-8")
    write_shown_files(text)
    for command in re.findall(r"(?m)^oadm (run .*)", text):
        assert cli.main([*shlex.split(command), "seeds=1", "passes=2", SERIAL]) == 0
    for script in re.findall(r"(?m)^python (my_.*)", text):
        runpy.run_path(script, run_name="__main__")
    named = re.findall(r"`((?:figures|results)/custom/.*?)`", text)
    assert named and all(Path(path).exists() for path in named)
    table = results.read(Path(f"results/custom/{method}.parquet"))
    assert {"oadm", method} <= set(table.loc[table["status"] == "ok", "algorithm"])

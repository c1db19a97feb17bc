"""docs/api.md is what docs/make_api.py makes of the docstrings."""

import importlib.util
import inspect
import re
from pathlib import Path

import pytest

import oadm

_spec = importlib.util.spec_from_file_location("make_api", Path(__file__).parent.parent / "docs/make_api.py")
make_api = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(make_api)

PAGE = make_api.PAGE.read_text(encoding="utf-8")


def test_the_page_is_current():
    is_current = make_api.page() == PAGE  # apart from the assert, since pytest is slow to compare long texts
    assert is_current, "docs/api.md is out of date: run `make api`, or `python docs/make_api.py`"


def test_every_public_name_has_one_heading():
    names = [*oadm.__all__, "experiments.run", "experiments.declare", "scripts.draw"]
    for name in oadm.__all__:
        value = getattr(oadm, name)
        if inspect.ismodule(value):
            names += [f"{name}.{inner}" for inner in value.__all__]
    assert sorted(re.findall(r"(?m)^### .*`oadm\.(.+)`$", PAGE)) == sorted(names)


def test_a_name_in_no_topic_is_refused(monkeypatch):
    monkeypatch.delitem(make_api.TOPICS, "Denoising")
    with pytest.raises(ValueError, match="Denoised, denoise"):
        make_api.page()


def test_each_link_leads_to_one_heading():
    titles = re.findall(r"(?m)^#+ (.*)", PAGE)
    anchors = [re.sub(r"[`.]", "", title).lower().replace(" ", "-") for title in titles]
    targets = re.findall(r"\]\(#(.*?)\)", PAGE)
    assert targets
    assert [target for target in targets if anchors.count(target) != 1] == []


def test_the_page_has_no_code_to_run_and_no_addresses():
    assert set(re.findall(r"```(\w+)", PAGE)) == {"text", "pycon"}
    assert " at 0x" not in PAGE


def test_members_are_ours_and_are_listed_once():
    classifier = make_api.members(oadm.GeneralizedLassoClassifierCV).keys()
    assert classifier >= {"fit", "predict_proba", "coef_", "alpha_"}
    assert not classifier & {"score", "get_params", "set_fit_request"}
    assert list(make_api.members(oadm.OADM)) == ["x_feasible"]
    assert "update" in make_api.members(oadm.OnlineSolver)
    assert "knots" in make_api.members(oadm.Denoised)


def test_every_listed_member_has_a_docstring():
    for cls in make_api.public_classes():
        for name, member in make_api.members(cls).items():
            assert make_api.function_of(member).__doc__, f"{cls.__name__}.{name}"


@pytest.mark.parametrize(
    ("docstring", "expected"),
    [
        ("x* and z*, |a| < B_φ, but `a_b * c`.", r"x\* and z\*, \|a\| \< B\_φ, but `a_b * c`."),
        (
            "One\n    line.\n\n        x ← |z|\n\n    More.\n    ",
            "One line.\n\n```text\nx ← |z|\n```\n\nMore.",
        ),
        ("One\nline.\n\n    x ← |z|\n\nMore.\n", "One line.\n\n```text\nx ← |z|\n```\n\nMore."),
        (
            "Sum.\n\nParameters\n----------\n*terms : float\n    The\n    terms.\nx0, z0\n    Starts.",
            "Sum.\n\n**Parameters**\n\n- `*terms` (float): The terms.\n- `x0, z0`: Starts.",
        ),
        ("Sum.\n\nReturns\n-------\nfloat\n    x*.", "Sum.\n\n**Returns**\n\n- float: x\\*."),
        (
            "Sum.\n\nExamples\n--------\nSo:\n\n>>> 2 * 3\n6",
            "Sum.\n\n**Examples**\n\nSo:\n\n```pycon\n>>> 2 * 3\n6\n```",
        ),
    ],
    ids=["marks", "indented", "dedented", "parameters", "returns", "examples"],
)
def test_a_docstring_becomes_markdown(docstring, expected):
    assert make_api.markdown(docstring) == expected


def test_a_signature_has_names_and_defaults_only():
    def fit(self, rows: list[int], *, limit: float = 1e10, rule: str = "min", _cache=None) -> None: ...

    assert make_api.signature("fit", fit) == "```text\nfit(rows, *, limit=1e10, rule='min')\n```"

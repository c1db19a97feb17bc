"""The solver's public names document their arguments, and their examples run."""

import doctest
import importlib
import inspect
import pkgutil
import re

import pytest

import oadm

MODULES = [
    f"oadm.{module.name}"
    for module in pkgutil.iter_modules(oadm.__path__)
    if not module.ispkg and module.name not in ("__main__", "distributed")
]


def public_names():
    """Those of the paper's part, with their public methods."""
    for name in oadm.__all__:
        value = vars(oadm).get(name)
        members = [value]
        if inspect.ismodule(value):
            members = [getattr(value, inner) for inner in value.__all__]
        for member in members:
            if not (inspect.isclass(member) or inspect.isfunction(member)) or "lasso" in member.__module__:
                continue
            yield pytest.param(member, id=member.__qualname__)
            for method, function in vars(member).items():
                if inspect.isfunction(function) and not method.startswith("_"):
                    yield pytest.param(function, id=function.__qualname__)


@pytest.mark.parametrize("value", list(public_names()))
def test_a_public_name_documents_each_argument(value):
    text = inspect.getdoc(value)
    assert text
    if inspect.isclass(value) and issubclass(value, Exception) and "__init__" not in vars(value):
        return
    sections = re.findall(r"(?:Parameters|Attributes)\n-+\n(.*?)(?:\n\n|$)", text, re.DOTALL)
    entries = re.findall(r"(?m)^\w[\w, ]*", "\n".join(sections))
    documented = set(re.findall(r"\w+", " ".join(entries)))
    assert set(inspect.signature(value).parameters) - {"self"} <= documented


@pytest.mark.parametrize("name", [*MODULES, "oadm._support.checks"])
def test_the_examples_run(name):
    module = importlib.import_module(name)
    result = doctest.testmod(module)
    assert not result.failed
    assert bool(result.attempted) == (">>>" in inspect.getsource(module))

"""The public names document their arguments, and their examples run."""

import doctest
import importlib
import inspect
import pkgutil
import re

import pandas as pd
import pytest

import oadm

MODULES = [
    f"oadm.{module.name}"
    for module in pkgutil.iter_modules(oadm.__path__)
    if not module.ispkg and module.name not in ("__main__", "distributed")
]
LASSO_MODULES = [
    "oadm.lasso._denoising.smoothing",
    "oadm.lasso._distributed.consensus",
    "oadm.lasso._estimators.classifier",
    "oadm.lasso._estimators.regressor",
    "oadm.lasso._estimators.search",
]


def public_values():
    for name in oadm.__all__:
        value = getattr(oadm, name)
        if inspect.ismodule(value):
            yield from (getattr(value, inner) for inner in value.__all__)
        else:
            yield value
    yield from (oadm.experiments.run, oadm.experiments.declare, oadm.scripts.draw)


def public_names():
    """The classes and functions, with the public methods that oadm defines for them."""
    found = []
    for value in public_values():
        if inspect.isclass(value) or inspect.isfunction(value):
            found.append(value)
        if inspect.isclass(value):
            for name, method in inspect.getmembers(value, inspect.isfunction):
                if not name.startswith("_") and method.__module__.startswith("oadm."):
                    found.append(inspect.unwrap(method))
    return [pytest.param(value, id=value.__qualname__) for value in dict.fromkeys(found)]


def documented_in(text):
    """The names that a docstring lists under Parameters or Attributes."""
    sections = re.findall(r"(?:Parameters|Attributes)\n-+\n(.*?)(?:\n\n|$)", text, re.DOTALL)
    entries = re.findall(r"(?m)^[*\w][\w, ]*", "\n".join(sections))
    return set(re.findall(r"\w+", " ".join(entries)))


@pytest.mark.parametrize("value", public_names())
def test_a_public_name_documents_each_argument(value):
    text = inspect.getdoc(value)
    assert text
    if inspect.isclass(value) and issubclass(value, Exception) and "__init__" not in vars(value):
        return
    arguments = {name for name in inspect.signature(value).parameters if not name.startswith("_")}
    assert arguments - {"self"} <= documented_in(text)


@pytest.mark.parametrize("name", [name for name in oadm.__all__ if name.startswith("GeneralizedLasso")])
def test_an_estimator_documents_each_fitted_attribute(name):
    X = pd.DataFrame({"a": range(10)})
    model = getattr(oadm, name)().fit(X, [0, 1] * 5)
    fitted = {attribute for attribute in vars(model) if attribute.endswith("_")}
    assert fitted <= documented_in(inspect.getdoc(model))


@pytest.mark.parametrize("name", [*MODULES, *LASSO_MODULES, "oadm._support.checks"])
def test_the_examples_run(name):
    module = importlib.import_module(name)
    result = doctest.testmod(module)
    assert not result.failed
    assert bool(result.attempted) == (">>>" in inspect.getsource(module))

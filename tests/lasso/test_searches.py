"""The grid and the folds of a cross-validation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit

import oadm
from oadm import GeneralizedLassoClassifierCV, GeneralizedLassoCV
from oadm.lasso._estimators import paths
from tests.lasso.test_tables import csv


def hidden_signal(count=400):
    """The target is a small difference of two large columns, so only a tiny alpha finds it."""
    rng = np.random.default_rng(0)
    common, signal = rng.normal(size=(2, count))
    X = np.column_stack([common, common + 0.02 * signal])
    return X, 10 * common + signal + 0.01 * rng.normal(size=count), signal


@pytest.mark.slow
@pytest.mark.parametrize("how", ["fit", "partial_fit"])
def test_the_default_grid_goes_on_while_the_error_falls(how):
    X, y, _ = hidden_signal()
    search = getattr(GeneralizedLassoCV(), how)(X, y)
    assert len(search.alphas_) == len(search.mse_path_) == len(search.coef_path_) > 50
    assert_allclose(np.diff(np.log(search.alphas_), 2), 0, atol=1e-9)
    assert np.mean((search.predict(X) - y) ** 2) < 2 * 0.01**2


@pytest.mark.slow
def test_a_classifiers_grid_goes_on_too():
    X, _, signal = hidden_signal()
    X[:, 1] = X[:, 0] + 5e-3 * signal
    labels = X[:, 0] + signal + 0.1 * np.random.default_rng(1).normal(size=len(X)) > 0
    search = GeneralizedLassoClassifierCV().fit(X, labels)
    assert len(search.alphas_) > 20
    assert search.score(X, labels) > 0.95


@pytest.mark.parametrize("grid", [{"alphas": 30}, {"eps": 1e-2}, {"alphas": [1.0, 0.1]}])
def test_a_users_grid_stays_as_it_is(grid):
    X, y, _ = hidden_signal()
    search = GeneralizedLassoCV(**grid).fit(X, y)
    assert len(search.alphas_) == (search.alphas if np.ndim(search.alphas) == 0 else 2)


def test_a_grid_that_must_stop_says_so(monkeypatch):
    monkeypatch.setattr(paths, "_MOST_DECADES", 1)
    with pytest.warns(ConvergenceWarning, match="still falling"):
        GeneralizedLassoCV().fit(*hidden_signal()[:2])


def test_folds_that_each_hold_out_a_whole_class():
    X, y = load_iris(return_X_y=True)
    with pytest.warns(UserWarning, match="the class 0 in fold 1, the class 1 in fold 2"):
        search = GeneralizedLassoClassifierCV(cv=KFold(3)).fit(X, y)
    assert search.score(X, y) > 0.9


def test_a_class_within_one_group():
    X, y = load_iris(return_X_y=True)
    groups = np.where(y == 2, 0, 1 + np.arange(150) % 4)
    with pytest.warns(UserWarning, match="the class 2 in fold 1"):
        search = GeneralizedLassoClassifierCV(cv=GroupKFold(5), rule="1se").fit(X, y, groups=groups)
    assert search.score(X, y) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("route", [[], ["--in-memory"]])
@pytest.mark.parametrize(
    ("option", "folds", "words"),
    [
        ([], PredefinedSplit(np.arange(302) % 5), "dealt to 5 folds in turn"),
        (["--time-order"], KFold(5), "consecutive stretches"),
    ],
)
def test_the_commands_folds_are_the_same_on_every_route(run, route, option, folds, words):
    rng = np.random.default_rng(0)
    X = np.cumsum(rng.normal(size=(302, 6)), axis=0)
    y = X[:, 0] + np.cumsum(rng.normal(size=302))
    frame = pd.DataFrame(X).add_prefix("x").assign(y=y)
    run("fit", csv(frame), "--target", "y", "--save", "model", *option, *route)
    search = oadm.load("model")
    peer = LassoCV(alphas=search.alphas_, cv=folds, tol=1e-10, max_iter=10**5).fit(X, y)
    assert_allclose(search.mse_path_, peer.mse_path_, rtol=1e-4)
    assert words in run.err

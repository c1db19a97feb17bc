"""Newton steps in memory, against liblinear, scikit-learn's lasso and the optimality conditions."""

from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, special
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso
from threadpoolctl import threadpool_info, threadpool_limits

from oadm import GeneralizedLasso, GeneralizedLassoClassifier, losses
from oadm.experiments.bench import tables
from oadm.experiments.bench.classifiers import liblinear
from oadm.lasso._exact import newton, pivoting
from oadm.lasso._exact.products import weighted_gram
from tests import reference
from tests.lasso.test_estimators import excess, table
from tests.lasso.test_streaming import objective

TABLES = {
    "one-hot": lambda: tables.one_hot(3000),
    "rare": lambda: tables.rare_words(3000),
    "genes": lambda: tables.genes(900),
    "text": lambda: tables.texts(600, 5000),
}


@pytest.mark.parametrize("q", [0.1, 0.003])
@pytest.mark.parametrize("name", TABLES)
def test_liblinear_finds_nothing_below_the_certificate(name, q):
    X, y = TABLES[name]()
    alpha = q * np.abs(y @ X).max() / len(y) / 2
    model = GeneralizedLassoClassifier(alpha, fit_intercept=False).fit(X, y)
    w, _ = liblinear(X, y, alpha, 1e-6, intercept=False)
    theirs = np.logaddexp(0, -y * (X @ w)).mean() + alpha * np.abs(w).sum()
    assert model.dual_gap_ <= 1e-4
    assert objective(model, X, y) * (1 - model.dual_gap_) <= theirs * (1 + 1e-12)
    assert objective(model, X, y) >= theirs * (1 - 1e-3)
    assert model.coef_.any()


@pytest.mark.parametrize("name", TABLES)
def test_the_optimality_conditions_hold_with_an_intercept_and_weights(name):
    X, y = TABLES[name]()
    weights = np.random.default_rng(0).exponential(size=len(y))
    alpha = 0.02 * np.abs((y - y.mean()) @ X).max() / len(y) / 2
    model = GeneralizedLassoClassifier(alpha, tol=1e-9).fit(X, y, weights)
    slopes = -y * special.expit(-y * model.decision_function(X)) * weights / weights.sum()
    pull, w = slopes @ X / alpha, model.coef_[0]
    assert abs(slopes.sum()) < 1e-7
    assert np.abs(pull).max() < 1 + 1e-3
    assert_allclose(pull[w != 0], -np.sign(w[w != 0]), atol=1e-3)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_descent_alone_solves_the_lasso(form, monkeypatch):
    X, y = tables.texts(300, 1500)
    monkeypatch.setattr(newton, "_WIDEST", 0)
    monkeypatch.setattr(pivoting, "minimise", None)
    model = GeneralizedLasso(3e-4).fit(form(X.toarray()), y)
    peer = Lasso(3e-4, tol=1e-10, max_iter=10**5).fit(X, y)
    assert np.count_nonzero(model.coef_) > 100
    assert_allclose(model.predict(X), peer.predict(X), atol=1e-3)


@given(seed=st.integers(0, 10**6), N=st.integers(1, 20), n=st.integers(2, 20))
def test_pivoting_on_copied_and_collinear_columns(seed, N, n):
    rng = np.random.default_rng(seed)
    X, y = (rng.random((N, n)) < 0.4) * 1.0, rng.normal(size=N)
    X[:, 0], X[:, -1] = 1 - X[:, 1], X[:, n // 2]
    limits, start = 10 ** rng.uniform(-3, 0) * (np.arange(n) != 1), rng.normal(size=n) * (rng.random(n) < 0.3)
    w = cp.Variable(n)
    best = reference.minimise(value := cp.sum_squares(X @ w - y) / 2 + limits @ cp.abs(w))
    w.value = pivoting.minimise(X.T @ X, (X @ start - y) @ X, limits, start)
    assert value.value <= best + 1e-8


@given(seed=st.integers(0, 10**6), density=st.floats(0, 1))
def test_the_compiled_sums_are_the_dense_ones(seed, density):
    rng = np.random.default_rng(seed)
    X, weights, chosen = (
        rng.normal(size=(9, 7)) * (rng.random((9, 7)) < density),
        rng.random(9),
        rng.random(7) < 0.7,
    )
    for form in (np.asarray, sparse.csr_array):
        assert_allclose(
            weighted_gram(form(X), weights, chosen), (X.T * weights @ X)[chosen][:, chosen], atol=1e-13
        )


def test_one_step_warns_with_a_true_gap():
    X, y = table(300, 12)
    with pytest.warns(ConvergenceWarning, match="certified only"):
        model = GeneralizedLassoClassifier(1e-3, max_iter=1).fit(X, np.sign(y - 3))
    assert 1e-4 < 1 - 1 / (1 + excess(model, X, np.sign(y - 3), losses.Logistic())) <= model.dual_gap_


def test_fits_on_several_threads_leave_blas_as_it_was():
    X, y = table(300, 36)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = threadpool_info()
        list(pool.map(lambda alpha: GeneralizedLasso(alpha).fit(X, y), np.geomspace(1, 1e-3, 60)))
        assert threadpool_info() == before

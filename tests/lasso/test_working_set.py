"""A lasso that needs few of its columns: the short cut against scikit-learn and the running sums."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import Lasso, LinearRegression

import oadm
from oadm import GeneralizedLasso
from oadm._linalg import matrices
from tests.lasso.test_streaming import learnt


def few_columns(seed=0, N=900):
    """Column 1 is uncorrelated with y, and is needed only to cancel the noise in column 0."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(N, 200))
    y = 3 * X[:, 0] + X[:, 5:9].sum(axis=1) + 0.3 * rng.normal(size=N) + 2
    X[:, 1] -= np.polyval(np.polyfit(y, X[:, 1], 1), y)
    X[:, 0] += X[:, 1]
    return X, y


def is_screened(model):
    return not model._fit.sums[0].weight


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("alpha", [1e3, 0.25, 0.001, 0])
def test_the_answer_is_scikit_learns(alpha, intercept, dtype):
    X, y = few_columns()
    X, weights = X.astype(dtype), np.random.default_rng(1).integers(0, 4, len(y))
    model = GeneralizedLasso(alpha, fit_intercept=intercept).fit(X, y, weights)
    peer = Lasso(alpha, tol=1e-13, max_iter=10**5) if alpha else LinearRegression()
    peer.set_params(fit_intercept=intercept)
    assert_allclose(learnt(model), learnt(peer.fit(X.astype(float), y, weights)), atol=1e-8)
    assert is_screened(model)
    assert bool(model.coef_[1]) == (alpha < 1)


@pytest.mark.parametrize("column", [1, 5, 100])
def test_a_timestamps_offset_hides_no_column(column):
    X, y = few_columns()
    X[:, column] += 1.7e12
    model = GeneralizedLasso(0.25).fit(X, y)
    X[:, column] -= 1.7e12
    assert is_screened(model)
    assert_allclose(model.coef_, Lasso(0.25, tol=1e-13).fit(X, y).coef_, atol=1e-8)


def test_a_stream_goes_on_from_it_and_no_rows_are_stored(tmp_path):
    X, y = few_columns(N=3000)
    first = X[:2500].copy()
    model = GeneralizedLasso(0.25).fit(first, y[:2500])
    assert is_screened(model)
    first[:] = np.nan
    oadm.save(model, tmp_path / "model")
    assert max((tmp_path / "model").stat().st_size, len(pickle.dumps(model))) < first.nbytes / 10
    expected = learnt(clone(model).partial_fit(X, y))
    for resumed in (oadm.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)), model):
        assert_array_equal(resumed.coef_, model.coef_)
        assert_allclose(learnt(resumed.partial_fit(X[2500:], y[2500:])), expected, atol=1e-10)


def test_a_warm_start_from_afar_never_solves_on_most_columns(monkeypatch):
    X = sparse.random_array((300, 6000), density=0.02, format="csr", rng=np.random.default_rng(0))
    y = X[:, :5] @ np.ones(5) + 0.01 * np.random.default_rng(1).normal(size=300)
    model, widths, columns = GeneralizedLasso(0.003, warm_start=True).fit(X, y), [], matrices.columns
    monkeypatch.setattr(matrices, "columns", lambda X, index: widths.append(len(index)) or columns(X, index))
    assert model.set_params(alpha=2e-5).fit(X, y).dual_gap_ <= 1e-6
    assert max(widths) < 1000


def test_a_warm_start_and_an_overflow():
    X, y = few_columns()
    model = GeneralizedLasso(0.25, warm_start=True).fit(X, y)
    assert model.n_iter_ > 0
    assert model.fit(X, y).n_iter_ == 0
    assert_allclose(model.set_params(alpha=0.5).fit(X, y).coef_, clone(model).fit(X, y).coef_, atol=1e-10)
    X[7, 150] = 1e200
    with pytest.raises(ValueError, match="overflow"):
        model.fit(X, y)

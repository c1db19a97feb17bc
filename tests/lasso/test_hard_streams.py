"""Streams of rare classes, far-out cells and sorted rows; and the Newton stream over many blocks."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.class_weight import compute_sample_weight

import oadm
from oadm import GeneralizedLasso, GeneralizedLassoClassifier, losses, operators
from oadm.experiments.bench import tables
from oadm.experiments.bench.rounds import sparse_rows
from oadm.lasso._estimators import blocks, methods
from tests.lasso.test_streaming import feed, learnt, objective, rows_for


@pytest.fixture(params=["newton", "oadm"])
def method(request, monkeypatch):
    """How the logistic loss is streamed. Past a width, it is by OADM."""
    if request.param == "oadm":
        monkeypatch.setattr(methods, "WIDEST_NEWTON_STREAM", 0)
    return request.param


@pytest.mark.parametrize("D", [None, operators.difference(8)], ids=["lasso", "fused"])
def test_blocks_depend_on_neither_chunks_nor_storage_nor_saving(D, tmp_path):
    model = GeneralizedLassoClassifier(0.003, D)
    X, y = rows_for(model, 6000)
    expected = learnt(clone(model).partial_fit(X, y))
    for form, size in ((np.asarray, 77), (np.asarray, blocks.ROWS), (sparse.csr_array, 901)):
        assert_allclose(learnt(feed(clone(model), form(X), y, size)), expected, rtol=1e-6, atol=1e-9)
    stopped = clone(model).partial_fit(X[:2500], y[:2500])
    assert stopped.dual_gap_ == np.inf
    oadm.save(stopped, tmp_path / "model")
    for resumed in (oadm.load(tmp_path / "model"), pickle.loads(pickle.dumps(stopped)), stopped):
        assert_allclose(learnt(resumed.partial_fit(X[2500:], y[2500:])), expected, rtol=1e-9)


def test_a_wide_stream_does_not_depend_on_chunks():
    X, y = sparse_rows(3000, 5000)
    whole, parts = (learnt(feed(GeneralizedLasso(0.03), X, y, size)) for size in (3000, 301))
    assert whole[:10].all()
    assert_allclose(parts, whole, rtol=1e-9)


@pytest.mark.parametrize(("q", "gap"), [(0.1, 0.005), (0.01, 0.005), (0.001, 0.03)])
@pytest.mark.parametrize("rows", [tables.one_hot, tables.separable])
def test_one_newton_pass_is_nearly_exact(rows, q, gap):
    X, y = rows(20_000)
    model = GeneralizedLassoClassifier(q * np.abs((y - y.mean()) @ X).max() / len(y) / 2)
    assert objective(clone(model).partial_fit(X, y), X, y) <= (1 + gap) * objective(model.fit(X, y), X, y)


def test_a_stream_goes_on_from_a_long_fit_and_stores_none_of_its_rows():
    X, y = tables.one_hot(12_000)
    model = GeneralizedLassoClassifier(1e-3).fit(X[:9000], y[:9000])
    stored = pickle.dumps(model)
    assert len(stored) < X.data.nbytes / 4
    assert_array_equal(pickle.loads(stored).coef_, model.coef_)
    resumed = pickle.loads(stored).partial_fit(X[9000:], y[9000:])
    assert objective(resumed, X, y) <= 1.0001 * objective(model.fit(X, y), X, y)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_rare_class_with_balanced_weights(method, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(40_000, 20))
    scores = X[:, :4] @ [1, -1, 0.5, 0.5] + rng.logistic(size=len(X))
    y = np.where(scores > np.quantile(scores, 0.995), 1, -1)
    weights, values, recalls = compute_sample_weight("balanced", y), [], []
    for name in ("fit", "partial_fit"):
        model = getattr(GeneralizedLassoClassifier(1e-4), name)(X, y, sample_weight=weights)
        loss = np.average(losses.Logistic().value(model.decision_function(X), y), weights=weights)
        values.append(loss + 1e-4 * np.abs(model.coef_).sum())
        recalls.append(np.mean(model.predict(X[y > 0]) > 0))
    assert values[1] <= (1.01 if method == "newton" else 1.25) * values[0]
    assert recalls[1] >= recalls[0] - 0.1


def spoilt(place):
    rng = np.random.default_rng(place)
    X = rng.normal(size=(24_000, 6))
    y = X @ [2, -1, 0, 0, 1, 0] + rng.normal(size=len(X))
    X[place, place % 3] = 1e4
    return X, y


@pytest.mark.slow
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("place", [0, 70, 12_002, 23_998])
def test_one_far_out_cell_in_a_regression(place, form):
    X, y = spoilt(place)
    model = GeneralizedLasso(0.01, solver="oadm")
    assert objective(clone(model).partial_fit(form(X), y), X, y) <= 1.005 * objective(model.fit(X, y), X, y)


@pytest.mark.filterwarnings("ignore:a few rows with far-out values")
@pytest.mark.parametrize("place", [0, 70, 12_002, 23_998])
def test_one_far_out_cell_in_a_classification(place, method):
    X, y = spoilt(place)
    model, y = GeneralizedLassoClassifier(0.01), np.sign(y)
    assert objective(clone(model).partial_fit(X, y), X, y) <= 1.05 * objective(model.fit(X, y), X, y)


@pytest.mark.parametrize(
    "model",
    [
        GeneralizedLassoClassifier(),
        GeneralizedLassoClassifier(loss="hinge"),
        GeneralizedLasso(0.1, solver="oadm"),
    ],
    ids=["logistic", "hinge", "squared"],
)
def test_sorted_rows_warn_once_they_are_no_longer_all_at_hand(model):
    X, y = rows_for(model, 5000)
    order = np.argsort(y, kind="stable")
    assert feed(clone(model), X[order[::20]], y[order[::20]], 100).dual_gap_ <= model.tol
    with pytest.warns(ConvergenceWarning, match="the rows look sorted"):
        feed(clone(model), X[order], y[order], 1000).predict(X)

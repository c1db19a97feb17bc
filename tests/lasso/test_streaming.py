"""`partial_fit`, saving and resuming."""

import json
import pickle
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier

import oadm
from oadm import GeneralizedLasso, GeneralizedLassoClassifier, GeneralizedLassoCV, losses, operators
from oadm.experiments.bench.rounds import sparse_rows
from oadm.lasso._estimators.stream import Stream
from tests.lasso.test_estimators import table
from tests.stored import STORED

MODELS = [
    GeneralizedLasso(0.1),
    GeneralizedLasso(0.1, operators.difference(8), fit_intercept=False),
    GeneralizedLasso(0.1, solver="oadm"),
    GeneralizedLasso(0.1, operators.grid((2, 4)), solver="oadm"),
    GeneralizedLassoClassifier(0.01),
    GeneralizedLassoClassifier(0.01, operators.difference(8), loss="hinge"),
    GeneralizedLassoCV(alphas=4),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))


def rows_for(model, N=700):
    X, y = table(N, 8, spread=2)
    X[:, 2] *= np.arange(N) % 5 == 0
    X[:, 5], X[:, 6], X[9] = 0.3, 0, X[9] * (np.arange(8) == 5)
    return X, np.digitize(y, [1, 4]) if is_classifier(model) else y


def feed(model, X, y, size):
    extra = {"classes": [0, 1, 2] if y.max() > 1 else np.unique(y)} if is_classifier(model) else {}
    for start in range(0, len(y), size):
        model.partial_fit(X[start : start + size], y[start : start + size], **extra)
    return model


def learnt(model):
    return np.append(model.coef_, model.intercept_)


def objective(model, X, y):
    loss = losses.Squared() if not is_classifier(model) else getattr(losses, model.loss.title())()
    w = np.ravel(model.coef_)
    penalty = np.abs(w if model.D is None else model.D @ w).sum()
    return loss.value(X @ w + model.intercept_, y).mean() + model.alpha * penalty


@pytest.mark.slow
@each_model
def test_neither_chunking_nor_storage_matters(model):
    X, y = rows_for(model)
    expected = learnt(feed(clone(model), X, y, 700))
    assert expected[:-1].any()
    for form, size in ((np.asarray, 1), (np.asarray, 7), (sparse.csr_array, 90)):
        assert_allclose(learnt(feed(clone(model), form(X), y, size)), expected, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("model", MODELS[:2])
def test_running_sums_equal_fit_in_any_order_and_after_fit(model):
    X, y = rows_for(model, 2000)
    expected, order = learnt(clone(model).fit(X, y)), np.argsort(y)
    assert_allclose(learnt(feed(clone(model), X[order], y[order], 7)), expected, rtol=1e-7)
    assert_allclose(learnt(clone(model).fit(X[:5], y[:5]).partial_fit(X[5:], y[5:])), expected, rtol=1e-7)


def test_streamed_cross_validation_equals_fit_on_the_same_folds():
    X, y = table(600, 8)
    turns = np.arange(600) % 5
    folds = [(np.flatnonzero(turns != k), np.flatnonzero(turns == k)) for k in range(5)]
    streamed = feed(GeneralizedLassoCV(alphas=8), X, y, 77)
    assert_allclose(streamed.mse_path_, GeneralizedLassoCV(alphas=8, cv=folds).fit(X, y).mse_path_, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "oadm"])
def test_streamed_timestamps_least_squares_and_the_null_model(solver):
    ticks = np.random.default_rng(0).permutation(5000).astype(float)
    timed = feed(GeneralizedLasso(0.0, solver=solver), 1.7e12 + ticks[:, None], 5 + 2 * ticks, 7)
    assert timed.coef_[0] == pytest.approx(2, rel=1e-12 if solver == "auto" else 1e-4)
    X, y = table(5000, 8, spread=2)
    least = feed(GeneralizedLasso(0.0, solver=solver), X, y, 999)
    assert objective(least, X, y) <= 1.01 * objective(clone(least).fit(X, y), X, y)
    null = feed(GeneralizedLasso(1e6, solver=solver), X, y, 999)
    assert not null.coef_.any()
    assert null.intercept_ == pytest.approx(y.mean())


@pytest.mark.slow
@pytest.mark.parametrize("after_fit", [False, True])
@pytest.mark.parametrize("model", MODELS[2:6], ids=range(4))
def test_one_pass_of_oadm_is_near_the_optimum_and_sparse(model, after_fit):
    X, y = table(20_000, 8, spread=1)
    y = np.sign(y - 3) if is_classifier(model) else y
    exact, streamed = clone(model).fit(X, y), clone(model)
    first = 1000 * after_fit
    feed(streamed.fit(X[:first], y[:first]) if after_fit else streamed, X[first:], y[first:], 5000)
    assert objective(streamed, X, y) <= 1.01 * objective(exact, X, y)
    assert np.count_nonzero(streamed.coef_) <= 2 * np.count_nonzero(exact.coef_)


@pytest.mark.filterwarnings("ignore:.*the rows look sorted")
@pytest.mark.parametrize("seed", range(4))
def test_oadm_survives_heavy_tails_and_sorted_rows(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_cauchy((4000, 12)) * 10.0 ** rng.integers(-6, 7, 12)
    y = X @ (rng.normal(size=12) / np.abs(X).mean(axis=0)) + rng.normal(size=4000)
    order = np.argsort(np.abs(y)) if seed % 2 else slice(None)
    model = GeneralizedLasso(1e-9, solver="oadm").partial_fit(X[order], y[order])
    assert objective(model, X, y) < y.var()


def test_very_wide_sparse_rows_stream_without_sums():
    X = sparse.random_array((3000, 100_000), density=2e-4, rng=0, format="lil")
    X[:, 7] = np.random.default_rng(0).normal(size=(3000, 1))
    model = GeneralizedLasso(0.1).partial_fit(X.tocsr(), 3 * X[:, [7]].toarray()[:, 0])
    assert np.argmax(np.abs(model.coef_)) == 7
    assert model.dual_gap_ == np.inf


def test_a_rare_column_whose_first_value_is_tiny_does_no_harm():
    X, y = sparse_rows(30_000, 100_000)
    X.data[:500_000][X.indices[:500_000] >= 10] *= 1e-5
    model = GeneralizedLasso(0.03).partial_fit(X, y)
    assert objective(model, X, y) <= 1.05 * objective(clone(model).fit(X, y), X, y)


@each_model
def test_memory_does_not_grow_with_the_rows(model):
    X, y = rows_for(model, 20_000)
    short, long = (len(pickle.dumps(feed(clone(model), X[:N], y[:N], 2000))) for N in (2000, 20_000))
    assert long <= 1.2 * short


@pytest.mark.slow
@each_model
@pytest.mark.parametrize("cut", [100, 590])
def test_bad_chunks_saving_and_reading_leave_the_stream_as_it_was(model, cut, tmp_path):
    X, y = rows_for(model)
    expected = learnt(feed(feed(clone(model), X[:cut], y[:cut], 700), X[cut:], y[cut:], 700))
    stopped = feed(clone(model), X[:cut], y[:cut], 700)
    for bad, message in ((X * np.nan, "NaN"), (X[:, 1:], "features"), (X * 1e200, "overflow")):
        with pytest.raises(ValueError, match=message):
            stopped.partial_fit(bad, y)
    oadm.save(stopped, tmp_path / "model")
    for resumed in (oadm.load(tmp_path / "model"), pickle.loads(pickle.dumps(stopped))):
        assert_array_equal(learnt(feed(resumed, X[cut:], y[cut:], 700)), expected)
    stopped.predict(X)
    assert_allclose(learnt(feed(stopped, X[cut:], y[cut:], 700)), expected, rtol=1e-8)


def test_an_unannounced_label_is_refused():
    model = GeneralizedLassoClassifier().partial_fit([[0.0], [1.0]], ["a", "b"])
    with pytest.raises(ValueError, match="'c' is not among"):
        model.partial_fit([[2.0]], ["c"])


def test_cut_off_foreign_and_newer_files(tmp_path):
    path = tmp_path / "model"
    oadm.save(GeneralizedLasso(0.1).fit(*table(30, 4)), path)
    whole = path.read_bytes()
    for content in (b"", whole[: len(whole) // 2], whole[:-9], pickle.dumps(1)):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not an oadm-model file, or is cut off"):
            oadm.load(path)
    for header, message in (
        ({"version": 3}, "version 3, newer"),
        ({"version": 1, "content": {"object": ["os.system", "true"]}}, "unknown class"),
    ):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("model.json", json.dumps({"format": "oadm-model"} | header))
        with pytest.raises(ValueError, match=message):
            oadm.load(path)


def test_a_failed_save_keeps_the_old_file(tmp_path):
    problem = oadm.Problem(losses.Squared())
    oadm.save(oadm.OADM(problem).update([1.0], 2.0), tmp_path / "model")
    with pytest.raises(ValueError, match="without pickle"):
        oadm.save(oadm.OADM(problem, rho=lambda t: t), tmp_path / "model")
    assert oadm.load(tmp_path / "model").t == 1
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def stored_models():
    """What tests/stored/*.oadm hold, after the first 600 of `rows_for`."""
    problem = oadm.Problem(losses.Squared(), oadm.penalties.L1(0.1), A=operators.total_variation(8))
    solvers = [
        oadm.OADM(problem, oadm.schedules.Sqrt(2.0)),
        oadm.FOBOS(problem, 1e-9),
        oadm.RDA(problem, 1e9),
    ]
    return [*(clone(MODELS[i]) for i in (1, 2, 4, 6)), *solvers]


@pytest.mark.parametrize("number", range(7))
def test_files_of_format_1_still_open_and_go_on(number):
    fresh = stored_models()[number]
    X, y = rows_for(fresh if hasattr(fresh, "fit") else MODELS[0])
    stored = oadm.load(STORED / f"format-1-{number}.oadm")
    if isinstance(fresh, GeneralizedLassoClassifier):  # it began by OADM, and goes on so
        fresh.partial_fit(X, y, classes=[0, 1, 2], sample_weight=0)
        fresh._fit.stream = Stream.empty(losses.Logistic(), True, fresh._structure(fresh._fit.settings), 3)
    if hasattr(fresh, "fit"):
        assert_allclose(
            learnt(feed(stored, X[600:], y[600:], 700)), learnt(feed(fresh, X, y, 700)), rtol=1e-6
        )
    else:
        assert_allclose(stored.update(X[600:], y[600:]).x, fresh.update(X, y).x, rtol=1e-6)

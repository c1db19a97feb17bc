"""What users of glmnet and scikit-learn expect: class weights, standardising, paths, folds and groups."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets, metrics
from sklearn.base import clone, is_classifier
from sklearn.linear_model import Lasso
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold, cross_validate
from sklearn.utils.class_weight import compute_sample_weight

import oadm
from oadm import (
    GeneralizedLasso,
    GeneralizedLassoClassifier,
    GeneralizedLassoClassifierCV,
    GeneralizedLassoCV,
    operators,
)
from tests.lasso.test_estimators import table
from tests.lasso.test_streaming import learnt

SEARCHES = [GeneralizedLassoCV(alphas=4), GeneralizedLassoClassifierCV(alphas=4, eps=0.01)]
each_search = pytest.mark.parametrize("search", SEARCHES, ids=["squared", "logistic"])


def rows_for(model, N=200, n=8, spread=0):
    X, y = table(N, n, spread=spread)
    return X, np.digitize(y, np.quantile(y, [0.2, 0.5])) if is_classifier(model) else y


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
@pytest.mark.parametrize("class_weight", ["balanced", {0: 5, 2: 0.5}])
def test_class_weights_are_scikit_learns_sample_weights(class_weight, loss):
    model = GeneralizedLassoClassifier(0.02, loss=loss)
    X, y = rows_for(model)
    expected = clone(model).fit(X, y, compute_sample_weight(class_weight, y))
    assert_allclose(
        learnt(model.set_params(class_weight=class_weight).fit(X, y)), learnt(expected), atol=1e-6
    )


def test_class_weights_on_a_stream():
    model = GeneralizedLassoClassifier(0.02)
    X, y = rows_for(model, 3000)
    expected = clone(model).partial_fit(X, y, sample_weight=1 + 4 * (y == 0))
    assert_allclose(learnt(model.set_params(class_weight={0: 5}).partial_fit(X, y)), learnt(expected))
    with pytest.raises(ValueError, match="needs every label before the first row"):
        GeneralizedLassoClassifier(class_weight="balanced").partial_fit(X, y)


@pytest.mark.parametrize(
    ("class_weight", "message"),
    [
        ({7: 2}, "the label 7"),
        ({0: -1}, r"class_weight\[0\]"),
        ("even", "must be None"),
        (dict.fromkeys(range(3), 0), "zero"),
    ],
)
def test_bad_class_weights(class_weight, message):
    model = GeneralizedLassoClassifier(class_weight=class_weight)
    with pytest.raises(ValueError, match=message):
        model.fit(*rows_for(model))


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_a_class_of_zero_weight_is_kept_and_never_predicted(method):
    model = GeneralizedLassoClassifier()
    X, y = rows_for(model)
    getattr(model, method)(X, y, sample_weight=y != 1)
    assert_array_equal(model.classes_, [0, 1, 2])
    assert model.predict_proba(X)[:, 1].max() < 1e-9
    assert_allclose(model.coef_[2], clone(model).fit(X[y != 1], y[y != 1]).coef_[0], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("n", [8, 200])
@pytest.mark.parametrize(
    "model",
    [
        GeneralizedLasso(0.1),
        GeneralizedLasso(0.1, "fused", fit_intercept=False),
        GeneralizedLassoClassifier(0.03),
        GeneralizedLassoClassifier(0.03, "fused", loss="hinge"),
        *SEARCHES,
    ],
    ids=range(6),
)
def test_standardize_is_a_fit_on_scaled_columns_in_the_users_units(model, n, form):
    model = clone(model).set_params(D=model.D and operators.difference(n))
    (X, y), weights = rows_for(model, 60, n, spread=2), np.random.default_rng(0).integers(1, 4, 60)
    X[:, 3] = 0.7
    scales = np.where(np.arange(n) == 3, 1, np.repeat(X, weights, axis=0).std(axis=0))
    expected = clone(model).fit(X / scales, y, weights)
    model.set_params(standardize=True).fit(form(X), y, weights)
    assert expected.coef_.any()
    assert_allclose(model.coef_ * scales, expected.coef_, atol=2e-3 if is_classifier(model) else 1e-6)


@pytest.mark.parametrize(
    ("model", "error"),
    [
        (GeneralizedLasso(0.1), 1e-8),
        (GeneralizedLasso(0.1, solver="oadm"), 0.05),
        (GeneralizedLassoClassifier(), 0.05),
    ],
    ids=["sums", "oadm", "newton"],
)
def test_standardize_on_a_stream(model, error):
    model.set_params(standardize=True)
    X, y = rows_for(model, 10_000, spread=2)
    found, expected = (getattr(clone(model), name)(X, y).coef_ for name in ("partial_fit", "fit"))
    assert_allclose(found * X.std(axis=0), expected * X.std(axis=0), atol=error)


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_the_classifiers_search_is_a_grid_of_plain_fits(loss):
    X, y = datasets.load_iris(return_X_y=True)
    search = GeneralizedLassoClassifierCV(alphas=4, eps=0.01, cv=3, loss=loss).fit(X, y)
    for alpha, errors, coef in zip(
        search.alphas_[1:], search.loss_path_[1:], search.coef_path_[1:], strict=True
    ):
        plain = GeneralizedLassoClassifier(alpha, loss=loss)
        assert_allclose(coef, plain.fit(X, y).coef_, atol=1e-3)
        for error, (train, test) in zip(errors, StratifiedKFold(3).split(X, y), strict=True):
            plain.fit(X[train], y[train])
            is_hinge = loss == "hinge"
            expected = (
                1 - plain.score(X[test], y[test])
                if is_hinge
                else metrics.log_loss(y[test], plain.predict_proba(X[test]))
            )
            assert error == pytest.approx(expected, abs=1e-4)
    assert search.alpha_ == search.alphas_[search.loss_path_.mean(axis=1).argmin()]
    assert np.abs(search.coef_path_[0]).max() < 1e-3 < np.abs(search.coef_path_[1]).max()


@pytest.mark.parametrize("shape", [(200, 8), (40, 300)])
def test_the_path_and_the_one_standard_error_rule(shape, tmp_path):
    X, y = table(*shape)
    oadm.save(GeneralizedLassoCV(alphas=20, eps=0.01, rule="1se").fit(X, y), tmp_path / "model")
    search = oadm.load(tmp_path / "model")
    for place in (0, 7, 19):
        peer = Lasso(search.alphas_[place], tol=1e-12, max_iter=10**6).fit(X, y)
        assert_allclose(
            np.append(search.coef_path_[place], search.intercept_path_[place]), learnt(peer), atol=1e-6
        )
    means, errors = search.mse_path_.mean(axis=1), search.mse_path_.std(axis=1, ddof=1) / np.sqrt(5)
    chosen = np.flatnonzero(means <= means.min() + errors[means.argmin()])[0]
    assert chosen < means.argmin()
    assert search.alpha_ == search.alphas_[chosen]
    assert_allclose(search.coef_, search.coef_path_[chosen], atol=1e-8)


@each_search
def test_splits_as_lists_and_masks(search):
    X, y = rows_for(search)
    splits, weights = list(KFold(3).split(X)), np.arange(200) % 4
    expected = learnt(clone(search).set_params(cv=splits).fit(X, y, weights))
    for form in (np.ndarray.tolist, lambda rows: np.isin(np.arange(200), rows)):
        given = [(form(train), form(test)) for train, test in splits]
        assert_array_equal(learnt(clone(search).set_params(cv=given).fit(X, y, weights)), expected)
    with pytest.raises(ValueError, match="indices or a mask"):
        clone(search).set_params(cv=[([0, 1], [200])]).fit(X, y)


@each_search
def test_groups_are_routed_by_default(search):
    (X, y), groups = rows_for(search), np.arange(200) % 7
    search = clone(search).set_params(cv=GroupKFold(2))
    with sklearn.config_context(enable_metadata_routing=True):
        found = cross_validate(search, X, y, cv=KFold(2), params={"groups": groups}, return_estimator=True)
    assert_array_equal(found["estimator"][0].coef_, search.fit(X[100:], y[100:], groups=groups[100:]).coef_)

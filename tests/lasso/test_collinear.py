"""Nearly collinear columns: what is certified is true, and what is undetermined is small or warned of."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from oadm import GeneralizedLasso, GeneralizedLassoClassifier, operators
from tests.lasso.test_certificate import objective

U = np.linspace(0, 1, 200)


def least_squares(model, X, y):
    """A rival to the model, from an SVD of the scaled columns. The penalty plays no part in it."""
    rows = np.column_stack([X, np.ones(len(y))]) if model.fit_intercept else X
    norms = np.linalg.norm(rows, axis=0)
    w = np.linalg.lstsq(rows / norms, y, rcond=None)[0] / norms
    intercept = w[-1] if model.fit_intercept else 0.0

    class Rival(GeneralizedLasso):
        coef_ = w[: X.shape[1]]
        intercept_ = intercept

    return Rival(model.alpha, model.D)


def assert_is_honest(model, how, X, y):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        gap = getattr(model, how)(X, y).dual_gap_
    if gap > model.tol:
        assert any(warning.category is ConvergenceWarning for warning in caught)
        return False
    assert objective(model, X, y) * (1 - 2 * model.tol) <= objective(least_squares(model, X, y), X, y)
    return True


@pytest.mark.parametrize("how", ["fit", "partial_fit"])
@pytest.mark.parametrize("options", [{}, {"fit_intercept": False}, {"D": operators.difference(15)}])
def test_high_powers_are_solved_or_warned_of(how, options):
    X = (100 * U)[:, None] ** np.arange(1, 16)
    assert_is_honest(GeneralizedLasso(1e-3, **options), how, X, np.sin(25 * U))


@pytest.mark.slow
@pytest.mark.parametrize("count", [100, 1000])  # the first waits as rows, and the second is summed
def test_no_certificate_is_beaten_on_ill_conditioned_columns(count):
    certified = []
    for seed in range(24):
        rng = np.random.default_rng(seed)
        left = np.linalg.qr(rng.normal(size=(count, 6)))[0] * count**0.5
        right = np.linalg.qr(rng.normal(size=(6, 6)))[0]
        condition = 10.0 ** (1 + seed // 2)
        X = left * np.geomspace(1, 1 / condition, 6) @ right * 10.0 ** rng.uniform(0, 9)
        y = left.sum(axis=1) + 0.1 * rng.normal(size=count)
        D = operators.difference(6) if seed % 2 else None
        certified.append(assert_is_honest(GeneralizedLasso(10.0 ** rng.uniform(-9, -3), D), "fit", X, y))
    assert all(certified[:4])  # a condition number of 100 is no excuse


def spectra():
    """Each row adds up to zero, so no data can tell the coefficients' level."""
    rng = np.random.default_rng(0)
    X = np.cumsum(rng.normal(size=(60, 40)), axis=1)
    X -= X.mean(axis=1, keepdims=True)
    return X, X[:, 10:20].sum(axis=1) + rng.normal(size=60)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("how", ["fit", "partial_fit"])
def test_a_level_that_nothing_determines_is_zero(how, step):
    X, y = spectra()
    model = getattr(GeneralizedLasso(0.1, operators.difference(40)), how)(X[::step], y[::step])
    assert model.coef_.mean() == pytest.approx(0, abs=1e-9)
    assert np.ptp(model.coef_) > 0.5


def test_a_classifiers_level_is_zero_too():
    X, y = spectra()
    model = GeneralizedLassoClassifier(0.1, operators.difference(40)).fit(X, y > np.median(y))
    assert_allclose(model.coef_.mean(), 0, atol=1e-9)
    assert np.ptp(model.coef_) > 0.01


@pytest.mark.parametrize("decimals", [4, 6])
def test_a_level_that_only_rounding_determines_is_warned_of(decimals):
    X, y = spectra()
    with pytest.warns(ConvergenceWarning) as caught:
        GeneralizedLasso(0.1, operators.difference(40)).fit(X.round(decimals), y)
    assert any("only the rounding of the data" in str(warning.message) for warning in caught)

"""The certificate against objectives worked out without rounding, on problems that share an optimum."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize, sparse
from sklearn.exceptions import ConvergenceWarning

from oadm import GeneralizedLasso, GeneralizedLassoClassifier, denoise, operators
from oadm._support import checks
from tests.reference import blur, exact_product, wavy

SLACK = 1e-9  # of the objective: the data's own rounding, once they are shifted or scaled


def objective(model, X, y):
    """Predictions and Dw are exact, and only the sums of their positive terms are rounded."""
    w, intercept = np.ravel(model.coef_), Fraction(float(np.ravel(model.intercept_)[0]))
    scores = exact_product(X, w) + intercept
    D = sparse.eye_array(len(w)) if model.D is None else model.D
    penalty = model.alpha * np.abs(exact_product(D, w).astype(float)).sum()
    if isinstance(model, GeneralizedLasso):
        return np.mean((scores - [Fraction(value) for value in y]).astype(float) ** 2) / 2 + penalty
    margins = y * scores.astype(float)
    return (
        np.mean(np.logaddexp(0, -margins) if model.loss == "logistic" else np.maximum(1 - margins, 0))
        + penalty
    )


def fitted(model, X, y):
    """It warns exactly when its gap is above tol."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model.fit(X, y)
    assert any(w.category is ConvergenceWarning for w in caught) == (model.dual_gap_ > model.tol)
    return model


@pytest.mark.parametrize("intercept", [True, False])
def test_a_redundant_intercept_does_not_drift(intercept):
    X, y = sparse.eye_array(2000), wavy(2000)
    model = GeneralizedLasso(2e4, operators.difference(2000, 4), fit_intercept=intercept).fit(X, y)
    assert objective(model, X, y) == pytest.approx(0.009393374, rel=1e-6)
    assert model.intercept_ == pytest.approx(intercept * y.mean())


@pytest.mark.slow
def test_a_nearly_redundant_intercept_leaves_the_bound_below_the_optimum():
    n = 10_000
    gains, y = np.linspace(1, 2, n), wavy(n)
    X, model = sparse.diags_array(gains), GeneralizedLasso(10 / n, operators.difference(n, 2))

    def best_at(intercept):
        w = denoise((y - intercept) / gains, 10, 2, weights=gains**2).fitted
        return np.mean((gains * w + intercept - y) ** 2) / 2 + model.alpha * np.abs(np.diff(w, 2)).sum()

    optimum = optimize.minimize_scalar(best_at, bounds=(-30, 0), options={"xatol": 1e-3}).fun
    assert objective(model.fit(X, y), X, y) * (1 - model.dual_gap_) <= optimum * (1 + SLACK)


def test_a_large_alpha_on_a_raised_series_gives_the_least_squares_polynomial():
    X, y, t = sparse.eye_array(10_000), wavy(10_000) + 1000, np.linspace(0, 1, 10_000)
    model = GeneralizedLasso(2.95e5, operators.difference(10_000, 3), fit_intercept=False).fit(X, y)
    polynomial = np.polynomial.Polynomial.fit(t, y, 2)(t)
    np.testing.assert_allclose(model.coef_, polynomial, rtol=0, atol=1e-6)
    assert objective(model, X, y) == pytest.approx(np.mean((y - polynomial) ** 2) / 2, rel=1e-9)


def test_where_float64_cannot_hold_the_answer_it_warns_with_the_true_gap():
    X, y, D = sparse.eye_array(3000), wavy(3000), operators.difference(3000, 4)
    best = objective(GeneralizedLasso(1e5, D, fit_intercept=False).fit(X, y), X, y)
    with pytest.warns(ConvergenceWarning, match="rounding"):
        raised = GeneralizedLasso(1e5, D, fit_intercept=False).fit(X, y + 1e6)
    assert raised.dual_gap_ == pytest.approx(1 - best / objective(raised, X, y + 1e6), rel=1e-4)
    assert np.mean((raised.coef_ - 1e6 - y) ** 2) / 2 < best


def structure(kind, n, rng):
    """D, and a vector of whole numbers that it takes to zero."""
    places = np.arange(n, dtype=float)
    if kind == "lasso":
        return None, np.zeros(n)
    if kind == "graph":
        return operators.graph(rng.integers(n, size=(2 * n, 2)), n, rng.uniform(0.2, 3, 2 * n)), np.ones(n)
    if kind == "both":
        return sparse.vstack([operators.difference(n), 4 * operators.difference(n, 3)]), np.ones(n)
    order = int(kind[-1])
    return operators.difference(n, order), places ** (order - 1)


ROWS = {
    "identity": lambda rng: sparse.eye_array(240, format="csr"),
    "some entries": lambda rng: operators.select(rng.integers(60, size=80), 60),
    "blur": lambda rng: blur(200, 2),
    "sums": lambda rng: rng.standard_normal((300, 12)) * 10 ** rng.uniform(-1, 1, 12),
    "wide": lambda rng: rng.standard_normal((15, 40)),
    "working set": lambda rng: rng.standard_normal((30, 150)),
}
KINDS = ["lasso", "order 1", "order 2", "order 4", "graph", "both"]


def check(fits):
    """Each fit is (model, X, y, a factor of its objective). All must converge, with true bounds."""
    objectives = [objective(fitted(model, X, y), X, y) / factor for model, X, y, factor in fits]
    bounds = [value * (1 - fit[0].dual_gap_) for value, fit in zip(objectives, fits, strict=True)]
    assert max(bounds) <= min(objectives) * (1 + SLACK)
    assert all(model.dual_gap_ <= model.tol for model, *_ in fits)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rows", ROWS)
def test_squared_loss_under_shifts_scales_and_redundant_columns(rows, kind, seed=0):
    rng = np.random.default_rng([seed, list(ROWS).index(rows), KINDS.index(kind)])
    X = ROWS[rows](rng)
    (N, n), scale = X.shape, 10 ** rng.uniform(-12, 12)
    D, null = structure(kind, n, rng)
    y = X @ wavy(n) + 0.3 * rng.standard_normal(N)
    for alpha in 10 ** rng.uniform([-3, 0], [0, 6]):
        model = lambda alpha=alpha, D=D: GeneralizedLasso(alpha, D, fit_intercept=False)  # noqa: E731
        shift = X @ null / max(null.max(), 1)
        fits = [(model(), X, y, 1), (model(alpha * scale), X, y * scale, scale**2)]
        fits += [(model(alpha * scale), X * scale, y, 1), (model(), X, y + 1e2 * shift, 1)]
        fits += [(model(), X, y + 1e5 * shift, 1)]
        check(fits)

        # An intercept, a free column of ones, and both at once.
        ones = sparse.hstack([sparse.csr_array(X), np.ones((N, 1))], format="csr")
        padded = sparse.eye_array(n, n + 1) if D is None else D @ sparse.eye_array(n, n + 1)
        fits = [(GeneralizedLasso(alpha, D), X, y, 1), (GeneralizedLasso(alpha, D), X, y + 1e5, 1)]
        fits += [(GeneralizedLasso(alpha, padded), ones, y, 1), (model(D=padded), ones, y + 1e5, 1)]
        check(fits)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("loss", ["logistic", "hinge"])
@pytest.mark.parametrize("rows", ["sums", "working set", "blur"])
def test_classifiers_under_scales_and_redundant_columns(rows, loss, kind, seed=0):
    rng = np.random.default_rng([seed, list(ROWS).index(rows), KINDS.index(kind)])
    X = ROWS[rows](rng)
    (N, n), scale = X.shape, 10 ** rng.uniform(-8, 8)
    D, _ = structure(kind, n, rng)
    scores = X @ wavy(n)
    y = np.sign((scores - scores.mean()) / scores.std() + 2 * rng.standard_normal(N))
    alpha = 10 ** rng.uniform(-2, 4)
    model = lambda alpha=alpha, D=D: GeneralizedLassoClassifier(alpha, D, loss=loss)  # noqa: E731
    ones = sparse.hstack([sparse.csr_array(X), np.ones((N, 1))], format="csr")
    padded = sparse.eye_array(n, n + 1) if D is None else D @ sparse.eye_array(n, n + 1)
    fits = [(model(), X, y, 1), (model(alpha * scale), X * scale, y, 1), (model(D=padded), ones, y, 1)]
    check(fits)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("rows", ["identity", "blur", "sums"])
def test_targets_that_cost_nothing_are_fitted_without_a_warning(rows, order):
    X = ROWS[rows](np.random.default_rng(0))
    w = 3.3 + (np.linspace(-1, 1, X.shape[1]) / 0.7) ** (order - 1)
    model = GeneralizedLasso(0.1, operators.difference(len(w), order), fit_intercept=False).fit(X, X @ w)
    np.testing.assert_allclose(model.coef_, w, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("n", [500, 5000])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_an_intercept_never_makes_banded_rows_dense(n, order, monkeypatch):
    asked = []
    monkeypatch.setattr(checks, "memory", lambda what, numbers: asked.append(numbers))
    X, D = blur(n, 3), operators.difference(n, order)
    y = X @ wavy(n) + 2
    model = GeneralizedLasso(1 / n, D).fit(X, y)
    assert 0 < max(asked) < 100 * n
    assert abs(np.mean(model.predict(X) - y)) < 1e-6
    assert objective(model, X, y) < objective(GeneralizedLasso(1 / n, D, fit_intercept=False).fit(X, y), X, y)

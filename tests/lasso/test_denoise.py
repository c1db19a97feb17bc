"""`oadm.denoise` against cvxpy, closed forms and brute force."""

import datetime

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import oadm
from oadm import GeneralizedLasso, denoise, operators
from oadm._linalg.kernels import total_variation
from oadm.lasso._denoising import layouts
from oadm.lasso._exact import direct
from tests.reference import exact_product, minimise, wavy


def divided_differences(x, order):
    """Tibshirani's recursion, densely, for sorted x."""
    D = np.diff(np.eye(len(x)), axis=0)
    for level in range(1, order):
        D = np.diff(D * (level / (x[level:] - x[:-level]))[:, None], axis=0)
    return D


def assert_optimal(result, y, D, weights=None, points=None):
    """`points` gives each value of y its column of D."""
    y, fitted = np.ravel(y), np.zeros(D.shape[1])
    points = np.arange(len(y)) if points is None else points
    weights = np.where(np.isnan(y), 0, 1 if weights is None else np.ravel(weights))
    fitted[points] = result.fitted.ravel()
    assert_array_equal(fitted[points], result.fitted.ravel())
    v = cp.Variable(len(fitted))
    objective = weights @ cp.square(v[points] - np.nan_to_num(y)) / 2 + result.lam * cp.norm1(D @ v)
    best = minimise(objective)
    v.value = fitted
    assert result.dual_gap <= 1e-6
    assert objective.value * (1 - result.dual_gap) <= best * (1 + 1e-8) + 1e-11


def spoil(y, how, rng):
    weights = 10 ** rng.uniform(-2, 2, y.shape) * (rng.random(y.shape) > 0.1) if "weights" in how else None
    return np.where(rng.random(y.shape) < 0.3 * ("missing" in how), np.nan, y), weights


SPOILS = ["", "weights", "missing", "weights, missing"]


@pytest.mark.slow
@pytest.mark.parametrize("how", SPOILS)
@pytest.mark.parametrize("positions", ["even", "uneven", "tied"])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_series_against_cvxpy(order, positions, how, seed=0):
    rng = np.random.default_rng([seed, order, len(positions), len(how)])
    x = {"even": None, "uneven": rng.permutation(np.cumsum(rng.uniform(0.1, 2, 60)))}.get(
        positions, rng.integers(40, size=60)
    )
    places, points = np.unique(np.arange(60) if x is None else x, return_inverse=True)
    y, weights = spoil(wavy(60, seed)[points], how, rng)
    y += 0.1 * rng.standard_normal(60)
    for lam in 10 ** rng.uniform([-3, -1, 1], [-1, 1, 3]):
        result = denoise(y, lam, order, x, weights=weights)
        assert_optimal(result, y, divided_differences(places, order), weights, points)


@pytest.mark.slow
@pytest.mark.parametrize("how", SPOILS)
@pytest.mark.parametrize("kind", ["image", "volume", "graph", "weighted chain", "sparse fused", "dense"])
def test_arrays_and_graphs_against_cvxpy(kind, how, seed=0):
    rng = np.random.default_rng([seed, len(kind), len(how)])
    shape = {"image": (9, 7), "volume": (3, 5, 4)}.get(kind, (50,))
    chain = np.column_stack([np.arange(49), np.arange(1, 50)])
    D = {
        "graph": operators.graph([*chain, *rng.integers(50, size=(90, 2))], 50, rng.uniform(0.1, 3, 139)),
        "weighted chain": operators.graph(chain, 50, rng.uniform(0.1, 3, 49)),
        "sparse fused": sparse.vstack([operators.difference(50), sparse.eye_array(50) / 3]),
        "dense": rng.standard_normal((30, 50)),
    }.get(kind)
    y, weights = spoil(rng.integers(4, size=shape) + seed % 2 * rng.random(shape), how, rng)
    for lam in 10 ** rng.uniform([-3, -1, 0], [-1, 0, 3]):
        result = denoise(y, lam, D=D, weights=weights)
        assert result.fitted.shape == shape
        assert_optimal(result, y, operators.grid(shape) if D is None else D, weights)


@pytest.mark.parametrize("weighted", [False, True])
def test_three_methods_agree_on_a_ramp_that_scanning_gives_up_on(weighted):
    n = 30_000
    y, weights = wavy(n) + np.linspace(0, 50, n), np.linspace(0.5, 2, n) if weighted else None
    scanned, programmed = np.empty(n), np.empty(n)
    assert total_variation._by_scanning(y, weights, 300.0, scanned)[0] < n
    total_variation._by_dynamic_programming(y, weights, 300.0, 0.0, programmed)
    fitted = denoise(y, 300, weights=weights).fitted
    assert_allclose(fitted, programmed, atol=1e-9)
    assert_allclose(
        fitted, denoise(y, 300, D=operators.difference(n)[::-1], weights=weights).fitted, atol=1e-9
    )


def test_the_certificate_of_steps_sees_a_wrong_answer(monkeypatch):
    y, prox = wavy(200), total_variation.prox
    best = denoise(y, 1.0).fitted
    monkeypatch.setattr(direct.steps, "prox", lambda y, weights, lam: prox(y, weights, 1.1 * lam))
    with pytest.warns(oadm.ConvergenceWarning, match="certified only"):
        wrong = denoise(y, 1.0)
    values = [np.sum((v - y) ** 2) / 2 + np.abs(np.diff(v)).sum() for v in (best, wrong.fitted)]
    assert wrong.dual_gap >= 1 - values[0] / values[1] > 1e-5


def test_closed_forms():
    assert_allclose(denoise([0, 0, 0, 1, 1], 0.3).fitted, [0.1] * 3 + [0.85] * 2)
    square = np.pad(np.ones((4, 4)), 3)  # each level moves by lam times the perimeter over its area
    assert_allclose(denoise(square, 0.2).fitted, np.where(square, 1 - 0.2 * 16 / 16, 0.2 * 16 / 84))
    y, x = wavy(300), np.random.default_rng(0).random(300)
    for order in (1, 2, 3, 4):
        polynomial = np.polynomial.Polynomial.fit(x, y, order - 1)(x)
        assert_allclose(denoise(y, 1e300, order, x).fitted, polynomial, atol=1e-10)
        assert_allclose(denoise(polynomial, 5.0, order, x).fitted, polynomial, atol=1e-12)
        assert_array_equal(denoise(y, 0, order).fitted, y)
    assert_allclose(denoise([1, np.nan, 3, 7], 0, order=2).fitted[[0, 2, 3]], [1, 3, 7])
    assert_allclose(denoise([1, np.nan, np.nan, 5], 0).fitted, [1, 1, 5, 5])
    assert_array_equal(denoise([2, np.nan, 2]).fitted, [2, 2, 2])
    assert_array_equal(denoise([4.0, 1.0], 3, order=2).fitted, [4, 1])


@pytest.mark.parametrize(("order", "lam"), [(1, 3.0), (2, 1e4), (3, 1e7), (4, 1e9)])
def test_the_gap_is_true_of_the_very_numbers_returned(order, lam):
    y, D = wavy(3000), operators.difference(3000, order)
    objectives, bounds = [], []
    for shift, scale in ((0, 1), (100, 1), (0, 1e-200), (0, 1e200)):
        data = (y + shift * np.linspace(0, 1, 3000) ** (order - 1)) * scale
        result = denoise(data, lam * scale, order)
        fitted = np.ldexp(result.fitted, -(exponent := np.frexp(scale)[1]))
        bends = np.abs(exact_product(D, fitted).astype(float)) / np.ldexp(scale, -exponent)
        objectives.append(np.sum(((result.fitted - data) / scale) ** 2) / 2 + lam * bends.sum())
        bounds.append(objectives[-1] * (1 - result.dual_gap))
        assert 0 < np.count_nonzero(bends > 1e-12) < 600
    assert max(bounds) <= min(objectives) * (1 + 1e-11)


def test_a_level_that_rounds_the_answer_warns():
    for y in (wavy(400), wavy(400).reshape(20, 20)):
        assert_allclose(denoise(y + 1e9, 0.5).fitted - 1e9, denoise(y, 0.5).fitted, atol=1e-6)
        with pytest.warns(oadm.ConvergenceWarning, match="last digit"):
            denoise(y + 3e13, 0.5)


def test_dates_count_in_days_however_they_are_given():
    days = np.cumsum(np.random.default_rng(0).integers(1, 5, 40))
    y, dates = wavy(40), np.datetime64("2024-01-01") + days
    stamps, expected = pd.DatetimeIndex(dates), denoise(y, 2.0, 2, days).fitted
    for x in (
        dates, stamps, stamps.tz_localize("UTC"), pd.Series(stamps), stamps.to_period("D"), dates.astype(str),
        dates.astype(datetime.date), stamps - stamps[0], days + 2**62,
    ):  # fmt: skip
        assert_allclose(denoise(y, 2.0, 2, x).fitted, expected, atol=1e-12)
    assert_allclose(denoise(y, 2e-9, 2, days * 1e-9).fitted, expected, atol=1e-9)
    assert_allclose(operators.difference(40, 3, dates).toarray(), divided_differences(days, 3))
    assert_allclose(operators.difference(40, 3, days[::-1]).toarray()[:, ::-1], divided_differences(days, 3))


def test_other_forms_of_y_and_its_input_is_left_alone():
    y = wavy(30)
    y[4] = np.nan
    kept, expected = y.copy(), denoise(y, 1.0, 2).fitted
    for given in (
        y.tolist(),
        pd.Series(y, dtype="Float64"),
        np.ma.masked_invalid(y),
        y[:, None],
        np.repeat(y, 2)[::2],
    ):
        assert_array_equal(denoise(given, 1.0, 2).fitted.ravel(), expected)
    assert_array_equal(y, kept)


@pytest.mark.parametrize(
    ("order", "shape"), [(1, (600,)), (2, (600,)), (4, (600,)), (2, (6000,)), (1, (30, 40))]
)
def test_cross_validation_is_near_the_best_lam_in_a_few_dozen_fits(order, shape, monkeypatch):
    t = np.linspace(0, 1, np.prod(shape)).reshape(shape)
    truth = np.floor(3 * t) if order == 1 else np.sin(9 * t) + np.abs(t - 0.4)
    y, calls, smooth = truth + 0.3 * np.random.default_rng(0).standard_normal(shape), [], direct.smooth
    monkeypatch.setattr(direct, "smooth", lambda *arguments: calls.append(1) or smooth(*arguments))
    result = denoise(y, order=order)
    assert len(calls) <= 72
    assert result.lam == result.lams[np.argmin(result.errors)]
    assert result.errors.min() == pytest.approx(0.09, rel=0.2)
    assert_array_equal(result.fitted, denoise(y, result.lam, order).fitted)
    risks = [np.mean((denoise(y, result.lam * 2.0**k, order).fitted - truth) ** 2) for k in range(-4, 5)]
    assert risks[4] <= 1.5 * min(risks)


def test_the_held_out_error_by_brute_force():
    rng = np.random.default_rng(0)
    y, weights = wavy(41), rng.uniform(0.5, 2, 41)
    result, errors = denoise(y, order=2, weights=weights), np.zeros(41)
    for fold in range(layouts.FOLDS):
        held = np.arange(1, 40)[fold :: layouts.FOLDS]
        training = np.where(np.isin(np.arange(41), held), np.nan, y)
        errors[held] = (denoise(training, result.lam, 2, weights=weights).fitted - y)[held]
    assert result.errors.min() == pytest.approx(
        np.average(errors[1:-1] ** 2, weights=weights[1:-1]), rel=1e-2
    )


@pytest.mark.parametrize(
    "D", [operators.difference(60), -2 * operators.difference(60, 3), operators.grid((6, 10))]
)
@pytest.mark.parametrize("X", [np.eye(60), sparse.eye_array(60)], ids=["dense", "sparse"])
def test_the_estimator_takes_the_same_route_for_an_identity(X, D, monkeypatch):
    monkeypatch.setattr("oadm.lasso._exact.interior.iterate", None)
    monkeypatch.setattr(oadm.ADM, "_iterate", None)
    y, weights = wavy(60), np.arange(60) % 7
    model = GeneralizedLasso(0.002, D).fit(X, y, weights)
    result = denoise(y, 0.002 * weights.sum(), D=D, weights=weights)
    assert_allclose(model.predict(X)[weights > 0], result.fitted[weights > 0], atol=1e-9)
    duals, slopes = model._fit.starts[0].duals, weights * (model.predict(X) - y) / weights.sum()
    assert_allclose(duals @ D, -slopes, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": []}, "at least one value"),
        ({"y": [1, np.inf, 2]}, r"y\[1\] is infinite"),
        ({"y": [np.nan] * 3}, "every value of y is missing"),
        ({"y": ["a", "b"]}, "real numbers"),
        ({"lam": -1}, "non-negative"),
        ({"lam": None, "order": 3}, "needs values at 5 or more points; give lam"),
        ({"order": 0}, "at least 1"),
        ({"order": 5}, "at most 4"),
        ({"y": [1, np.nan, np.nan], "order": 2}, "needs values at 2 positions"),
        ({"y": np.ones((2, 2)), "order": 2}, "order and x are for a series"),
        ({"x": [1, 2, 3, 4], "D": np.eye(4)}, "order and x are for a series"),
        ({"x": [1, 2]}, "4 positions"),
        ({"x": [1, 2, np.nan, 4]}, r"x\[2\] is NaN"),
        ({"x": ["2024-01-01", "2024-01-02", None, "2024-01-04"]}, r"x\[2\] is a missing date"),
        ({"x": list("abcd")}, "numbers, dates"),
        ({"weights": [1, 2]}, "shape"),
        ({"weights": [1, -1, 1, 1]}, "non-negative"),
        ({"D": np.eye(3)}, "3 columns"),
        ({"y": [1, 2, np.nan], "D": [[1, -1, 0]]}, "value 2 of y is missing, and D links it to none"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        denoise(**{"y": [1, 3, 2, 5], "lam": 1.0} | arguments)

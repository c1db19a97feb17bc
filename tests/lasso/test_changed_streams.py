"""Parameters that are changed in the middle of a stream."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from oadm import GeneralizedLasso, GeneralizedLassoClassifier, operators

RNG = np.random.default_rng(0)
X = RNG.normal(size=(20_000, 30))
TARGETS = X[:, :10] @ RNG.normal(size=10) + 0.3 * RNG.normal(size=20_000)
SIGNS = np.sign(TARGETS)
HALF = 10_000


def objective(model):
    w = np.ravel(model.coef_)
    penalty = model.alpha * np.abs(w if model.D is None else model.D @ w).sum()
    if isinstance(model, GeneralizedLasso):
        return np.mean((model.predict(X) - TARGETS) ** 2) / 2 + penalty
    margins = SIGNS * model.decision_function(X)
    losses = np.maximum(1 - margins, 0) if model.loss == "hinge" else np.logaddexp(0, -margins)
    return losses.mean() + penalty


def streamed(loss, first, then):
    if loss == "squared":
        model, y = GeneralizedLasso(solver="oadm"), TARGETS
    else:
        model, y = GeneralizedLassoClassifier(loss=loss), SIGNS
    model.set_params(**first).partial_fit(X[:HALF], y[:HALF])
    return model.set_params(**then).partial_fit(X[HALF:], y[HALF:])


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["squared", "logistic", "hinge"])
@pytest.mark.parametrize(
    ("first", "then"),
    [
        ({"alpha": 0.2}, {"alpha": 0.001}),
        ({"alpha": 0.001}, {"alpha": 0.05}),
        ({"alpha": 0.001}, {"alpha": 0.2}),
        ({"alpha": 0.01, "D": 20 * operators.difference(30)}, {"alpha": 0.01, "D": operators.difference(30)}),
    ],
)
def test_a_new_penalty_ends_close_to_a_fresh_stream(loss, first, then):
    assert objective(streamed(loss, first, then)) <= 1.05 * objective(streamed(loss, then, then))


def test_running_sums_serve_any_penalty():
    model = GeneralizedLasso(0.2).partial_fit(X[:HALF], TARGETS[:HALF])
    model.set_params(alpha=0.001).partial_fit(X[HALF:], TARGETS[HALF:])
    assert_allclose(model.coef_, GeneralizedLasso(0.001).fit(X, TARGETS).coef_, atol=1e-8)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"loss": "hinge"}, "loss"),
        ({"fit_intercept": False}, "fit_intercept"),
        ({"D": np.eye(2, 30)}, "of D"),
    ],
)
def test_what_cannot_be_followed_is_refused_by_name(change, name):
    with pytest.raises(ValueError, match=f"{name} changed mid-stream"):
        streamed("logistic", {}, change)

"""The options of `oadm fit`'s model, and what it reports, draws and writes."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics

import oadm
from oadm import GeneralizedLassoClassifier, GeneralizedLassoClassifierCV, GeneralizedLassoCV
from oadm.lasso._commands import plots
from oadm.lasso._estimators import methods
from tests.lasso.test_estimators import table
from tests.lasso.test_files import libsvm
from tests.lasso.test_streaming import learnt
from tests.lasso.test_tables import FIT, LOGISTIC, assert_fits, csv, encoded, lasso, people

X, y = table(400, 4)
WEIGHTS = np.arange(400) % 4 * np.where(y > 3, 3.0, 0.5)
FRAME = pd.DataFrame(X).add_prefix("x")


def reported(run, words):
    return float(re.search(rf"{words} ([-\d.e]+\d)", run.err)[1])


def test_weights_and_the_training_score(run):
    frame = people().assign(w=np.arange(90) % 3)
    found, rows = run("fit", csv(frame), *FIT, "--weights", "w"), encoded(frame)
    assert_fits(found, rows, frame["y"], sample_weight=frame["w"])
    predicted = lasso(rows, frame["y"], sample_weight=frame["w"]).predict(rows)
    assert reported(run, "training mean.*R²") == pytest.approx(
        metrics.r2_score(frame["y"], predicted, sample_weight=frame["w"]), abs=1e-4
    )
    assert f"nonzero coefficients: {np.count_nonzero(found['coefficient'][:-1])} of 7" in run.err
    assert "left out 30 of 90 rows, for a weight of zero" in run.err
    assert "line 2, column 'w': the weight is negative" in run(
        "fit", csv(frame.assign(w=-1)), *FIT, "--weights", "w"
    )


def test_the_rule_and_the_cross_validated_score(run):
    found = run("fit", csv(FRAME.assign(y=y)), "--target", "y", "--rule", "1se", "--standardize")
    search = GeneralizedLassoCV(rule="1se", standardize=True).partial_fit(X, y)
    assert_allclose(found["coefficient"], learnt(search), atol=1e-8)
    error = search.mse_path_[search.alphas_ == search.alpha_].mean()
    assert reported(run, "cross-validated mean squared error") == pytest.approx(error, rel=1e-3)
    assert reported(run, "R²") == pytest.approx(1 - error / y.var(), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("held", [2**21, 100], ids=["in memory", "by passes"])
@pytest.mark.parametrize(("asked", "meant"), [("balanced", "balanced"), ("10=3", {10: 3})])
def test_class_weights_and_row_weights(run, monkeypatch, held, asked, meant):
    monkeypatch.setattr(methods, "LARGEST_HELD_FILE", held)
    labels, is_used = np.where(y > 3, 10, 5), WEIGHTS > 0
    content, options = csv(FRAME.assign(y=labels, w=WEIGHTS)), ("--class-weight", asked, "--weights", "w")
    expected = GeneralizedLassoClassifier(0.05, class_weight=meant, standardize=True).fit(X, labels, WEIGHTS)
    found = run("fit", content, *LOGISTIC, *options, "--standardize", "--save", "model")
    assert_allclose(found["coefficient"], learnt(expected), atol=2e-3)
    assert reported(run, "training accuracy") == pytest.approx(
        100 * expected.score(X, labels, WEIGHTS), abs=0.01
    )
    assert_allclose(
        run("fit", content, *FIT[:2], "--resume", "model")["coefficient"], learnt(expected), atol=0.02
    )

    search = GeneralizedLassoClassifierCV(cv=2, class_weight=meant).fit(
        X[is_used], labels[is_used], WEIGHTS[is_used]
    )
    run("fit", content, *FIT[:2], *LOGISTIC[-2:], "--cv", "2", *options)
    assert reported(run, "cross-validated log loss") == pytest.approx(search._curve()[0].min(), rel=2e-3)


def test_balanced_classes_in_one_pass(run, monkeypatch):
    monkeypatch.setattr(methods, "LARGEST_HELD_FILE", 100)
    found = run("fit", csv(FRAME.assign(y=y > 5)), *FIT, "--loss", "hinge", "--class-weight", "balanced")
    expected = GeneralizedLassoClassifier(0.05, loss="hinge", class_weight="balanced").fit(X, y > 5)
    assert_allclose(found["coefficient"], learnt(expected), atol=0.02)


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("libsvm", "--target y"),
        ("libsvm", "--missing drop"),
        ("libsvm", "--no-header"),
        ("parquet", "--decimal ,"),
        ("csv", "--index-base 0"),
        ("csv", "--sheet one"),
        ("csv", "--rule 1se"),
        ("csv", "--class-weight balanced"),
        ("csv", "--edges-from 0"),
        ("csv", "--total-row drop"),
    ],
)
def test_an_option_that_does_not_apply_gets_a_warning(run, form, options):
    content = {"libsvm": libsvm(False), "csv": csv(people()), "parquet": people().to_parquet()}[form]
    assert len(run("fit", content, *FIT[2 * (form == "libsvm") :], *options.split())) in (5, 8)
    assert re.findall(r"warning: (\S+) does not apply", run.err) == options.split()[:1]


def test_the_output_file_holds_what_would_be_printed(run):
    printed = run("fit", libsvm(True), "--alpha", "0.5")
    assert list(printed["feature"]) == ["0", "1", "2", "3", "(intercept)"]
    assert run("fit", libsvm(True), "--alpha", "0.5", "--nonzeros", "--output", "out").empty
    assert not printed["coefficient"].all()
    assert pd.read_csv("out").values.tolist() == printed[printed["coefficient"] != 0].values.tolist()


@pytest.fixture
def drawn(monkeypatch):
    figures, save = [], plots.save
    monkeypatch.setattr(plots, "save", lambda figure, path: (figures.append(figure), save(figure, path)))
    return figures


def test_the_plot_has_the_spectrum_its_zeros_the_curve_and_the_path(run, drawn):
    rows, targets = table(80, 45)
    frame = pd.DataFrame(rows, columns=[f"NIR.{900 + 2 * place} nm" for place in range(45)])
    found = run("fit", csv(frame.assign(y=targets)), "--target", "y", "--plot", "fit.svg", "--save", "model")
    (spectrum, curve, path), search = drawn[0].axes, oadm.load("model")
    _, whole, _, zeros = spectrum.lines
    assert_allclose(whole.get_xydata(), np.column_stack([900 + 2 * np.arange(45), found["coefficient"][:-1]]))
    assert list(zeros.get_xdata()) == list(900 + 2 * np.flatnonzero(search.coef_ == 0)) != []
    assert_allclose(curve.lines[0].get_ydata().astype(float), search.mse_path_.mean(axis=1))
    ends = [line[-1, 1] for line in path.collections[0].get_segments()]
    assert_allclose(ends, search.coef_path_[-1, search.coef_path_.any(axis=0)])
    assert "mathdefault" not in Path("fit.svg").read_text(encoding="utf-8")


def test_a_grid_is_an_image_and_indicators_stand_beside_it(run, drawn):
    frame = FRAME.assign(kind=["a", "b"] * 200, y=y)
    found = run("fit", csv(frame), *FIT, "--shape", "2x2", "--plot", "fit.png")["coefficient"]
    assert_allclose(drawn[0].axes[0].images[0].get_array(), found[:4].to_numpy().reshape(2, 2))
    assert [label.get_text() for label in drawn[0].axes[-1].get_xticklabels()] == ["kind=a", "kind=b"]


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_saved_model_predicts_from_a_raw_frame(run, loss):
    frame = people()
    if loss == "logistic":
        frame["y"] = (frame["y"] > frame["y"].median()).astype(int)
    run("fit", csv(frame), *FIT, "--loss", loss, "--save", "model")
    model = oadm.load("model")
    score = model.predict if loss == "squared" else model.decision_function
    expected = np.asarray(encoded(frame), float) @ np.ravel(model.coef_) + model.intercept_
    assert_allclose(score(pd.read_csv("data", keep_default_na=False).iloc[:, ::-1]), expected)
    with pytest.raises(ValueError, match=frame.columns[0]):
        score(frame.iloc[:, 1:])


def test_log_probabilities_stay_finite():
    model = GeneralizedLassoClassifier(1e-3).fit(X, y > np.median(y))
    assert_allclose(model.predict_log_proba(X), np.log(model.predict_proba(X)), atol=1e-12)
    far = 1e6 * X
    assert_allclose(model.predict_log_proba(far).min(axis=1), -np.abs(model.decision_function(far)))

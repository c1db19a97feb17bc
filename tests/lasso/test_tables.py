"""Text columns, missing values, headers and totals, against pandas' encoding and scikit-learn's fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import Lasso

import oadm
from oadm import GeneralizedLasso, GeneralizedLassoClassifier, operators
from oadm.lasso._files import encoding, opening
from tests.lasso.test_streaming import learnt
from tests.stored import STORED

FIT = ("--target", "y", "--alpha", "0.05")
LOGISTIC = (*FIT, "--loss", "logistic")


def people(N=90, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.normal(size=N).round(3),
            "town": rng.choice(["Ayr", "Bath, east", "None", "Évry"], N),
            "smokes": rng.choice(["yes", "No"], N),
            "size": rng.integers(1, 9, N) * 1.0,
        }
    )
    y = frame["age"] + 2 * (frame["town"] == "Ayr") - (frame["smokes"] == "yes") + rng.normal(size=N) / 3
    return frame.assign(y=y.round(3))


def encoded(frame):
    towns = pd.get_dummies(frame["town"], prefix="town", prefix_sep="=", dtype=float).mask(
        frame["town"].isna()
    )
    smokes = frame["smokes"].map({"yes": 1.0, "No": 0.0})
    return pd.concat([frame["age"], towns, smokes, frame["size"]], axis=1)


def lasso(X, y, **options):
    return Lasso(0.05, tol=1e-13, max_iter=10**5).fit(X, y, **options)


def assert_fits(found, X, y, **options):
    """A category's indicators sum to the intercept's column, so predictions are what must agree."""
    assert list(found["feature"]) == [*X, "(intercept)"]
    *coef, intercept = found["coefficient"]
    assert_allclose(X @ coef + intercept, lasso(X, y, **options).predict(X), atol=1e-6)


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


FORMS = {
    "csv": csv,
    "German": lambda frame: csv(frame, sep=";", decimal=",", na_rep="NA"),
    "parquet": pd.DataFrame.to_parquet,
    "typed parquet": lambda frame: frame.assign(
        town=frame["town"].astype("category"), smokes=frame["smokes"].map({"yes": True, "No": False})
    ).to_parquet(),
}


@pytest.fixture(params=[2**20, 60], ids=["one block", "many"])
def blocks(request, monkeypatch):
    monkeypatch.setattr(opening, "_BLOCK", request.param)
    monkeypatch.setattr(opening, "_LEAST_LINES", 1)


@pytest.mark.slow
@pytest.mark.usefixtures("blocks")
@pytest.mark.parametrize("missing", [None, "drop", "mean"])
@pytest.mark.parametrize("form", FORMS)
def test_categories_and_missing_values(run, form, missing):
    frame = people()
    if missing:
        frame = frame.mask(np.random.default_rng(1).random(frame.shape) < 0.05)
        frame.loc[3, ["town", "y"]] = "Only in a row that is left out", np.nan
        assert run("fit", FORMS[form](frame), *FIT).endswith("--missing mean\n")
    found = run("fit", FORMS[form](frame), *FIT, *["--missing", missing] * bool(missing), "--save", "model")
    used = frame.dropna(subset="y" if missing == "mean" else None)
    X = encoded(used)
    assert_fits(found, X.fillna(X.mean()), used["y"])
    assert f"used {len(used)} rows" in run.err
    assert "became 4 indicators" in run.err
    assert "count as 1, and no and false as 0, in 'smokes'" in run.err
    assert (f"left out {90 - len(used)} of 90 rows" in run.err) == bool(missing)
    assert (f"filled in {used.isna().sum().sum()} missing" in run.err) == (missing == "mean")

    predicted = run("predict", csv(frame.iloc[::-1, ::-1]), "--model", "model")["prediction"][::-1]
    every = encoded(frame)[list(X)]
    expected = every.fillna(X.mean() if missing == "mean" else np.nan) @ found["coefficient"][:-1].to_numpy()
    assert_allclose(predicted, expected + found["coefficient"].iloc[-1], atol=1e-9)
    assert ("never saw 'town=Only in a row" in run.err) == bool(missing)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_any_table_that_pandas_writes_is_read_back(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(opening, "_BLOCK", rng.choice([30, 200, 2**20]))
    monkeypatch.setattr(opening, "_LEAST_LINES", 1)
    words = rng.choice(["a", "b c", 'd"', '"e"', "f,g", "h;i", "j|k", "l\nm", "#n", "ö"], 3, replace=False)
    columns = {"x": rng.normal(size=40), "n": rng.integers(-9, 9, 40), "y": rng.normal(size=40) * 1e-7}
    frame = pd.DataFrame(columns | {"w": rng.permutation(np.resize(words, 40))}).sample(
        frac=1, axis=1, random_state=seed
    )
    delimiter, decimal = [",.", ",,", ";,", ";.", "\t.", "\t,", "|.", " ."][seed % 8]
    options = {"quoting": seed // 8 % 2, "lineterminator": ["\n", "\r\n"][rng.integers(2)]}
    frame.to_csv(tmp_path / "data", sep=delimiter, decimal=decimal, index=seed % 3 == 0, **options)
    X, y, features, _ = oadm.lasso.read_table(tmp_path / "data", "y")
    expected = pd.get_dummies(frame.replace("l\nm", "l m"), prefix_sep="=", dtype=float)
    assert_array_equal(y, expected.pop("y"))
    assert sorted(features) == sorted(expected)
    assert_array_equal(X, expected[features])


def test_two_stray_quotes_do_not_swallow_rows(run):
    assert "line 3: a quote is opened" in run("fit", 'w,y\na,1\n"b,2\na,3\n"b,4\na,5\n', *FIT)


def test_many_numbers_stored_as_text_are_refused(run):
    frame = pd.DataFrame({"x": np.sin(np.arange(2000)), "y": [*map(str, range(1999)), None]})
    assert "stored as text" in run("fit", frame.to_parquet(), *FIT)


def test_sparse_indicators_equal_dense_ones(run, monkeypatch):
    content = csv(people().mask(np.random.default_rng(1).random((90, 5)) < 0.05))
    dense = run("fit", content, *FIT, "--missing", "mean", "--structure", "fused")
    monkeypatch.setattr(encoding.Encoding, "is_sparse", True)
    found = run("fit", content, *FIT, "--missing", "mean", "--structure", "fused")
    assert_allclose(found["coefficient"], dense["coefficient"], atol=1e-8)


def test_resuming_keeps_the_encoding_and_reports_a_new_level(run):
    frame = people().assign(id=[f"p{row}" for row in range(90)])
    frame.loc[60, "town"], frame.loc[70, "age"] = "Zug", np.nan
    run("fit", csv(frame[:50]), *FIT, "--drop", "id", "--missing", "drop", "--save", "model")
    found = run("fit", csv(frame[50:].iloc[:, ::-1]), "--target", "y", "--resume", "model")
    assert_fits(found, encoded(frame.dropna()).drop(columns="town=Zug"), frame.dropna()["y"])
    assert "never saw 'town=Zug', so 1 cell" in run.err
    assert "used 39 rows, 89 in all" in run.err
    run("fit", csv(frame), "--target", "y", "--resume", "model", "--drop", "age")
    assert "--drop does not apply to 'age'" in run.err
    assert not hasattr(oadm.load("model").fit(np.eye(3), np.arange(3)), "encoding_")


@pytest.mark.slow
@pytest.mark.usefixtures("blocks")
def test_one_message_names_every_trouble_and_its_advice_works(run):
    frame = people(250)
    extras = {
        "it's an id": [f"p{row}" for row in range(250)],
        "-day": pd.date_range("2024-01-01", periods=10).repeat(25),
        "price": [f"${row % 30}.50" for row in range(250)],
        "typo": [*range(249), "2S0"],
        "empty": np.nan,
        "shop": [f"s{row % 120}" for row in range(250)],
    }
    frame.loc[5, "age"], frame.loc[6, "size"] = np.nan, np.inf
    found = run.advised("fit", csv(frame.assign(**extras)) + ",,,,,,,,,,\n", *FIT)
    assert run.advice == (
        "--drop 'it'\"'\"'s an id' price typo empty --drop=-day "
        "--categorical shop --na-values inf --missing mean"
    )
    assert "line 251, column 'typo': '2S0' is not a finite number" in run.refusal
    assert len(found) == 7 + 120 + 1
    assert "skipped 1 row with no value" in run.err


@pytest.mark.usefixtures("blocks")
@pytest.mark.parametrize(
    ("cells", "features"),
    [
        (["T", "F"], ["c"]),
        (["F"], ["c=F"]),
        (["True", "false", "TRUE"], ["c"]),
        (["none", "some", "-"], ["c=-", "c=none", "c=some"]),
        (["10-19", "20-29"], ["c=10-19", "c=20-29"]),
        (["0", "low", "mid", "top"], ["c=0", "c=low", "c=mid", "c=top"]),
        (["a b", "a\u00a0b", "a\nb"], ["c=a b"]),
        (["Na", "K"], ["c=K", "c=Na"]),
    ],
)
def test_what_words_become(run, cells, features):
    frame = pd.DataFrame({"c": np.repeat(cells, 12)}).assign(y=lambda frame: np.sin(frame.index))
    assert list(run("fit", csv(frame), *FIT)["feature"][:-1]) == features


def test_codes_are_categories_only_on_request(run):
    frame = people()[["age", "y"]].assign(zip=["02139", "9", "10.0"] * 30)
    assert list(run("fit", csv(frame), *FIT)["feature"]) == ["age", "zip", "(intercept)"]
    found = run("fit", csv(frame), *FIT, "--categorical", "ZIP", "--columns", "zip", "age")
    assert list(found["feature"]) == ["zip=9", "zip=10", "zip=02139", "age", "(intercept)"]
    run.advised("fit", frame.to_parquet(), *FIT)
    assert run.advice == "--categorical zip"
    run.advised("fit", csv(frame.replace("9", "3+")), *FIT)
    assert run.advice == "--categorical zip"


def test_what_counts_as_missing_can_be_stated_and_is_stored(run):
    frame = people().replace({"town": {"Ayr": "NA"}, "size": {3.0: -999, 4.0: "n.d."}})
    options = "--not-missing", "NA", "--na-values", "-999", "n.d.", "--missing", "drop", "--save", "model"
    found, used = run("fit", csv(frame), *FIT, *options), frame[~frame["size"].isin([-999, "n.d."])]
    assert_fits(found, encoded(used).astype(float), used["y"])
    assert list(run("predict", csv(frame), "--model", "model")["prediction"].dropna().index) == list(
        used.index
    )


def test_indicators_stay_out_of_a_structure(run):
    X, frame = encoded(people()), people()
    D = sparse.vstack([operators.graph([(0, 5), (5, 6)], 7), operators.select([1, 2, 3, 4], 7)])
    found = run("fit", csv(frame), *FIT, "--structure", "fused")["coefficient"].to_numpy()
    assert_allclose(
        X @ found[:-1] + found[-1], GeneralizedLasso(0.05, D).fit(X, frame["y"]).predict(X), atol=1e-6
    )
    assert "indicators are outside the structure" in run.err
    table = oadm.lasso.read_table("data", "y")
    assert (oadm.lasso.structure("fused", table.features, indicators=table.indicators) != D).nnz == 0


@pytest.mark.parametrize("spelt", ["", "NA", "N/A", "nan", "NULL", "None", "?", "#N/A", "."])
def test_a_missing_label_is_no_class(run, spelt):
    content = f"x,y\n1,no\n2,no\n3,{spelt}\n4,yes\n5,{spelt}\n6,yes\n"
    found = run.advised("fit", content, *LOGISTIC)
    assert run.advice == "--missing drop"
    expected = GeneralizedLassoClassifier(0.05).fit([[1], [2], [4], [6]], [0, 0, 1, 1])
    assert_allclose(found["coefficient"], learnt(expected), atol=1e-6)


def test_odd_classes_are_pointed_out(run):
    frame = people().assign(y=["None", "Some", "Much"] * 29 + ["Some", "Much", "Mcuh"])
    run.advised("fit", csv(frame), "--target", "y", "--cv", "2")
    assert run.advice == "--loss logistic"
    assert "only one row of the class 'Mcuh'" in run.err
    assert "'None' is taken as a class" in run.err


@pytest.mark.parametrize(
    ("content", "advice"),
    [("x,y\n1,2\n2,5\n4,4\n", "--cv 3"), ("x,y\n1,a\n2,b\n4,c\n", "--loss logistic --alpha 0.01")],
)
def test_too_few_rows_for_the_folds(run, content, advice):
    run.advised("fit", content, "--target", "y")
    assert run.advice == advice


@pytest.mark.parametrize("labels", [("5", "10"), ("-2", "-1"), ("9.5", "10.5")])
def test_labels_sort_as_numbers(run, labels):
    x, codes = np.arange(1.0, 7), [0, 0, 1, 0, 1, 1]
    content = csv(pd.DataFrame({"x": x, "y": np.take(labels, codes)}))
    expected = GeneralizedLassoClassifier(0.05).fit(x[:, None], codes)
    assert_allclose(
        run("fit", content, *LOGISTIC, "--save", "model")["coefficient"], learnt(expected), atol=1e-6
    )
    assert f"the positive class is '{labels[1]}'" in run.err
    assert run("fit", content, *FIT[:2], "--resume", "model", "--save", "model")["coefficient"][0] > 0
    predicted = run("predict", content, "--model", "model", "--probabilities")
    assert list(predicted["prediction"].iloc[[0, -1]]) == list(map(float, labels))
    assert predicted[f"probability of {labels[1]}"].is_monotonic_increasing


def test_a_model_whose_labels_sort_as_text_predicts_and_goes_on_as_before(run):
    frame = pd.DataFrame({"x": np.arange(1.0, 7), "y": ["5", "5", "10", "5", "10", "10"]})
    oadm.save(model := GeneralizedLassoClassifier(0.05).fit(frame[["x"]], frame["y"].to_numpy(str)), "model")
    assert list(run("predict", csv(frame), "--model", "model")["prediction"].astype(str)) == list(
        model.predict(frame[["x"]])
    )
    found = run("fit", csv(frame), "--target", "y", "--resume", "model")["coefficient"]
    assert_allclose(found, learnt(model.partial_fit(frame[["x"]], frame["y"].to_numpy(str))), atol=1e-9)
    assert "the positive class is '5'" in run.err


@pytest.mark.parametrize(
    "content",
    [
        "6,148,1\n2,85,0\n8,183,1\n3,89,0\n",
        "1,2,3\n2,1,5\n4,4,4\n",
        "1,2,4\n3,4,5\n7,8,9\n",
        "10,20,30\n11,25,22\n13,21,37\n",
        " 0.5  18.0  2.3\n 1.25  0.0  7.1\n 2.5   3.0  1.0\n",
        "0,5 1,5 2\n1,5 0,5 3\n2,5 4,5 1\n",
        "5.1,a,3\n4.9,a,1\n4.7,b,2\n",
    ],
)
def test_a_first_row_of_data_is_not_taken_for_names(run, content):
    run.advised("fit", content, "--target", "3", "--alpha", "0.1", "--save", "model")
    rows = len(content.splitlines())
    assert run.advice == "--no-header"
    assert f"used {rows} rows" in run.err
    assert len(run("predict", content, "--model", "model")) == rows


@pytest.mark.parametrize(
    ("first", "target", "advice"),
    [("6,14.8,1", "14.8", "--no-header --target 2"), ("5,7,cat", "cat", "--no-header --target 3")],
)
def test_a_value_given_as_the_target_is_traced_to_its_column(run, first, target, advice):
    run.advised(
        "fit",
        f"{first}\n{first}\n{first.replace('cat', 'dog').replace('14.8', '3')}\n",
        "--target",
        target,
        *LOGISTIC[2:],
    )
    assert run.advice == advice


def test_a_column_number_that_is_too_high_is_not_advised_into_another_target(run):
    message = run("fit", "6,4,1\n2,85,0\n8,183,1\n", "--target", "4", "--no-header")
    assert "--target 2 names that column" in message
    assert "try adding" not in message


@pytest.mark.parametrize(
    "names",
    [range(3), range(1, 7), [900, 902, 904], [2019, 2020], np.geomspace(4000, 400, 12).round(1)],
    ids=str,
)
def test_numbers_that_plainly_are_names(run, names):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(9, len(names))), columns=names)
    found = run("fit", csv(frame), "--target", str(names[-1]), "--alpha", "0.1")
    assert list(found["feature"][:-1]) == list(map(str, names[:-1]))
    assert "are taken as names" in run.err


def test_a_level_given_as_the_target_does_not_make_its_row_the_header(run):
    assert "line 1: no column 'Ayr'" in run("fit", csv(people().sort_values("town")), "--target", "Ayr")


def test_a_hash_that_is_part_of_a_name_stays(run):
    for name in ("#", "# of rooms"):
        assert run("fit", f"{name},y\n1,2\n2,5\n", *FIT)["feature"][0] == name


def test_times_are_not_taken_for_libsvm(run):
    content = "Zeit;x;y\n01.02.2024 12:30;1,5;2,1\n01.02.2024 12:45;2,5;4,2\n01.02.2024 13:00;3,5;5,9\n"
    assert_fits(run.advised("fit", content, *FIT), pd.DataFrame({"x": [1.5, 2.5, 3.5]}), [2.1, 4.2, 5.9])


@pytest.mark.slow
@pytest.mark.usefixtures("blocks")
@pytest.mark.parametrize("label", ["Total", "", "4183"])
def test_a_row_of_totals(run, label):
    frame = people()[["age", "size", "y"]]
    totals = frame.sum().round(2).to_frame().T.assign(year=label)
    content = csv(pd.concat([frame.assign(year=np.arange(90) % 7), totals]))
    assert_fits(
        run.advised("fit", content, *FIT), frame[["age", "size"]].assign(year=np.arange(90) % 7), frame["y"]
    )
    assert run.advice == "--total-row drop"
    assert "line 92: the last row is the sum" in run.refusal
    run("fit", content, *FIT, "--total-row", "keep", "--drop", "year")
    assert "used 91 rows" in run.err


@pytest.mark.parametrize("seed", range(3))
def test_ordinary_rows_are_not_taken_for_totals(run, seed):
    rng = np.random.default_rng(seed)
    for values in (rng.normal(size=(8, 300)), rng.random((40, 300)) < 0.05, rng.poisson(2, (12, 4))):
        assert (
            len(run("fit", csv(pd.DataFrame(values * 1).add_prefix("x").rename(columns={"x0": "y"})), *FIT))
            == values.shape[1]
        )


def test_predictions_keep_their_rows(run):
    run("fit", "x,z,y\n1,5,1\n2,4,3\n3,7,4\n", *FIT, "--save", "model")
    found = run("predict", "id,x,z\n007,1,5\n,,\n\n=b,3,7\n", "--model", "model", "--keep", "ID", "x")
    assert list(found) == ["id", "x", "prediction"]
    assert list(found["id"].fillna("")) == ["007", "", "'=b"]
    assert list(found["prediction"].isna()) == [False, True, False]
    assert list(run.advised("predict", "x,z\n1,\n3,7\n", "--model", "model")["prediction"].isna()) == [
        True,
        False,
    ]
    assert "line 3, column 'z': '7x' is not" in run("predict", "x,z\n1,5\n3,7x\n", "--model", "model")


@pytest.mark.usefixtures("blocks")
def test_a_lone_columns_blank_lines_are_rows_too(run):
    run("fit", "x,y\n1,1\n2,3\n", *FIT, "--save", "model")
    found = run("predict", "x\n1\n" + "\n" * 70 + "2\n\n\n", "--model", "model")["prediction"]
    assert list(found.notna()) == [True, *[False] * 70, True]


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("table", "area,district,garden,floor\n100,centre,yes,\n", 407.13057),
        ("wide", "1 1:1 20000000:1\n", 0.98),
    ],
)
def test_stored_models_know_how_to_read_a_file(run, name, content, expected):
    found = run("predict", content, "--model", str(STORED / f"format-2-{name}.oadm"))
    assert found["prediction"].item() == pytest.approx(expected)

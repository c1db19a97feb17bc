"""`oadm fit` and `oadm predict`, on files as people save them."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import datasets
from sklearn.linear_model import Lasso

import oadm
from oadm import GeneralizedLasso, GeneralizedLassoClassifier, GeneralizedLassoCV, operators
from oadm.experiments import cli
from oadm.lasso._estimators import methods
from oadm.lasso._files import delimited, opening
from tests.lasso.test_estimators import table
from tests.lasso.test_streaming import learnt, objective

X, y = (part.round(4) for part in table(60, 4))
FRAME = pd.DataFrame(X, columns=["âge", "b", "c d", "e"]).assign(price=y)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)
FIT = ("--target", "price", "--alpha", "0.1")


def libsvm(zero_based):
    file = io.BytesIO()
    datasets.dump_svmlight_file(X, y, file, zero_based=zero_based)
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(**sheets):
    with pd.ExcelWriter(file := io.BytesIO()) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
    return file.getvalue()


def by_numpy(delimiter):
    names = delimiter.join(f'"{name}"' if delimiter in name else name for name in FRAME)
    np.savetxt(file := io.StringIO(), FRAME, delimiter=delimiter, header=f"Made by hand\n{names}")
    return file.getvalue()


SAVED_AS = {
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"__MACOSX/._rows.csv": "", "folder/rows.csv": CLEAN}),
    "xlsx": workbook(empty=pd.DataFrame(), rows=FRAME, other=FRAME[:5]),
    "aligned": FRAME.rename(columns={"c d": '"c d"'}).to_string(index=False),
    "pandas' index": FRAME.to_csv(),
    "R's row names": FRAME.rename(index="r{}".format).to_csv(index_label=False),
    "R's write.table": FRAME.rename(index=str).to_csv(sep=" ", index_label=False, quoting=2),
    "NumPy": by_numpy(","),
    "NumPy, with spaces": by_numpy(" "),
    "padded quotes": "\n".join('"' + line.replace(",", '", "') + '"' for line in CLEAN.splitlines()),
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "title": f"Prices, by age,,,\nprice\n\n{CLEAN}",
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n", 9),
    "spaces and case": HEADER.replace("price", "PRICE").replace(",", " , ") + "\n" + BODY.replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "typographic minus": CLEAN.replace("-", "−"),
    "gzip": gzip.compress(CLEAN.replace(",", "\t").encode()),
    "parquet": FRAME.set_index(FRAME.index[::-1].to_numpy()).to_parquet(),
}


@pytest.mark.slow
@pytest.mark.parametrize("block", [2**20, 200])
@pytest.mark.parametrize("form", SAVED_AS)
def test_every_form_gives_the_lasso(run, form, block, monkeypatch):
    monkeypatch.setattr(opening, "_BLOCK", block)
    found = run("fit", SAVED_AS[form], *FIT)
    assert list(found["feature"]) == ["âge", "b", "c d", "e", "(intercept)"]
    assert_allclose(found["coefficient"], learnt(Lasso(0.1, tol=1e-13).fit(X, y)), atol=1e-8)


@pytest.mark.parametrize("first", [0, 1])
def test_libsvm(run, first):
    found = run("fit", gzip.compress(libsvm(not first)), "--alpha", "0.1", "--save", "model")
    assert found["feature"][0] == str(first)
    assert_allclose(found["coefficient"], learnt(Lasso(0.1, tol=1e-13).fit(X, y)), atol=1e-8)
    predicted = run("predict", f"0 {first + 1}:2 99:5\n", "--model", "model")
    assert predicted["prediction"][0] == pytest.approx(2 * found["coefficient"][1] + found["coefficient"][4])


def spoilt(line, text):
    lines = CLEAN.splitlines()
    lines[line - 1] = text
    return "\n".join(lines)


@pytest.mark.slow
@pytest.mark.parametrize("block", [2**20, 200])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (spoilt(40, "1,,3,4,5"), "data, line 40, column 'b': the value is missing"),
        (spoilt(40, "\n\n1,2,3O,4,5"), "data, line 42, column 'c d': '3O' is not a finite number"),
        (spoilt(40, "1,2,3,4,inf"), "line 40, column 'price'"),
        (spoilt(40, "1,2,3,4"), "line 40: 4 fields, but the header has 5"),
        (spoilt(40, "1,2,3,4,5,6"), "line 40: 6 fields"),
        (spoilt(40, '1,2,3,4,"5'), "line 40: a quote is opened and never closed"),
        (spoilt(1, "a,a,c,d,price"), "more than one column is named 'a'"),
        (spoilt(1, "a,b,c,d,prize"), "no column 'price'; did you mean 'prize'?"),
        ("1,2,3,4,5\n" + CLEAN, "line 1: data above the header"),
        (CLEAN.replace("âge", ""), "column 'column 1': a value with no column name"),
        ("a;price\n1,234;2\n", "line 2, column 'a': '1,234' may be 1234 or 1.234; --decimal"),
        ("a,price\n" + "1,2\n" * 99 + '"1,234",2\n', "line 101, column 'a': '1,234' may be"),
        (spoilt(9, HEADER), "line 9: the header comes again"),
        (HEADER, "has no rows"),
        ("", "no line of column names"),
        (gzip.compress(CLEAN.encode())[:-30], "cut off"),
        (b"\x89PNG\0\0" + bytes(range(1, 99)), "not a text, parquet or xlsx file"),
        (FRAME.assign(b=FRAME["b"].mask(FRAME.index == 7)).to_parquet(), "row 8, column 'b'"),
        (FRAME.assign(b=pd.Timestamp(0)).to_parquet(), "column 'b': it holds"),
        ("1 1:2\n\n1 1:x\n", "data, line 3"),
        ("1 1:2\n1 2:nan\n", "line 2: feature 2 is not a finite number"),
        ("1 1:2\n1 200000000:1\n", "line 2: an index may be at most 134,217,728"),
        ("1 1:2\n1 99999999999:1\n", "line 2: an index may be at most"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "must hold one table, but holds 'a.csv', 'b.csv'"),
        (SAVED_AS["xz"][:-40], "cut off"),
        (SAVED_AS["bz2"][:-40], "cut off"),
        (SAVED_AS["xlsx"][:-40], "cut off"),
        (
            workbook(rows=FRAME.astype(object).mask(y[3] == FRAME, "x")),
            "line 7, column 'price': 'x' seems to stand for",
        ),
        (CLEAN + "1" * 5000, "line 62: a line may have at most 4,000 characters"),
        ("a," * 999 + "price", "more than 500 columns"),
    ],
    ids=range(30),
)
def test_faults_are_named(run, content, message, block, monkeypatch):
    monkeypatch.setattr(opening, "_BLOCK", block)
    monkeypatch.setattr(opening, "LONGEST_LINE", 4000)
    monkeypatch.setattr(delimited, "MOST_COLUMNS", 500)
    assert message in run("fit", content, *FIT)


@pytest.mark.parametrize(
    ("arguments", "model"),
    [
        (
            "--alpha 0.3 --structure fused --no-intercept",
            GeneralizedLasso(0.3, operators.difference(4), fit_intercept=False),
        ),
        ("--alpha 0.3 --structure trend", GeneralizedLasso(0.3, operators.difference(4, 2))),
        ("--alpha 0.3 --structure grid --shape 2x2", GeneralizedLasso(0.3, operators.grid((2, 2)))),
        ("--alpha 0.3 --edges edges", GeneralizedLasso(0.3, operators.graph([(0, 2), (1, 3)], 4))),
        ("--cv 3", GeneralizedLassoCV(cv=3)),
    ],
    ids=range(5),
)
def test_model_options(run, tmp_path, arguments, model):
    (tmp_path / "edges").write_text("Edges\nfrom;to\nÂGE; c d\n\n1 3\n", encoding="utf-16")
    content = FRAME.assign(note='a "b",\nc').to_csv(index=False)
    found = run("fit", content, "--target", "price", "--drop", "Note", *arguments.split())["coefficient"]
    assert_allclose(found, learnt(model.partial_fit(X, y))[: len(found)], atol=1e-9)


def test_save_resume_and_predict_match_columns_by_name(run, tmp_path):
    run("fit", FRAME[:25].to_csv(index=False), *FIT, "--save", "model")
    shuffled = FRAME.iloc[:, ::-1].rename(columns=str.upper)
    resumed = run(
        "fit", shuffled[25:].to_csv(index=False), "--target", "price", "--resume", "model", "--save", "model"
    )
    whole = GeneralizedLasso(0.1).fit(X, y)
    assert_allclose(resumed["coefficient"], learnt(whole), atol=1e-9)
    assert_allclose(run("predict", shuffled.to_csv(), "--model", "model")["prediction"], whole.predict(X))
    assert_allclose(oadm.load("model").predict(FRAME.drop(columns="price")), whole.predict(X))
    assert "no column 'b'" in run(
        "predict", FRAME.drop(columns="b").to_csv(), "--model", "model", "--output", "out"
    )
    assert not (tmp_path / "out").exists()
    assert "leave out --alpha" in run("fit", CLEAN, *FIT, "--resume", "model")
    assert "'new' is not in the model" in run(
        "fit", FRAME.assign(new=1).to_csv(index=False), *FIT[:2], "--resume", "model"
    )
    assert "cannot write to data" in run("fit", CLEAN, *FIT, "--save", "data")


def test_classes_exactly_and_as_a_stream(run, monkeypatch):
    X, y = table(6000, 4)
    content = pd.DataFrame(X).add_prefix("x").assign(kind=np.where(y > 3, "=yes", "no")).to_csv(index=False)
    signs, arguments = np.where(y > 3, -1, 1), ("--target", "kind", "--loss", "logistic")
    exact = GeneralizedLassoClassifier(0.01).fit(X, signs)
    assert_allclose(
        run("fit", content, *arguments, "--alpha", "0.01")["coefficient"], learnt(exact), atol=1e-6
    )
    assert abs(run("fit", content, *arguments, "--cv", "2")["coefficient"][1]) > abs(exact.coef_[0, 1])
    monkeypatch.setattr(methods, "LARGEST_HELD_FILE", 100)
    run("fit", content, *arguments[:-1], "hinge", "--alpha", "0.01", "--save", "model")
    assert "approximate" in run.err
    hinge = GeneralizedLassoClassifier(0.01, loss="hinge").fit(X, signs)
    assert objective(oadm.load("model"), X, signs) < 1.01 * objective(hinge, X, signs)
    assert "too large to cross-validate" in run("fit", content, *arguments[:-1], "hinge")
    run("fit", content, *arguments, "--alpha", "0.01", "--save", "model")
    predicted = run("predict", content, "--model", "model", "--probabilities")
    assert list(predicted["prediction"] == "'=yes") == list(predicted["probability of =yes"] > 0.5)
    assert "may be one class" in run("fit", content.replace(",no\n", ",No\n", 1), *arguments)


def test_names_stay_text(run, tmp_path):
    found = run("fit", CLEAN.replace("âge,b", r"=1+1,$\nosuch$"), *FIT, "--plot", "plot.png")
    assert list(found["feature"][:2]) == ["'=1+1", r"$\nosuch$"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_ten_times_as_long_takes_the_same_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "_BLOCK", 2**16)
    peaks = []
    for copies in (100, 100, 1000):
        (tmp_path / "data").write_text(f"{HEADER}\n{BODY * copies}", encoding="utf-8")
        tracemalloc.start()
        assert cli.main(["fit", str(tmp_path / "data"), *FIT]) == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]

"""Folders, globs, pipes, LIBSVM's indices and edge lists."""

import io
import os
import threading
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oadm
from oadm import GeneralizedLasso, operators
from oadm.experiments.bench import tables
from oadm.lasso._commands import fitting
from tests.lasso.test_files import FRAME, X, libsvm, workbook, y
from tests.lasso.test_long_files import libsvm as as_libsvm
from tests.lasso.test_streaming import learnt
from tests.lasso.test_tables import FIT, assert_fits, csv, encoded, people


@pytest.mark.slow
@pytest.mark.parametrize("name", ["parts", "parts/*/*/*.parquet", "parts/**/*.parquet"])
def test_partition_keys_are_columns_and_hidden_folders_are_skipped(run, name):
    frame = people()
    frame.astype({"size": int}).to_parquet("parts", partition_cols=["town", "size"])
    for hidden in ("_temporary/0", ".staging/0"):
        Path("parts", hidden).mkdir(parents=True)
        frame.to_parquet(f"parts/{hidden}/part.parquet")
    Path("parts/_SUCCESS").touch()
    found = run("fit", None, *FIT, "--columns", "age", "town", "smokes", "size", name=name)
    assert_fits(found, encoded(frame), frame["y"])
    assert ("left out, as hidden" in run.err) == ("*" in name)
    assert "size" in list(run("fit", None, *FIT, name=name)["feature"])


def test_a_null_key_is_missing(run):
    frame = people().assign(town=["Ayr", "Bath", None] * 30)
    frame.to_parquet("parts", partition_cols=["town"])
    assert "30 in 'town'" in run("fit", None, *FIT, name="parts")


@pytest.mark.parametrize("name", ["table", "table/data", "table/data/*.parquet"])
@pytest.mark.parametrize(
    ("log", "kind"), [("_delta_log/0.json", "Delta"), ("metadata/v1.metadata.json", "Iceberg")]
)
def test_a_versioned_table_is_refused_by_name(run, log, kind, name):
    for path in (Path("table", log), Path("table/data/0.parquet")):
        path.parent.mkdir(parents=True)
        people().to_parquet(path)
    assert f"is a table of {kind}" in run("fit", None, *FIT, name=name)


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_parts_keep_their_writers_order(run, suffix):
    frame = people(96).assign(id=np.arange(96))
    for number in range(12):
        getattr(frame[8 * number :][:8], f"to_{suffix}")(f"part.{number}.{suffix}", index=False)
    assert_fits(
        run("fit", None, *FIT, "--drop", "id", "--save", "model", name="part.*"), encoded(frame), frame["y"]
    )
    assert list(run("predict", None, "--model", "model", "--keep", "id", name="part.*")["id"]) == list(
        range(96)
    )


def test_no_file_or_column_of_a_folder_is_left_out_silently(run):
    Path("parts").mkdir()
    people().to_parquet("parts/000000_0")
    people().assign(new=1).to_parquet("parts/000001_0")
    Path("parts/more.csv").write_text("age\n")
    run.advised("fit", None, *FIT, name="parts")
    assert run.advice == "--drop new"
    assert "used 180 rows" in run.err
    assert "left out, as not parquet: 'more.csv'" in run.err


def test_standard_input_and_pipes(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(people().to_parquet())))
    assert_fits(run("fit", None, *FIT, name="-"), encoded(people()), people()["y"])
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_bytes, args=[csv(people()).encode()]).start()
    assert_fits(run("fit", None, *FIT, name="pipe"), encoded(people()), people()["y"])


def test_sheets(run):
    content = workbook(first=people(20), Second=people())
    assert_fits(run("fit", content, *FIT, "--sheet", "second"), encoded(people()), people()["y"])
    typed = workbook(rows=people().assign(age=people()["age"].astype(str).str.replace(".", ",")))
    assert_fits(run("fit", typed, *FIT, "--decimal", ","), encoded(people()), people()["y"])
    run("fit", content, *FIT)
    assert "the sheet 'first' is read, not 'Second'" in run.err
    assert "it has 'first', 'Second'" in run("fit", content, *FIT, "--sheet", "third")


@pytest.mark.parametrize("zero_based", [False, True])
def test_a_file_that_counts_from_elsewhere_is_refused(run, zero_based):
    run("fit", libsvm(zero_based), "--alpha", "0.1", "--save", "model")
    found = run.advised("predict", libsvm(not zero_based), "--model", "model")["prediction"]
    assert run.advice == f"--index-base {int(zero_based)}"
    assert_allclose(found, GeneralizedLasso(0.1).fit(X, y).predict(X), atol=1e-8)
    run.advised("fit", libsvm(not zero_based), "--resume", "model")


def test_a_stated_width_and_chosen_indices(run):
    content = "1 1:1 2:1\n2 2:1 3:1\n3 1:2 3:1\n"
    assert len(run.advised("fit", content, "--shape", "2x2", "--alpha", "0.1")) == 5
    assert "past the width 2" in run("fit", content, "--alpha", "0.1", "--width", "2")
    found = run("fit", libsvm(False), "--alpha", "0.1", "--columns", "4", "1", "2", "--drop", "1")
    assert list(found["feature"]) == ["4", "2", "(intercept)"]
    assert_allclose(found["coefficient"], learnt(GeneralizedLasso(0.1).fit(X[:, [3, 1]], y)), atol=1e-8)


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize(
    "options", ["--alpha 0.003", "--alpha 0.003 --loss logistic --standardize", "--cv 2"]
)
def test_leaving_out_empty_columns_changes_nothing(run, monkeypatch, options):
    rows, targets = tables.texts(600 if "alpha" in options else 40, 300)
    rows = rows @ operators.select(np.arange(300) * 50, 15_000)
    rows.indices, rows.indptr = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    content, models = as_libsvm(rows, targets), []
    for threshold in (np.inf, 0):
        monkeypatch.setattr(fitting, "_VERY_WIDE", threshold)
        found = run(
            "fit", content, *options.split(), "--index-base", "0", "--width", "15000", "--save", "model"
        )
        model = oadm.load("model")
        assert_allclose(found["coefficient"], learnt(model))
        labels = targets.astype(int).astype(str) if "logistic" in options else targets
        models.append(model.partial_fit(rows, labels) if "alpha" in options else model)
    assert getattr(models[0], "coef_path_", models[0].coef_).any()
    assert_allclose(learnt(models[1]), learnt(models[0]), atol=1e-3)
    assert_allclose(getattr(models[1], "coef_path_", 0), getattr(models[0], "coef_path_", 0), atol=1e-3)


@pytest.mark.slow
def test_a_huge_index_is_light(run):
    content = "1 1:1 20000000:1\n-1 2:1\n"
    found = run("fit", content, "--alpha", "0.01", "--nonzeros", "--save", "model")
    assert set(found["feature"]) <= {"1", "2", "20000000", "(intercept)"}
    assert Path("model").stat().st_size < 10**5
    assert_allclose(run("predict", content, "--model", "model")["prediction"], [0.98, -0.98])


@pytest.mark.parametrize(
    ("edges", "weights", "advice"),
    [
        ("from,to\n1,3\n3,1\n2,4\n4,2\n", None, "--edges-from 1"),
        ('âge "c d" 0.5\nb e 2\n', [0.5, 2], ""),
        ("0;2;0,5\n1;3;2\n", [0.5, 2], ""),
        ("0 2 {'weight': 0.5}\n1 3 {}\n", [0.5, 1], ""),
        ("0,2,{'kind': 'a, b', 'weight': np.float64(0.5)}\n1,3,{'weight': 2}\n", [0.5, 2], ""),
    ],
)
def test_edge_lists(run, edges, weights, advice):
    Path("edges").write_text(edges, encoding="utf-8")
    found = (run.advised if advice else run)(
        "fit", csv(FRAME), "--target", "price", "--alpha", "0.3", "--edges", "edges"
    )
    expected = GeneralizedLasso(0.3, operators.graph([(0, 2), (1, 3)], 4, weights)).fit(X, y)
    assert_allclose(found["coefficient"], learnt(expected), atol=1e-9)
    assert ("2 of its 4 edges repeat" in run.err) == bool(advice)


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ("0 1 2\n1 0 3\n", "line 2: the edge of 1 and 0 was listed before"),
        ("0,1,2\n1,2,\n", "line 2: this edge has no weight"),
        ("0 1 -2\n", "a weight is"),
        ("0 4\n", "0 to 3"),
    ],
)
def test_bad_edges(run, edges, message):
    Path("edges").write_text(edges)
    assert message in run("fit", csv(FRAME), "--target", "price", "--edges", "edges")

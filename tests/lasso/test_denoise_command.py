"""`oadm denoise`."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from oadm import denoise
from oadm.experiments import cli
from tests.reference import wavy

DATES = pd.bdate_range("2024-01-01", periods=30)
Y = np.where(np.arange(30) == 7, np.nan, wavy(30).round(3))
FRAME = pd.DataFrame({"day": DATES, "note": "a, b", "price": Y, "volume": np.arange(30) % 4})
TREND = ("--target", "price", "--x", "day", "--order", "2", "--lam", "0.5")


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Runs the command on a file of this content. Gives its table, or its message if it fails."""
    monkeypatch.chdir(tmp_path)

    def run(content, *arguments):
        Path("data").write_bytes(content.encode() if isinstance(content, str) else content)
        code = cli.main(["denoise", "data", *arguments])
        out, run.err = capsys.readouterr()
        return run.err if code else pd.read_csv(io.StringIO(out or "none"), skip_blank_lines=False)

    return run


@pytest.mark.parametrize(
    "content",
    [
        FRAME.to_csv(index=False),
        FRAME.to_csv(na_rep="NA"),
        FRAME.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y").encode("utf-16"),
        "Prices\n\n" + FRAME.to_csv(index=False, sep="\t", na_rep="#N/A", date_format="%m/%d/%Y %H:%M"),
        FRAME.to_csv(index=False, date_format="%d %b %Y"),
        FRAME.to_parquet(),
        FRAME.set_index("day").to_parquet(),
    ],
    ids=["plain", "R", "German", "titled", "month names", "parquet", "parquet index"],
)
def test_dates_and_a_missing_value_however_they_are_saved(run, content):
    table = run(content, *TREND)
    assert list(table) == ["day", "price", "fitted"]
    assert_allclose(table["price"], Y)
    assert_allclose(table["fitted"], denoise(Y, 0.5, 2, DATES).fitted, atol=1e-12)
    assert "1 of 30 values are missing" in run.err


def test_rows_keep_their_order_and_weights_count(run):
    frame = FRAME.sample(frac=1, random_state=0)
    table = run(frame.to_csv(index=False), *TREND, "--weights", "volume")
    assert table["day"].tolist() == frame["day"].astype(str).tolist()
    assert_allclose(table["fitted"], denoise(Y, 0.5, 2, DATES, weights=FRAME["volume"]).fitted[frame.index])


@pytest.mark.parametrize("missing", ["", '""', "nan"])
@pytest.mark.parametrize("header", ["", "level\n"])
def test_a_lone_column_needs_no_option_and_loses_no_row(run, header, missing):
    table = run(header + "".join(f"{missing if np.isnan(value) else value}\n" for value in Y) + "\n")
    assert_allclose(table.iloc[:, 0], Y)
    assert_allclose(table["fitted"], (result := denoise(Y)).fitted)
    assert f"chose lam = {result.lam:.6g}" in run.err
    assert ("starts with data" in run.err) == (not header)


def test_empty_rows_keep_their_place_unless_there_are_positions(run):
    assert run('a\n""\n1\n2\n""\n\n', "--lam", "0")["fitted"].round().tolist() == [1, 1, 2, 2]
    content = "a,b\n1,1\n,\n\n3,3\n,\n"
    assert run(content, "--target", "b", "--lam", "1")["fitted"].tolist() == [2, 2, 2]
    assert run(content, "--x", "a", "--lam", "1")["fitted"].tolist() == [2, 2]


def test_numbers_as_names_and_as_a_first_row(run):
    assert run("2019,2020\n1,5\n2,7\n", "--target", "2020", "--lam", "0")["fitted"].tolist() == [5, 7]
    assert run("2019,2020\n1,5\n", "--target", "2", "--lam", "0")["fitted"].tolist() == [2020, 5]
    assert run("a;1,5\nb;2,5\n", "--no-header", "--target", "2", "--lam", "0")["fitted"].tolist() == [
        1.5,
        2.5,
    ]


def test_a_series_that_predicts_itself_gets_a_note(run):
    noise = np.random.default_rng(0).standard_normal(300)
    for y, is_noted in ((noise.cumsum(), True), (noise, False)):
        run(pd.Series(y, name="y").to_csv(index=False), "--order", "2")
        assert ("little is smoothed" in run.err) == is_noted


def test_the_plot_and_the_output_file_keep_text_as_text(run):
    name = r"=$\nosuch$"
    frame = FRAME.rename(columns={"price": name})
    run(frame.to_csv(index=False), *TREND, "--target", name, "--plot", "fit.svg", "--output", "fit.csv")
    assert list(pd.read_csv("fit.csv")) == ["day", f"'{name}", "fitted"]
    assert all(words in Path("fit.svg").read_text(encoding="utf-8") for words in (name, "order 2, lam = 0.5"))


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("a,b\n1,2\n", "", "--target; it has 'a', 'b'"),
        ("a,b\n1,2\n", "--target c", "no column 'c'"),
        ("a,b\n1,2\n", "--target a --x A", "different columns"),
        ("a\n", "", "has no rows"),
        ("", "", "no line of column names"),
        ("a\n1\n2x\n", "", "line 3, column 'a': '2x' is not a finite number"),
        ("a,b\n1,2\n3\n", "--x a", "line 3: 1 fields"),
        ("a,b\n1,2\n,3\n", "--x a", "line 3, column 'a': the position is missing"),
        ("a,b\n2024-01-01,2\n2024-13-01,3\n", "--x a", "line 3, column 'a': '2024-13-01' is neither"),
        ("a,b\n01/02/2024,2\n02/02/2024,3\n", "--x a", "the day may be first or second"),
        ("a,b\n1,2\n-1,3\n", "--weights a", "line 3, column 'a': the weight is missing, negative"),
        ("a\n1\n2\n", "--order 5", "--order must be from 1 to 4"),
        ("a\n1\n2\n", "--plot fit.gif", "--plot must end in"),
        ("a\n1\n2\n", "--output data", "cannot write to data"),
        (pd.DataFrame({"a": [1, np.inf]}).to_parquet(), "", "row 2, column 'a': the value is infinite"),
        (pd.DataFrame({"a": ["x"]}).to_parquet(), "", "'x' is not a finite number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "parquet",
)
def test_faults_are_named(run, content, arguments, message):
    assert message in run(content, *arguments.split())

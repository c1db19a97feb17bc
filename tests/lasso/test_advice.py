"""Advice that keeps the user's data, and files that must not be misread in silence."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics

import oadm
from tests.lasso.test_reports import reported
from tests.lasso.test_tables import csv

EXACT = "--target", "y", "--alpha", "0"
AREAS = [1830, 2390, 1120, 3050, 1475]


def line_of(count=30):
    """y = 2a − b + 1."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(1, 900, (count, 2)) / 4, columns=["a", "b"])
    return frame.assign(y=2 * frame["a"] - frame["b"] + 1)


def assert_is_the_line(found):
    assert_allclose(found["coefficient"], [2, -1, 1], atol=1e-6)


def german(delimiter="\t"):
    rows = [f"{area / 1000:.3f}{delimiter}{2 * area},5" for area in AREAS]
    return "\n".join([f"area{delimiter}y", *rows, ""])


# How a model's file was spelt.


@pytest.mark.parametrize("delimiter", ["\t", ";", "|"])
@pytest.mark.parametrize(
    ("new", "areas"),
    [
        ("area\n1.250\n2.400\n", [1250, 2400]),
        ("id\tarea\n1\t1.250\n", [1250]),
        ("id;area\n1;1,250\n", [1.25]),
        ("id\tarea\n1\t1.25\n2\t1.250\n", [1.25, 1.25]),  # this file shows its own mark
        ("id,area\n1,1.250\n", [1.25]),  # and this one, by its delimiter
    ],
)
def test_a_model_reads_an_ambiguous_file_as_it_read_its_own(run, delimiter, new, areas):
    run("fit", german(delimiter), *EXACT, "--save", "model")
    assert_allclose(run("predict", new, "--model", "model")["prediction"], 2 * np.array(areas) + 0.5)


def test_resuming_reads_it_so_too(run):
    run("fit", german(), *EXACT, "--save", "model")
    found = run("fit", "area\ty\n1.250\t2.500\n", "--target", "y", "--resume", "model")
    assert found["coefficient"][0] == pytest.approx(2, abs=1e-3)


def test_a_model_of_decimal_points_reads_a_comma_as_thousands(run):
    run("fit", csv(line_of()), *EXACT, "--save", "model")
    assert_allclose(run("predict", "a\tb\n1,250\t1\n", "--model", "model")["prediction"], [2500])
    assert run("predict", "a;b\n1,250;1\n", "--model", "model").endswith("try adding: --decimal ,\n")


def test_a_workbook_says_nothing_of_how_text_is_spelt(run):
    line_of().to_excel("table.xlsx", index=False)
    run("fit", None, *EXACT, "--save", "model", name="table.xlsx")
    assert "'1,250' may be 1250 or 1.25" in run("predict", "a\tb\n1,250\t1\n", "--model", "model")


def test_the_parts_of_a_table_share_their_decimal_mark(run, tmp_path):
    (tmp_path / "part1.tsv").write_text(german())
    (tmp_path / "part2.tsv").write_text("area\ty\n1.250\t2.500\n")
    assert run("fit", None, *EXACT, name="part*.tsv")["coefficient"][0] == pytest.approx(2, abs=1e-3)


def test_a_column_that_is_not_read_still_casts_doubt_on_dots(run):
    found = run.advised("denoise", german(), "--target", "area", "--lam", "0")
    assert run.advice == "--decimal ,"
    assert found["fitted"].tolist() == AREAS


def test_a_model_remembers_its_encoding_and_delimiter(run):
    content = "town:y\nŁódź:1\nKraków:5\nŁódź:1\nKraków:5\n".encode("cp1250")
    run("fit", content, *EXACT, "--encoding", "cp1250", "--delimiter", ":", "--save", "model")
    for encoding in ("cp1250", "utf-8"):
        found = run("predict", "id:town\n1:Łódź\n".encode(encoding), "--model", "model")
        assert_allclose(found["prediction"], [1])


# Headers and footers.


def test_aligned_columns_with_one_tab_keep_their_numbers(run):
    rows = [f'{y:<8} {a:<8} {b:<3} 1\t"car no {i}"\n' for i, (a, b, y) in enumerate(line_of().to_numpy())]
    found = run.advised("fit", "".join(rows), "--target", "1", "--alpha", "0", "--drop", "4")
    assert run.advice == "--no-header --drop 5"
    assert_is_the_line(found)


@pytest.mark.parametrize(
    "comments", ["# Monthly mean level\n", "# A b c\n# Reuse, with credit\n", "%made by us\n"]
)
def test_a_comment_is_no_header(run, comments):
    content = comments + line_of().to_csv(sep=" ", header=False, index=False)
    assert_is_the_line(run("fit", content, "--target", "3", "--alpha", "0"))
    assert "used 30 rows" in run.err


def test_a_model_of_such_a_file_predicts_every_row(run):
    content = "# made by us\n# in 2024, twice\n6,148,1\n2,85,0\n8,183,1\n"
    run("fit", content, "--target", "3", "--alpha", "0", "--save", "model")
    assert_allclose(run("predict", content, "--model", "model")["prediction"], [1, 0, 1], atol=1e-6)


@pytest.mark.parametrize(
    ("footer", "count"),
    [
        ("__________\nSource: statistics office\n", "2 lines"),
        ("\nProvisional figures,,\n,,\n", "1 line"),
        ("Source: the office, the bank, and others\n1) Some are estimates", "2 lines"),
        ('"Note: 1, 2 and 3 were revised"\n', "1 line"),
        ("```\n", "1 line"),
        ("(30 rows)\n\n", "1 line"),
    ],
)
def test_notes_under_a_table_are_skipped_and_counted(run, footer, count):
    assert_is_the_line(run("fit", csv(line_of()) + footer, *EXACT))
    assert f"skipped {count} of notes" in run.err
    assert "used 30 rows" in run.err


@pytest.mark.parametrize("ending", ["17", "17,3", "-", "17,3\nSource: us\n", "Source: us\n1,2,1\n"])
def test_a_row_that_is_cut_off_is_no_note(run, ending):
    assert re.search(r"line 32: \d fields, but the header has 3", run("fit", csv(line_of()) + ending, *EXACT))


@pytest.mark.parametrize("ending", ["Berl", "New York", "New York,3"])
def test_nor_is_one_that_starts_with_a_name(run, ending):
    frame = line_of().assign(town="Ayr")[["town", "a", "b", "y"]]
    assert "line 32" in run("fit", csv(frame) + ending, *EXACT, "--drop", "town")


def test_a_note_at_the_end_of_a_block_waits_for_the_next(run, monkeypatch):
    monkeypatch.setattr("oadm.lasso._files.opening._BLOCK", 16)
    monkeypatch.setattr("oadm.lasso._files.opening._LEAST_LINES", 1)
    footer = "Source: the office of statistics\n" * 3
    assert_is_the_line(run("fit", csv(line_of()) + footer, *EXACT))
    assert "skipped 3 lines" in run.err
    assert "line 32" in run("fit", csv(line_of()) + footer + "1,2,1\n", *EXACT)


# Placeholders and missing values.


@pytest.mark.slow
@pytest.mark.parametrize("count", [30, 3000])
@pytest.mark.parametrize("word", ["***", "#DIV/0!", "---", "..", "n.d.", "missing"])
@pytest.mark.parametrize("column", ["a", "y"])
def test_a_placeholder_costs_no_column(run, word, column, count):
    frame = line_of(count).astype(object)
    frame.loc[count - 2, column] = word
    found = run.advised("fit", csv(frame), *EXACT)
    assert "--na-values" in run.advice
    assert found["feature"].tolist() == ["a", "b", "(intercept)"]
    assert f"used {count - (column == 'y'):,} rows" in run.err


@pytest.mark.parametrize("word", ["1O", "O", "12..5", "<0.5", "three"])
def test_a_likely_typo_is_never_made_missing(run, word):
    frame = line_of().astype(object)
    frame.loc[[3, 7], "a"] = "***", word
    message = run("fit", csv(frame), *EXACT)
    assert f"line 9, column 'a': {word!r} is not a finite number" in message
    assert word not in message.splitlines()[-1]


def test_a_placeholder_stays_a_level_elsewhere(run):
    frame = line_of().astype(object).assign(sex=["f", "m", "unknown"] * 10)
    frame.loc[3, "a"] = "unknown"
    assert "sex=unknown" in run.advised("fit", csv(frame), *EXACT)["feature"].tolist()


def test_denoise_and_predict_advise_a_placeholder_too(run):
    assert run.advised("denoise", "y\n1\n***\n1\n", "--lam", "0")["fitted"].tolist() == [1, 1, 1]
    run("fit", csv(line_of()), *EXACT, "--save", "model")
    assert run("predict", "a,b\n1,2\n***,2\n", "--model", "model").endswith("--na-values '***'\n")


@pytest.mark.parametrize("gap", ["a", "region"])
def test_the_region_na_is_kept_wherever_it_first_appears(run, gap):
    frame = line_of().astype(object).assign(region=["EMEA", "APAC", "NA"] * 10)
    frame.loc[0, gap] = ""
    assert "region=NA" in run.advised("fit", csv(frame), *EXACT)["feature"].tolist()
    run("fit", None, *EXACT, "--missing", "mean")
    assert "'NA' counts as missing in 'region'; --not-missing NA" in run.err


def test_missing_labels_are_not_advised_into_a_class(run):
    frame = line_of().assign(region=["EMEA", "NA"] * 15, y=["low", "high", "NA"] * 10)
    run.advised("fit", csv(frame), "--target", "y", "--loss", "logistic", "--alpha", "0.1")
    assert "--not-missing NA" in run.refusal
    assert run.advice == "--missing mean"


# Workbooks.


def workbook_with_formulas(path, stored):
    book = openpyxl.Workbook()
    book.active.append(["a", "b", "y"])
    for row, (a, b, _) in enumerate(line_of().to_numpy(), start=2):
        book.active.append([a, b, f"=2*A{row}-B{row}+1"])
    book.save("made.xlsx")
    values = iter(stored)
    with zipfile.ZipFile("made.xlsx") as made, zipfile.ZipFile(path, "w") as edited:
        for name in made.namelist():
            content = re.sub(
                r"</f><v ?/>|</f><v></v>", lambda _: f"</f><v>{next(values)}</v>", made.read(name).decode()
            )
            edited.writestr(name, content)


@pytest.mark.parametrize("stored", ["", 0])
def test_formulas_that_were_never_calculated_are_named(run, stored):
    workbook_with_formulas("data", [stored] * 30)
    message = run("fit", None, *EXACT)
    assert "line 2, column 'y': the formula has no stored value" in message
    assert "try adding" not in message
    assert len(run("fit", None, "--target", "a", "--drop", "y", "--alpha", "0")) == 2


def test_formulas_count_by_their_stored_values(run):
    workbook_with_formulas("data", line_of()["y"])
    assert_is_the_line(run("fit", None, *EXACT))


# Dates.


@pytest.mark.parametrize(
    "form",
    [
        *("%Y%m%d", "%Y%m%d%H%M", "%d%m%Y", "%d %B %Y", "%B %d, %Y", "%b. %d %Y", "%d-%b-%y", "%d%b%Y"),
        *("%a, %d %b %Y", "%Y-%b-%d", "%m/%d/%Y %I:%M %p", "%d.%m.%y"),
    ],
)
def test_days_in_the_usual_spellings(run, form):
    days = np.array([0, 1, 2, 3, 5, 40, 100, 400])
    dates = pd.Timestamp("2024-01-29") + pd.to_timedelta(days, "D")
    frame = pd.DataFrame({"date": dates.strftime(form), "y": days})
    found = run("denoise", csv(frame), "--x", "date", "--order", "2", "--lam", "1000")
    assert_allclose(found["fitted"], days, atol=1e-6)


@pytest.mark.parametrize("form", ["%Y%m", "%B %Y", "%b-%y", "%Y %b", "%m/%Y", "%YQ%q", "Q%q %Y"])
def test_months_and_quarters_across_the_seam_of_two_digit_years(run, form):
    quarters = pd.period_range("1965Q1", "1972Q4", freq="Q")
    dates = quarters.to_timestamp()
    days = (dates - dates[0]).days
    frame = pd.DataFrame({"date": (quarters if "%q" in form else dates).strftime(form), "y": days})
    found = run("denoise", csv(frame), "--x", "date", "--order", "2", "--lam", "1e6")
    assert_allclose(found["fitted"], days, atol=1e-4)


@pytest.mark.parametrize("form", ["%d/%m/%y", "%d%m%Y"])
def test_an_ambiguous_day_is_refused(run, form):
    frame = pd.DataFrame({"date": pd.date_range("2024-03-01", periods=9).strftime(form), "y": 1})
    assert "the day may be first or second" in run("denoise", csv(frame), "--x", "date")


def test_other_long_numbers_are_no_dates(run):
    x = 20240128 + np.arange(8)
    found = run(
        "denoise", csv(pd.DataFrame({"x": x, "y": x % 100})), "--x", "x", "--order", "2", "--lam", "9"
    )
    assert_allclose(found["fitted"], x % 100)
    assert "dates" not in run.err


# Hints and scores.


@pytest.mark.parametrize(
    ("values", "is_hinted"),
    [
        (["yes", "no"], True),
        ([0, 1], True),
        ([0, 1, 2], False),
        ([f"{degrees} °C" for degrees in range(10)], False),
        ([*range(29), "?0.2"], False),
    ],
)
def test_only_classes_get_the_hint_of_a_classifier(run, values, is_hinted):
    run("fit", csv(line_of().assign(y=values * (30 // len(values)))), *EXACT)
    assert ("--loss logistic" in run.err) == is_hinted


def test_a_classifiers_report_and_its_predictions_have_scores(run):
    frame = line_of(200)
    noise = 150 * np.random.default_rng(1).normal(size=200)
    frame["y"] = np.where(frame["y"] + noise > 110, "high", "low")
    run("fit", csv(frame[:100]), "--target", "y", "--loss", "logistic", "--save", "model")
    model = oadm.load("model")
    assert "cross-validated log loss" in run.err
    assert reported(run, "accuracy") == pytest.approx(100 * model.score(frame[:100], frame["y"][:100]))

    new = frame[100:]
    run("predict", csv(new) + "1,2,\n1,2,middle\n", "--model", "model")
    assert "on 100 rows" in run.err
    assert "leaves out 1 row of a class" in run.err
    assert reported(run, "accuracy") == pytest.approx(100 * model.score(new, new["y"]))
    assert reported(run, "log loss") == pytest.approx(
        metrics.log_loss(new["y"], model.predict_proba(new)), rel=1e-3
    )


def test_predict_scores_a_regression_only_where_the_target_is_known(run):
    run("fit", csv(line_of()), "--target", "y", "--alpha", "500", "--save", "model")
    new = line_of(50)
    found = run("predict", csv(new) + "1,2,to come\n", "--model", "model")["prediction"]
    assert len(found) == 51
    assert reported(run, "R²") == pytest.approx(metrics.r2_score(new["y"], found[:50]), abs=1e-4)
    run("predict", csv(new.drop(columns="y")), "--model", "model")
    assert not run.err

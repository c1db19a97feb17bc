"""Figures 1-3 state their settings, fit a page, and can be read in grey."""

import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

from oadm import scripts
from oadm.scripts.shared import captions
from oadm.scripts.shared.sweep import Sweep
from tests.direct import direct
from tests.sweeps import figures, lines

TINY = ["n=40", "data.N=10", "passes=3", "seeds=3"]
LASSO = [*TINY, "data.k=4"]


def by_round(table, values):
    return values.groupby(table["t"]).mean().to_numpy()


def test_figure_1_draws_means_and_the_objective_of_zero():
    table = direct("experiment=convergence", *LASSO)
    nonzeros, objective, primal, dual = figures(table)[""].axes
    ratio = table["objective"] / table["optimum"]
    drawn = {
        nonzeros: table["nnz"],
        objective: ratio,
        primal: table["primal_residual"],
        dual: table["dual_residual"],
    }
    for axes, values in drawn.items():
        assert_allclose(lines(axes)["OADM"].get_ydata(), by_round(table, values))
    assert_allclose(dual.lines[1].get_ydata(), by_round(table, table["dual_tolerance"]))

    (at_zero,) = [
        line for line in objective.lines[1:] if line.get_linestyle() == "-" and len(line.get_ydata())
    ]
    assert_allclose(at_zero.get_ydata(), (table["zero_objective"] / table["optimum"]).mean())
    assert "objective of $x = 0$" in lines(objective)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "titles"),
    [
        ("", ["ρ = 1, η = t"]),
        ("rho=0.5 rho_schedule=sqrt eta=20 eta_schedule=constant", ["ρ = 0.5√t, η = 20"]),
        ("algorithm.rho=7 algorithm.eta=3", ["ρ = 7, η = 3t"]),
        ("eta=2,3", ["η = 2, ρ = 1, ηₜ = ηt", "η = 3, ρ = 1, ηₜ = ηt"]),
        ("rho=null rho_grid=[1,2]", ["tuned ρ, η = t"]),
        ("algorithm=rda", [""]),
        ("algorithm=oadm,adm_10 rho=2", ["ρ = 2 (OADM), ρ = 1 (ADM, stopped early), η = t"]),
    ],
)
def test_figure_1_states_the_setting_that_ran(overrides, titles):
    figure = figures(direct("experiment=convergence", *LASSO, *overrides.split()))[""]
    stated = [axes.get_title().removesuffix("\n(b) objective") for axes in figure.axes[1::4]]
    assert stated == [f"n = 40, q = 0.5, {title}".removesuffix(", ") for title in titles]


def test_figure_2_marks_an_explosion_and_says_which_method_ignores_rho():
    table = direct("experiment=sparsity", "n=1000", "q=0.5", "rho=1,10", "algorithm=fobos,rda", "seeds=1")
    figure = figures(table)[""]
    calm, exploding = figure.axes
    rounds = table.query("objective > 1e12 * optimum")["t"]
    assert list(lines(exploding)["FOBOS explodes"].get_xdata()) == [rounds.min(), rounds.max()]
    assert "FOBOS explodes" not in lines(calm)
    assert "RDA does not use ρ." in figure.get_supxlabel()

    with_rho = direct("experiment=sparsity", *LASSO, "q=0.5", "rho=1", "algorithm=rda", "rda_uses_rho=true")
    assert figures(with_rho)[""].get_supxlabel() == "Mean and 10–90% of 3 seeds, ρ = 1."


@pytest.mark.slow
def test_figure_3_has_the_papers_four_algorithms_and_adms_variants_apart():
    table = direct("experiment=total_variation", *TINY, "rho=0.01")
    drawn = scripts.draw(table)
    columns = {
        "figure3": {"OADM": "oadm", "ADM": "adm", "FOBOS": "fobos", "RDA": "rda"},
        "figure3_adm": {"ADM": "adm", "ADM, stopped early": "adm_10", "ADM with λ/N": "adm_early"},
    }
    assert list(drawn) == list(columns)
    for name, algorithms in columns.items():
        assert not drawn[name].legends
        top_row = drawn[name].axes[: len(algorithms)]
        assert [axes.get_title().partition("\n")[0] for axes in top_row] == list(algorithms)
        for axes, algorithm in zip(top_row, algorithms.values(), strict=True):
            run = table[(table["algorithm"] == algorithm) & (table["seed"] == 0)]
            assert_allclose([line.get_ydata() for line in axes.lines], run[["x", "truth"]].T)

    assert list(figures(table[table["algorithm"].isin(["oadm", "adm_10"])])) == [""]


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        ["experiment=convergence", *LASSO],
        ["experiment=convergence", *LASSO, "algorithm=oadm,fobos"],
        ["experiment=sparsity", *LASSO, "q=0.5"],
        ["experiment=total_variation", *TINY, "rho=0.01", "algorithm=oadm,adm,fobos,rda"],
    ],
    ids=lambda overrides: overrides[0],
)
def test_a_figure_fits_the_page_and_its_curves_differ_without_colour(overrides):
    (figure,) = scripts.draw(direct(*overrides)).values()
    assert figure.get_figwidth() == pytest.approx(6.75)
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 7
    for axes in figure.axes:
        looks = [
            (line.get_marker(), line.get_linestyle(), line.get_linewidth()) for line in lines(axes).values()
        ]
        assert len(set(looks)) == len(looks)


def test_a_caption_names_the_method_that_was_tuned_to_an_end_even_if_no_curve_has_its_name():
    table = direct("experiment=total_variation", *TINY, "algorithm=rda", "rho_grid=[1,10]")
    sweep = Sweep.of(table.assign(config="{}"))
    assert list(captions.lines(sweep)) == [
        "Tuned to an end of its grid in some runs (see the column note): rda."
    ]

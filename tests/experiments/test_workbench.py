"""Anyone's method, loss and penalty get the same treatment as ours."""

import time
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes

import oadm
from oadm import losses, penalties, schedules
from oadm.experiments import cli, synthetic
from oadm.experiments._runner import composing
from oadm.successors import SVRGADM
from tests.sweeps import SERIAL, figures, legend, lines, plan, sweep, write

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("elsewhere", "configs")]

TINY = ["n=30", "data.N=20", "data.k=5", "q=0.5", "seeds=2", "passes=6", "rho=1"]
FIGURE_1 = ["experiment=convergence", *TINY]
DIABETES = ["experiment=real_data", "data=diabetes", "passes=2", "grid=[0.01,1,100]"]
CLOCK = [0.0]


class Clone(oadm.OnlineSolver):
    def __init__(self, problem, rho, eta, stretch=1.0, **options):
        super().__init__(problem, **options)
        self.rho, self.eta, self.stretch = schedules.as_function(rho), schedules.as_function(eta), stretch

    def round(self, f, x, z, y, t):
        x = self.argmin_x(f, z, y, self.rho(t), self.eta(t), near=x)
        z = self.argmin_z(x, y, self.rho(t))
        return x, z, y + self.stretch * self.rho(t) * self.violation(x, z)


class Bare:
    """The same with no base class, and no way to average."""

    def __init__(self, problem, rho, eta):
        self.inner = oadm.OADM(problem, rho, eta)

    def update(self, rows, targets):
        self.inner.update(rows, targets)
        self.x, self.z = self.inner.x, self.inner.z


class Lucky(oadm.OADM):
    """It diverges unless the seed is 0."""

    def __init__(self, problem, seed):
        super().__init__(problem)
        self.seed = seed

    def round(self, f, x, z, y, t):
        return super().round(f, x, z, y, t) if self.seed == 0 or t < 50 else (x + np.nan, z, y)


class SlowToStart(Clone):
    """Its first round in a process takes as long as a compilation."""

    is_warm = False

    def round(self, *arguments):
        CLOCK[0] += 1 if SlowToStart.is_warm else 10**6
        SlowToStart.is_warm = True
        return super().round(*arguments)


class Huber(losses.Loss):
    def __init__(self, delta):
        super().__init__()
        self.delta = delta

    def value(self, predictions, targets):
        size = np.abs(predictions - targets)
        return np.where(size <= self.delta, size**2 / 2, self.delta * (size - self.delta / 2))

    def derivative(self, predictions, targets):
        return np.clip(predictions - targets, -self.delta, self.delta)


class OwnL1(penalties.Penalty):
    def __init__(self, weight):
        self.inner = penalties.L1(weight)
        self.value, self.prox = self.inner.value, self.inner.prox


@pytest.fixture
def configs(elsewhere):
    as_oadm = "rho: ${rho}\neta: ${eta}\neta_schedule: ${eta_schedule}\n"
    scheduled = as_oadm + "rho_schedule: ${rho_schedule}\n"
    for path, target, keys in (
        ("algorithm/clone", "Clone", scheduled),
        ("algorithm/bare", "Bare", scheduled),
        ("algorithm/steady", "Clone", as_oadm),
        ("algorithm/stretched", "Clone", as_oadm + "stretch: 7\ntune: {stretch: [0.2, 1.0, 1.5]}"),
        ("algorithm/lucky", "Lucky", "seed: ${seed}"),
        ("algorithm/slow", "SlowToStart", as_oadm),
        ("loss/huber", "Huber", "delta: 0.3"),
        ("penalty/own", "OwnL1", ""),
    ):
        write(f"my/{path}.yaml", f"_target_: {__name__}.{target}\n{keys}")


def run(*arguments):
    return sweep("-cd", "my", *arguments, SERIAL)


def of(table, algorithm):
    return table[table["algorithm"] == algorithm]


def drawn(table):
    return next(iter(oadm.scripts.draw(table).values()))


def lasso_data():
    rows, targets, _ = synthetic.lasso(30, 0, 20, 5, 1e-3, divide_by_N=False)
    return rows, targets


@pytest.mark.parametrize(
    ("overrides", "columns"),
    [
        (["experiment=regret_curves", "--toy"], ["r1", "r2", "constraint"]),
        (["experiment=long_term", "--toy", "seeds=1"], ["regret", "violation"]),
    ],
)
def test_a_copy_of_oadm_has_its_regret(overrides, columns):
    table = run(*overrides, "algorithm=oadm,clone,bare")
    for name in ("clone", "bare"):
        assert_allclose(of(table, name)[columns], of(table, "oadm")[columns], atol=1e-8)


@pytest.mark.parametrize(
    ("overrides", "column"),
    [
        ([*FIGURE_1, "shuffle=true"], "primal_residual"),
        (["experiment=sparsity", *TINY, "rho=null", "algorithm.average=true"], "objective"),
        (["experiment=total_variation", "--toy", "seeds=1"], "x"),
        (DIABETES, "test_error"),
        (["experiment=successors", "--toy", "passes=2"], "violation"),
        (["experiment=successors", "--toy", "passes=2", "iterate=mean"], "violation"),
    ],
)
def test_a_copy_of_oadm_ties_with_it(overrides, column):
    table = run(*overrides, "algorithm=oadm,clone,bare")
    ours = of(table, "oadm")
    assert set(table["status"]) == {"ok"} and ours["compiled"].all()
    for name in ("clone", "bare"):
        theirs = of(table, name)
        assert_allclose(theirs[["gap", column]], ours[["gap", column]], rtol=1e-6, atol=1e-10)
        assert list(theirs["iterate"]) == list(ours["iterate"]) and not theirs["compiled"].any()
        assert [set(words.split()) for words in theirs["setting"]] == [
            set(w.split()) for w in ours["setting"]
        ]


def test_the_setting_shows_schedules_and_a_winner_at_an_end_is_noted(capsys):
    table = run(*DIABETES, "algorithm=oadm,steady")
    ours, theirs = (of(table, name).iloc[-1] for name in ("oadm", "steady"))
    assert ours["setting"] == "rho=0.01 rho_schedule=sqrt eta=100 eta_schedule=sqrt"
    assert "rho_schedule" not in theirs["setting"] and "eta_schedule=sqrt" in theirs["setting"]
    assert ours["note"] == "rho=0.01 is at the lower end of its grid; eta=100 is at the upper end of its grid"
    assert ours["note"] in capsys.readouterr().err and "end of its grid" in drawn(table).get_supxlabel()


def test_tune_keeps_the_lowest_final_objective_and_yields_to_an_override():
    one_seed = [*FIGURE_1, "seeds=1", "algorithm=stretched"]
    ends = run(*one_seed, "algorithm.stretch=0.2,1.0,1.5").groupby("algorithm.stretch")["gap"].last()
    tuned = run(*one_seed).iloc[-1]
    assert ends.nunique() == 3 and tuned["gap"] == ends.min()
    assert f"stretch={ends.idxmin():g}" in tuned["setting"].split()
    assert "stretch=7" not in run(*one_seed, "algorithm.tune.stretch=[0.5,0.6]")["setting"].iloc[0]
    ours = run(*FIGURE_1, "algorithm=oadm,rda", "algorithm.tune.x_update=[linearized,exact]")
    assert of(ours, "oadm")["setting"].str.contains("x_update=").all()


def test_a_null_rho_is_tuned_in_figure_2():
    arguments = ["experiment=sparsity", *TINY, "seeds=1", "algorithm=oadm,fobos,adm"]
    fixed = run(*arguments, "rho=0.1,1,10").groupby(["algorithm", "rho"])["gap"].last()
    tuned = run(*arguments, "rho=null", "rho_grid=[0.1,1,10]").groupby(["algorithm", "rho"])["gap"].last()
    assert list(tuned.index) == list(fixed.groupby("algorithm").idxmin())


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("algorithm.tune={bta:[1,2]}", "tunes 'bta', which is not one of its arguments"),
        ("algorithm.tune.gamma=3", "must be a list of values"),
        ("algorithm.tune.gamma=[1,-1]", "algorithm.gamma must be"),
        ("algorithm.tune.rho=[1,2]", "leave that unused"),
        ("plot.x=nnz", "takes plot.x=seconds or t"),
        ("loss.ridge=1", "no key 'loss.ridge'"),
        ("loss=hubr", "there is no loss 'hubr'"),
    ],
)
def test_a_mistake_is_refused_before_any_job(override, message):
    with pytest.raises(ValueError, match=message):
        plan(*FIGURE_1, "algorithm=rda", override)


def test_a_failed_seed_never_improves_a_curve():
    figure = drawn(run(*DIABETES, "algorithm=oadm,lucky", "seeds=4"))
    assert "lucky" not in legend(figure) and figure.axes[1].get_title() == "lucky: diverged in 3 of 4"
    assert len(figure.axes[0].collections) == 1  # OADM's band
    for script in ("figure1", "figure2", "lines"):
        more = ["plot.x=t", "plot.y=[nnz]"] if script == "lines" else []
        table = run(*FIGURE_1, "algorithm=lucky", f"plot.script={script}", *more)
        t, nnz = lines(drawn(table).axes[0])["lucky"].get_data()
        assert np.asarray(t)[np.isfinite(nnz)].max() == 49


def test_every_algorithm_runs_in_figure_1_and_svrg_pays_for_its_gradients():
    table = run(*FIGURE_1, "algorithm=glob(*,exclude=[lucky,slow])")
    statuses = table.groupby("algorithm")["status"].first()
    assert list(statuses[statuses == "unsupported"].index) == [
        "drift_plus_penalty",
        "estimator",
        "primal_dual",
        "virtual_queue",
    ]
    figure = drawn(table)
    assert "SVRG-ADM" in legend(figure) and "is unsupported" in figure.get_supxlabel()

    end = of(table, "svrg_adm").query("seed == 0").iloc[-1]
    problem = oadm.Problem(losses.Squared(), penalties.L1(end["weight"]))
    rows, targets = lasso_data()
    solver = SVRGADM(problem, 1.0).update(rows, targets, passes=4)  # and two snapshots
    assert end["t"] == 6 * 20
    assert end["primal_residual"] == pytest.approx(np.linalg.norm(solver.x - solver.z))


def test_seconds_leave_out_the_first_call_and_can_be_the_axis(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(time, "perf_counter", lambda: CLOCK[0])
        table = run(*FIGURE_1, "algorithm=slow")
    assert list(table["seconds"]) == list(table["t"])

    for overrides in (FIGURE_1, ["experiment=sparsity", *TINY], [*DIABETES, "seeds=2"]):
        table = run(*overrides, "algorithm=oadm,clone,adm", "plot.x=seconds", "name=timed")
        assert (table.groupby(["algorithm", "seed"])["seconds"].diff().dropna() >= 0).all()
        figure = drawn(table)
        step = "t" if "t" in table else "pass"
        assert_allclose(
            lines(figure.axes[0])["clone"].get_xdata(), of(table, "clone").groupby(step)["seconds"].mean()
        )
        compiled, _, written = figure.get_supxlabel().partition("Compiled:")[2].partition("Not compiled:")
        assert "OADM" in compiled and "clone" in written and "clone" not in compiled
    assert cli.main(["plot", "--x", "seconds"]) == 0 and Path("figures/custom/timed.png").exists()


@pytest.mark.parametrize(
    ("overrides", "loss", "penalty"),
    [
        (["data.loss=logistic"], lambda p, b: cp.logistic(-cp.multiply(np.sign(b), p)), cp.norm1),
        (["loss=hinge"], lambda p, b: cp.pos(1 - cp.multiply(np.sign(b), p)), cp.norm1),
        (["loss=absolute"], lambda p, b: cp.abs(p - b), cp.norm1),
        (["data.structure=fused"], lambda p, b: (p - b) ** 2 / 2, cp.tv),
        (["loss=huber", "penalty=own"], lambda p, b: cp.huber(p - b, 0.3) / 2, cp.norm1),
        (
            ["penalty=elastic_net"],
            lambda p, b: (p - b) ** 2 / 2,
            lambda x: cp.norm1(x) / 2 + cp.sum_squares(x) / 4,
        ),
    ],
)
def test_the_model_that_is_asked_for_is_the_one_solved(overrides, loss, penalty):
    tight = ["abs_tol=1e-7", "rel_tol=1e-5"]
    table = run(*FIGURE_1, "seeds=1", "algorithm=oadm,adm", *tight, *overrides)
    rows, targets = lasso_data()
    x = cp.Variable(30)
    optimum = cp.Problem(
        cp.Minimize(cp.mean(loss(rows @ x, targets)) + table["weight"][0] * penalty(x))
    ).solve(cp.CLARABEL)
    assert table["optimum"][0] == pytest.approx(optimum, rel=1e-6) and optimum < table["zero_objective"][0]
    assert of(table, "adm")["objective"].iloc[-1] == pytest.approx(optimum, rel=1e-3)
    assert of(table, "oadm")["gap"].iloc[-1] > 0


def test_own_parts_that_equal_built_in_ones_give_the_same_numbers_on_real_data():
    ours = run(*DIABETES, "algorithm=oadm,fobos,adm")
    theirs = run(
        *DIABETES, "algorithm=oadm,fobos,adm,estimator", "loss=huber", "loss.delta=1e9", "penalty=own"
    )
    measures = ["gap", "test_error", "nnz", "alpha", "optimum_nnz"]
    assert_allclose(theirs[measures][: len(ours)], ours[measures], rtol=1e-5)
    assert set(theirs["loss"]) == {"huber"} and list(of(theirs, "estimator")["status"]) == ["unsupported"]


def test_hubers_optimum_on_real_data_has_a_free_intercept():
    row = run(*DIABETES, "algorithm=adm", "loss=huber", "loss.delta=20").iloc[-1]
    X, y = load_diabetes(return_X_y=True, scaled=False)
    train = np.random.default_rng(0).permutation(442)[110:]
    X = (X[train] - X[train].mean(axis=0)) / X[train].std(axis=0)
    w, intercept = cp.Variable(10), cp.Variable()
    objective = cp.mean(cp.huber(X @ w + intercept - y[train], 20)) / 2 + row["alpha"] * cp.norm1(w)
    assert row["optimum"] == pytest.approx(cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL), rel=1e-6)


@pytest.mark.parametrize("group", ["loss", "penalty"])
def test_each_built_in_part_has_a_file_that_runs(group):
    module = {"loss": losses, "penalty": penalties}[group]
    files = {path.stem.replace("_", "") for path in composing.FOLDER.glob(f"{group}/*.yaml")}
    assert files == {name.lower() for name in module.__all__} - {group}
    bounded = ["penalty=elastic_net"] if group == "loss" else []  # the linear loss needs that
    table = run(*FIGURE_1, "seeds=1", "n=10", "passes=2", f"{group}=glob(*)", *bounded)
    ends = table.groupby(group).last()
    assert (ends["status"] == "ok").all() and (ends["gap"] >= -1e-9).all() and (ends["message"] == "").all()
    assert len(figures(table)[""].axes) == 4 * len(ends)


def test_an_unbounded_problem_has_no_gap_and_says_so():
    row = run(*FIGURE_1, "seeds=1", "loss=linear").iloc[-1]
    assert np.isnan(row["gap"]) and "no minimum" in row["message"]


def test_a_loss_replaces_the_experiments_own_sweep_of_data_loss():
    jobs = plan("experiment=successors", "loss=logistic", "algorithm=oadm").jobs
    assert [job.swept for job in jobs] == [
        {"data": data, "algorithm": "oadm", "loss": "logistic"} for data in ("digits", "breast_cancer")
    ]
    with pytest.raises(ValueError, match="loss= takes its place"):
        plan("experiment=successors", "loss=logistic", "data.loss=hinge,logistic")
    with pytest.raises(ValueError, match=r"cannot take data\.loss=hinge"):
        plan("experiment=total_variation", "data.loss=hinge")


def test_a_users_experiment_may_have_plain_keys_named_loss_and_penalty(study):
    Path("my/loss/huber.yaml").unlink()
    Path("my/loss").rmdir()
    arguments = study("value = config.loss")
    with Path("my/experiment/study.yaml").open("a") as file:
        file.write("\nloss: 1")
    assert list(sweep(*arguments, "loss=2,3")["value"]) == [2, 3]

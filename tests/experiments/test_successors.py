"""The comparison with the successors is fair, and its numbers are true."""

import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file

from oadm import hindsight, successors
from oadm.experiments.successors import _classification
from tests.direct import direct
from tests.sweeps import SERIAL, figures, keys_of, legend

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("elsewhere")]
TOY = ["experiment=successors", "--toy", SERIAL]


def composed(*overrides):
    return keys_of("experiment=successors", "data=breast_cancer", "algorithm=oadm", *overrides)


def test_every_online_method_tries_the_same_grid():
    for name in (
        "oadm",
        "oadm_linearized",
        "stochastic_adm",
        "dual_averaging_adm",
        "adaptive_adm",
        "svrg_adm",
    ):
        keys = composed(f"algorithm={name}")
        assert list(keys.grids().values()) == [keys.rho_grid, keys.grid]
    assert composed("algorithm=adm").grids() == {"rho": sorted({*keys.grid, *keys.rho_grid})}


def test_the_best_setting_and_iterate_are_kept_and_svrg_pays_for_its_snapshots():
    table, task = direct(*TOY, "passes=5", "shuffle=false"), _classification(composed("data.loss=logistic"))
    passes = table.groupby("algorithm")["pass"].agg(list)
    assert passes["svrg_adm"] == [3, 5] and passes["oadm"] == passes["adm"] == [1, 2, 3, 4, 5]
    ends = table.groupby("algorithm")["objective"].last()
    solvers = [
        successors.AdaptiveADM(task.objective.problem, 0.1, step).update(
            task.objective.rows, task.objective.targets, passes=5
        )
        for step in (0.1, 10)
    ]
    assert ends["adaptive_adm"] == pytest.approx(
        min(task.objective(x) for s in solvers for x in (s.x, s.x_mean))
    )
    assert len(legend(figures(table)[""])) == 8
    last, mean = (direct(*TOY, "passes=5", "shuffle=false", f"iterate={kind}") for kind in ("last", "mean"))
    assert list(ends) == list(np.minimum(*(t.groupby("algorithm")["objective"].last() for t in (last, mean))))


def test_cvxpy_and_adm_agree_on_the_optimum():
    task = _classification(composed("data.loss=hinge"))
    objective = task.objective
    x, _ = hindsight(objective.problem, objective.rows, objective.targets)
    assert objective(task.by_cvxpy()) == pytest.approx(objective(x), rel=1e-7)


def test_a_libsvm_file_of_several_classes():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 4)) + rng.standard_normal((200, 1))
    dump_svmlight_file(X, np.digitize(X[:, 0], [-1, 0, 1]) + 1, "rows.svm")
    mine = [*TOY, "data=file", "data.path=rows.svm", "algorithm=oadm"]
    assert direct(*mine, "data.positive=[1,2]")["optimum_test_error"].max() < 0.1
    for more, message in (([], "needs two classes"), (["data.positive=[7]"], "the classes are 1, 2, 3, 4")):
        with pytest.raises(ValueError, match=message):
            direct(*mine, *more)

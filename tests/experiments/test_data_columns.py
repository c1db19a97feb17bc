"""Each column of the experiments on tables, and of the examples, against an independent value."""

import itertools
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import datasets
from sklearn.covariance import graphical_lasso
from sklearn.linear_model import Lasso
from sklearn.preprocessing import StandardScaler

import oadm
from oadm import OADM, Problem, losses, penalties
from oadm.experiments import linear_programs, synthetic
from tests import reference
from tests.direct import direct
from tests.experiments.test_theory_columns import OF_AN_ALGORITHM, SEED, as_columns, assert_table

pytestmark = pytest.mark.usefixtures("elsewhere")

TEST_SHARE = 0.85  # few training rows keep the runs short
TWO_PASSES = [
    "algorithm=oadm",
    "passes=2",
    "shuffle=false",
    "rho_schedule=constant",
    "eta_schedule=constant",
    f"test_share={TEST_SHARE}",
    f"seed={SEED}",
    "seeds=1",
]


def split(X, y):
    """The training rows and targets, and the test ones. Both are standardised by the training rows."""
    order = np.random.default_rng(SEED).permutation(len(y))
    test, train = np.split(order, [round(TEST_SHARE * len(y))])
    X = StandardScaler().fit(X[train]).transform(X)
    return X[train], y[train], X[test], y[test]


def breast_cancer():
    X, y = datasets.load_breast_cancer(return_X_y=True)
    return split(X, 2.0 * y - 1)


def with_ones(X):
    return np.column_stack([X, np.ones(len(X))])


def mean_logistic(scores, labels):
    return np.mean(np.logaddexp(0, -labels * scores))


def mean_hinge(scores, labels):
    return np.mean(np.maximum(1 - labels * scores, 0))


def test_real_data_has_the_numbers_of_a_lasso_with_an_intercept():
    table = direct("experiment=real_data", "data=diabetes", "q=0.2", "rho=3", "eta=40", *TWO_PASSES)
    X, y, test_X, test_y = split(*datasets.load_diabetes(return_X_y=True, scaled=False))
    test_y = test_y - y.mean()
    y = y - y.mean()
    N, n = X.shape
    alpha = 0.2 * np.abs(X.T @ y).max() / N
    weights = np.append(np.full(n, alpha), 0)

    def objective(x):
        return np.mean((with_ones(X) @ x - y) ** 2) / 2 + weights @ np.abs(x)

    exact = Lasso(alpha, tol=1e-12).fit(X, y)
    optimum = objective(np.append(exact.coef_, exact.intercept_))
    rows = np.tile(with_ones(X), (2, 1))
    iterates = list(reference.oadm_iterates(rows, np.tile(y, 2), np.eye(n + 1), weights, 3, 40))
    by_pass = [
        {
            "objective": objective(x),
            "gap": objective(x) / optimum - 1,
            "test_error": np.mean((with_ones(test_X) @ x - test_y) ** 2),
            "nnz": np.count_nonzero(z[:n]),
        }
        for x, z, _ in iterates[N - 1 :: N]
    ]
    expected = as_columns(by_pass) | {
        "pass": [1, 2],
        "data": "diabetes",
        "loss": "squared",
        "alpha": alpha,
        "test_measure": "MSE",
        "optimum": optimum,
        "optimum_test_error": np.mean((exact.predict(test_X) - test_y) ** 2),
        "optimum_nnz": np.count_nonzero(exact.coef_),
    }
    assert 0 < expected["optimum_nnz"] < n
    assert 0 < min(expected["nnz"]) < n
    assert_table(table, expected, OF_AN_ALGORITHM)


def test_real_data_has_the_numbers_of_a_classifier():
    table = direct("experiment=real_data", "data=breast_cancer", "q=0.05", "rho=0.7", "eta=4", *TWO_PASSES)
    X, y, test_X, test_y = breast_cancer()
    N, n = X.shape
    alpha = 0.05 * np.abs(X.T @ y).max() / N
    weights = np.append(np.full(n, alpha), 0)
    problem = Problem(losses.Logistic(), penalties.L1(weights))
    optimum, x_best, _ = reference.optimum(problem, with_ones(X), y)

    def error_rate(x):
        return np.mean(test_y * (with_ones(test_X) @ x) < 0)

    solver = OADM(problem, 0.7, 4)
    by_pass = []
    for _ in range(2):
        solver.update(with_ones(X), y)
        objective = mean_logistic(with_ones(X) @ solver.x, y) + weights @ np.abs(solver.x)
        by_pass.append(
            {
                "objective": objective,
                "gap": objective / optimum - 1,
                "test_error": error_rate(solver.x),
                "nnz": np.count_nonzero(solver.z[:n]),
            }
        )
    expected = as_columns(by_pass) | {
        "pass": [1, 2],
        "data": "breast_cancer",
        "loss": "logistic",
        "alpha": alpha,
        "test_measure": "error rate",
        "optimum": optimum,
        "optimum_test_error": error_rate(x_best),
        "optimum_nnz": np.sum(np.abs(x_best[:n]) > 1e-6),
    }
    assert expected["optimum_test_error"] > 0
    assert 0 < expected["optimum_nnz"] < n
    assert_table(table, expected, OF_AN_ALGORITHM)


@pytest.mark.parametrize(
    ("loss", "iterate", "ridge", "weight"), [("hinge", "last", 0.3, 0.02), ("logistic", "mean", None, None)]
)
def test_successors_has_the_numbers_of_a_graph_guided_classifier(loss, iterate, ridge, weight):
    table = direct(
        "experiment=successors",
        "data=breast_cancer",
        f"data.loss={loss}",
        f"iterate={iterate}",
        f"ridge={ridge or 'null'}",
        f"weight={weight or 'null'}",
        "graph_alpha=0.8",
        "rho=0.2",
        "eta=4",
        *TWO_PASSES,
    )
    X, y, test_X, test_y = breast_cancer()
    N, n = X.shape
    ridge = ridge or 1 / N
    weight = weight or 1 / N
    identity = np.eye(n)
    _, precision = graphical_lasso(0.95 * np.corrcoef(X.T) + 0.05 * identity, 0.8, enet_tol=1e-7)
    edges = [(i, j) for i, j in itertools.combinations(range(n), 2) if precision[i, j]]
    F = np.array([identity[i] - identity[j] for i, j in edges])
    kinds = {"hinge": (losses.Hinge, mean_hinge), "logistic": (losses.Logistic, mean_logistic)}
    loss_class, mean_loss = kinds[loss]
    problem = Problem(loss_class(ridge=ridge), penalties.L1(weight), A=F)
    optimum, x_best, _ = reference.optimum(problem, X, y)

    solver = OADM(problem, 0.2, 4)
    xs = []
    zs = []
    by_pass = []
    for _ in range(2):
        for row, label in zip(X, y, strict=True):
            solver.update(row, label)
            xs.append(solver.x)
            zs.append(solver.z)
        x = np.mean(xs, axis=0) if iterate == "mean" else xs[-1]
        z = np.mean(zs, axis=0) if iterate == "mean" else zs[-1]
        objective = mean_loss(X @ x, y) + ridge / 2 * x @ x + weight * np.abs(F @ x).sum()
        by_pass.append(
            {
                "objective": objective,
                "gap": objective / optimum - 1,
                "test_error": np.mean(test_y * (test_X @ x) < 0),
                "violation": np.linalg.norm(F @ x - z),
            }
        )
    expected = as_columns(by_pass) | {
        "pass": [1, 2],
        "data": "breast_cancer",
        "loss": loss,
        "iterate": iterate,
        "edges": len(edges),
        "optimum": optimum,
        "optimum_test_error": np.mean(test_y * (test_X @ x_best) < 0),
    }
    assert min(expected["violation"]) > 1e-4
    assert expected["optimum_test_error"] > 0
    assert_table(table, expected, OF_AN_ALGORITHM)


@pytest.mark.parametrize("order", ["shuffled", "sorted"])
def test_consensus_has_the_gap_and_residual_of_each_synchronisation(order):
    table = direct(
        "experiment=consensus",
        "rows=61",
        "n=4",
        "alpha=0.02",
        "shards=3",
        "sync_every=7",
        "syncs=4",
        f"split={order}",
        f"seed={SEED}",
    )
    X, y = synthetic.classification(61, 4, SEED)
    weights = np.array([0.02, 0.02, 0.02, 0.02, 0])
    optimum, _, _ = reference.optimum(Problem(losses.Logistic(), penalties.L1(weights)), with_ones(X), y)
    places = np.arange(61)
    if order == "sorted":
        places = np.append(places[y < 0], places[y > 0])
    shards = [(X[part], y[part]) for part in np.split(places, [21, 41])]
    solver = oadm.distributed.Consensus(oadm.GeneralizedLassoClassifier(0.02), shards, sync_every=7)
    # The shards work on whitened columns, and on the score of the mean row as their intercept.
    whitening = np.linalg.cholesky(np.cov(X.T, bias=True)).T

    by_sync = []
    for sync in range(1, 5):
        solver.step()
        objective = mean_logistic(X @ solver.coef + solver.intercept, y) + 0.02 * np.abs(solver.coef).sum()
        shared = np.append(whitening @ solver.coef, X.mean(axis=0) @ solver.coef + solver.intercept)
        distances = np.linalg.norm(solver._state.x - shared, axis=1)
        residual = np.average(distances**2, weights=[21, 20, 20]) ** 0.5
        by_sync.append({"sync": sync, "gap": objective / optimum - 1, "residual": residual})
    assert_table(table, as_columns(by_sync) | {"shards": 3, "sync_every": 7, "split": order}, ["seconds"])


# The examples. A right answer has an error of about 0, so each gets a case that it gets wrong.


def assert_example(table, series, error, tolerance, atol=1e-7):
    expected = {
        "series": [name for name, values in series.items() for _ in np.ravel(values)],
        "index": np.concatenate([np.arange(np.size(values)) for values in series.values()]),
        "error": error,
        "tolerance": tolerance,
        "status": "ok" if error <= tolerance else "failed",
    }
    assert error > 1e-3
    assert_table(table, expected, ["check", "value"], rtol=1e-3)
    for name, values in series.items():
        assert_allclose(table["value"][table["series"] == name], np.ravel(values), atol=atol, err_msg=name)


def test_group_lasso_has_three_solutions_and_the_gap_of_adms(monkeypatch):
    """ADM's answer is shifted off the optimum."""
    shift = 0.05
    solve = oadm.ADM.solve
    monkeypatch.setattr(oadm.ADM, "solve", lambda *given: SimpleNamespace(x=solve(*given).x + shift))
    table = direct(
        "experiment=group_lasso",
        "n=7",
        "rows=15",
        "group_size=3",
        "overlap=1",
        "weight=0.2",
        "passes=2",
        f"seed={SEED}",
    )
    groups = [[0, 1, 2], [2, 3, 4], [4, 5, 6]]
    rng = np.random.default_rng(SEED)
    truth = rng.standard_normal(7) * [0, 0, 1, 1, 1, 0, 0]
    rows = rng.standard_normal((15, 7))
    targets = rows @ truth + 0.5 * rng.standard_normal(15)
    penalty = penalties.GroupLasso(0.2, [[0, 1, 2], [3, 4, 5], [6, 7, 8]])
    problem = Problem(losses.Squared(), penalty, A=np.eye(7)[np.ravel(groups)])
    optimum, x_best, _ = reference.optimum(problem, rows, targets)
    online = OADM(problem, 10.0, lambda t: t / 2).update(rows, targets, passes=2)

    x = x_best + shift
    objective = np.mean((rows @ x - targets) ** 2) / 2 + 0.2 * np.linalg.norm(x[groups], axis=1).sum()
    series = {"cvxpy": x_best, "ADM": x, "OADM": online.x}
    assert_example(table, series, objective / optimum - 1, 1e-6, atol=1e-4)


def test_robust_pca_has_the_decomposition_and_its_distance_from_the_planted_one():
    """The matrix is too small for the planted part to be recovered."""
    table = direct("experiment=robust_pca", "side=5", "rank=2", "corrupted=0.2", f"seed={SEED}")
    rng = np.random.default_rng(SEED)
    planted = rng.standard_normal((5, 2)) @ rng.standard_normal((2, 5))
    observed = planted + rng.uniform(-10, 10, (5, 5)) * (rng.random((5, 5)) < 0.2)
    low_rank = cp.Variable((5, 5))
    reference.minimise(cp.normNuc(low_rank) + cp.sum(cp.abs(observed - low_rank)) / 5**0.5)
    series = {"observed": observed, "low rank": low_rank.value, "sparse": observed - low_rank.value}
    error = np.linalg.norm(low_rank.value - planted) / np.linalg.norm(planted)
    assert_example(table, series, error, 1e-4, atol=1e-4)


@pytest.mark.parametrize(("cap", "largest"), [(0.02, "excess"), (0.7, "regret")])
def test_portfolio_has_the_holdings_of_the_entropy_update(cap, largest):
    T = 30
    table = direct("experiment=portfolio", "n=4", f"rounds={T}", f"cap={cap}", f"seed={SEED}")
    returns = np.exp([0.03, 0.02, 0.01, 0] + 0.2 * np.random.default_rng(SEED).standard_normal((T, 4)))
    sector = np.array([1, 1, 0, 0])
    best = cp.Variable(4, nonneg=True)
    reference.minimise(-cp.sum(cp.log(returns @ best)), [cp.sum(best) == 1, sector @ best <= cap])

    rho = 0.1
    x = np.full(4, 1 / 4)
    z = y = 0.0
    held = np.empty((T, 4))
    for t, r in enumerate(returns, start=1):
        held[t - 1] = x
        gradient = -r / (r @ x) + sector * (y + rho * (sector @ x - z))
        x = x * np.exp(-gradient / (0.2 * t**0.5))  # (16)
        x /= x.sum()
        z = np.clip(sector @ x + y / rho, 0, cap)
        y += rho * (sector @ x - z)

    regret = np.log(np.cumprod(returns @ best.value) / np.cumprod(np.sum(returns * held, axis=1)))
    series = {
        "cvxpy": best.value,
        "OADM": held.mean(axis=0),
        "regret per round": regret / np.arange(1, T + 1),
        "sector": held @ sector,
    }
    errors = {"regret": regret[-1] / T, "excess": np.mean(held @ sector) - cap}
    assert errors[largest] == max(errors.values())
    assert_example(table, series, errors[largest], 1 / (4 * T**0.5), atol=1e-4)


def test_denoising_has_the_three_images_and_the_gap_of_the_last(monkeypatch):
    """The denoised image is shifted off the optimum."""
    shift = 0.02
    denoise = oadm.denoise

    def shifted(noisy, lam):
        result = denoise(noisy, lam)
        return SimpleNamespace(fitted=result.fitted + shift, lam=result.lam)

    monkeypatch.setattr(oadm, "denoise", shifted)
    table = direct("experiment=denoising", "side=5", "noise=0.2", "missing=0.3", "lam=0.04", f"seed={SEED}")
    rng = np.random.default_rng(SEED)
    clean = datasets.load_sample_image("china.jpg")[60:65, 100:105].mean(axis=2) / 255
    noisy = clean + 0.2 * rng.standard_normal((5, 5))
    is_seen = rng.random((5, 5)) >= 0.3
    assert not is_seen.all()
    image = cp.Variable((5, 5))
    variation = cp.sum(cp.abs(cp.diff(image, axis=0))) + cp.sum(cp.abs(cp.diff(image, axis=1)))
    objective = cp.sum_squares((image - noisy)[is_seen]) / 2 + 0.04 * variation
    optimum = reference.minimise(objective)

    # A lost pixel has a range of optimal values, so only the objective can judge it.
    denoised = table["value"][table["series"] == "denoised"].to_numpy().reshape(5, 5)
    image.value = np.where(is_seen, image.value, denoised - shift)
    assert objective.value == pytest.approx(optimum, rel=1e-5)

    image.value = image.value + shift
    series = {"photograph": clean, "noisy": np.where(is_seen, noisy, np.nan), "denoised": image.value}
    assert_example(table, series, objective.value / optimum - 1, 1e-6, atol=1e-4)


def linear_program(costs, E, lower, upper, rounds):
    """OADM's x, the exact x, and OADM's two errors, for min costs·x with lower ≤ Ex ≤ upper and 0 ≤ x ≤ 1."""
    n = len(costs)
    A = np.vstack([E, np.eye(n)])
    lower = np.append(lower, np.zeros(n))
    upper = np.append(upper, np.ones(n))
    z = y = np.zeros(len(A))
    for _ in range(rounds):  # (13)–(15) with ρ = 1 and η = 0
        x = np.linalg.solve(A.T @ A, A.T @ (z - y) - costs)
        z = np.clip(A @ x + y, lower, upper)
        y = y + A @ x - z

    best = cp.Variable(n)
    has_floor = np.isfinite(lower)
    optimum = reference.minimise(costs @ best, [A @ best <= upper, A[has_floor] @ best >= lower[has_floor]])
    errors = {
        "cost": abs(costs @ x - optimum) / max(abs(optimum), 1),
        "violation": max(np.max(A @ x - upper), np.max(lower - A @ x)),
    }
    return x, best.value, errors


def test_map_lp_has_the_labels_and_the_error_of_a_run_cut_short():
    seed = 186  # the three labellings all differ
    table = direct("experiment=map_lp", "side=2", "labels=3", "rounds=2", f"seed={seed}")
    unary = np.random.default_rng(seed).normal(size=(4, 3)) - 1.5 * np.eye(3)[[0, 1, 0, 1]]
    edges = [(0, 1), (2, 3), (0, 2), (1, 3)]
    costs = np.append(unary, [0.7 * (1 - np.eye(3))] * 4)

    # Each variable as a row of coefficients: the nodes' marginals, and then the edges' joint distributions.
    variables = np.eye(len(costs))
    marginals = variables[:12].reshape(4, 3, -1)
    joints = variables[12:].reshape(4, 3, 3, -1)
    equations = [marginals.sum(axis=1)]
    for joint, (first, second) in zip(joints, edges, strict=True):
        equations.append(joint.sum(axis=1) - marginals[first])
        equations.append(joint.sum(axis=0) - marginals[second])
    sums = np.append(np.ones(4), np.zeros(24))
    x, _, errors = linear_program(costs, np.vstack(equations), sums, sums, rounds=2)

    def energy(labels):
        return unary[range(4), labels].sum() + 0.7 * sum(labels[i] != labels[j] for i, j in edges)

    series = {
        "each node alone": unary.argmin(axis=1),
        "OADM": (marginals @ x).argmax(axis=1),
        "linprog": min(itertools.product(range(3), repeat=4), key=energy),  # the relaxation is tight here
    }
    assert len({tuple(labels) for labels in series.values()}) == 3
    assert_example(table, series, max(errors.values()), 1e-6)


@pytest.mark.parametrize(("rounds", "largest"), [(3, "cost"), (20, "violation")])
def test_ldpc_has_the_words_and_the_error_of_a_run_cut_short(rounds, largest):
    n = 12
    table = direct("experiment=ldpc", f"n={n}", "noise=0.8", f"rounds={rounds}", f"seed={SEED}")
    rng = np.random.default_rng(SEED)
    checks = np.reshape([rng.permutation(n) for _ in range(3)], (-1, 6))
    word = linear_programs._codeword(checks, n, rng)
    assert word.any()
    received = (-1.0) ** word + 0.8 * rng.standard_normal(n)
    ratios = ((received + 1) ** 2 - (received - 1) ** 2) / (2 * 0.8**2)  # log p(· | 0) − log p(· | 1)

    inequalities = []
    limits = []
    for bits, size in itertools.product(checks, (1, 3, 5)):
        for subset in itertools.combinations(bits, size):
            inequalities.append(2.0 * np.isin(range(n), subset) - np.isin(range(n), bits))
            limits.append(size - 1)
    x, x_best, errors = linear_program(ratios, inequalities, np.full(len(limits), -np.inf), limits, rounds)
    assert errors[largest] == max(errors.values())
    series = {"sent": word, "log-likelihood ratio": ratios, "OADM": x, "linprog": x_best}
    assert_example(table, series, errors[largest], 1e-6)

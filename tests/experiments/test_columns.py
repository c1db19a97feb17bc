"""Each column of the results of Figures 1-3, against the paper's equations written out, and exact solvers."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

import oadm
from oadm.experiments import synthetic
from tests import reference
from tests.direct import direct
from tests.reference import soft

N = 12
n = 30
PASSES = 4
T = N * PASSES
SEED = 2
SIZES = [f"n={n}", f"data.N={N}", f"passes={PASSES}", f"seed={SEED}", "seeds=1"]
#: What test_workbench.py and test_experiments.py test, since it is the same in every experiment.
STAMPS = {"seconds", "experiment", "config", "versions", "format_version", "plot"}
UNTUNED = {
    "status": "ok",
    "iterate": "last",
    "compiled": True,
    "note": "",
    "message": "",
    "seed": SEED,
    "n": n,
}
RESIDUALS = ["primal_residual", "primal_tolerance", "dual_residual", "dual_tolerance"]


def assert_columns(table, expected):
    assert set(table) - STAMPS == set(expected)
    for name, value in expected.items():
        if isinstance(value, str | bool):
            assert set(table[name]) == {value}, name
        else:
            assert_allclose(table[name], value, rtol=1e-5, atol=1e-12, err_msg=name)


def cycled(rows, targets, passes=PASSES):
    return np.tile(rows, (passes, 1)), np.tile(targets, passes)


def residuals(Dx, z, y, change, rho, D):
    """Boyd's §3.3, in the order of RESIDUALS."""
    primal_tolerance = np.sqrt(len(z)) * 1e-4 + 1e-2 * max(norm(Dx), norm(z))
    dual_tolerance = np.sqrt(n) * 1e-4 + 1e-2 * norm(D.T @ y)
    return norm(Dx - z), primal_tolerance, rho * norm(D.T @ change), dual_tolerance


# Each algorithm yields x, z and the residuals.


def by_oadm(rows, targets, D, weight, rho, eta):
    previous = np.zeros(len(D))
    for x, z, y in reference.oadm_iterates(*cycled(rows, targets), D, weight, rho, eta):
        yield x, z, residuals(D @ x, z, y, z - previous, rho, D)
        previous = z


def by_adm(rows, targets, D, weight, rho, max_iter=1000):
    """On ½‖rows x − targets‖² + weight‖Dx‖₁, until the stopping rule is met."""
    z = y = np.zeros(len(D))
    for _ in range(max_iter):
        x = np.linalg.solve(rows.T @ rows + rho * D.T @ D, rows.T @ targets + D.T @ (rho * z - y))
        previous = z
        z = soft(D @ x + y / rho, weight / rho)
        y = y + rho * (D @ x - z)
        primal, primal_tolerance, dual, dual_tolerance = found = residuals(D @ x, z, y, z - previous, rho, D)
        yield x, z, found
        if primal <= primal_tolerance and dual <= dual_tolerance:
            return


def by_fobos(rows, targets, D, weight, rho):
    z = np.zeros(n)
    for t, (a, b) in enumerate(zip(*cycled(rows @ np.linalg.inv(D), targets), strict=True), start=1):
        step = rho / np.sqrt(t)
        z = soft(z - step * (a @ z - b) * a, step * weight)
        yield np.linalg.solve(D, z), z, [np.nan] * 4


def by_rda(rows, targets, D, weight, rho, gamma):
    z = total = np.zeros(n)
    for t, (a, b) in enumerate(zip(*cycled(rows @ np.linalg.inv(D), targets), strict=True), start=1):
        total = total + (a @ z - b) * a
        z = -np.sqrt(t) / gamma * soft(total / t, weight + gamma * rho / np.sqrt(t))
        yield np.linalg.solve(D, z), z, [np.nan] * 4


@pytest.mark.parametrize(
    ("experiment", "algorithm"),
    [("convergence", "oadm"), *(("sparsity", name) for name in ("oadm", "adm", "fobos", "rda"))],
)
def test_each_column_of_figures_1_and_2(experiment, algorithm):
    k, q, rho, eta, gamma = 9, 0.1, 0.7, 2.5, 1.5
    table = direct(
        f"experiment={experiment}",
        f"algorithm={algorithm}",
        *SIZES,
        *(f"data.k={k}", f"q={q}", f"rho={rho}", f"eta={eta}", f"gamma={gamma}", f"every_round_until={T}"),
    )
    rows, targets, truth = synthetic.lasso(n, SEED, N, k, 1e-3, divide_by_N=False)
    weight = q * np.abs(rows.T @ targets).max() / N
    identity = np.eye(n)
    schedule = (lambda t: eta * t) if experiment == "convergence" else eta
    runs = {
        "oadm": by_oadm(rows, targets, identity, weight, rho, schedule),
        "adm": by_adm(rows, targets, identity, N * weight, rho),
        "fobos": by_fobos(rows, targets, identity, weight, rho),
        "rda": by_rda(rows, targets, identity, weight, 0, gamma),
    }
    settings = {
        "oadm": "rho=0.7 eta=2.5",
        "adm": "rho=0.7",
        "fobos": "step=0.7 step_schedule=inverse_sqrt",
        "rda": "gamma=1.5",
    }
    xs, zs, four = zip(*runs[algorithm], strict=True)

    def objective(x, z):
        return np.mean((rows @ x - targets) ** 2) / 2 + weight * norm(z, 1)

    exact = Lasso(weight, fit_intercept=False, tol=1e-13, max_iter=100_000).fit(rows, targets).coef_
    optimum = objective(exact, exact)
    support = set(np.flatnonzero(zs[-1]))
    found = support & set(np.flatnonzero(truth))
    assert 0 < len(found) < len(support) != k, "or precision and recall could be swapped unseen"
    expected = {
        "t": np.arange(1, len(xs) + 1),
        "nnz": np.count_nonzero(zs, axis=1),
        "objective": list(map(objective, xs, zs)),
        **dict(zip(RESIDUALS, np.transpose(four), strict=True)),
        "final_nnz": len(support),
        "precision": len(found) / len(support),
        "recall": len(found) / k,
        "gap": objective(zs[-1], zs[-1]) / optimum - 1,
        "weight": weight,
        "k": k,
        "optimum": optimum,
        "zero_objective": np.mean(targets**2) / 2,
        "optimum_nnz": np.count_nonzero(exact),
        "algorithm": algorithm,
        "batch": algorithm == "adm",
        "rho": rho,
        "q": q,
        "loss": "squared",
        "setting": settings[algorithm] + (" eta_schedule=linear" if experiment == "convergence" else ""),
    }
    assert_columns(table, UNTUNED | expected)


def test_figure_2_records_early_rounds_on_a_log_scale():
    table = direct("experiment=sparsity", "n=100", "q=0.5", "rho=1", "algorithm=rda", "seeds=1", "records=3")
    early = table["t"][table["t"] <= 1000].to_numpy()
    assert list(table["t"][len(early) :]) == [5000, 10_000]
    assert list(early[:10]) == list(range(1, 11))
    assert (early[10:] / early[9:-1]).max() < 1.2 and early[-1] == 1000


@pytest.mark.parametrize("algorithm", ["oadm", "adm", "adm_10", "adm_early", "fobos", "rda"])
def test_each_column_of_figure_3(algorithm):
    weight, rho, gamma = 0.02, 0.04, 7
    keys = [f"algorithm={algorithm}", f"weight={weight}", f"rho={rho}", f"gamma={gamma}"]
    table = direct("experiment=total_variation", *SIZES, *keys)
    rows, targets, truth = synthetic.blocks(n, SEED, N, 3, 1e-3, divide_by_N=False)
    D = np.eye(n) - np.eye(n, k=1)
    runs = {
        "oadm": by_oadm(rows, targets, D, weight, rho, eta=0),
        "adm": by_adm(rows, targets, D, N * weight, rho),
        "adm_10": by_adm(rows, targets, D, N * weight, rho=1, max_iter=10),
        "adm_early": by_adm(rows, targets, D, weight, rho=1),
        "fobos": by_fobos(rows, targets, D, weight, rho),
        "rda": by_rda(rows, targets, D, weight, rho, gamma),
    }
    settings = {
        "oadm": "rho=0.04 eta=0",
        "adm": "rho=0.04",
        "fobos": "step=0.04 step_schedule=inverse_sqrt",
        "rda": "gamma=7 rho=0.04",
    }
    *_, (x, _, (primal, primal_tolerance, dual, dual_tolerance)) = runs[algorithm]
    is_cut_short = algorithm.startswith("adm") and (primal > primal_tolerance or dual > dual_tolerance)
    problem = oadm.Problem(oadm.losses.Squared(), oadm.penalties.L1(weight), A=D)
    optimum, _, _ = reference.optimum(problem, rows, targets)
    expected = {
        "index": np.arange(1, n + 1),
        "x": x,
        "truth": truth,
        "rho": 1 if algorithm.startswith("adm_") else rho,
        "error": norm(x - truth) / norm(truth),
        "gap": (np.mean((rows @ x - targets) ** 2) / 2 + weight * norm(D @ x, 1)) / optimum - 1,
        "algorithm": algorithm,
        "status": "max_iter" if is_cut_short else "ok",
        "setting": settings.get(algorithm, "rho=1"),
    }
    assert_columns(table, UNTUNED | expected)


def test_figure_3_keeps_the_rho_with_the_least_held_out_error():
    grid = [0.001, 0.03, 1, 30, 1000]
    table = direct("experiment=total_variation", *SIZES, "algorithm=oadm", "folds=3", f"rho_grid={grid}")
    rows, targets, _ = synthetic.blocks(n, SEED, N, 3, 1e-3, divide_by_N=False)
    D = np.eye(n) - np.eye(n, k=1)

    def held_out_error(rho):
        total = 0
        for fold in np.split(np.arange(N), 3):
            *_, (x, _, _) = by_oadm(np.delete(rows, fold, 0), np.delete(targets, fold), D, 0.001, rho, eta=0)
            total += np.sum((rows[fold] @ x - targets[fold]) ** 2)
        return total

    best = min(grid, key=held_out_error)
    *_, (x, _, _) = by_oadm(rows, targets, D, 0.001, best, eta=0)
    assert set(table["rho"]) == {best}
    assert_allclose(table["x"], x, rtol=1e-6)

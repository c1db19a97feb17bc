"""Each column of the experiments on the theorems, on regret and on cost, against an independent value."""

import itertools
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from oadm import ADM, OADM, Problem, losses, penalties
from oadm.experiments import long_term, streams, synthetic, theorems
from tests import reference
from tests.direct import direct

pytestmark = pytest.mark.usefixtures("elsewhere")

IN_EVERY_TABLE = {"experiment", "seed", "format_version", "status", "config", "versions", "plot"}
OF_AN_ALGORITHM = {"algorithm", "seconds", "compiled", "setting", "iterate", "note", "message"}
SEED = 4


def assert_table(table, expected, not_compared=(), rtol=1e-5):
    """The table has exactly these columns. An expected value is a whole column, or is that of every row."""
    assert set(table.columns) == {*IN_EVERY_TABLE, *expected, *not_compared}
    for name, values in expected.items():
        column = np.broadcast_to(values, len(table))
        if column.dtype.kind == "f":
            assert_allclose(table[name].astype(float), column, rtol=rtol, atol=1e-10, err_msg=name)
        else:
            assert list(table[name]) == list(column), name


def as_columns(rows):
    return {name: [row[name] for row in rows] for name in rows[0]}


def squared_norms(vectors):
    return np.sum(vectors**2, axis=-1)


# The paper's formulas, with α = 1.


class Constants(NamedTuple):
    G_f: float
    D_x: float
    D_z: float
    beta_1: float
    beta_2: float
    lambda_min_A: float = 1.0
    lambda_max_B: float = 1.0
    F: float = np.nan


def prescribed(theorem, constants, T):
    """The theorem's ρ and η."""
    G, D_x, D_z, beta_1, beta_2, lambda_A, lambda_B, _ = constants
    if theorem == 3:
        return T**0.5, G * T**0.5 / (D_x * 2**0.5)
    if theorem == 5:
        return G * T**0.5 / (D_z * (lambda_A * lambda_B) ** 0.5), 0.0
    if theorem == 4:
        return lambda t: beta_2 * t / lambda_B, lambda t: beta_1 * t
    return lambda t: beta_2 * t / lambda_B, 0.0


def bounds(theorem, constants, T, corrected=False):
    """On R₁ or R₂, and on Rᶜ. The correction puts the harmonic number in place of log(T + 1)."""
    G, D_x, D_z, beta_1, beta_2, lambda_A, lambda_B, F = constants
    log = np.sum(1 / np.arange(1, T + 1)) if corrected else np.log(T + 1)
    start = lambda_B * D_z**2
    if theorem == 3:
        objective = start * T**0.5 / 2 + 2**0.5 * G * D_x * T**0.5
        constraint = start + 2**0.5 * D_x * G + 2 * F * T**0.5
    elif theorem == 4:
        objective = G**2 * log / (2 * beta_1) + beta_2 * D_z**2 / 2 + beta_1 * D_x**2
        constraint = 2 * F * lambda_B * log / beta_2 + start + 2 * beta_1 * lambda_B * D_x**2 / beta_2
    elif theorem == 5:
        objective = G * D_z * (lambda_B * T / lambda_A) ** 0.5
        constraint = start + 2 * F * D_z * (lambda_A * lambda_B * T) ** 0.5 / G
    else:
        objective = G**2 * lambda_B / (2 * lambda_A * beta_2) * log + beta_2 * D_z**2
        constraint = start + 2 * F * lambda_B * log / beta_2
    return objective, constraint


def betas(theorem, beta_1, beta_2):
    """The strong convexity of f and of g that the theorem assumes."""
    return {4: (beta_1, beta_2), 6: (0.0, beta_2)}.get(theorem, (0.0, 0.0))


def quantities(theorem):
    return ["R1" if theorem < 5 else "R2", "Rc"]


class Regrets(NamedTuple):
    totals: dict[str, np.ndarray]  #: R1, R2 and Rc after each round
    constants: Constants  #: with F, and with the ridge term's gradient in G_f


def constants_of(problem, rows, x_best, z_best, least_size=0.0):
    """Those that are known before a run."""
    return Constants(
        G_f=np.linalg.norm(rows, axis=1).max(),
        D_x=max(np.linalg.norm(x_best), least_size) / 2**0.5,
        D_z=max(np.linalg.norm(z_best), least_size),
        beta_1=problem.loss.ridge,
        beta_2=problem.penalty.l2,
        lambda_min_A=np.linalg.eigvalsh(problem.A @ problem.A.T)[0],
        lambda_max_B=np.linalg.eigvalsh(problem.B.T @ problem.B)[-1],
    )


def regrets_of(solver, rows, targets, best, constants):
    """(17), (18) and (21) of a run from zero, for the absolute or the linear loss and an elastic net."""
    problem = solver.problem
    A, B, c = problem.A, problem.B, problem.c
    xs = np.zeros((len(rows) + 1, A.shape[1]))
    zs = np.zeros((len(rows) + 1, B.shape[1]))
    for t, (row, target) in enumerate(zip(rows, targets, strict=True), start=1):
        solver.update(row, target)
        xs[t] = solver.x
        zs[t] = solver.z

    def objectives(x, z):
        predictions = np.sum(rows * x, axis=1)
        is_linear = isinstance(problem.loss, losses.Linear)
        loss = targets * predictions if is_linear else np.abs(predictions - targets)
        penalty = problem.penalty.l1 * np.abs(z).sum(axis=-1) + constants.beta_2 / 2 * squared_norms(z)
        return loss + constants.beta_1 / 2 * squared_norms(x) + penalty

    at_best = objectives(*best)
    feasible_xs = (c - zs @ B.T) @ np.linalg.inv(A).T
    violations = xs[1:] @ A.T + zs[1:] @ B.T - c
    totals = {
        "R1": np.cumsum(objectives(xs[:-1], zs[:-1]) - at_best),
        "R2": np.cumsum(objectives(feasible_xs[:-1], zs[:-1]) - at_best),
        "Rc": np.cumsum(squared_norms(violations) + squared_norms(np.diff(zs, axis=0) @ B.T)),
    }
    F = max(np.max(at_best - objectives(xs[1:], zs[1:])), 0.0)
    G_f = constants.G_f + constants.beta_1 * np.linalg.norm(xs, axis=1).max()
    return Regrets(totals, constants._replace(G_f=G_f, F=F))


# Theorems 1 to 6 on generated instances.


@pytest.fixture
def scaled_A(monkeypatch):
    """Every generated A has λ_min = 1, which would hide a bound that left that factor out."""
    generate = theorems.constraint

    def scaled(*arguments):
        A, B, c = generate(*arguments)
        return theorems.Constraint(0.8 * A, B, c)

    monkeypatch.setattr(theorems, "constraint", scaled)


def instance(kind, n, rng, mixed):
    """A, B, c, and the feasible x on which the stream centres."""
    A, B, c = theorems.constraint(kind, n, rng, mixed)
    centre = np.linalg.solve(A, c - B @ streams.sparse_point(B.shape[1], rng))
    return A, B, c, centre


def test_batch_theorems_has_both_sides_of_6_7_and_9():
    rho = 0.7
    table = direct(
        "experiment=batch_theorems",
        "constraint=general",
        "n=4",
        f"rho={rho}",
        "horizons=[2,5]",
        f"seed={SEED}",
    )
    rng = np.random.default_rng(SEED)
    A, B, c, centre = instance("general", 4, rng, mixed=True)
    rows, targets = streams.stream("iid", 50, centre, rng)
    problem = Problem(losses.Squared(), penalties.L1(0.02), A, B, c)

    def objective(x, z):
        return np.mean((rows @ x - targets) ** 2) / 2 + 0.02 * np.abs(z).sum()

    optimum, x_best, z_best = reference.optimum(problem, rows, targets)
    y_best = np.linalg.solve(A.T, rows.T @ (targets - rows @ x_best) / len(rows))  # ∇f(x*) + Aᵀy* = 0
    D_y = np.linalg.norm(y_best)
    D_z = np.linalg.norm(z_best)
    start = np.linalg.eigvalsh(B.T @ B)[-1] * D_z**2
    idle_excess = objective(0 * x_best, 0 * z_best) - optimum

    expected = []
    for T in (2, 5):
        points = list(itertools.islice(ADM(problem, rho).iterate(rows, targets), T))
        xs = np.array([point.x for point in points])
        zs = np.array([point.z for point in points])
        violations = xs @ A.T + zs @ B.T - c
        moves = np.diff(zs, axis=0, prepend=0) @ B.T
        mean_excess = objective(xs.mean(axis=0), zs.mean(axis=0)) - optimum
        of_objective = {
            "measured": sum(map(objective, xs, zs)) - T * optimum,
            "bound": start * rho / 2,
            "idle": T * idle_excess,
        }
        of_residuals = {
            "measured": np.sum(violations**2) + np.sum(moves**2),
            "bound": start + D_y**2 / rho**2,
            "idle": T * c @ c,
        }
        of_inequality = {  # at x*, z* and the worst y of norm 2·D_y
            "measured": mean_excess + 2 * D_y * np.linalg.norm(violations.mean(axis=0)),
            "bound": (rho / 2 * squared_norms(B @ z_best) + 2 * D_y**2 / rho) / T,
            "idle": idle_excess + 2 * D_y * np.linalg.norm(c),
        }
        expected.append({"theorem": 1, "quantity": "objective", "T": T, **of_objective})
        expected.append({"theorem": 1, "quantity": "residuals", "T": T, **of_residuals})
        expected.append({"theorem": 2, "quantity": "inequality", "T": T, **of_inequality})
    labels = {"constraint": "general", "stream": "fixed", "schedule": "theorem"}
    assert_table(table, as_columns(expected) | labels | {"rho": rho, "D_y": D_y, "D_z": D_z})


@pytest.mark.usefixtures("scaled_A")
@pytest.mark.parametrize(
    ("theorem", "constraint", "stream"),
    [
        (3, "general", "iid"),
        (4, "general", "drifting"),
        (5, "general", "drifting"),
        (6, "general", "iid"),
        (4, "lasso", "adversarial"),
        (6, "lasso", "adversarial"),
        (4, "general", "alternating"),
        (5, "general", "alternating"),
    ],
)
def test_regret_has_the_regrets_constants_and_bounds_of_the_theorem(theorem, constraint, stream):
    T = 11
    table = direct(
        "experiment=regret",
        f"theorem={theorem}",
        f"constraint={constraint}",
        f"stream={stream}",
        f"horizons=[{T}]",
        "n=4",
        "weight=0.03",
        "beta=0.4",
        "control=1.7",
        f"seed={SEED}",
    )
    rng = np.random.default_rng(SEED)
    A, B, c, centre = instance(constraint, 4, rng, mixed=theorem != 4)
    beta_1, beta_2 = betas(theorem, 0.4, 0.4)
    if stream == "alternating":
        rows, targets = streams.alternating(T, 4)
        problem = Problem(losses.Linear(ridge=beta_1), penalties.ElasticNet(0.0, 0.4), A, B, c)
    else:
        rows, targets = streams.stream(stream, T, centre, rng)
        problem = Problem(losses.Absolute(ridge=beta_1), penalties.ElasticNet(0.03, beta_2), A, B, c)
    _, *best = reference.optimum(problem, rows, targets)
    # Theorem 5 divides by the size of the optimum, which this stream can make 0.
    least_size = 1.0 if (theorem, stream) == (5, "alternating") else 0.0
    known = constants_of(problem, rows, *best, least_size)

    schedules = {"theorem": prescribed(theorem, known, T)}
    if stream == "adversarial":
        schedules["control"] = (1.7, 1.7 if theorem < 5 else 0.0)
    expected = []
    for schedule, (rho, eta) in schedules.items():
        totals, constants = regrets_of(OADM(problem, rho, eta), rows, targets, best, known)
        constants = constants._replace(beta_2=beta_2)
        assert constants.F > 0
        for place, quantity in enumerate(quantities(theorem)):
            sides = {
                "measured": totals[quantity][-1],
                "bound": bounds(theorem, constants, T)[place],
                "corrected": bounds(theorem, constants, T, corrected=True)[place],
            }
            expected.append({"schedule": schedule, "quantity": quantity, **sides, **constants._asdict()})
    labels = {"theorem": theorem, "constraint": constraint, "stream": stream, "T": T}
    assert_table(table, as_columns(expected) | labels, rtol=1e-4)


# Worst cases.


def worst_of_one_round(theorem, constants):
    """By hand, for a small D and an F that does not bind.

    The regret is worst if f falls at the slope G towards x*. Rᶜ is worst if g = 0 or z = 0, and x moves by
    G/(ρ + η).
    """
    G = constants.G_f
    D = constants.D_z
    rho, eta = (reference.at(schedule, 1) for schedule in prescribed(theorem, constants, 1))
    return [G * D - (constants.beta_1 + constants.beta_2) * D**2 / 2, (G / (rho + eta)) ** 2]


def worst_by_gram_matrix(theorem, quantity, constants, T):
    """The unknowns are the inner products of x* and of all subgradients, and the functions' values."""
    gram = cp.Variable((3 * T + 1, 3 * T + 1), PSD=True)
    x_best, *unused = np.eye(3 * T + 1)
    g_best = cp.Variable()

    def square(vector):
        return vector @ gram @ vector

    def convexity(tangents, at_best, beta):
        """Each tangent is a point, a subgradient and a value."""
        values = [(point, value) for point, _, value in tangents] + [(x_best, at_best)]
        for (point, subgradient, value), (other, other_value) in itertools.product(tangents, values):
            if other_value is not value:
                move = other - point
                yield other_value >= value + (subgradient + beta / 2 * move) @ gram @ move

    x = z = y = 0 * x_best
    g = cp.Constant(0)
    tangents_of_g = [(z, y, g)]
    conditions = [square(x_best) <= constants.D_z**2]
    total = 0
    for t in range(1, T + 1):
        rho, eta = (reference.at(schedule, t) for schedule in prescribed(theorem, constants, T))
        gradient, next_y, scored_gradient = unused[3 * t - 3 : 3 * t]
        next_x = (rho * z + eta * x - y - gradient) / (rho + eta)  # (13)
        next_z = next_x - (next_y - y) / rho  # (15), and by (14) the next y is a subgradient of g there
        next_f, scored_f, next_g = (cp.Variable() for _ in range(3))  # fₜ(x*) is taken as 0
        tangents_of_f = [(next_x, gradient, next_f)]
        if quantity == "Rc":
            conditions.append(next_f + next_g - g_best >= -constants.F)
            total += square(next_x - next_z) + square(next_z - z)
        else:
            tangents_of_f.append((x if quantity == "R1" else z, scored_gradient, scored_f))
            total += scored_f + g - g_best
        conditions += [square(vector) <= constants.G_f**2 for vector in (gradient, scored_gradient)]
        conditions += convexity(tangents_of_f, 0, constants.beta_1)
        tangents_of_g.append((next_z, next_y, next_g))
        x, z, y, g = next_x, next_z, next_y, next_g
    conditions += convexity(tangents_of_g, g_best, constants.beta_2)
    return cp.Problem(cp.Maximize(total), conditions).solve(cp.CLARABEL)


@pytest.mark.parametrize("theorem", [3, 4, 5, 6])
@pytest.mark.parametrize(("T", "F"), [(1, 9.0), (2, 0.05)])
def test_worst_case_has_the_supremum_and_the_bounds(theorem, T, F):
    table = direct(
        "experiment=worst_case",
        f"theorem={theorem}",
        f"horizons=[{T}]",
        f"F={F}",
        "D=0.3",
        "G=1.4",
        "beta_1=0.6",
        "beta_2=1.3",
    )
    constants = Constants(1.4, 0.3 / 2**0.5, 0.3, *betas(theorem, 0.6, 1.3), F=F)
    if T == 1:
        worst = worst_of_one_round(theorem, constants)
    else:
        worst = [worst_by_gram_matrix(theorem, quantity, constants, T) for quantity in quantities(theorem)]
    expected = {
        "theorem": theorem,
        "quantity": quantities(theorem),
        "T": T,
        "worst": worst,
        "bound": bounds(theorem, constants, T),
        "corrected": bounds(theorem, constants, T, corrected=True),
        "is_upper_bound": theorem == 4,
        "D": 0.3,
        "F": F,
        "message": "",
    }
    assert_table(table, expected, rtol=1e-4)


# Round by round.


@pytest.mark.parametrize("theorem", [3, 4, 5, 6])
def test_regret_curves_has_the_regrets_and_bounds_of_every_round(theorem):
    """Unlike the built-in streams, these rows do not have G_f = 1."""
    T = 9
    table = direct(
        "experiment=regret_curves",
        "algorithm=oadm",
        "stream=iid",
        "data=lasso",
        f"data.N={T}",
        "data.k=2",
        "n=3",
        f"theorem={theorem}",
        "weight=0.03",
        "beta=0.4",
        f"seed={SEED}",
    )
    rows, targets, _ = synthetic.lasso(3, SEED, T, 2, 1e-3, divide_by_N=False)
    beta_1, beta_2 = betas(theorem, 0.4, 0.4)
    penalty = penalties.ElasticNet(0.03, beta_2)
    problem = Problem(losses.Absolute(ridge=beta_1), penalty, np.eye(3), -np.eye(3), np.zeros(3))
    _, *best = reference.optimum(problem, rows, targets)
    known = constants_of(problem, rows, *best)
    solver = OADM(problem, *prescribed(theorem, known, T))
    totals, constants = regrets_of(solver, rows, targets, best, known)
    assert constants.F > 0

    rounds = range(1, T + 1)
    horizons = rounds if theorem in (4, 6) else [T] * T  # the others' ρ and η are for one horizon
    objective_bound, constraint_bound = np.transpose(
        [bounds(theorem, constants, horizon, corrected=True) for horizon in horizons]
    )
    expected = {
        "t": rounds,
        "stream": "lasso",
        "r1": totals["R1"],
        "r2": totals["R2"],
        "constraint": totals["Rc"],
        "r1_bound": objective_bound if theorem < 5 else np.nan,
        "r2_bound": objective_bound if theorem >= 5 else np.nan,
        "constraint_bound": constraint_bound,
        "bound_of": theorem,
    }
    assert_table(table, expected, OF_AN_ALGORITHM, rtol=1e-4)


def test_long_term_has_the_running_totals_of_every_round():
    T = 20
    table = direct(
        "experiment=long_term",
        "algorithm=oadm",
        "steps=theory",
        f"T={T}",
        "rho=0.3",
        "eta=1.6",
        "seed=3",
        "seeds=1",
    )
    rng = np.random.default_rng(3)
    A = rng.uniform(0, 1, (3, 2))
    b = rng.uniform(0, 2, 3)
    costs = long_term.costs(T, rng)
    problem = Problem(losses.Linear(), penalties.Box(-np.inf, b), A=A, domain=penalties.Box(-1, 1))
    _, x_best, _ = reference.optimum(problem, costs, np.ones(T))
    solver = OADM(problem, 0.3, 1.6)
    played = np.array([np.zeros(2), *(solver.update(row, 1.0).x for row in costs[:-1])])
    excess = played @ A.T - b
    assert excess.max() > 0

    expected = {
        "t": range(1, T + 1),
        "steps": "theory",
        "regret": np.cumsum(np.sum(costs * played, axis=1) - costs @ x_best),
        "violation": excess.cumsum(axis=0).max(axis=1),
        "positive_violation": np.maximum(excess, 0).max(axis=1).cumsum(),
    }
    assert_table(table, expected, OF_AN_ALGORITHM)


# Cost.


def double_loop(rows, targets, weight):
    """The last z, and the inner iterations in all. Warm-started ADM solves (10) with ρ = η = √t."""
    n = rows.shape[1]
    z = y = np.zeros(n)
    iterations = 0
    for t, (a, b) in enumerate(zip(rows, targets, strict=True), start=1):
        rho = eta = t**0.5
        anchor = z
        is_solved = False
        while not is_solved:
            previous_z = z
            x = np.linalg.solve(np.outer(a, a) + (eta + rho) * np.eye(n), a * b + eta * anchor + rho * z - y)
            z = reference.soft(x + y / rho, weight / rho)
            y = y + rho * (x - z)
            iterations += 1

            # Boyd's stopping rule.
            primal_tolerance = n**0.5 * 1e-4 + 1e-2 * max(np.linalg.norm(x), np.linalg.norm(z))
            dual_tolerance = n**0.5 * 1e-4 + 1e-2 * np.linalg.norm(y)
            is_feasible = np.linalg.norm(x - z) <= primal_tolerance
            is_solved = is_feasible and rho * np.linalg.norm(z - previous_z) <= dual_tolerance
    return z, iterations


def test_cost_has_the_iterations_and_gaps_of_both_loops():
    n = 4
    T = 12
    table = direct(
        "experiment=cost", "sizes=[5,7]", f"n={n}", f"rounds={T}", "weight=0.03", "rho=0.7", f"seed={SEED}"
    )
    rng = np.random.default_rng(SEED)
    rows = rng.standard_normal((T, n)) / n**0.5
    truth = 3 * rng.standard_normal(n) * (np.arange(n) == 0)
    targets = rows @ truth + 0.1 * rng.standard_normal(T)
    optimum, _, _ = reference.optimum(Problem(losses.Squared(), penalties.L1(0.03)), rows, targets)

    def gap(z):
        return (np.mean((rows @ z - targets) ** 2) / 2 + 0.03 * np.abs(z).sum()) / optimum - 1

    *_, (_, one_pass_z, _) = reference.oadm_iterates(rows, targets, np.eye(n), 0.03, 0.7, np.sqrt)
    double_loop_z, iterations = double_loop(rows, targets, 0.03)
    only_timed = [np.nan] * 7
    expected = {
        "part": ["round"] * 4 + ["control"] * 3 + ["loop"] * 2,
        "method": ["lasso", "total variation"] * 2 + ["dense inverse"] * 3 + ["one pass", "double loop"],
        "n": [5, 5, 7, 7, 5, 10, 15, n, n],
        "iterations": [*only_timed, 1, iterations / T],
        "gap": [*only_timed, gap(one_pass_z), gap(double_loop_z)],
        "zero_gap": only_timed + [gap(np.zeros(n))] * 2,
    }
    assert_table(table, expected, ["seconds"])

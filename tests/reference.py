"""Independent answers: the paper's equations written out densely, and cvxpy."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
from scipy import sparse

from oadm import losses, penalties

LOSSES = [losses.Squared(), losses.Absolute(), losses.Logistic(), losses.Hinge(), losses.Linear()]


def name(value):
    return getattr(value, "__name__", type(value).__name__)


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def soft(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


def at(schedule, t):
    return schedule(t) if callable(schedule) else schedule


def stream(N, n, seed=0, labels=False, density=1.0):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((N, n)) * (rng.random((N, n)) < density) / np.sqrt(n * density)
    targets = rows @ rng.standard_normal(n) + 0.5 * rng.standard_normal(N)
    return rows, np.sign(targets) if labels else targets


def oadm_iterates(rows, targets, D, weight, rho, eta):
    """(32)–(34)."""
    D = dense(D)
    x, z, y = np.zeros(D.shape[1]), np.zeros(len(D)), np.zeros(len(D))
    for t, (a, b) in enumerate(zip(rows, targets, strict=True), start=1):
        r, e = at(rho, t), at(eta, t)
        x = np.linalg.solve(
            np.outer(a, a) + r * D.T @ D + e * np.eye(len(x)), a * b + D.T @ (r * z - y) + e * x
        )
        z = soft(D @ x + y / r, weight / r)
        y = y + r * (D @ x - z)
        yield x, z, y


def loss_expression(loss, x, rows, targets):
    s = rows @ x
    terms = {
        "Squared": lambda: cp.square(s - targets) / 2,
        "Absolute": lambda: cp.abs(s - targets),
        "Logistic": lambda: cp.logistic(-cp.multiply(targets, s)),
        "Hinge": lambda: cp.pos(1 - cp.multiply(targets, s)),
        "Linear": lambda: cp.multiply(targets, s),
    }[name(loss)]()
    return cp.sum(terms) / len(targets) + loss.ridge / 2 * cp.sum_squares(x)


def penalty_expression(g, z):
    """(expression, constraints)"""
    match g:
        case None | penalties.Zero():
            return 0, []
        case penalties.L1():
            return cp.norm1(cp.multiply(g.weight, z)), []
        case penalties.ElasticNet():
            return g.l1 * cp.norm1(z) + g.l2 / 2 * cp.sum_squares(z), []
        case penalties.GroupLasso():
            return g.weight * sum(cp.norm2(z[group]) for group in g.groups), []
        case penalties.Nuclear():
            return g.weight * cp.normNuc(cp.reshape(z, g.shape, order="C")), []
        case penalties.TotalVariation():
            return g.weight * cp.tv(z), []
        case penalties.Box():
            return 0, [z >= g.lower, z <= g.upper]
        case penalties.Simplex():
            return 0, [z >= 0, cp.sum(z) == 1]


def all_penalties():
    """One of each, for a variable of six entries, with awkward constants."""
    return [
        penalties.Zero(),
        penalties.L1(0.037),
        penalties.L1(np.linspace(0, 0.11, 6)),
        penalties.ElasticNet(0.023, 0.71),
        penalties.GroupLasso(0.067, [[0, 3], [1, 2, 5]]),
        penalties.Nuclear(0.083, (2, 3)),
        penalties.Box(-0.13, np.linspace(0.1, 0.9, 6)),
        penalties.Simplex(),
        penalties.TotalVariation(0.047),
    ]


def minimise(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    assert problem.status.startswith("optimal")
    return problem.value


def optimum(problem, rows, targets):
    """(value, x, z) of the batch problem."""
    n = rows.shape[1]
    A = np.eye(n) if problem.A is None else dense(problem.A)
    B = -np.eye(len(A)) if problem.B is None else dense(problem.B)
    x, z = cp.Variable(n), cp.Variable(B.shape[1])
    g, on_z = penalty_expression(problem.penalty, z)
    constraints = [A @ x + B @ z == (0 if problem.c is None else problem.c), *on_z]
    constraints += penalty_expression(problem.domain, x)[1]
    return minimise(loss_expression(problem.loss, x, rows, targets) + g, constraints), x.value, z.value


def wavy(n, seed=0):
    t = np.linspace(0, 1, n)
    return np.sin(9 * t) + np.abs(t - 0.4) + 0.1 * np.random.default_rng(seed).standard_normal(n)


def blur(n, radius):
    offsets = np.arange(-radius, radius + 1)
    kernel = np.exp(-4.5 * (offsets / radius) ** 2)
    return sparse.diags_array(list(kernel / kernel.sum()), offsets=offsets, shape=(n, n), format="csr")


def exact_product(matrix, vector):
    """matrix @ vector with no rounding, as an array of fractions."""
    entries, shift = sparse.coo_array(matrix, dtype=float), 2**300

    def whole(values):
        return np.array([int(value) for value in np.ldexp(values, 300).tolist()], dtype=object)

    totals = np.zeros(matrix.shape[0], dtype=object)
    np.add.at(totals, entries.row, whole(entries.data) * whole(vector)[entries.col])
    return np.array([Fraction(total, shift**2) for total in totals], dtype=object)

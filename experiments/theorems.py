"""Theorems 1–6: each measured quantity beside its bound, with every constant taken from the instance."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

import oadm
from oadm import losses, penalties, theory

from ._runner.declarations import Count, Counts, Keys, NonNegative, Positive, declare

_BATCH_ROWS = 50
_BATCH_WEIGHT = 0.02  # of the ℓ1 term


@dataclass(kw_only=True)
class _InstanceKeys(Keys):
    n: Count
    constraint: Literal["lasso", "general", "coupled"]
    horizons: Counts  #: the values of T


@dataclass(kw_only=True)
class BatchKeys(_InstanceKeys):
    rho: Positive


@dataclass(kw_only=True)
class OnlineKeys(_InstanceKeys):
    theorem: Literal[3, 4, 5, 6]
    stream: Literal["iid", "drifting", "adversarial"]
    weight: NonNegative  #: of the ℓ1 term
    beta: Positive  #: the strong convexity of f and g, where a theorem needs it
    coupled_horizon: Count = 1000  #: the longest with a coupled B
    control: Positive = 1.0  #: the constant ρ and η of the wrong schedule


class Constraint(NamedTuple):
    A: np.ndarray
    B: np.ndarray
    c: np.ndarray


@declare(BatchKeys)
def batch(keys: BatchKeys) -> pd.DataFrame:
    """Theorems 1 and 2, on one run of batch ADM with the squared loss."""
    return pd.DataFrame(_batch_rows(keys))


@declare(OnlineKeys)
def online(keys: OnlineKeys) -> pd.DataFrame:
    """One of Theorems 3–6, with a new stream and run for each horizon."""
    longest = keys.coupled_horizon if keys.constraint == "coupled" else np.inf
    horizons = [T for T in keys.horizons if longest >= T]
    if not horizons:
        raise ValueError(f"no horizon is within coupled_horizon={longest}")
    return pd.DataFrame([row for T in horizons for row in _online_rows(keys, T)])


def constraint(kind: str, n: int, rng: np.random.Generator, mixed: bool) -> Constraint:
    """A, B and c. Beyond the lasso they are dense, A invertible and B tall; "coupled" has a dense BᵀB."""
    if kind == "lasso":
        return Constraint(np.eye(n), -np.eye(n), np.zeros(n))

    def orthogonal(size: int) -> np.ndarray:
        return np.linalg.qr(rng.standard_normal((size, size)))[0]

    width = max(1, 3 * n // 4)
    A = orthogonal(n) * np.linspace(1, 2, n) @ orthogonal(n)
    A = A if mixed or kind == "coupled" else orthogonal(n) * np.linspace(1, 2, n)
    B = orthogonal(n)[:, :width] * np.linspace(1, 1.5, width)
    return Constraint(A, B @ orthogonal(width) if kind == "coupled" else B, 0.2 * rng.standard_normal(n))


def stream(kind: str, T: int, centre: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Unit rows, so that the absolute loss has G_f = 1."""
    rows = rng.standard_normal((T, len(centre)))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    if kind == "adversarial":
        # Each row comes twice, with targets on opposite sides: whichever way a step goes, the next round
        # charges for all of it. That is the worst case of the G_f² term in every bound.
        rows = rows[np.arange(T) // 2]
        return rows, rows @ centre + 0.3 * (-1.0) ** np.arange(T)
    targets = rows @ centre + rng.laplace(scale=0.3, size=T)
    if kind == "drifting":  # the best point goes once round a circle
        angles = np.linspace(0, 2 * np.pi, T)
        targets += 0.5 * (rows[:, 0] * np.cos(angles) + rows[:, -1] * np.sin(angles))
    return rows, targets


def _instance(keys: _InstanceKeys, rng: np.random.Generator, mixed: bool) -> tuple[Constraint, np.ndarray]:
    """The constraint, and a feasible x for the data to centre on."""
    A, B, c = constraint(keys.constraint, keys.n, rng, mixed)
    z = rng.standard_normal(B.shape[1]) * (np.arange(B.shape[1]) % 2 == 0)
    return Constraint(A, B, c), np.linalg.solve(A, c - B @ z)


def _batch_rows(keys: BatchKeys) -> list[dict[str, object]]:
    rng = np.random.default_rng(keys.seed)
    (A, B, c), centre = _instance(keys, rng, mixed=True)
    rows, targets = stream("iid", _BATCH_ROWS, centre, rng)
    problem = oadm.Problem(losses.Squared(), penalties.L1(_BATCH_WEIGHT), A, B, c)
    rho = keys.rho

    def objective(x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.mean((x @ rows.T - targets) ** 2, axis=-1) / 2 + _BATCH_WEIGHT * np.abs(z).sum(axis=-1)

    best = oadm.ADM(problem, 0.1, 1e-13, 1e-13, 100_000, inner_tol=1e-14).solve(rows, targets)
    optimum = objective(best.x, best.z)
    D_y = np.linalg.norm(best.y)
    start = theory.gram_eigenvalues(B)[1] * best.z @ best.z
    iterates = oadm.ADM(problem, rho, inner_tol=1e-13).iterate(rows, targets)
    xs, zs = map(np.array, zip(*(next(iterates)[:2] for _ in range(max(keys.horizons))), strict=True))
    excess = np.cumsum(objective(xs, zs) - optimum)
    moves = np.diff(zs, axis=0, prepend=0) @ B.T
    residuals = np.cumsum(np.sum((xs @ A.T + zs @ B.T - c) ** 2 + moves**2, axis=1))

    found = []
    idle_excess = objective(0 * best.x, 0 * best.z) - optimum  # if x and z stayed at 0
    for T in keys.horizons:
        # (9) at x*, z* and the worst y of norm 2·D_y. It then bounds both the objective and the violation.
        x = xs[:T].mean(axis=0)
        z = zs[:T].mean(axis=0)
        inequality = objective(x, z) - optimum + 2 * D_y * np.linalg.norm(A @ x + B @ z - c)
        L = rho / 2 * np.sum((A @ best.x - c) ** 2) + (2 * D_y) ** 2 / (2 * rho)
        for theorem, quantity, measured, bound, control in (
            (1, "objective", excess[T - 1], start * rho / 2, T * idle_excess),
            (1, "residuals", residuals[T - 1], start + D_y**2 / rho**2, T * c @ c),
            (2, "inequality", inequality, L / T, idle_excess + 2 * D_y * np.linalg.norm(c)),
        ):
            labels = {"constraint": keys.constraint, "stream": "fixed", "schedule": "theorem"}
            row = {"theorem": theorem, "quantity": quantity, "T": T, "measured": measured, "bound": bound}
            found.append(
                labels | row | {"idle": control, "rho": float(rho), "D_y": D_y, "D_z": np.linalg.norm(best.z)}
            )
    return found


def _online_rows(keys: OnlineKeys, T: int) -> list[dict[str, object]]:
    rng = np.random.default_rng(keys.seed)
    # Theorem 4's ridge changes η/ρ every round, and only an A with orthogonal columns then stays compiled.
    (A, B, c), centre = _instance(keys, rng, mixed=keys.theorem != 4)
    rows, targets = stream(keys.stream, T, centre, rng)
    theorem = keys.theorem
    beta_1 = keys.beta if theorem == 4 else 0.0
    beta_2 = keys.beta if theorem in (4, 6) else 0.0
    problem = oadm.Problem(losses.Absolute(ridge=beta_1), penalties.ElasticNet(keys.weight, beta_2), A, B, c)
    best = oadm.hindsight(problem, rows, targets)
    known = {
        "G_f": 1.0,
        "D_x": float(np.linalg.norm(best[0]) / 2**0.5),
        "D_z": float(np.linalg.norm(best[1])),
        "beta_1": beta_1,
        "beta_2": beta_2,
        "lambda_min_A": theory.gram_eigenvalues(A)[0],
        "lambda_max_B": theory.gram_eigenvalues(B)[1],
    }
    schedules = {"theorem": theory.parameters(theorem, theory.Constants(**known), T)}
    if (keys.stream, keys.constraint) == ("adversarial", "lasso"):
        schedules["control"] = {"rho": keys.control, "eta": keys.control if theorem < 5 else 0.0}

    found: list[dict[str, object]] = []
    for schedule, parameters in schedules.items():
        regret = oadm.regret(oadm.OADM(problem, **parameters), rows, targets, best=best)
        constants = known | {"G_f": 1 + beta_1 * regret.largest_x, "F": regret.largest_lead}
        measured = {"R1": regret.r1} if theorem < 5 else {"R2": regret.r2}
        bounds = theory.bounds(theorem, theory.Constants(**constants), T)
        measured["Rc"] = regret.constraint
        labels = {"constraint": keys.constraint, "stream": keys.stream, "schedule": schedule}
        for (quantity, value), bound in zip(measured.items(), bounds, strict=True):
            row = {"theorem": theorem, "quantity": quantity, "T": T, "measured": value, "bound": bound}
            found.append({**labels, **row, **constants})
    return found

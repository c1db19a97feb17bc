"""The ρ and η that Theorems 3–6 prescribe, and the bounds that they then promise."""

import math
from dataclasses import dataclass, fields
from typing import Any, TypedDict

import numpy as np

from oadm import schedules
from oadm._linalg import matrices
from oadm._support import checks

__all__ = ["Constants", "bounds", "gram_eigenvalues", "parameters"]


@dataclass(frozen=True)
class Constants:
    """A problem's constants, in the paper's notation. Give the ones that your theorem uses."""

    G_f: float | None = None  #: bounds the subgradients of every fₜ
    D_x: float | None = None  #: √B_φ(x*, 0), which is ‖x*‖/√2 for the Euclidean divergence
    D_z: float | None = None  #: ‖z*‖
    F: float | None = None  #: assumption (4)
    beta_1: float | None = None  #: strong convexity of fₜ
    beta_2: float | None = None  #: strong convexity of g
    alpha: float = 1.0  #: strong convexity of φ
    lambda_min_A: float = 1.0  #: smallest eigenvalue of AAᵀ
    lambda_max_B: float = 1.0  #: largest eigenvalue of BᵀB

    def __post_init__(self) -> None:
        for field in fields(self):
            if getattr(self, field.name) is not None:
                checks.number(field.name, getattr(self, field.name))

    def _need(self, theorem: int, names: str, divisors: str = "") -> list[float]:
        for name in names.split():
            if getattr(self, name) is None:
                raise ValueError(f"Theorem {theorem} needs the constant {name}")
            checks.number(
                f"{name} in Theorem {theorem}", getattr(self, name), positive=name in divisors.split()
            )
        return [getattr(self, name) for name in names.split()]


class Parameters(TypedDict):
    rho: schedules.Schedule
    eta: schedules.Schedule


def gram_eigenvalues(matrix: Any) -> tuple[float, float]:
    """The smallest and largest eigenvalues of MᵀM, by a dense decomposition."""
    matrix = checks.matrix("matrix", matrix)
    checks.memory("the singular values", 3.0 * math.prod(matrix.shape))
    values = np.linalg.svd(matrices.dense(matrix), compute_uv=False) ** 2
    return float(values[-1]) if len(values) == matrix.shape[1] else 0.0, float(values[0])


def parameters(theorem: int, constants: Constants, T: int | None = None) -> Parameters:
    """`rho` and `eta` for `OADM(problem, **parameters(...))`. Theorems 3 and 5 need the horizon T."""
    _check_theorem(theorem)

    def need(names: str) -> list[float]:
        return constants._need(theorem, names, divisors=names)

    if theorem in (4, 6):
        beta_2, lambda_B = need("beta_2 lambda_max_B")
        eta = schedules.Linear(need("beta_1")[0]) if theorem == 4 else 0.0
        return {"rho": schedules.Linear(beta_2 / lambda_B), "eta": eta}
    root = math.sqrt(checks.count("T", T))
    if theorem == 3:
        G, D_x, alpha = need("G_f D_x alpha")
        return {"rho": root, "eta": G * root / (D_x * math.sqrt(2 * alpha))}
    G, D_z, lambda_A, lambda_B = need("G_f D_z lambda_min_A lambda_max_B")
    return {"rho": G * root / (D_z * math.sqrt(lambda_A * lambda_B)), "eta": 0.0}


def bounds(theorem: int, constants: Constants, T: int) -> tuple[float, float]:
    """The bounds on the objective's regret (R₁ in Theorems 3 and 4, R₂ in 5 and 6) and on Rᶜ."""
    _check_theorem(theorem)
    root, log = math.sqrt(checks.count("T", T)), math.log(T + 1)
    G, D_z, F, lambda_B = constants._need(theorem, "G_f D_z F lambda_max_B", "G_f")
    start = lambda_B * D_z**2
    if theorem == 3:
        D_x, alpha = constants._need(3, "D_x alpha", "alpha")
        travel = math.sqrt(2 / alpha) * G * D_x
        return (start / 2 + travel) * root, start + travel + 2 * F * root
    if theorem == 4:
        D_x, alpha, beta_1, beta_2 = constants._need(4, "D_x alpha beta_1 beta_2", "alpha beta_1 beta_2")
        objective = G**2 * log / (2 * alpha * beta_1) + beta_2 * D_z**2 / 2 + beta_1 * D_x**2
        return objective, start + 2 * lambda_B * (F * log + beta_1 * D_x**2) / beta_2
    (lambda_A,) = constants._need(theorem, "lambda_min_A", "lambda_min_A")
    if theorem == 5:
        objective = G * D_z * math.sqrt(lambda_B / lambda_A) * root
        return objective, start + 2 * F * D_z * math.sqrt(lambda_A * lambda_B) * root / G
    (beta_2,) = constants._need(6, "beta_2", "beta_2")
    objective = G**2 * lambda_B * log / (2 * lambda_A * beta_2) + beta_2 * D_z**2
    return objective, start + 2 * F * lambda_B * log / beta_2


def _check_theorem(theorem: int) -> None:
    if theorem not in (3, 4, 5, 6):
        raise ValueError(f"theorem must be 3, 4, 5 or 6, got {theorem!r}")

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
    """A problem's constants, in the paper's notation. Give the ones that your theorem uses.

    Parameters
    ----------
    G_f : float
        A bound on the norm of every fₜ's subgradients: assumption (1).
    D_x : float
        √B_φ(x*, 0), which is ‖x*‖/√2 for the Euclidean divergence: assumption (3).
    D_z : float
        ‖z*‖.
    F : float
        How far a round's objective may fall below that of (x*, z*): assumption (4).
    beta_1, beta_2 : float
        The strong convexity of fₜ and of g, as in (19) and (20).
    alpha : float
        The strong convexity of φ.
    lambda_min_A : float
        The smallest eigenvalue of AAᵀ.
    lambda_max_B : float
        The largest eigenvalue of BᵀB.
    """

    G_f: float | None = None
    D_x: float | None = None
    D_z: float | None = None
    F: float | None = None
    beta_1: float | None = None
    beta_2: float | None = None
    alpha: float = 1.0
    lambda_min_A: float = 1.0
    lambda_max_B: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            if getattr(self, field.name) is not None:
                checks.number(field.name, getattr(self, field.name))


class Parameters(TypedDict):
    """Keyword arguments for `OADM`."""

    rho: schedules.Schedule
    eta: schedules.Schedule


def gram_eigenvalues(matrix: Any) -> tuple[float, float]:
    """The extreme eigenvalues of MᵀM, by a dense decomposition.

    Parameters
    ----------
    matrix : array_like or sparse matrix
        M: B for `lambda_max_B`, or Aᵀ for `lambda_min_A`.

    Returns
    -------
    smallest, largest : float
    """
    matrix = checks.matrix("matrix", matrix)
    checks.memory("the singular values", 3.0 * math.prod(matrix.shape))
    values = np.linalg.svd(matrices.dense(matrix), compute_uv=False) ** 2
    if len(values) < matrix.shape[1]:  # M is wide, so MᵀM is singular
        return 0.0, float(values[0])
    return float(values[-1]), float(values[0])


def parameters(theorem: int, constants: Constants, T: int | None = None) -> Parameters:
    """The ρ and η that a theorem prescribes.

    Parameters
    ----------
    theorem : {3, 4, 5, 6}
        Its number in the paper.
    constants : Constants
        The problem's constants.
    T : int, optional
        The number of rounds, which Theorems 3 and 5 need.

    Returns
    -------
    dict
        "rho" and "eta", for `OADM(problem, **parameters(...))`.

    Examples
    --------
    >>> parameters(5, Constants(G_f=1.0, D_z=2.0), T=100)
    {'rho': 5.0, 'eta': 0.0}
    """
    known = _Known(theorem, constants)
    if theorem == 3:
        root_T = math.sqrt(checks.count("T", T))
        eta = (
            known.positive("G_f") * root_T / (known.positive("D_x") * math.sqrt(2 * known.positive("alpha")))
        )
        return {"rho": root_T, "eta": eta}
    if theorem == 5:
        root_T = math.sqrt(checks.count("T", T))
        G = known.positive("G_f")
        D_z = known.positive("D_z")
        lambdas = known.positive("lambda_min_A") * known.positive("lambda_max_B")
        return {"rho": G * root_T / (D_z * math.sqrt(lambdas)), "eta": 0.0}

    rho = schedules.Linear(known.positive("beta_2") / known.positive("lambda_max_B"))
    if theorem == 4:
        return {"rho": rho, "eta": schedules.Linear(known.positive("beta_1"))}
    return {"rho": rho, "eta": 0.0}


def bounds(theorem: int, constants: Constants, T: int, *, corrected: bool = False) -> tuple[float, float]:
    """The two bounds of a theorem, by default as they are printed.

    Parameters
    ----------
    theorem : {3, 4, 5, 6}
        Its number in the paper.
    constants : Constants
        The problem's constants.
    T : int
        The number of rounds.
    corrected : bool
        Whether Theorems 4 and 6 get the harmonic number 1 + 1/2 + … + 1/T in place of log(T + 1). Their proof
        gives no less, and the printed (22) is false. Theorems 3 and 5 need no correction.

    Returns
    -------
    objective, constraint : float
        The bound on R₁ (Theorems 3 and 4) or R₂ (Theorems 5 and 6), and that on Rᶜ.

    Examples
    --------
    >>> bounds(5, Constants(G_f=1.0, D_z=2.0, F=0.5), T=100)
    (20.0, 24.0)
    """
    known = _Known(theorem, constants)
    T = checks.count("T", T)
    root_T = math.sqrt(T)
    log_T = _harmonic_number(T) if corrected else math.log(T + 1)
    G = known.positive("G_f")
    D_z = known.number("D_z")
    F = known.number("F")
    lambda_B = known.number("lambda_max_B")

    if theorem == 3:
        x_term = known.number("D_x") * G * math.sqrt(2 / known.positive("alpha"))
        objective = (lambda_B * D_z**2 / 2 + x_term) * root_T
        return objective, lambda_B * D_z**2 + x_term + 2 * F * root_T
    if theorem == 4:
        D_x = known.number("D_x")
        alpha = known.positive("alpha")
        beta_1 = known.positive("beta_1")
        beta_2 = known.positive("beta_2")
        objective = G**2 * log_T / (2 * alpha * beta_1) + beta_2 * D_z**2 / 2 + beta_1 * D_x**2
        return objective, lambda_B * D_z**2 + 2 * lambda_B * (F * log_T + beta_1 * D_x**2) / beta_2

    lambda_A = known.positive("lambda_min_A")
    if theorem == 5:
        objective = G * D_z * math.sqrt(lambda_B / lambda_A) * root_T
        return objective, lambda_B * D_z**2 + 2 * F * D_z * math.sqrt(lambda_A * lambda_B) * root_T / G
    beta_2 = known.positive("beta_2")
    objective = G**2 * lambda_B * log_T / (2 * lambda_A * beta_2) + beta_2 * D_z**2  # (22)
    return objective, lambda_B * D_z**2 + 2 * F * lambda_B * log_T / beta_2  # (23)


def _harmonic_number(T: int) -> float:
    from scipy.special import digamma

    return float(digamma(T + 1) + np.euler_gamma)


class _Known:
    """The constants that one theorem reads. It names any that is missing, or zero where it divides."""

    def __init__(self, theorem: int, constants: Constants) -> None:
        if theorem not in (3, 4, 5, 6):
            raise ValueError(f"theorem must be 3, 4, 5 or 6, got {theorem!r}")
        self._theorem = theorem
        self._constants = constants

    def number(self, name: str) -> float:
        value = getattr(self._constants, name)
        if value is None:
            raise ValueError(f"Theorem {self._theorem} needs the constant {name}")
        return float(value)

    def positive(self, name: str) -> float:
        return checks.number(f"{name} in Theorem {self._theorem}", self.number(name), positive=True)

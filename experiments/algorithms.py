"""The four algorithms of §7, built from a config."""

import warnings
from collections.abc import Callable

import numpy as np
from omegaconf import DictConfig
from scipy import sparse

import oadm
from oadm import losses, penalties, schedules

SCHEDULES: dict[str, Callable[[float], schedules.Schedule]] = {
    "constant": float,
    "sqrt": schedules.Sqrt,
    "linear": schedules.Linear,
}


def is_batch(config: DictConfig) -> bool:
    return config.algorithm.name in ("adm", "adm_early")


def online(
    config: DictConfig, weight: float, rho: float, D: sparse.csr_array | None = None
) -> oadm.OnlineSolver:
    problem, algorithm = oadm.Problem(losses.Squared(), penalties.L1(weight), A=D), config.algorithm
    if algorithm.name == "oadm":
        return oadm.OADM(
            problem, rho, SCHEDULES[algorithm.eta_schedule](algorithm.eta), blow_up=config.blow_up
        )
    if algorithm.name == "fobos":
        return oadm.FOBOS(problem, schedules.InverseSqrt(rho), blow_up=config.blow_up)
    if algorithm.name == "rda":
        return oadm.RDA(problem, algorithm.gamma, rho if algorithm.uses_rho else 0.0, blow_up=config.blow_up)
    raise ValueError(f"experiment={config.experiment} does not take algorithm={algorithm.name}")


def ended_blown_up(rows: np.ndarray, targets: np.ndarray, x: np.ndarray) -> bool:
    """The configs' `blow_up` is loose, since FOBOS can recover from 1e13. This catches runs that did not."""
    return bool(abs(rows @ x).max() > 1e6 * abs(targets).max())


def batch(
    config: DictConfig,
    rows: np.ndarray,
    targets: np.ndarray,
    weight: float,
    rho: float,
    D: sparse.csr_array | None = None,
) -> oadm.Result:
    """ADM on the summed loss, so its objective is N times the paper's. It does not warn."""
    N, algorithm = len(targets), config.algorithm
    problem = oadm.Problem(
        losses.Squared(), penalties.L1(weight * (N if algorithm.scale_penalty else 1)), A=D
    )
    solver = oadm.ADM(problem, algorithm.fixed_rho or rho, config.abs_tol, config.rel_tol, algorithm.max_iter)
    with warnings.catch_warnings(action="ignore", category=oadm.ConvergenceWarning):
        return solver.solve(rows * N**0.5, targets * N**0.5)

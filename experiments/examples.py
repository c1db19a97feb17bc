"""Applications that §3 names, on the public API. Each compares its answer with an independent one."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np
import pandas as pd

import oadm
from oadm import divergences, losses, operators, penalties, schedules

from ._runner.declarations import Count, Keys, NonNegative, Positive, Whole, declare

_TOP, _LEFT = 60, 100  # of the part of the photograph that is used: the roofs of a pagoda


def checked(series: dict[str, np.ndarray], check: str, error: float, tolerance: float) -> pd.DataFrame:
    """One row per entry of each series, with the outcome of the example's check."""
    parts = [
        pd.DataFrame({"series": name, "value": np.ravel(values).astype(float)})
        for name, values in series.items()
    ]
    status = "ok" if error <= tolerance else "failed"
    return pd.concat(parts).reset_index().assign(check=check, error=error, tolerance=tolerance, status=status)


@dataclass(kw_only=True)
class GroupLassoKeys(Keys):
    n: Count
    rows: Count
    group_size: Count
    overlap: Whole  #: the coordinates that neighbouring groups share
    weight: NonNegative
    passes: Count  #: of OADM

    def __post_init__(self) -> None:
        if self.overlap >= min(self.group_size, self.n):
            raise ValueError(f"overlap must be below group_size and n, got {self.overlap}")


@declare(GroupLassoKeys)
def group_lasso(keys: GroupLassoKeys) -> pd.DataFrame:
    """Overlapping groups each get their own copy of their coordinates: z = Ax, with A a selection."""
    cp = import_cvxpy()
    rng = np.random.default_rng(keys.seed)
    n = keys.n
    size = keys.group_size
    groups = [
        np.arange(start, min(start + size, n)) for start in range(0, n - keys.overlap, size - keys.overlap)
    ]
    truth = rng.standard_normal(n) * np.isin(np.arange(n), np.concatenate(groups[1::4] or groups))
    rows = rng.standard_normal((keys.rows, n))
    targets = rows @ truth + 0.5 * rng.standard_normal(len(rows))

    owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    copies = operators.select(np.concatenate(groups), n)
    problem = oadm.Problem(losses.Squared(), penalties.GroupLasso(keys.weight, owners), A=copies)
    batch = oadm.ADM(problem, abs_tol=1e-10, rel_tol=1e-10, max_iter=20_000).solve(rows, targets)
    online = oadm.OADM(problem, rho=10.0, eta=schedules.Linear(0.5))
    online.update(rows, targets, passes=keys.passes)

    x = cp.Variable(n)
    penalty = keys.weight * sum(cp.norm2(x[group]) for group in groups)
    objective = cp.sum_squares(rows @ x - targets) / (2 * len(rows)) + penalty
    best = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    series = {"cvxpy": x.value, "ADM": batch.x, "OADM": online.x}
    x.value = batch.x
    return checked(series, "ADM's objective against cvxpy's, relative", abs(objective.value / best - 1), 1e-6)


@dataclass(kw_only=True)
class RobustPCAKeys(Keys):
    side: Count
    rank: Count
    corrupted: NonNegative  #: the share of the entries


@declare(RobustPCAKeys)
def robust_pca(keys: RobustPCAKeys) -> pd.DataFrame:
    """min ‖L‖_* + ‖S‖₁/√side subject to L + S = M: the nuclear norm is f, and there are no rows."""
    rng = np.random.default_rng(keys.seed)
    side = keys.side
    planted = rng.standard_normal((side, keys.rank)) @ rng.standard_normal((keys.rank, side))
    observed = planted + rng.uniform(-10, 10, planted.shape) * (rng.random(planted.shape) < keys.corrupted)
    identity = operators.difference(side**2, order=0)
    problem = oadm.Problem(
        penalties.Nuclear(1.0, (side, side)), penalties.L1(side**-0.5), B=identity, c=observed.ravel()
    )
    result = oadm.ADM(problem, rho=0.2, abs_tol=1e-9, rel_tol=1e-8, max_iter=5000).solve()
    error = float(np.linalg.norm(result.x - planted.ravel()) / np.linalg.norm(planted))
    series = {"observed": observed, "low rank": result.x, "sparse": result.z}
    return checked(series, "the low-rank part against the planted one, relative", error, 1e-4)


@dataclass(kw_only=True)
class PortfolioKeys(Keys):
    n: Count
    rounds: Count
    cap: Positive  #: on the first half of the assets


@declare(PortfolioKeys)
def portfolio(keys: PortfolioKeys) -> pd.DataFrame:
    """Log-wealth on the simplex by the entropy update, with a cap on one sector as the linear constraint."""
    cp = import_cvxpy()
    rng = np.random.default_rng(keys.seed)
    n = keys.n
    T = keys.rounds
    returns = np.exp(np.linspace(0.03, 0, n) + 0.2 * rng.standard_normal((T, n)))
    sector = (np.arange(n) < n / 2).astype(float)
    problem = oadm.Problem(penalty=penalties.Box(0, keys.cap), A=sector[None])
    solver = oadm.OADM(
        problem, rho=0.1, eta=schedules.Sqrt(0.2), x_update="linearized", divergence=divergences.Entropy()
    )
    held = np.empty((T, n))
    for t, r in enumerate(returns):
        held[t] = solver.x
        solver.step(oadm.Function(lambda x, r=r: -np.log(r @ x), gradient=lambda x, r=r: -r / (r @ x)))  # type: ignore[misc]

    x = cp.Variable(n, nonneg=True)
    growth = cp.Maximize(cp.sum(cp.log(returns @ x)) / T)
    cp.Problem(growth, [cp.sum(x) == 1, sector @ x <= keys.cap]).solve(cp.CLARABEL)
    regrets = np.log(returns @ x.value) - np.log(np.sum(returns * held, axis=1))
    shortfall = np.cumsum(regrets) / np.arange(1, T + 1)
    series = {
        "cvxpy": x.value,
        "OADM": held.mean(axis=0),
        "regret per round": shortfall,
        "sector": held @ sector,
    }
    error = max(shortfall[-1], np.mean(held @ sector) - keys.cap)
    return checked(
        series, "regret per round against cvxpy's hindsight, or mean excess over the cap", error, T**-0.5 / 4
    )


@dataclass(kw_only=True)
class DenoisingKeys(Keys):
    side: Count
    noise: Positive  #: its standard deviation
    missing: NonNegative  #: the share of the pixels that are lost
    lam: NonNegative | None = None  #: None is cross-validated


@declare(DenoisingKeys)
def denoising(keys: DenoisingKeys) -> pd.DataFrame:
    """A photograph that comes with scikit-learn, with noise added and pixels lost; lam is cross-validated."""
    from sklearn.datasets import load_sample_image

    cp = import_cvxpy()
    rng = np.random.default_rng(keys.seed)
    side = keys.side
    photograph = load_sample_image("china.jpg").mean(axis=2) / 255
    most = len(photograph) - _TOP
    if not 3 <= side <= most:
        raise ValueError(f"side must be from 3 to {most}, got {side}")
    clean = photograph[_TOP : _TOP + side, _LEFT : _LEFT + side]
    noisy = clean + keys.noise * rng.standard_normal(clean.shape)
    noisy[rng.random(clean.shape) < keys.missing] = np.nan
    result = oadm.denoise(noisy, keys.lam)

    v = cp.Variable(side**2)
    seen = np.flatnonzero(~np.isnan(noisy))
    penalty = result.lam * cp.norm1(operators.grid(clean.shape) @ v)
    objective = cp.sum_squares(v[seen] - noisy.ravel()[seen]) / 2 + penalty
    best = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    v.value = result.fitted.ravel()
    series = {"photograph": clean, "noisy": noisy, "denoised": result.fitted}
    return checked(series, "the objective against cvxpy's, relative", abs(objective.value / best - 1), 1e-6)


def import_cvxpy() -> ModuleType:
    try:
        import cvxpy
    except ImportError:
        raise ImportError(
            "this experiment takes its exact answer from cvxpy: install oadm's extra, [examples]"
        ) from None
    return cvxpy

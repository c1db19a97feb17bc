"""What the paper says of Figure 1."""

import pandas as pd

from .verdicts import Claim, Control, Finding, Section, judged, spread

_EARLY_ROUND = 2000  # the paper's
_CLOSE = 0.25  # of k
_SETTLED = 0.1  # of the way, as a rise time is measured


def _at(table: pd.DataFrame, t: float) -> pd.DataFrame:
    """Each seed's last row up to round t."""
    return table[table["t"] <= t].groupby("seed").last()


def _last_round(table: pd.DataFrame, condition: pd.Series) -> pd.Series:
    """For each seed, the last round in which the condition is true; or 0."""
    return table["t"].where(condition, 0).groupby(table["seed"]).max()


def _last_above(table: pd.DataFrame, kind: str) -> pd.Series:
    return _last_round(table, table[f"{kind}_residual"] > table[f"{kind}_tolerance"])


def _distances(table: pd.DataFrame) -> pd.DataFrame:
    """For each round: the objective's distance from its end, and the run's range and descent from x = 0."""
    runs = table.groupby("seed")["objective"]
    end = runs.transform("last")
    return pd.DataFrame(
        {
            "from_end": (table["objective"] - end).abs(),
            "range": runs.transform("max") - runs.transform("min"),
            "descent": table["zero_objective"] - end,
        }
    )


def _near_k(table: pd.DataFrame) -> Finding:
    k = table["k"].iloc[0]
    early = _at(table, _EARLY_ROUND)["nnz"]
    final = _at(table, table["t"].max())["nnz"]
    measured = f"NNZ is {spread(early)} at t = {_EARLY_ROUND:,}, and {spread(final)} at the end."
    return Finding(measured, [abs(nnz.mean() / k - 1) <= _CLOSE for nnz in (early, final)])


def _settles(table: pd.DataFrame) -> Finding:
    distances = _distances(table)
    is_late = table["t"] > table["t"].max() / 2
    shares = (distances["from_end"] / distances["range"]).fillna(0)
    moved = shares[is_late].groupby(table["seed"]).max()
    lower = (distances["descent"] / table["zero_objective"]).groupby(table["seed"]).last()
    measured = (
        f"It ends {spread(lower, 1, '%')} below the objective of x = 0, and moves by {spread(moved, 1, '%')} "
        "of its range in the second half."
    )
    return Finding(measured, [lower.mean() > 0 and moved.mean() < _SETTLED])


def _meets_the_rule(table: pd.DataFrame) -> Finding:
    T = table["t"].max()
    primal = _last_above(table, "primal")
    dual = _last_above(table, "dual")
    measured = (
        f"Of {T:,} rounds, the last one above the tolerance is {spread(primal)} for the constraint, and "
        f"{spread(dual)} for ρ‖zₜ₊₁ − zₜ‖."
    )
    has_moved = (_at(table, T)["nnz"] > 0).all()
    if not has_moved:
        measured += " But z is 0."
    return Finding(measured, [has_moved and last.max() < T / 2 for last in (primal, dual)])


def _objective_first(table: pd.DataFrame) -> Finding:
    distances = _distances(table)
    if not distances["descent"].mean() > 0:
        return Finding("The objective does not descend.", [False])
    constraint = _last_above(table, "primal")
    by_range = _last_round(table, distances["from_end"] > _SETTLED * distances["range"])
    by_descent = _last_round(table, distances["from_end"] > _SETTLED * distances["descent"])
    measured = (
        f"The constraint is met after round {spread(constraint)}. The objective settles after round "
        f"{spread(by_range)} by the first measure, and {spread(by_descent)} by the second."
    )
    return Finding(measured, [rounds.mean() < constraint.mean() for rounds in (by_range, by_descent)])


def _reaches_the_optimum(table: pd.DataFrame) -> Finding:
    final = table.groupby("seed").last()
    first_gap = final["zero_objective"] / final["optimum"] - 1
    last_gap = final["objective"] / final["optimum"] - 1
    closed = 1 - last_gap / first_gap
    measured = (
        f"The gap is {spread(first_gap, 1, '%')} at x = 0 and {spread(last_gap, 1, '%')} at the end, so "
        f"{spread(closed, 0, '%')} of it is closed."
    )
    return Finding(measured, [closed.mean() >= 1 - _SETTLED])


def _finds_the_support(table: pd.DataFrame) -> Finding:
    final = table.groupby("seed").last()
    measured = (
        f"It finds {spread(final['recall'], 0, '%')} of them. The exact solution itself has only "
        f"{spread(final['optimum_nnz'])} nonzeros."
    )
    return Finding(measured, [final["recall"].mean() > 0.5])


def _at_zero(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        nnz=0, recall=0.0, objective=table["zero_objective"], primal_residual=0.0, dual_residual=0.0
    )


_IDLE = Control("x = 0 in every round", _at_zero)

PAPERS = {
    "NNZ settles near the true k": Claim(
        "“NNZs converge to some value close to the actual k = 100 before t = 2000”",
        "The mean NNZ is within 25% of k, (1) at t = 2,000 and (2) at the end.",
        _near_k,
        _IDLE,
    ),
    "The objective converges": Claim(
        "“the convergence of objective value”",
        "The objective ends below that of x = 0, and moves by less than 10% of its range in the second half.",
        _settles,
        _IDLE,
    ),
    "The constraint is met": Claim(
        "“the equality constraint (top) and primal residual (bottom) are satisfied”",
        "On every seed, (1) the constraint's ‖x − z‖ and (2) ρ‖zₜ₊₁ − zₜ‖ are within ADM's stopping "
        "tolerance throughout the second half, and z is not 0.",
        _meets_the_rule,
        Control("Only the first 500 rounds", lambda table: table[table["t"] <= 500]),
    ),
    "The objective settles before the constraint": Claim(
        "“While the objective converges fast, the equality constraints relatively take more time”",
        "The objective settles before the constraint is met. It has settled once it stays near its final "
        "value: within 10% of (1) its range, which includes the early rise, or (2) its descent from x = 0.",
        _objective_first,
        _IDLE,
    ),
}
OURS = {
    "OADM reaches the optimum": Claim(
        "Does the objective reach the optimum?",
        "OADM closes 90% of the gap of x = 0.",
        _reaches_the_optimum,
        _IDLE,
    ),
    "OADM finds the true nonzeros": Claim(
        "Are the nonzeros the true ones?",
        "OADM finds over half of the true nonzeros.",
        _finds_the_support,
        _IDLE,
    ),
}


def section(table: pd.DataFrame) -> Section:
    found = judged(table, PAPERS, OURS)
    further = "[Other readings](#other-readings) shows whether NNZ follows k."
    return found._replace(text=f"{found.text}\n{further}\n")

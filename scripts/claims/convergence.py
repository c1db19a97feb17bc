"""What the paper says of Figure 1."""

import pandas as pd

from .verdicts import Claim, Control, Finding, judged, spread

_CLOSE = 0.25  # of k
_SETTLED = 0.1  # of the way, as a rise time is measured


def _at(table: pd.DataFrame, t: float) -> pd.DataFrame:
    return table[table["t"] <= t].groupby("seed").last()


def _last_round(table: pd.DataFrame, rows: pd.Series) -> pd.Series:
    return table["t"].where(rows, 0).groupby(table["seed"]).max()


def _last_above(table: pd.DataFrame, kind: str) -> pd.Series:
    return _last_round(table, table[f"{kind}_residual"] > table[f"{kind}_tolerance"])


def _ways(table: pd.DataFrame) -> pd.DataFrame:
    """For each round: the objective's distance from its end, and the run's range and descent from x = 0."""
    runs = table.groupby("seed")["objective"]
    end = runs.transform("last")
    return pd.DataFrame(
        {
            "left": (table["objective"] - end).abs(),
            "range": runs.transform("max") - runs.transform("min"),
            "descent": table["zero_objective"] - end,
        }
    )


def _near_k(table: pd.DataFrame) -> Finding:
    k, counts = table["k"].iloc[0], [_at(table, t)["nnz"] for t in (2000, table["t"].max())]
    return Finding(", then ".join(map(spread, counts)), [abs(nnz.mean() / k - 1) <= _CLOSE for nnz in counts])


def _settles(table: pd.DataFrame) -> Finding:
    ways = _ways(table)
    moved = (
        (ways["left"] / ways["range"])
        .fillna(0)[table["t"] > table["t"].max() / 2]
        .groupby(table["seed"])
        .max()
    )
    lower = (ways["descent"] / table["zero_objective"]).groupby(table["seed"]).last()
    measured = f"it ends {spread(lower, 1, '%')} below, and moves {spread(moved, 1, '%')}"
    return Finding(measured, [lower.mean() > 0 and moved.mean() < _SETTLED])


def _meets_the_rule(table: pd.DataFrame) -> Finding:
    T, lasts = table["t"].max(), [_last_above(table, kind) for kind in ("primal", "dual")]
    measured = f"last above at t = {' and '.join(map(spread, lasts))}, of {T:,}"
    has_moved = (_at(table, T)["nnz"] > 0).all()
    return Finding(
        measured + "; z = 0" * (not has_moved), [has_moved and last.max() < T / 2 for last in lasts]
    )


def _objective_first(table: pd.DataFrame) -> Finding:
    ways, constraint = _ways(table), _last_above(table, "primal")
    if not ways["descent"].mean() > 0:
        return Finding("it does not descend", [False])
    settled = [_last_round(table, ways["left"] > _SETTLED * ways[way]) for way in ("range", "descent")]
    measured = f"t = {' and '.join(map(spread, settled))}, against the constraint's {spread(constraint)}"
    return Finding(measured, [rounds.mean() < constraint.mean() for rounds in settled])


def _reaches_the_optimum(table: pd.DataFrame) -> Finding:
    final = table.groupby("seed").last()
    gap, start = (final[column] / final["optimum"] - 1 for column in ("objective", "zero_objective"))
    closed = 1 - gap / start
    measured = (
        f"from a gap of {spread(start, 1, '%')} to {spread(gap, 1, '%')}: {spread(closed, 0, '%')} of the way"
    )
    return Finding(measured, [closed.mean() >= 1 - _SETTLED])


def _finds_the_support(table: pd.DataFrame) -> Finding:
    final = table.groupby("seed").last()
    measured = (
        f"{spread(final['recall'], 0, '%')}; the exact solution has {spread(final['optimum_nnz'])} nonzeros"
    )
    return Finding(measured, [final["recall"].mean() > 0.5])


_IDLE = Control(
    "x = 0",
    lambda t: t.assign(
        nnz=0, recall=0.0, objective=t["zero_objective"], primal_residual=0.0, dual_residual=0.0
    ),
)

PAPERS = {
    "NNZ is near k": Claim(
        "“NNZs converge to some value close to the actual k = 100 before t = 2000”",
        "the mean NNZ is within 25% of k at t = 2,000; and at the end",
        _near_k,
        _IDLE,
    ),
    "objective converges": Claim(
        "“the convergence of objective value”",
        "it ends below that of x = 0, and in the second half moves less than 10% of its range",
        _settles,
        _IDLE,
    ),
    "constraint is met": Claim(
        "“the equality constraint (top) and primal residual (bottom) are satisfied”",
        "on every seed z is not 0, and each is below ADM's tolerance for the whole second half",
        _meets_the_rule,
        Control("a run of 500 rounds", lambda table: table[table["t"] <= 500]),
    ),
    "objective comes first": Claim(
        "“While the objective converges fast, the equality constraints relatively take more time”",
        "before the constraint is met, the objective is off its end by under 10% of its range, which "
        "includes its early rise; and by under 10% of its descent from x = 0",
        _objective_first,
        _IDLE,
    ),
}
OURS = {
    "it reaches the optimum": Claim(
        "Does the objective reach the optimum?",
        "it goes 90% of the way there from x = 0",
        _reaches_the_optimum,
        _IDLE,
    ),
    "it finds the support": Claim(
        "Are those nonzeros the true ones?", "over half of the true ones are found", _finds_the_support, _IDLE
    ),
}


def section(table: pd.DataFrame) -> str:
    further = (
        "Whether NNZ follows k, and what other readings give, is under [Other readings](#other-readings)."
    )
    return f"{judged(table, [*PAPERS.values()], [*OURS.values()])}\n{further}\n"

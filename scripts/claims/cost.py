"""What the paper says of the cost of a round."""

import pandas as pd

from .theorems import growth
from .verdicts import Claim, Control, Finding, Section, judged, listed

_LINEAR_POWERS = (0.75, 1.25)  # timings are too noisy for more digits
_AS_ACCURATE = 0.01  # of the optimum


def _is_linear(table: pd.DataFrame) -> Finding:
    timed = table.groupby("part").get_group("round")
    powers = {method: growth(rows["n"], rows["seconds"]) for method, rows in timed.groupby("method")}
    each = listed(f"{_speed(power)} for {method}" for method, power in powers.items())
    return Finding(f"The time grows {each}.", [power < _LINEAR_POWERS[1] for power in powers.values()])


def _speed(power: float) -> str:
    if power >= _LINEAR_POWERS[1]:
        return "faster than n"
    return "as n" if power > _LINEAR_POWERS[0] else "slower than n"


def _loops(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    one, double = (table[table["method"] == method].iloc[0] for method in ("one pass", "double loop"))
    return one, double


def _is_cheaper(table: pd.DataFrame) -> Finding:
    one, double = _loops(table)
    is_faster = one["seconds"] < double["seconds"]
    measured = (
        f"A single loop makes {one['iterations']:.1f} updates in a round, and the double loop "
        f"{double['iterations']:.1f}. The single loop takes {'less' if is_faster else 'more'} time."
    )
    return Finding(measured, [one["iterations"] < double["iterations"], is_faster])


def _is_as_accurate(table: pd.DataFrame) -> Finding:
    one, double = _loops(table)
    measured = f"The single loop's gap is {one['gap']:.1%}, and the double loop's {double['gap']:.1%}."
    return Finding(measured, [one["gap"] < double["gap"] + _AS_ACCURATE])


def _dense_product(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["part"] == "control"].assign(part="round")


def _swapped(table: pd.DataFrame) -> pd.DataFrame:
    return table.replace({"method": {"one pass": "double loop", "double loop": "one pass"}})


def _at_zero(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(gap=table["gap"].mask(table["method"] == "one pass", table["zero_gap"]))


PAPERS = {
    "A round costs O(n)": Claim(
        "The three updates “can be done in O(n) flops”",
        "The time of a round grows as nᵖ with p below 1.25.",
        _is_linear,
        Control("A product with an n × n matrix", _dense_product),
    ),
    "A single loop is cheaper than a double loop": Claim(
        "A single loop avoids the cost of a double loop, which solves (10) in every round",
        "The single loop takes (1) fewer updates and (2) less time.",
        _is_cheaper,
        Control("The two loops swapped", _swapped),
    ),
}
OURS = {
    "A single loop is as accurate": Claim(
        "Is the single loop as accurate?",
        "Its gap is at most one percentage point above the double loop's.",
        _is_as_accurate,
        Control("x = 0 in the single loop's place", _at_zero),
    ),
}


def section(table: pd.DataFrame) -> Section:
    found = judged(table, PAPERS, OURS)
    sizes = table.loc[table["part"] == "round", "n"]
    introduction = (
        f"Rounds are timed for n from {sizes.min():,} to {sizes.max():,}. Times depend on the machine, "
        "so only [the figure](cost.png) gives them.\n"
    )
    return found._replace(text=f"{introduction}\n{found.text}")

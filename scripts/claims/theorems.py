"""Theorems 1 to 6: their bounds against measured runs, and against the worst cases."""

import functools

import numpy as np
import pandas as pd

from .verdicts import Claim, Control, Finding, Section, judged, listed, markdown, rounded

_QUANTITIES = {
    "objective": "the summed excess of the objective (6)",
    "residuals": "the summed residuals (7)",
    "inequality": "the variational inequality (9) at the mean iterate",
    "R1": "R₁",
    "R2": "R₂",
    "Rc": "Rᶜ",
}
_PRINTED_LOG = "the printed multiple of log T"
_ORDERS = {1: "a constant", 2: "O(1/T)", 3: "O(√T)", 4: _PRINTED_LOG, 5: "O(√T)", 6: _PRINTED_LOG}
_BATCH_TERMS = "T is the number of iterations."
_ONLINE_TERMS = (
    "T is the number of rounds. R₁ and R₂ are the regrets (18) and (21) of the objective, and Rᶜ is the "
    "regret of the constraint, the sum of (17)."
)
_RUN = ["config", "seed"]
_TIE = 0.001  # relative; between ratios this close, rounding could decide which is the largest
_TIGHT = 0.95
_SOLVER_ERROR = 1e-4  # in a worst case's share; a hundred times the solver's tolerance


def growth(sizes: pd.Series, values: pd.Series) -> float:
    """The slope on log-log axes, or NaN unless every value is positive."""
    if len(sizes) < 2 or not values.min() > 0:
        return np.nan
    return float(np.polyfit(np.log(sizes), np.log(values), 1)[0])


# Measured runs.


def section(table: pd.DataFrame) -> Section:
    table = table.assign(ratio=table["measured"] / table["bound"])
    proper = table[table["schedule"] == "theorem"]
    is_batch = table["theorem"].max() <= 2
    control = _control(table, is_batch)
    papers = {}
    ours = {}
    subjects = {}
    for (theorem, quantity), part in proper.groupby(["theorem", "quantity"]):
        number = int(str(theorem))
        subject = _QUANTITIES[str(quantity)]
        words = _statement(number, [subject])
        subjects[words] = (number, subject)
        checks = f"all {len(part)} checks"
        criterion = f"The bound must hold in {checks}, for T from {part['T'].min():,} to {part['T'].max():,}."
        papers[words] = Claim(words, criterion, functools.partial(_is_bounded, (theorem, quantity)), control)
        if number in (4, 6) and "corrected" in table:
            ours[f"Theorem {theorem}'s corrected bound on {subject}"] = Claim(
                f"Does Theorem {theorem}'s rate O(log T) for {subject} stand?",
                f"With 1 + 1/2 + … + 1/T in the place of log(T + 1), the bound must hold in {checks}.",
                functools.partial(_is_within_corrected, (theorem, quantity)),
                control,
            )
    found = judged(proper, papers, ours)

    # In the summary, a theorem's bounds share a row if they share a verdict.
    rows: dict[tuple[int, str], list[str]] = {}
    for words, verdict in found.summary:
        number, subject = subjects[words]
        rows.setdefault((number, verdict), []).append(subject)
    summary = [(_statement(number, names), verdict) for (number, verdict), names in rows.items()]
    terms = _BATCH_TERMS if is_batch else _ONLINE_TERMS
    introduction = f"{terms} [The theorems](../docs/theorems.md) describes the streams and the constraints.\n"
    return Section(summary, f"{introduction}\n{found.text}{_counterexamples(proper)}", found.details)


def _statement(theorem: int, subjects: list[str]) -> str:
    return f"Theorem {theorem} bounds {listed(subjects)} by {_ORDERS[theorem]}"


def _control(table: pd.DataFrame, is_batch: bool) -> Control:
    """It has no `measured`, so that no growth is reported for it."""
    if is_batch:
        return Control(
            "x = z = 0 in every iteration",
            lambda rows: rows.assign(ratio=rows["idle"] / rows["bound"], measured=np.nan),
        )
    wrong = table[table["schedule"] == "control"].assign(measured=np.nan)
    return Control("A constant ρ and η, not the theorem's", lambda _: wrong)


def _counterexamples(table: pd.DataFrame) -> str:
    rows = []
    for _, row in table[table["ratio"] > 1].iterrows():
        numbers = [f"{row[column]:.5g}" for column in ("measured", "bound")]
        rows.append((row["theorem"], _QUANTITIES[row["quantity"]], _where(row), row["seed"], *numbers))
    if not rows:
        return ""
    header = ("Theorem", "Quantity", "Run", "Seed", "Measured", "Bound")
    return f"\nCounterexamples:\n\n{markdown(header, rows)}"


def _where(row: pd.Series) -> str:
    run = f"ρ = {row['rho']:g}" if row["stream"] == "fixed" else f"{row['stream']} stream"
    return f"{run}, {row['constraint']} constraint, T = {row['T']:,}"


def _is_bounded(which: tuple[object, object], table: pd.DataFrame) -> Finding:
    part = table.groupby(["theorem", "quantity"]).get_group(which)
    # Of ratios that nearly tie, the first by name: the table's own order is that of the sweep.
    largest = part["ratio"].max()
    worst = part[part["ratio"] >= largest - _TIE * abs(largest)].sort_values(["T", *_RUN]).iloc[0]
    measured = f"At worst it is {rounded(worst['ratio'])} times the bound ({_where(worst)})."

    longest = [run for _, run in part.groupby(_RUN, observed=True) if run["T"].max() == part["T"].max()]
    rates = pd.Series([growth(run["T"], run["measured"]) for run in longest]).dropna().round(1) + 0.0
    if len(rates):
        powers = " to ".join(dict.fromkeys(f"{rate:.1f}" for rate in (rates.min(), rates.max())))
        measured += f" It scales as Tᵖ with p = {powers}."
    return Finding(measured, [largest <= 1])


def _is_within_corrected(which: tuple[object, object], table: pd.DataFrame) -> Finding:
    return _is_bounded(which, table.assign(ratio=table["ratio"] * table["bound"] / table["corrected"]))


# Worst cases.


def worst_cases(table: pd.DataFrame) -> Section:
    """Each bound's largest share over the sweep."""
    rows = []
    for (theorem, quantity), part in table.groupby(["theorem", "quantity"]):
        solved = part[part["status"] == "ok"]
        printed = (solved["worst"] / solved["bound"]).max()
        corrected = (solved["worst"] / solved["corrected"]).max()
        shares = [f"{share:.3f}" for share in (printed, corrected)]
        verdict = _tightness(printed, is_upper_bound=part["is_upper_bound"].any())
        rows.append((theorem, _QUANTITIES[str(quantity)], *shares, f"{len(solved)} of {len(part)}", verdict))
    header = (
        "Theorem",
        "Quantity",
        "Share of the printed bound",
        "Share of the corrected bound",
        "Accurate solves",
        "The printed bound is",
    )
    introduction = (
        "A semidefinite program finds the largest share of each bound that any convex functions reach, for "
        f"the constraint x = z and T up to {table['T'].max()}. A share above 1 refutes the bound, and one of "
        f"{_TIGHT} or more shows that it is tight. "
        "For Theorem 4 the program only bounds the share from above.\n"
    )
    return Section([], f"{introduction}\n{markdown(header, rows)}")


def _tightness(share: float, is_upper_bound: bool) -> str:
    if np.isnan(share):
        return "undecided"
    if share > 1 + _SOLVER_ERROR:
        return "undecided" if is_upper_bound else "**false**"
    if share < _TIGHT:
        return "true here, and loose"
    if is_upper_bound:
        return "true here"
    return "true here, and exact" if share > 1 - _SOLVER_ERROR else "true here, and tight"

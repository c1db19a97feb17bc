"""The theorems and the claims about cost, each against a stated criterion."""

import functools

import numpy as np
import pandas as pd

from .verdicts import Claim, Control, Finding, judged, markdown, rounded

_QUANTITIES = {
    "objective": "the summed objective excess, (6)",
    "residuals": "the summed residuals, (7)",
    "inequality": "(9) at the averaged iterates",
    "R1": "R₁",
    "R2": "R₂",
    "Rc": "Rᶜ",
}
_PRINTED_LOG = "log T, with the printed constant"
_ORDERS = {1: "a constant", 2: "1/T", 3: "√T", 4: _PRINTED_LOG, 5: "√T", 6: _PRINTED_LOG}
_RUN = ["config", "seed"]
_TIGHT = 0.95
_SOLVER_ERROR = 1e-4  # in a worst case's share; a hundred times the solver's tolerance


def growth(sizes: pd.Series, values: pd.Series) -> float:
    """The slope on log-log axes, or NaN unless every value is positive."""
    return (
        float(np.polyfit(np.log(sizes), np.log(values), 1)[0])
        if len(sizes) > 1 and values.min() > 0
        else np.nan
    )


def theorems(table: pd.DataFrame) -> str:
    table = table.assign(ratio=table["measured"] / table["bound"])
    proper = table[table["schedule"] == "theorem"]
    if table["theorem"].max() <= 2:
        control = Control(
            "x = z = 0", lambda rows: rows.assign(ratio=rows["idle"] / rows["bound"], measured=np.nan)
        )
    else:
        wrong = table[table["schedule"] == "control"].assign(measured=np.nan)
        control = Control("a constant ρ and η", lambda _: wrong)
    claims = [
        Claim(
            f"Theorem {theorem} bounds {_QUANTITIES[str(quantity)]} by {_ORDERS[int(str(theorem))]}",
            f"measured ≤ bound at all {len(part)} points, T from {part['T'].min():,} to {part['T'].max():,}",
            functools.partial(_is_bounded, (theorem, quantity)),
            control,
        )
        for (theorem, quantity), part in proper.groupby(["theorem", "quantity"])
    ]
    ours = []
    if "corrected" in table:
        with_logarithm = proper[proper["theorem"].isin((4, 6))].groupby(["theorem", "quantity"])
        ours = [
            Claim(
                f"Does Theorem {theorem}'s rate log T for {_QUANTITIES[str(quantity)]} stand?",
                f"with 1 + 1/2 + … + 1/T for log(T + 1), measured ≤ bound at all {len(part)} points",
                functools.partial(_is_within_corrected, (theorem, quantity)),
                control,
            )
            for (theorem, quantity), part in with_logarithm
        ]
    text = judged(proper, claims, ours)
    if len(broken := proper[proper["ratio"] > 1]):
        found = [
            (r["theorem"], r["quantity"], _where(r), r["seed"], f"{r['measured']:.5g}", f"{r['bound']:.5g}")
            for _, r in broken.iterrows()
        ]
        header = "Theorem", "Quantity", "Run", "Seed", "Measured", "Bound"
        text += f"\nCounterexamples:\n\n{markdown(header, found)}"
    return text


def _where(row: pd.Series) -> str:
    run = f"ρ = {row['rho']:g}" if row["stream"] == "fixed" else row["stream"]
    return f"{run}, {row['constraint']} constraint, T = {row['T']:,}"


def _is_bounded(which: tuple[object, object], table: pd.DataFrame) -> Finding:
    part = table.groupby(["theorem", "quantity"]).get_group(which)
    # Of ratios that nearly tie, the first by name: the table's own order is that of the sweep.
    largest = part["ratio"].max()
    worst = part[part["ratio"] >= largest - 0.001 * abs(largest)].sort_values(["T", *_RUN]).iloc[0]
    full = [run for _, run in part.groupby(_RUN, observed=True) if run["T"].max() == part["T"].max()]
    rates = pd.Series([growth(run["T"], run["measured"]) for run in full]).dropna().round(1) + 0.0
    measured = f"the largest ratio is {rounded(worst['ratio'])} ({_where(worst)})"
    if len(rates):
        powers = " to ".join(dict.fromkeys(f"{rate:.1f}" for rate in (rates.min(), rates.max())))
        measured += f"; it grows as T to the power {powers}"
    return Finding(measured, [part["ratio"].max() <= 1])


def _is_within_corrected(which: tuple[object, object], table: pd.DataFrame) -> Finding:
    return _is_bounded(which, table.assign(ratio=table["ratio"] * table["bound"] / table["corrected"]))


def worst_cases(table: pd.DataFrame) -> str:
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
        "Of the printed bound",
        "Of the corrected one",
        "Accurate solves",
        "The printed bound is",
    )
    return (
        "The largest share of each bound that any convex functions reach, for x = z and T up to "
        f"{table['T'].max()}. A bound is called tight from {_TIGHT:.0%}. "
        "For Theorem 4 the share is an upper bound.\n\n"
    ) + markdown(header, rows)


def _tightness(share: float, is_upper_bound: bool) -> str:
    if np.isnan(share) or (is_upper_bound and share > 1 + _SOLVER_ERROR):
        return "undecided"
    if share > 1 + _SOLVER_ERROR:
        return "**false**"
    if share < _TIGHT or is_upper_bound:
        return "true here, and loose" if share < _TIGHT else "true here"
    return "true here, and exact" if share > 1 - _SOLVER_ERROR else "true here, and tight"


def _is_linear(table: pd.DataFrame) -> Finding:
    timed = table.groupby("part").get_group("round")
    rates = {method: growth(rows["n"], rows["seconds"]) for method, rows in timed.groupby("method")}
    words = {
        method: "p ≥ 1.25" if rate >= 1.25 else "p ≈ 1" if rate > 0.75 else "p < 1"
        for method, rate in rates.items()
    }
    return Finding(
        "; ".join(map("{}: {}".format, words, words.values())), [rate < 1.25 for rate in rates.values()]
    )


def _loops(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    one, double = (table[table["method"] == method].iloc[0] for method in ("one pass", "double loop"))
    return one, double


def _is_cheaper(table: pd.DataFrame) -> Finding:
    one, double = _loops(table)
    is_faster = one["seconds"] < double["seconds"]
    measured = f"{one['iterations']:.1f} updates a round against {double['iterations']:.1f}"
    return Finding(
        f"{measured}, in {'less' if is_faster else 'more'} time",
        [one["iterations"] < double["iterations"], is_faster],
    )


def _is_as_accurate(table: pd.DataFrame) -> Finding:
    one, double = _loops(table)
    return Finding(
        f"gaps of {one['gap']:.1%} against {double['gap']:.1%}", [one["gap"] < double["gap"] + 0.01]
    )


def cost(table: pd.DataFrame) -> str:
    sizes, swapped = (
        table[table["part"] == "round"]["n"],
        {"one pass": "double loop", "double loop": "one pass"},
    )
    papers = [
        Claim(
            "The three updates “can be done in O(n) flops”",
            f"time grows as nᵖ with p below 1.25, for n from {sizes.min():,} to {sizes.max():,}",
            _is_linear,
            Control(
                "a product with an n × n matrix",
                lambda rows: rows[rows["part"] == "control"].assign(part="round"),
            ),
        ),
        Claim(
            "A single pass avoids the cost of a double loop that solves (10)",
            "it takes fewer updates; and less time",
            _is_cheaper,
            Control("the other way round", lambda rows: rows.replace({"method": swapped})),
        ),
    ]
    idle = Control(
        "x = 0",
        lambda rows: rows.assign(gap=rows["gap"].mask(rows["method"] == "one pass", rows["zero_gap"])),
    )
    ours = Claim(
        "Is one pass as accurate?",
        "its gap is within a percentage point of the double loop's",
        _is_as_accurate,
        idle,
    )
    return "Timings follow the machine, so their digits are in [the figure](cost.png) alone.\n\n" + judged(
        table, papers, [ours]
    )

"""The theorems and the claims about cost, each against a stated criterion."""

import numpy as np
import pandas as pd

from .verdicts import Claim, claims, markdown

_QUANTITIES = {
    "objective": "the summed objective excess, (6)",
    "residuals": "the summed residuals, (7)",
    "inequality": "(9) at the averaged iterates",
    "R1": "R₁",
    "R2": "R₂",
    "Rc": "Rᶜ",
}
_ORDERS = {1: "a constant", 2: "1/T", 3: "√T", 4: "log T", 5: "√T", 6: "log T"}
_RUN = ["config", "seed"]


def growth(sizes: pd.Series, values: pd.Series) -> float:
    """The slope on log-log axes, or NaN unless every value is positive."""
    return (
        float(np.polyfit(np.log(sizes), np.log(values), 1)[0])
        if len(sizes) > 1 and values.min() > 0
        else np.nan
    )


def theorems(table: pd.DataFrame) -> str:
    table = table.assign(ratio=table["measured"] / table["bound"])
    proper, control = table[table["schedule"] == "theorem"], table[table["schedule"] == "control"]
    rows: list[Claim] = []
    for (theorem, quantity), part in proper.groupby(["theorem", "quantity"]):
        worst = part.iloc[part["ratio"].argmax()]
        full = [run for _, run in part.groupby(_RUN, observed=True) if run["T"].max() == part["T"].max()]
        rates = pd.Series([growth(run["T"], run["measured"]) for run in full]).dropna()
        grows = (
            f"it grows as T^p with p from {rates.min():.2f} to {rates.max():.2f}"
            if len(rates)
            else "it is not positive, so no rate is fitted"
        )
        rows.append(
            (
                f"Theorem {theorem} bounds {_QUANTITIES[str(quantity)]} by {_ORDERS[int(str(theorem))]}",
                f"measured ≤ bound at all {len(part)} points, T from {part['T'].min():,} to "
                f"{part['T'].max():,}",
                f"the largest ratio is {worst['ratio']:.3g} ({_where(worst)}); {grows}",
                [worst["ratio"] <= 1],
            )
        )
    for theorem, part in control.groupby("theorem"):
        worst = part.iloc[part["ratio"].argmax()]
        rows.append(
            (
                f"Control: a constant schedule breaks a bound of Theorem {theorem}",
                "measured > bound somewhere",
                f"{_QUANTITIES[worst['quantity']]} reaches {worst['ratio']:.3g} times its bound "
                f"({_where(worst)})",
                [worst["ratio"] > 1],
            )
        )
    text = claims(rows)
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


def cost(table: pd.DataFrame) -> str:
    timed = table[table["part"] == "round"]
    rates = {method: growth(rows["n"], rows["seconds"]) for method, rows in timed.groupby("method")}
    one, double = (table[table["method"] == method].iloc[0] for method in ("one pass", "double loop"))
    return claims(
        [
            (
                "A round costs O(n)",
                f"time grows as n^p with p below 1.25, for n from {timed['n'].min():,} to "
                f"{timed['n'].max():,}",
                "; ".join(f"{method}: p = {rate:.2f}" for method, rate in rates.items()),
                [rate < 1.25 for rate in rates.values()],
            ),
            (
                "One pass beats the double loop that solves (10)",
                "it takes fewer updates; less time; and ends within one percentage point of the "
                "double loop's gap",
                f"the double loop takes {double['iterations']:.1f} updates a round and "
                f"{double['seconds'] / one['seconds']:.0f} times as long; gaps {one['gap']:.1%} "
                f"against its {double['gap']:.1%}",
                [
                    one["iterations"] < double["iterations"],
                    one["seconds"] < double["seconds"],
                    one["gap"] < double["gap"] + 0.01,
                ],
            ),
        ]
    )

"""What the paper says of Figure 3. Its two patterns of three are taken as 60% of the seeds."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from .verdicts import Claim, Control, Finding, Section, judged, listed, markdown, median, rounded

_NAMES = {
    "oadm": "OADM",
    "adm": "ADM",
    "adm_10": "ADM, stopped early",
    "adm_early": "ADM with λ/N",
    "fobos": "FOBOS",
    "rda": "RDA",
}
_STATUSES = {"ok": "finish", "max_iter": "reach the iteration limit"}

# The criteria's thresholds.
_ROUGH = 2  # times the truth's total variation
_CORRELATED = 0.8
_FLAT = 0.5  # times the truth's standard deviation
_MOST = 0.6  # of the seeds


def _shapes(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A row for each seed of an algorithm. One that diverged has an infinite error, and no shape."""
    found = {}
    for seed, run in table.groupby("algorithm").get_group(name).groupby("seed"):
        x = run["x"].to_numpy()
        truth = run["truth"].to_numpy()
        with np.errstate(all="ignore"):
            found[seed] = {
                "error": np.nan_to_num(np.linalg.norm(x - truth) / np.linalg.norm(truth), nan=np.inf),
                "roughness": np.abs(np.diff(x)).sum() / np.abs(np.diff(truth)).sum(),
                "correlation": np.corrcoef(x, truth)[0, 1] if np.ptp(x) else 0.0,
                "deviation": x.std() / truth.std(),
            }
    return pd.DataFrame(found).T


def _best(table: pd.DataFrame) -> Finding:
    errors = {name: _shapes(table, name)["error"].median() for name in ("oadm", "adm", "fobos", "rda")}
    each = listed(f"{rounded(error)} for {_NAMES[name]}" for name, error in errors.items())
    is_better = [errors["oadm"] < errors[name] for name in ("adm", "fobos", "rda")]
    return Finding(f"The median error is {each}.", is_better)


def _oscillates(table: pd.DataFrame, name: str) -> Finding:
    shapes = _shapes(table, name).median()
    measured = f"The correlation is {shapes['correlation']:.2f}, and the roughness {shapes['roughness']:.2f}."
    return Finding(measured, [shapes["correlation"] > _CORRELATED and shapes["roughness"] > _ROUGH])


def _smoother(table: pd.DataFrame, name: str) -> Finding:
    oadm = _shapes(table, "oadm")["roughness"].median()
    adm = _shapes(table, name)["roughness"].median()
    return Finding(f"OADM's roughness is {oadm:.2f}, and ADM's {adm:.2f}.", [oadm < adm])


def _follows(table: pd.DataFrame, name: str) -> Finding:
    correlation = _shapes(table, name)["correlation"]
    return _on_most(correlation > _CORRELATED, f"The correlation is {median(correlation)}.")


def _flat(table: pd.DataFrame) -> Finding:
    deviation = _shapes(table, "rda")["deviation"]
    return _on_most(deviation < _FLAT, f"Its standard deviation is {median(deviation)} times that of x₀.")


def _on_most(is_met: pd.Series, sentence: str) -> Finding:
    measured = f"{sentence} The criterion is met on {is_met.sum()} of {len(is_met)} seeds."
    return Finding(measured, [is_met.mean() >= _MOST])


def _both_oscillate(table: pd.DataFrame) -> Finding:
    fobos = _shapes(table, "fobos")["roughness"] > _ROUGH
    rda = _shapes(table, "rda")["roughness"] > _ROUGH
    measured = f"FOBOS is that rough on {fobos.sum()} of {len(fobos)} seeds, and RDA on {rda.sum()}."
    return Finding(measured, [fobos.any(), rda.any()])


def _instead(words: str, x_of: Callable[[pd.DataFrame], pd.Series | float], *names: str) -> Control:
    """A control with another x in the place of these algorithms' answers."""

    def apply(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(x=table["x"].mask(table["algorithm"].isin(names), x_of(table)))

    return Control(words, apply)


def _zero(name: str) -> Control:
    return _instead(f"x = 0 in {_NAMES[name]}'s place", lambda table: 0.0, name)


_TRUTH = _instead("x₀ itself as the answer", lambda table: table["truth"], "adm", "adm_10", "fobos", "rda")
_ZIGZAG = _instead(
    "x₀ with its entries alternately 10% low and high, in OADM's place",
    lambda table: table["truth"] * (1 + (-1) ** table["index"] / 10),
    "oadm",
)
_OSCILLATION = "ADM's median correlation is above 0.8, and its median roughness above 2."
_SMOOTHNESS = "OADM's median roughness is below ADM's."

PAPERS = {
    "OADM recovers the patterns best": Claim(
        "“OADM is the best in recovering the patterns”",
        "OADM's median error is below that of (1) ADM, (2) FOBOS and (3) RDA.",
        _best,
        _zero("oadm"),
    ),
    "ADM oscillates": Claim(
        "“ADM seems to follow the pattern with obvious oscillation”",
        _OSCILLATION,
        partial(_oscillates, name="adm"),
        _TRUTH,
    ),
    "OADM is smoother than ADM": Claim(
        "“OADM is smoother”", _SMOOTHNESS, partial(_smoother, name="adm"), _ZIGZAG
    ),
    "OADM follows the trend": Claim(
        "OADM “generally follows the trend of the patterns”",
        "OADM's correlation is above 0.8 on at least 60% of the seeds.",
        partial(_follows, name="oadm"),
        _zero("oadm"),
    ),
    "FOBOS mostly works well": Claim(
        "On two patterns of three, “FOBOS works well”",
        "FOBOS's correlation is above 0.8 on at least 60% of the seeds.",
        partial(_follows, name="fobos"),
        _zero("fobos"),
    ),
    "RDA's patterns are mostly flat": Claim(
        "On the same two, “the patterns found by RDA tend to be flat”",
        "RDA's x has less than half the standard deviation of x₀ on at least 60% of the seeds.",
        _flat,
        _TRUTH,
    ),
    "FOBOS and RDA sometimes oscillate": Claim(
        "On the third pattern, “both FOBOS and RDA oscillate”",
        "The roughness is above 2 on some seed, for (1) FOBOS and (2) RDA.",
        _both_oscillate,
        _TRUTH,
    ),
}
OURS = {
    "ADM oscillates if it is stopped early": Claim(
        "Does ADM oscillate if it is stopped after ten iterations?",
        _OSCILLATION,
        partial(_oscillates, name="adm_10"),
        _TRUTH,
    ),
    "OADM is smoother than ADM stopped early": Claim(
        "Is OADM smoother than ADM stopped after ten iterations?",
        _SMOOTHNESS,
        partial(_smoother, name="adm_10"),
        _ZIGZAG,
    ),
}


def section(table: pd.DataFrame) -> Section:
    found = judged(table, PAPERS, OURS)
    runs = table.drop_duplicates(["algorithm", "seed"])
    introduction = (
        f"Each of {runs['seed'].nunique()} seeds has its own true pattern x₀. The error of an answer x is "
        "‖x − x₀‖/‖x₀‖, and its correlation is with x₀. "
        "Its roughness is its total variation divided by that of x₀.\n"
    )
    rows = []
    for name, part in runs.groupby("algorithm", sort=False):
        counts = part["status"].replace(_STATUSES).value_counts()
        outcomes = ", ".join(f"{count} {outcome}" for outcome, count in counts.items())
        rows.append(
            (
                _NAMES[str(name)],
                median(part["error"]),
                median(part["gap"], "%"),
                median(part["rho"]),
                outcomes,
            )
        )
    grid = markdown(("Algorithm", "Error", "Gap", "ρ", "Runs"), rows)
    return Section(found.summary, f"{introduction}\n{found.text}", f"{found.details}\n{grid}")

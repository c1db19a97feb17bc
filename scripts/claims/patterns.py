"""What the paper says of Figure 3. Its two patterns of three are taken as 60% of the seeds."""

import numpy as np
import pandas as pd

from .verdicts import Claim, Control, Finding, judged, markdown, median, rounded

_NAMES = {
    "oadm": "OADM",
    "adm": "ADM",
    "adm_10": "ADM, stopped early",
    "adm_early": "ADM with λ/N",
    "fobos": "FOBOS",
    "rda": "RDA",
}
_OSCILLATES = 2  # a wiggle
_FOLLOWS = 0.8  # a correlation
_MOST = 0.6


def _shapes(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A row for each seed of an algorithm. One that diverged has an infinite error, and no shape."""
    found = {}
    for seed, run in table.groupby("algorithm").get_group(name).groupby("seed"):
        x, truth = run["x"].to_numpy(), run["truth"].to_numpy()
        with np.errstate(all="ignore"):
            found[seed] = {
                "error": np.nan_to_num(np.linalg.norm(x - truth) / np.linalg.norm(truth), nan=np.inf),
                "wiggle": np.abs(np.diff(x)).sum() / np.abs(np.diff(truth)).sum(),
                "trend": np.corrcoef(x, truth)[0, 1] if np.ptp(x) else 0.0,
                "contrast": x.std() / truth.std(),
            }
    return pd.DataFrame(found).T


def _best(table: pd.DataFrame) -> Finding:
    errors = {name: _shapes(table, name)["error"].median() for name in ("oadm", "adm", "fobos", "rda")}
    measured = ", ".join(f"{_NAMES[name]} {rounded(error)}" for name, error in errors.items())
    return Finding(measured, [errors["oadm"] < errors[name] for name in ("adm", "fobos", "rda")])


def _oscillates(table: pd.DataFrame, name: str = "adm") -> Finding:
    shapes = _shapes(table, name)
    wiggle, trend = shapes["wiggle"].median(), shapes["trend"].median()
    return Finding(
        f"correlation {trend:.2f}, wiggle {wiggle:.2f}", [trend > _FOLLOWS and wiggle > _OSCILLATES]
    )


def _smoother(table: pd.DataFrame, name: str = "adm") -> Finding:
    ours, theirs = (_shapes(table, algorithm)["wiggle"].median() for algorithm in ("oadm", name))
    return Finding(f"{ours:.2f} against {theirs:.2f}", [ours < theirs])


def _follows(table: pd.DataFrame, name: str) -> Finding:
    trend = _shapes(table, name)["trend"]
    return _on_most(trend > _FOLLOWS, median(trend))


def _flat(table: pd.DataFrame) -> Finding:
    contrast = _shapes(table, "rda")["contrast"]
    return _on_most(contrast < 0.5, median(contrast))


def _on_most(met: pd.Series, numbers: str) -> Finding:
    return Finding(f"on {met.sum()} of {len(met)}: {numbers}", [met.mean() >= _MOST])


def _both_oscillate(table: pd.DataFrame) -> Finding:
    wiggles = [_shapes(table, name)["wiggle"] > _OSCILLATES for name in ("fobos", "rda")]
    measured = f"FOBOS on {wiggles[0].sum()} of {len(wiggles[0])}, and RDA on {wiggles[1].sum()}"
    return Finding(measured, [wiggle.any() for wiggle in wiggles])


def _instead(words: str, x: str, *names: str) -> Control:
    def apply(table: pd.DataFrame) -> pd.DataFrame:
        theirs = table.assign(zigzag=(-1) ** table["index"]).eval(x)
        return table.assign(x=table["x"].mask(table["algorithm"].isin(names), theirs))

    return Control(words, apply)


_TRUTH = _instead("the true x", "truth", "adm", "adm_10", "fobos", "rda")
_ZIGZAG = _instead("the true x ± 10%, by turns,", "truth * (1 + zigzag / 10)", "oadm")

PAPERS = {
    "OADM recovers best": Claim(
        "“OADM is the best in recovering the patterns”",
        "its median error is below that of ADM; of FOBOS; of RDA",
        _best,
        _instead("x = 0", "0 * truth", "oadm"),
    ),
    "ADM oscillates": Claim(
        "“ADM seems to follow the pattern with obvious oscillation”",
        "its median correlation is above 0.8, and its median wiggle above 2",
        _oscillates,
        _TRUTH,
    ),
    "OADM is smoother": Claim("“OADM is smoother”", "its median wiggle is below ADM's", _smoother, _ZIGZAG),
    "OADM follows the trend": Claim(
        "OADM “generally follows the trend of the patterns”",
        "its correlation is above 0.8 on 60% of the seeds",
        lambda table: _follows(table, "oadm"),
        _instead("x = 0", "0 * truth", "oadm"),
    ),
    "FOBOS works well": Claim(
        "On two patterns of three, “FOBOS works well”",
        "its correlation is above 0.8 on 60% of the seeds",
        lambda table: _follows(table, "fobos"),
        _instead("x = 0", "0 * truth", "fobos"),
    ),
    "RDA is flat": Claim(
        "On those, “the patterns found by RDA tend to be flat”",
        "their standard deviation is below half the truth's on 60% of the seeds",
        _flat,
        _TRUTH,
    ),
    "FOBOS and RDA oscillate": Claim(
        "On the third, “both FOBOS and RDA oscillate”",
        "FOBOS has a wiggle above 2 on some seed; and so has RDA",
        _both_oscillate,
        _TRUTH,
    ),
}
_OURS = [
    Claim(
        "Does ADM oscillate if it stops after ten iterations?",
        "as above",
        lambda t: _oscillates(t, "adm_10"),
        _TRUTH,
    ),
    Claim("Is OADM smoother than that ADM?", "as above", lambda t: _smoother(t, "adm_10"), _ZIGZAG),
]


def section(table: pd.DataFrame) -> str:
    runs = table.drop_duplicates(["algorithm", "seed"])
    details = [
        (
            _NAMES[str(name)],
            median(part["error"]),
            median(part["gap"], "%"),
            median(part["rho"]),
            ", ".join(f"{count} {status}" for status, count in part["status"].value_counts().items()),
        )
        for name, part in runs.groupby("algorithm", sort=False)
    ]
    return (
        f"Over {runs['seed'].nunique()} seeds. Error is ‖x − x₀‖/‖x₀‖, correlation is with x₀, and "
        "wiggle is the total variation of x over\n"
        f"that of x₀.\n\n{judged(table, [*PAPERS.values()], _OURS)}\n"
        + markdown(("Algorithm", "Error", "Gap", "ρ", "Runs"), details)
    )

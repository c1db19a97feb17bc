"""What the paper says of Figure 2, which shows n = 1000 and q = 0.5 at three values of ρ."""

from collections.abc import Callable

import pandas as pd

from .verdicts import Claim, Control, Finding, judged, markdown, spread

_SETTING = ["n", "q", "rho"]
_NAMES = {"oadm": "OADM", "adm": "ADM", "fobos": "FOBOS", "rda": "RDA"}
_EXPLODED = 1e12  # times the optimum. A run that comes back from there has digits that follow the processor


def _runs(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each run, with the range of its NNZ over the second half."""
    keys = [table[key] for key in (*_SETTING, "algorithm", "seed")]
    late = table["nnz"].where(table["t"] > table["t"].max() / 2).groupby(keys)
    peak = (table["objective"] / table["optimum"]).groupby(keys).max()
    return (
        table.groupby(keys)
        .last()
        .assign(swing=late.max() - late.min(), exploded=peak > _EXPLODED)
        .droplevel(-1)
    )


def _means(table: pd.DataFrame, column: str = "final_nnz") -> pd.DataFrame:
    """A row for each setting, and a column for each algorithm. A run that diverged counts as full."""
    runs = _runs(table)
    full = pd.Series(runs.index.get_level_values("n"), runs.index)
    return (
        runs[column].fillna(full if column == "final_nnz" else 0).groupby(level=[0, 1, 2, 3]).mean().unstack()
    )


def _listed(values: pd.Series) -> str:
    if len(values) > 3:
        return " to ".join(dict.fromkeys(f"{value:,.0f}" for value in (values.min(), values.max())))
    return ", ".join(f"{value:,.0f}" for value in values)


def _in_each(met: pd.Series, numbers: str) -> Finding:
    return Finding(f"in {met.sum()} of {len(met)}: {numbers}", met)


def _sparsest(table: pd.DataFrame) -> Finding:
    nnz = _means(table)
    theirs, others = nnz[["adm", "rda"]].max(axis=1), nnz[["oadm", "fobos"]].min(axis=1)
    return _in_each(theirs < others, f"at most {_listed(theirs)}, against at least {_listed(others)}")


def _conservative(table: pd.DataFrame) -> Finding:
    nnz = _means(table)
    is_sparse = nnz["oadm"] < nnz.index.get_level_values("n") / 4
    return _in_each((nnz["oadm"] > nnz[["adm", "rda"]].max(axis=1)) & is_sparse, _listed(nnz["oadm"]))


def _closest(table: pd.DataFrame) -> Finding:
    nnz, k = _means(table), table["k"].iloc[0]
    off = (nnz - k).abs()
    ours, nearest = off["oadm"], off.drop(columns="oadm").min(axis=1)
    return _in_each(ours < nearest, f"it is {_listed(ours)} from k, and the nearest other {_listed(nearest)}")


def _large_and_oscillating(table: pd.DataFrame) -> Finding:
    nnz, swing, exploded = (_means(table, column)["fobos"] for column in ("final_nnz", "swing", "exploded"))
    n, is_firm = nnz.index.get_level_values("n"), exploded == 0
    numbers = f"it ends at {_listed(nnz[is_firm])}, and ranges over {_listed(swing[is_firm])}"
    numbers += f"; in {(~is_firm).sum()} it explodes on the way" * (not is_firm.all())
    return _in_each((nnz > n / 2) & (swing > n / 20), numbers)


def _idle(name: str) -> Control:
    def apply(table: pd.DataFrame) -> pd.DataFrame:
        table = table.copy()
        table.loc[table["algorithm"] == name, ["nnz", "final_nnz", "objective"]] = 0.0
        return table

    return Control(f"x = 0 in {_NAMES[name]}'s place", apply)


def _on(is_shown: bool, test: Callable[[pd.DataFrame], Finding]) -> Callable[[pd.DataFrame], Finding]:
    return lambda table: test(table[((table["n"] == 1000) & (table["q"] == 0.5)) == is_shown])


PAPERS = {
    "ADM and RDA are sparsest": Claim(
        "“ADM and RDA tend to give the sparsest results”",
        "at each ρ, both have a lower mean NNZ than OADM and FOBOS",
        _sparsest,
        _idle("oadm"),
    ),
    "OADM is reasonably sparse": Claim(
        "“OADM seems more conservative and converges to reasonably sparse solutions”",
        "at each ρ, its mean NNZ is above ADM's and RDA's, and below n/4",
        _conservative,
        _idle("oadm"),
    ),
    "OADM is closest to k": Claim(
        "“OADM is closest to the actual NNZs 100”",
        "at each ρ, its mean NNZ is the nearest to k",
        _closest,
        _idle("oadm"),
    ),
    "FOBOS is large, oscillates": Claim(
        "“The NNZs in FOBOS is large and oscillates in a big range”",
        "at each ρ, it ends above n/2, and in the second half ranges over more than n/20",
        _large_and_oscillating,
        _idle("fobos"),
    ),
}
_BEYOND = [
    Claim("Are ADM and RDA the sparsest in the rest of the grid?", "as above", _sparsest, _idle("oadm")),
    Claim("Is OADM the closest to k there?", "as above", _closest, _idle("oadm")),
]


def section(table: pd.DataFrame) -> str:
    details = []
    for (n, q, rho, algorithm), runs in _runs(table).groupby(level=[0, 1, 2, 3]):
        outcomes = runs["status"].mask(runs["exploded"] & (runs["status"] == "ok"), "explode and recover")
        trouble = ", ".join(
            f"{count} {kind}" for kind, count in outcomes.value_counts().items() if kind != "ok"
        )
        cells = [spread(runs["final_nnz"]), spread(runs["precision"], 2), spread(runs["recall"], 2)]
        cells = [""] * 4 if runs["exploded"].any() else [*cells, spread(runs["gap"], 1, "%")]
        details.append(
            (n, q, f"{rho:g}", spread(runs["optimum_nnz"]), _NAMES[str(algorithm)], *cells, trouble)
        )
    header = ("n", "q", "ρ", "Exact NNZ", "Algorithm", "NNZ", "Precision", "Recall", "Gap", "Runs")
    papers, ours = (
        [claim._replace(test=_on(is_shown, claim.test)) for claim in claims]
        for is_shown, claims in ((True, PAPERS.values()), (False, _BEYOND))
    )
    return (
        "The paper shows n = 1000 and q = 0.5. Lists of three are for ρ = 0.1, 1 and 10.\n\n"
        f"{judged(table, papers, ours)}\n"
        "Precision and recall are of the true support, and the gap is that of the last z. Runs that pass\n"
        "10¹² times the optimum get no digits, since those follow the processor's rounding.\n\n"
        f"{markdown(header, details)}"
    )

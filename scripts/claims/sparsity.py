"""What the paper says of Figure 2, which shows n = 1000 and q = 0.5 at three values of ρ."""

import pandas as pd

from ..shared import paths
from .verdicts import Claim, Control, Finding, Section, judged, listed, markdown, spread

_SETTING = ["n", "q", "rho"]
_NAMES = {"oadm": "OADM", "adm": "ADM", "fobos": "FOBOS", "rda": "RDA"}
_MOST_LISTED = 3  # settings; more are given as a range


def _runs(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each run, with the range of its NNZ over the second half, and whether it exploded."""
    keys = [table[key] for key in (*_SETTING, "algorithm", "seed")]
    late = table["nnz"].where(table["t"] > table["t"].max() / 2).groupby(keys)
    exploded = paths.is_exploding(table).groupby(keys).any()
    return table.groupby(keys).last().assign(late_range=late.max() - late.min(), exploded=exploded)


def _means(values: pd.Series) -> pd.DataFrame:
    """Over the seeds: a row for each setting, and a column for each algorithm."""
    return values.groupby([*_SETTING, "algorithm"]).mean().unstack()


def _final_nnz(table: pd.DataFrame) -> pd.DataFrame:
    """A run that diverged counts as n nonzeros."""
    runs = _runs(table)
    n = pd.Series(runs.index.get_level_values("n"), runs.index)
    return _means(runs["final_nnz"].fillna(n))


def _between(values: pd.Series | pd.DataFrame) -> str:
    numbers = values.to_numpy()
    return " to ".join(dict.fromkeys(f"{value:,.0f}" for value in (numbers.min(), numbers.max())))


def _at_each(values: pd.Series) -> str:
    """Such as "68 at ρ = 0.1, 100 at ρ = 1 and 558 at ρ = 10"."""
    rhos = values.index.get_level_values("rho")
    if len(values) > _MOST_LISTED or not rhos.is_unique or values.nunique() == 1:
        return _between(values)
    return listed(f"{value:,.0f} at ρ = {rho:g}" for rho, value in zip(rhos, values, strict=True))


def _in_each(is_met: pd.Series, sentence: str) -> Finding:
    """Each setting is a part of the criterion."""
    return Finding(f"{sentence} The criterion is met in {is_met.sum()} of {len(is_met)} settings.", is_met)


def _sparsest(table: pd.DataFrame) -> Finding:
    nnz = _final_nnz(table)
    sparse = nnz[["adm", "rda"]].max(axis=1)
    others = nnz[["oadm", "fobos"]].min(axis=1)
    sentence = (
        f"ADM and RDA keep at most {sparse.max():,.0f} nonzeros. "
        f"The sparser of OADM and FOBOS keeps {_between(others)}."
    )
    return _in_each(sparse < others, sentence)


def _conservative(table: pd.DataFrame) -> Finding:
    nnz = _final_nnz(table)
    is_conservative = nnz["oadm"] > nnz[["adm", "rda"]].max(axis=1)
    is_sparse = nnz["oadm"] < nnz.index.get_level_values("n") / 4
    return _in_each(is_conservative & is_sparse, f"OADM's NNZ is {_at_each(nnz['oadm'])}.")


def _closest(table: pd.DataFrame) -> Finding:
    distances = (_final_nnz(table) - table["k"].iloc[0]).abs()
    oadm = distances["oadm"]
    nearest_other = distances.drop(columns="oadm").min(axis=1)
    sentence = (
        f"OADM misses k by {_at_each(oadm)}. The nearest other method misses it by {_between(nearest_other)}."
    )
    return _in_each(oadm < nearest_other, sentence)


def _large_and_oscillating(table: pd.DataFrame) -> Finding:
    runs = _runs(table)
    nnz = _final_nnz(table)["fobos"]
    late_range = _means(runs["late_range"].fillna(0))["fobos"]
    is_stable = _means(runs["exploded"])["fobos"] == 0
    sentences = []
    if is_stable.any():
        sentences.append(
            f"FOBOS ends with {_between(nnz[is_stable])} nonzeros, and in the second half their number "
            f"varies by {_between(late_range[is_stable])}."
        )
    if not is_stable.all():
        rhos = nnz.index[~is_stable].unique("rho")
        sentences.append(f"At ρ = {listed(f'{rho:g}' for rho in rhos)} it explodes on the way.")
    n = nnz.index.get_level_values("n")
    return _in_each((nnz > n / 2) & (late_range > n / 20), " ".join(sentences))


def _idle(name: str) -> Control:
    def apply(table: pd.DataFrame) -> pd.DataFrame:
        table = table.copy()
        table.loc[table["algorithm"] == name, ["nnz", "final_nnz", "objective"]] = 0.0
        return table

    return Control(f"x = 0 in {_NAMES[name]}'s place", apply)


def _restricted(claim: Claim, to_shown: bool) -> Claim:
    """To the settings that the paper shows, or to all the others."""

    def test(table: pd.DataFrame) -> Finding:
        is_shown = (table["n"] == 1000) & (table["q"] == 0.5)
        return claim.test(table[is_shown == to_shown])

    return claim._replace(test=test)


PAPERS = {
    "ADM and RDA are the sparsest": Claim(
        "“ADM and RDA tend to give the sparsest results”",
        "Both have a lower NNZ than OADM and FOBOS.",
        _sparsest,
        _idle("oadm"),
    ),
    "OADM is reasonably sparse": Claim(
        "“OADM seems more conservative and converges to reasonably sparse solutions”",
        "OADM's NNZ is above ADM's and RDA's, and below n/4.",
        _conservative,
        _idle("oadm"),
    ),
    "OADM's NNZ is the closest to k": Claim(
        "“OADM is closest to the actual NNZs 100”",
        "OADM's NNZ is nearer to k than any other method's.",
        _closest,
        _idle("oadm"),
    ),
    "FOBOS's NNZ is large and oscillates": Claim(
        "“The NNZs in FOBOS is large and oscillates in a big range”",
        "FOBOS's NNZ ends above n/2, and varies by more than n/20 in the second half.",
        _large_and_oscillating,
        _idle("fobos"),
    ),
}
OURS = {
    "ADM and RDA are the sparsest in the rest of the grid": PAPERS["ADM and RDA are the sparsest"]._replace(
        words="Are ADM and RDA the sparsest at the other values of n and q?"
    ),
    "OADM's NNZ is the closest to k in the rest of the grid": PAPERS[
        "OADM's NNZ is the closest to k"
    ]._replace(words="Is OADM the closest to k at the other values of n and q?"),
}


def section(table: pd.DataFrame) -> Section:
    papers = {name: _restricted(claim, to_shown=True) for name, claim in PAPERS.items()}
    ours = {name: _restricted(claim, to_shown=False) for name, claim in OURS.items()}
    found = judged(table, papers, ours)
    introduction = (
        "The paper shows three settings: ρ = 0.1, 1 and 10, with n = 1000 and q = 0.5. A claim holds if "
        "its criterion is met in all three. NNZ is the mean over the seeds, after the last round.\n"
    )
    return Section(found.summary, f"{introduction}\n{found.text}", f"{found.details}\n{_grid(table)}")


def _grid(table: pd.DataFrame) -> str:
    rows = []
    for (n, q, rho, algorithm), runs in _runs(table).groupby(level=[*_SETTING, "algorithm"]):
        outcomes = runs["status"].mask(runs["exploded"] & (runs["status"] == "ok"), "explode and recover")
        outcomes = outcomes.replace("max_iter", "reach the iteration limit")
        counts = outcomes[outcomes != "ok"].value_counts()
        remarks = ", ".join(f"{count} {outcome}" for outcome, count in counts.items())
        cells = [
            spread(runs["final_nnz"]),
            spread(runs["precision"], 2),
            spread(runs["recall"], 2),
            spread(runs["gap"], 1, "%"),
        ]
        if runs["exploded"].any():
            cells = [""] * len(cells)
        rows.append((n, q, f"{rho:g}", spread(runs["optimum_nnz"]), _NAMES[str(algorithm)], *cells, remarks))
    header = ("n", "q", "ρ", "Exact NNZ", "Algorithm", "NNZ", "Precision", "Recall", "Gap", "Runs")
    return (
        "Every setting follows. Precision is the share of z's nonzeros that are true ones, and recall is "
        "the share of the true nonzeros that z has. A run explodes if its objective passes 10¹² times the "
        "optimum. Such runs get no numbers, since their digits depend on the processor.\n\n"
    ) + markdown(header, rows)

"""The claims of the paper's §7, each against a stated criterion."""

import numpy as np
import pandas as pd

from .verdicts import claims, markdown, median, spread

_NAMES = {"oadm": "OADM", "adm": "ADM", "adm_early": "ADM with λ/N", "fobos": "FOBOS", "rda": "RDA"}


def convergence(table: pd.DataFrame) -> str:
    runs, k, T = table.groupby("seed"), table["k"].iloc[0], table["t"].max()
    final, early = runs.last(), table[table["t"] <= 2000].groupby("seed").last()
    halfway = table[table["t"] <= T / 2].groupby("seed").last()

    def last_round(rows: pd.Series) -> pd.Series:
        return table["t"].where(rows, 0).groupby(table["seed"]).max()

    constraint = last_round(table["primal_residual"] > table["primal_tolerance"])
    residual = last_round(table["dual_residual"] > table["dual_tolerance"])
    settled = last_round((table["objective"] / runs["objective"].transform("last") - 1).abs() > 0.05)
    drift, excess = (
        (halfway["objective"] / final["objective"] - 1).abs(),
        final["objective"] / final["optimum"] - 1,
    )
    return claims(
        [
            (
                "NNZ converges close to k before t = 2,000",
                f"the mean NNZ is within 25% of k = {k} at t = 2,000, and at the end",
                f"{spread(early['nnz'])}, then {spread(final['nnz'])}; the exact solution has "
                f"{spread(final['optimum_nnz'])}",
                [abs(rows["nnz"].mean() / k - 1) <= 0.25 for rows in (early, final)],
            ),
            (
                "The objective converges",
                "it moves less than 1% over the second half; it ends within 1% of the exact optimum",
                f"it moves {spread(drift, 1, '%')}, and ends {spread(excess, 1, '%')} above the optimum",
                [drift.mean() < 0.01, excess.mean() < 0.01],
            ),
            (
                "The constraint and the residual meet ADM's stopping rule",
                "on every seed, each stays below its tolerance for the whole second half",
                f"last above it at t = {spread(constraint)} and t = {spread(residual)}",
                [constraint.max() < T / 2, residual.max() < T / 2],
            ),
            (
                "The objective converges before the constraint is met",
                "on average it is within 5% of its final value from an earlier round",
                f"from t = {spread(settled)}, against t = {spread(constraint)}",
                [settled.mean() < constraint.mean()],
            ),
        ]
    )


def sparsity(table: pd.DataFrame) -> str:
    setting, k = ["n", "q", "rho"], table["k"].iloc[0]
    runs = table.drop_duplicates([*setting, "algorithm", "seed"], keep="last")
    nnz = runs.groupby([*setting, "algorithm"])["final_nnz"].mean().unstack()
    sparsest = nnz[["adm", "rda"]].max(axis=1) < nnz[["oadm", "fobos"]].min(axis=1)
    closest = (nnz - k).abs().idxmin(axis=1) == "oadm"
    shown = (nnz.index.get_level_values("n") == 1000) & (nnz.index.get_level_values("q") == 0.5)

    late = table[(table["t"] > table["t"].max() / 2) & (table["n"] == 1000) & (table["q"] == 0.5)]
    jumps = late.groupby(["algorithm", "rho", "seed"])["nnz"].agg(lambda path: path.diff().abs().mean())
    wild = jumps["fobos"].groupby("rho").mean() > 2 * jumps["oadm"].groupby("rho").mean()
    peak = (
        table[(table["algorithm"] == "fobos") & (table["status"] == "ok")].eval("objective / optimum").max()
    )

    def per_rho(algorithm: str) -> str:
        rows = runs[(runs["algorithm"] == algorithm) & (runs["n"] == 1000) & (runs["q"] == 0.5)]
        return "; ".join(f"{spread(part)} at ρ = {rho:g}" for rho, part in rows.groupby("rho")["final_nnz"])

    verdicts = claims(
        [
            (
                "ADM and RDA are the sparsest",
                "both have a lower mean NNZ than OADM and FOBOS, in each setting of the grid",
                f"in {sparsest.sum()} of {len(sparsest)} settings",
                sparsest,
            ),
            (
                "OADM is closest to the true NNZ, in Figure 2",
                f"its mean NNZ is the nearest to k = {k} at each ρ, for n = 1000 and q = 0.5",
                f"at {closest[shown].sum()} of {shown.sum()}: {per_rho('oadm')}",
                closest[shown],
            ),
            (
                "OADM is closest to the true NNZ, beyond Figure 2",
                "the same in most of the grid's other settings",
                f"in {closest[~shown].sum()} of {(~shown).sum()}, with "
                f"{nnz['oadm'][~shown].min():,.0f} to {nnz['oadm'][~shown].max():,.0f} nonzeros",
                [closest[~shown].mean() > 0.5],
            ),
            (
                "FOBOS's NNZ is large and oscillates",
                "at each ρ of Figure 2 it ends above 2k, and in the second half moves twice as far "
                "as OADM's between records",
                f"{per_rho('fobos')}; it moves by {spread(jumps['fobos'])}, and OADM's by "
                f"{spread(jumps['oadm'])}",
                [*(nnz["fobos"][shown] > 2 * k), *wild],
            ),
        ]
    )
    details = []
    for (n, q, rho, algorithm), part in runs.groupby([*setting, "algorithm"]):
        trouble = ", ".join(
            f"{count} {status}" for status, count in part["status"].value_counts().items() if status != "ok"
        )
        measured = (
            spread(part["final_nnz"]),
            spread(part["optimum_nnz"]),
            spread(part["precision"], 2),
            spread(part["recall"], 2),
        )
        details.append((n, q, f"{rho:g}", _NAMES[algorithm], *measured, spread(part["gap"], 1, "%"), trouble))
    header = ("n", "q", "ρ", "Algorithm", "NNZ", "Exact NNZ", "Precision", "Recall", "Gap", "Runs")
    return (
        f"{verdicts}\nPrecision and recall are of the true support, and the gap is the objective at "
        "the last z over "
        f"the exact optimum. FOBOS's objective passes through {peak:.0e} times the optimum in runs "
        "that recover.\n\n"
        f"{markdown(header, details)}"
    )


def total_variation(table: pd.DataFrame) -> str:
    def describe(run: pd.DataFrame) -> pd.Series:
        x, truth = run["x"].to_numpy(), run["truth"].to_numpy()
        with np.errstate(all="ignore"):
            shape = {
                "wiggle": np.abs(np.diff(x)).sum() / np.abs(np.diff(truth)).sum(),
                "trend": np.corrcoef(x, truth)[0, 1],
                "contrast": x.std() / truth.std(),
            }
        return pd.Series(
            shape | {"error": run["error"].iloc[0], "gap": run["gap"].iloc[0], "rho": run["rho"].iloc[0]}
        )

    runs = table.groupby(["algorithm", "seed"])[["x", "truth", "error", "gap", "rho"]].apply(describe)
    error, wiggle, trend, contrast = (
        runs[name].unstack("algorithm") for name in ("error", "wiggle", "trend", "contrast")
    )
    typical, both = error.fillna(np.inf).median(), (wiggle["fobos"] > 2) & (wiggle["rda"] > 2)
    verdicts = claims(
        [
            (
                "OADM recovers the patterns best",
                "its median error is below that of ADM; of FOBOS; of RDA",
                "; ".join(
                    f"{_NAMES[name]} {median(error[name])}" for name in ("oadm", "adm", "fobos", "rda")
                ),
                [typical["oadm"] < typical[name] for name in ("adm", "fobos", "rda")],
            ),
            (
                "ADM oscillates",
                "its median wiggle is above 2",
                f"{median(wiggle['adm'])}; stopped early, {median(wiggle['adm_early'])}",
                [wiggle["adm"].median() > 2],
            ),
            (
                "OADM is smoother than ADM, and follows the trend",
                "its median wiggle is below ADM's; its median correlation with the truth is above 0.8",
                f"wiggle {median(wiggle['oadm'])}; correlation {median(trend['oadm'])}",
                [wiggle["oadm"].median() < wiggle["adm"].median(), trend["oadm"].median() > 0.8],
            ),
            (
                "FOBOS works well on two patterns of three",
                "its correlation with the truth is above 0.8 on at least 60% of the seeds",
                f"on {(trend['fobos'] > 0.8).sum()} of {len(trend)}: {median(trend['fobos'])}",
                [(trend["fobos"] > 0.8).mean() >= 0.6],
            ),
            (
                "RDA's patterns tend to be flat",
                "their standard deviation is below half the truth's on at least 60% of the seeds",
                f"on {(contrast['rda'] < 0.5).sum()} of {len(contrast)}: the ratio is "
                f"{median(contrast['rda'])}",
                [(contrast["rda"] < 0.5).mean() >= 0.6],
            ),
            (
                "FOBOS and RDA both oscillate on some pattern",
                "both have a wiggle above 2 on some seed",
                f"on {both.sum()} of {len(both)}: FOBOS {median(wiggle['fobos'])}; RDA "
                f"{median(wiggle['rda'])}",
                [both.any()],
            ),
        ]
    )
    statuses = table.drop_duplicates(["algorithm", "seed"]).groupby("algorithm")["status"].value_counts()
    details = [
        (
            _NAMES[str(name)],
            *(median(part[column]) for column in ("error", "gap", "rho")),
            ", ".join(f"{count} {status}" for status, count in statuses[name].items()),
        )
        for name, part in runs.groupby("algorithm")
    ]
    return (
        f"{verdicts}\nOver {len(error)} seeds. Error is ‖x − x₀‖/‖x₀‖, wiggle is the total variation "
        "of x over that of "
        "x₀, and the gap is the objective over the exact optimum, less 1.\n\n"
        f"{markdown(('Algorithm', 'Error', 'Gap', 'ρ', 'Runs'), details)}"
    )

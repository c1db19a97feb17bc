"""The numbers that Figures 1-3 draw, as tables. figures/data/README.md describes their columns.

A table's index says which point a row is, and its columns hold the numbers.
"""

from typing import TypeAlias

import pandas as pd

from . import curves, paths

Tables: TypeAlias = dict[str, pd.DataFrame]  #: by the names of their files

PATTERNS = 3  # seeds in Figure 3, as in the paper

_CURVE = ["n", "q", "rho", "algorithm"]


def figure1(results: pd.DataFrame) -> Tables:
    rows = paths.over_the_optimum(results)
    columns = [_with_band(rows, name) for name in ("nnz", "objective", "primal_residual", "dual_residual")]
    columns += [_with_band(rows, name)[[name]] for name in ("primal_tolerance", "dual_tolerance")]
    levels = rows.drop_duplicates("seed").groupby(_CURVE)[["k", "optimum_nnz", "zero_objective"]].mean()
    return {"figure1": pd.concat(columns, axis=1), "figure1_levels": levels}


def figure2(results: pd.DataFrame) -> Tables:
    lines = {}
    levels = {}
    for setting, rows in results.groupby(_CURVE):
        first_seed = paths.by_round(rows, "nnz").iloc[:, 0]
        lines[setting] = _with_band(rows, "nnz").assign(nnz_first_seed=first_seed)
        exploding = rows.loc[paths.is_exploding(rows), "t"]
        levels[setting] = {
            "k": paths.level(rows, "k"),
            "optimum_nnz": paths.level(rows, "optimum_nnz"),
            "diverged_runs": rows.loc[rows["status"] == "diverged", "seed"].nunique(),
            "explodes_from": exploding.min(),
            "explodes_until": exploding.max(),
        }
    return {
        "figure2": pd.concat(lines, names=_CURVE),
        "figure2_levels": pd.DataFrame.from_dict(levels, orient="index").rename_axis(_CURVE),
    }


def figure3(results: pd.DataFrame) -> Tables:
    shown = results[results["seed"] < results["seed"].min() + PATTERNS]
    patterns = shown.pivot(index=["seed", "index"], columns="algorithm", values="x")
    patterns.insert(0, "truth", shown.groupby(["seed", "index"])["truth"].first())
    runs = results.groupby(["algorithm", "seed"])[["rho", "error"]].first()
    return {"figure3": patterns.rename_axis(columns=None), "figure3_runs": runs}


def _with_band(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """The mean over the seeds in each round, and the ends of its band."""
    names = {"centre": column, "low": f"{column}_low", "high": f"{column}_high"}
    return curves.summary(paths.by_round(rows, column)).rename(columns=names)

"""The verdicts of §7 under each reading of the paper."""

import pandas as pd

from . import convergence, patterns, sparsity
from .verdicts import FAILS, HOLDS, PARTLY, Section, listed, markdown, spread

MARKS = {HOLDS: "yes", PARTLY: "part", FAILS: "no"}

#: For each experiment: the claims, by what their names start with.
_CLAIMS = {
    "convergence": {"Fig. 1": convergence.PAPERS, "Ours": convergence.OURS},
    "sparsity": {"Fig. 2": sparsity.PAPERS},
    "total_variation": {"Fig. 3": patterns.PAPERS},
}


def verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each claim, and a column for each reading. Our own questions start with "Ours"."""
    found: dict[str, dict[str, str]] = {}
    for (reading, figure), rows in table.groupby(["reading", "figure"], sort=False):
        column = found.setdefault(str(reading), {})
        for start, claims in _CLAIMS[str(figure)].items():
            column |= {f"{start}: {name}": claim.test(rows).verdict for name, claim in claims.items()}
    return pd.DataFrame(found).sort_index(key=lambda names: names.str.split(":").str[0], kind="stable")


def section(table: pd.DataFrame) -> Section:
    found = verdicts(table)
    holds = found[~found.index.str.startswith("Ours")] == HOLDS
    counts = holds.sum()
    answer = "Some reading makes" if counts.max() == len(holds) else "No reading makes"
    text = (
        "The paper leaves some settings open. `make readings` judges the claims of Figures 1–3 again "
        "under other choices, which [the manual](../docs/paper.md#other-readings) defines.\n\n"
        f"**{answer} all of §7 hold.** Of the {found.shape[1]} readings that we tried, the best make "
        f"{counts.max()} of the paper's {len(holds)} claims hold, and the default makes "
        f"{counts['default']} hold."
    )
    never = holds.index[~holds.any(axis=1)]
    if len(never):
        text += " These claims hold under no reading:\n\n" + "\n".join(f"- {claim}" for claim in never)

    best = listed(f"`{reading}`" for reading in counts.index[counts == counts.max()])
    details = (
        "Does each claim hold? An answer in bold differs from the default's. [The figure](readings.png) "
        f"adds the combinations of these readings. The most claims hold under {best}.\n"
    )
    return Section([], f"{text}\n", f"{details}\n{_grid(table, found)}")


def _grid(table: pd.DataFrame, found: pd.DataFrame) -> str:
    single = [reading for reading in found if "+" not in reading]
    rows: list[list[object]] = []
    for claim, row in found.iterrows():
        marks = [
            MARKS[verdict] if verdict == row["default"] else f"**{MARKS[verdict]}**"
            for verdict in row[single]
        ]
        rows.append([claim, *marks])
    ends = table[table["figure"] == "convergence"].groupby(["reading", "seed"]).last()
    gaps = (ends["objective"] / ends["optimum"] - 1).groupby("reading").mean()
    rows.append(["Fig. 1: NNZ at the end", *(f"{ends['nnz'][reading].mean():.0f}" for reading in single)])
    rows.append(["Fig. 1: Gap at the end", *(spread(gaps[[reading]], 1, "%") for reading in single)])
    return markdown(("Claim", *single), rows)

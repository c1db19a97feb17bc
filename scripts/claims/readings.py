"""The verdicts of §7 under each reading of the paper."""

import pandas as pd

from . import convergence, patterns, sparsity
from .verdicts import FAILS, HOLDS, PARTLY, markdown, spread

MARKS = {HOLDS: "yes", PARTLY: "part", FAILS: "no"}

_CLAIMS = {
    "convergence": ("1", convergence.PAPERS),
    "sparsity": ("2", sparsity.PAPERS),
    "total_variation": ("3", patterns.PAPERS),
}


def verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each claim, and a column for each reading. Our own questions start with "Ours"."""
    found: dict[str, dict[str, str]] = {}
    for (reading, figure), rows in table.groupby(["reading", "figure"], sort=False):
        number, claims = _CLAIMS[str(figure)]
        named = {f"Fig. {number}: {name}": claim for name, claim in claims.items()}
        if figure == "convergence":
            named |= {f"Ours: {name}": claim for name, claim in convergence.OURS.items()}
        found.setdefault(str(reading), {}).update(
            {name: claim.test(rows).verdict for name, claim in named.items()}
        )
    return pd.DataFrame(found).sort_index(key=lambda names: names.str[:6], kind="stable")


def section(table: pd.DataFrame) -> str:
    found = verdicts(table)
    single = [reading for reading in found if "+" not in reading]
    rows: list[list[object]] = [
        [claim, *(MARKS[v] if v == row["default"] else f"**{MARKS[v]}**" for v in row[single])]
        for claim, row in found.iterrows()
    ]
    ends = table[table["figure"] == "convergence"].groupby(["reading", "seed"]).last()
    gaps = (ends["objective"] / ends["optimum"] - 1).groupby("reading").mean()
    rows.append(["Fig. 1: NNZ at the end", *(f"{ends['nnz'][reading].mean():.0f}" for reading in single)])
    rows.append(["Fig. 1: gap at the end", *(spread(gaps[[reading]], 1, "%") for reading in single)])

    holds = found[~found.index.str.startswith("Ours")] == HOLDS
    counts, never = holds.sum(), holds.index[~holds.any(axis=1)]
    best = ", ".join(f"`{reading}`" for reading in counts.index[counts == counts.max()])
    answer = "Some reading makes" if counts.max() == len(holds) else "No reading makes"
    return (
        "`make readings` runs the paper's own settings again under each reading;\n"
        "[the manual](../docs/paper.md) says what they are. A verdict in bold differs from the default's.\n\n"
        f"{markdown(('Claim', *single), rows)}\n"
        f"**{answer} all of §7 hold.** We tried {found.shape[1]}: these, and every combination of the four\n"
        f"that leave k alone. The best meet {counts.max()} of the paper's {len(holds)} claims in full "
        f"({best}), and the default meets {counts['default']}.\n"
        + f"These hold under none: {'; '.join(never)}.\n"
        * bool(len(never))
    )

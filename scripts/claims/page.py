"""figures/claims.md: one section per experiment, each rewritten whenever that experiment is plotted."""

from pathlib import Path

import pandas as pd

from oadm._support.files import atomic

from . import convergence, patterns, readings, sparsity, theory

_HEAD = """# The paper's claims, measured

Generated from the results by `oadm plot`. The words in quotation marks are the paper's; the criteria are
ours. A claim **holds** if every part of its criterion is met, holds **partly** if some part is, and otherwise
**does not hold**. Each criterion is also put to a control, which should fail it.

"a ± b" is a mean and standard deviation over seeds, and "a (b to c)" a median and range. A gap is always the
objective's excess over the exact optimum, as a percentage of that optimum.
"""
_SECTIONS = {
    "convergence": ("Convergence (Figure 1)", convergence.section),
    "sparsity": ("Sparsity (Figure 2)", sparsity.section),
    "total_variation": ("Total variation (Figure 3)", patterns.section),
    "readings": ("Other readings", readings.section),
    "batch_theorems": ("Batch ADM (Theorems 1 and 2)", theory.theorems),
    "regret": ("Regret (Theorems 3 to 6)", theory.theorems),
    "worst_case": ("Worst cases (Theorems 3 to 6)", theory.worst_cases),
    "cost": ("Cost", theory.cost),
}


def update(path: Path, experiment: str, table: pd.DataFrame) -> None:
    """The other sections stay, since their results may not be at hand."""
    if experiment not in _SECTIONS:
        return
    parts = path.read_text(encoding="utf-8").split("\n## ")[1:] if path.exists() else []
    bodies = {title: body for title, _, body in (part.partition("\n") for part in parts)}
    title, measure = _SECTIONS[experiment]
    bodies[title] = f"\n{measure(table)}"
    sections = [f"\n## {title}\n{bodies[title]}" for title, _ in _SECTIONS.values() if title in bodies]
    with atomic(path) as draft:
        draft.write_text(_HEAD + "".join(sections), encoding="utf-8")

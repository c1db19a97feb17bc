"""figures/claims.md: a summary, a section for each experiment, and then their long tables.

An experiment's parts are rewritten whenever it is plotted. The others stay as they are, since their results
may not be at hand.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from oadm._support.files import atomic

from . import convergence, cost, patterns, readings, sparsity, theorems
from .verdicts import Section, markdown

_HEAD = """# The paper's claims, measured

`oadm plot` writes this page from the results. Each row links to its criterion and its numbers.

"""
_METHOD_TITLE = "How claims are judged"
_METHOD = """
The words in quotation marks are the paper's, and the criteria are ours. A claim **holds** if every part of
its criterion is met, holds **partly** if some part is, and otherwise **does not hold**. Each criterion is
also applied to a control that should fail it, such as a method that never leaves x = 0. The controls are at
the end of the page.

"a ± b" is a mean and a standard deviation over the seeds, and "a (b to c)" is a median and a range. NNZ is
the number of nonzeros, and k is that of the true x. A gap is the objective's excess over the exact optimum,
as a percentage of that optimum. [The reference](../docs/api.md#symbols) defines the other symbols.
"""


class _Topic(NamedTuple):
    title: str
    place: str  #: in the paper, for the summary
    section: Callable[[pd.DataFrame], Section]

    @property
    def link(self) -> str:
        anchor = re.sub(r"[^\w ]", "", self.title).replace(" ", "-").lower()
        return f"[{self.place}](#{anchor})"

    @property
    def details_title(self) -> str:
        return f"Details: {self.title}"


#: By experiment.
TOPICS = {
    "convergence": _Topic("Convergence (Figure 1)", "Figure 1", convergence.section),
    "sparsity": _Topic("Sparsity (Figure 2)", "Figure 2", sparsity.section),
    "total_variation": _Topic("Total variation (Figure 3)", "Figure 3", patterns.section),
    "readings": _Topic("Other readings", "§7", readings.section),
    "batch_theorems": _Topic("Batch ADM (Theorems 1 and 2)", "Batch ADM", theorems.section),
    "regret": _Topic("Regret (Theorems 3 to 6)", "Regret", theorems.section),
    "worst_case": _Topic("Worst cases (Theorems 3 to 6)", "Worst cases", theorems.worst_cases),
    "cost": _Topic("Cost", "Cost", cost.section),
}


def update(path: Path, experiment: str, table: pd.DataFrame) -> None:
    """Rewrite an experiment's parts of the page."""
    head, *parts = (path.read_text(encoding="utf-8") if path.exists() else "").split("\n## ")
    bodies = {title: body for title, _, body in (part.partition("\n") for part in parts)}
    summary = [line.strip("| ").split(" | ") for line in head.splitlines() if line.startswith("| [")]

    topic = TOPICS[experiment]
    section = topic.section(table)
    bodies[_METHOD_TITLE] = _METHOD
    bodies[topic.title] = f"\n{section.text}"
    if section.details:
        bodies[topic.details_title] = f"\n{section.details}"
    summary = [row for row in summary if row[0] != topic.link]
    summary += [[topic.link, claim, verdict] for claim, verdict in section.summary]

    topics = TOPICS.values()
    rows = [row for other in topics for row in summary if row[0] == other.link]
    titles = [_METHOD_TITLE, *(other.title for other in topics), *(other.details_title for other in topics)]
    text = _HEAD + markdown(("Where", "Claim", "Verdict"), rows)
    text += "".join(f"\n## {title}\n{bodies[title]}" for title in titles if title in bodies)
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")

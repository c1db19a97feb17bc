"""What the user should know of how a table was read."""

from collections.abc import Iterator

from .encoding import Encoding
from .findings import Findings, Kinds
from .kinds import Kind
from .spelling import counted, key, listed


def on_rows(whole: Findings, used: Findings, found: Kinds) -> Iterator[str]:
    if whole.seen.gaps:
        yield f"skipped {counted(whole.seen.gaps, 'row')} with no value at all"
    if lost := whole.seen.rows - used.seen.rows:
        drops_all = whole.request.missing == "drop"
        causes = {at: count for at, count in whole.absences(found).items() if drops_all or at >= whole.target}
        reasons = ["a weight of zero"] * bool(whole.roles.weights)
        reasons += [f"missing values: {whole.by_column(causes)}"] * bool(causes)
        yield f"left out {lost:,} of {whole.seen.rows:,} rows, for {' or '.join(reasons)}"
    if filled := used.absences(found):
        count = counted(sum(filled.values()), "missing value")
        yield f"filled in {count} with the column's mean: {used.by_column(filled)}"


def on_columns(whole: Findings, found: Kinds, encoding: Encoding) -> Iterator[str]:
    names = whole.roles.names
    if flags := [names[position] for position, kind in found.items() if kind is Kind.FLAG]:
        yield f"yes and true count as 1, and no and false as 0, in {listed(flags)}"
    if encoding.levels:
        count = counted(len(encoding.indicators), "indicator")
        yield f"the categories of {listed(encoding.levels)} became {count}, named column=level"
    if alike := [
        name for name, levels in encoding.levels.items() if len(set(map(key, levels))) < len(levels)
    ]:
        yield f"warning: levels that differ only in case are kept apart, in {listed(alike)}"
    if serials := [names[position] for position in sorted(whole.seen.serials) if position < whole.target]:
        yield f"{listed(serials)} seems to number the rows; --drop it, unless it is a feature"

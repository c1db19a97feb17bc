"""The kind of each column in its role, and what keeps it from being fitted."""

from collections.abc import Iterator

from . import kinds, labels
from .encoding import Encoding
from .findings import Findings, Kinds
from .kinds import Kind
from .tally import Cell
from .troubles import Trouble


def of_columns(findings: Findings, known: Encoding | None) -> tuple[Kinds, list[Trouble]]:
    """The kinds of those that can be read, and the troubles of the others."""
    _refuse_repeated_header(findings)
    judged = {position: _feature(findings, position, known) for position in range(findings.target)}
    if all(isinstance(kind, Trouble) and "drop" in (kind.advice or {}) for kind in judged.values()):
        _keep_one(findings, judged)
    judged[findings.target] = _target(findings, known)
    if findings.roles.weights:
        column = findings.column(len(judged))
        judged[len(judged)] = column.typo("weights are numbers") if column.stray else Kind.NUMBER
    for position in range(len(judged), len(findings.roles.names)):
        if (column := findings.column(position)).numbers or column.filled(
            findings.reading, among_numbers=True
        ):
            what = f"a value with no column name; name it, or --drop {column.name!r}"
            judged[position] = column.trouble(what, drop=[column.name])
    for position in filter(findings.is_crowded, judged):
        if judged[position] is Kind.NUMBER:  # the tally has not seen all its words
            judged[position] = findings.column(position).typo("it must hold numbers")
    found = {position: kind for position, kind in judged.items() if isinstance(kind, Kind)}
    return found, [kind for kind in judged.values() if isinstance(kind, Trouble)]


def of_values(findings: Findings, found: Kinds) -> Iterator[Trouble]:
    names, infinite = findings.roles.names, findings.seen.infinite
    for position in sorted(infinite.keys() & found.keys()):
        what = f"{infinite[position].where}, column {names[position]!r}: the value is infinite"
        yield Trouble(f"{what}; --na-values inf makes it missing", {"na_values": ["inf"]})
    absent = {at: count for at, count in findings.absences(found).items() if at not in infinite}
    if absent and findings.request.missing is None:
        first, in_features = min(absent), min(absent) < findings.target
        cell = findings.seen.absent.get(first, Cell(findings.roles.where))
        spelt = f" ({cell.word!r}; --not-missing keeps such a word)" * bool(cell.word)
        what = f"{cell.where}, column {names[first]!r}: the value is missing{spelt}"
        cure = "--missing drop leaves such rows out" + ", and --missing mean fills them in" * in_features
        yield Trouble(
            f"{what}. Missing in all: {findings.by_column(absent)}; {cure}",
            {"missing": "mean" if in_features else "drop"},
        )


def of_the_rest(findings: Findings, found: Kinds, known: Encoding | None) -> Iterator[Trouble]:
    """Once rows have been left out."""
    if not findings.seen.rows:
        what = f"{findings.roles.where}: every row has a missing value, or a weight of zero"
        yield Trouble(what, {"missing": "mean"} if findings.request.missing == "drop" else None)
    elif known is None:
        for position in range(findings.target):
            if findings.absent(position, found[position]) == findings.seen.rows:
                column = findings.column(position)
                yield column.trouble("no row with a target has a value; --drop it", drop=[column.name])


def _refuse_repeated_header(findings: Findings) -> None:
    """As when files were joined with cat."""
    names, seen = findings.roles.names[: findings.target + 1], findings.seen
    if all(name in seen.words.get(position, ()) for position, name in enumerate(names)):
        places = (
            cell.where
            for position, cell in seen.strays.items()
            if cell.word == findings.roles.names[position]
        )
        where = next(places, findings.roles.where)
        raise ValueError(
            f"{where}: the header comes again among the rows; give joined files as a quoted glob"
        )


def _feature(findings: Findings, position: int, known: Encoding | None) -> Kind | Trouble:
    name, has_words = findings.roles.names[position], position in findings.seen.words
    if known is not None:
        return (
            Kind.CATEGORY
            if name in known.levels
            else Kind.FLAG
            if has_words and name in known.flags
            else Kind.NUMBER
        )
    kind = _worded(findings, position) if has_words else Kind.NUMBER
    if isinstance(kind, Kind) and findings.absent(position, kind) == findings.seen.rows:
        return findings.column(position).trouble("every value is missing; --drop it", drop=[name])
    return kind


def _worded(findings: Findings, position: int) -> Kind | Trouble:
    column = findings.column(position)
    if column.name in findings.roles.categorical:
        what = f"it has over {kinds.MOST_LEVELS:,} different values, the limit for a category; --drop it"
        return column.trouble(what, drop=[column.name]) if findings.is_crowded(position) else Kind.CATEGORY
    if column.stated not in (None, "text", "category"):
        return column.trouble(f"it holds {column.stated}, not numbers; --drop it", drop=[column.name])
    return kinds.kind_of(column, findings.reading)


def _keep_one(findings: Findings, judged: dict[int, Kind | Trouble]) -> None:
    """Dropping every feature would leave nothing to fit."""
    for position, trouble in judged.items():
        column = findings.column(position)
        is_text = column.filled(findings.reading, False) and not kinds.has_typo(column, findings.reading)
        if isinstance(trouble, Trouble) and is_text and column.name not in findings.roles.categorical:
            what = f"{trouble.what}. No other feature would be left"
            judged[position] = Trouble(what, {"categorical": [column.name]})
            return


def _target(findings: Findings, known: Encoding | None) -> Kind | Trouble:
    if findings.request.is_labelled:
        labels.check_count(findings.labels(), findings.roles.where)
        return Kind.CATEGORY
    column = findings.column(findings.target)
    kind = kinds.kind_of(column, findings.reading)
    if kind is Kind.FLAG or column.stray is None:
        return Kind.FLAG if kind is Kind.FLAG else Kind.NUMBER
    is_classes = len(column.words) <= labels.MOST_CLASSES and not kinds.has_typo(column, findings.reading)
    if is_classes and known is None:
        return column.trouble(
            "the target is text, so it needs a classifier: --loss logistic", loss="logistic"
        )
    return column.typo("mend it, or for classes give --loss logistic")

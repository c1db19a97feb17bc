"""What any figure of a comparison must say beneath it, so that its curves are not misread."""

from collections.abc import Iterator

from . import curves, style
from .sweep import Curve, Sweep


def lines(sweep: Sweep) -> Iterator[str]:
    """Nothing for a table that the evaluator did not make, or that an earlier release wrote."""
    if not sweep.runs or not all({"compiled", "note", "message"} <= {*run.rows} for run in sweep.runs):
        return
    every_curve = [curve for panel in sweep.panels() for curve in panel.curves]
    yield from _messages(every_curve)
    noted = [name for curve in every_curve for name in _tuned_to_an_end(curve)]
    if noted:
        yield f"Tuned to an end of its grid in some runs (see the column note): {_listed(noted)}."
    if curves.in_seconds(sweep):
        yield from _how_they_ran(every_curve)


def _tuned_to_an_end(curve: Curve) -> list[str]:
    """The algorithms with such a note. Where the config has none, as in `readings`, the rows name them."""
    noted = curve.rows[curve.rows["note"] != ""]
    if noted.empty:
        return []
    if curve.algorithm or "algorithm" not in noted:
        return [curve.algorithm]
    return [style.literal(name) for name in noted["algorithm"].unique()]


def _messages(every_curve: list[Curve]) -> list[str]:
    found = []
    for curve in every_curve:
        for status, message in curve.rows[["status", "message"]].drop_duplicates().itertuples(index=False):
            if status == "unsupported":
                found.append(f"{curve.algorithm} is unsupported: {style.literal(message)}.")
            elif message:
                found.append(f"Note: {style.literal(message)}.")
    return list(dict.fromkeys(found))


def _how_they_ran(every_curve: list[Curve]) -> Iterator[str]:
    flags: dict[str, set[bool]] = {}
    for curve in every_curve:
        timed = curve.rows.dropna(subset="seconds")
        flags.setdefault(curve.label, set()).update(timed["compiled"].astype(bool))
    ways = {"Compiled": {True}, "Not compiled": {False}, "Compiled in some runs": {True, False}}
    labels = {way: [label for label in flags if flags[label] == ways[way]] for way in ways}
    sentences = [f"{way}: {_listed(labels[way])}." for way in ways if labels[way]]
    if len(sentences) > 1:
        sentences.append("Times of NumPy against a kernel do not compare algorithms.")
    yield " ".join(sentences)


def _listed(labels: list[str]) -> str:
    return "; ".join(dict.fromkeys(labels))

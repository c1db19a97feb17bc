"""The matrix D that a structure's name stands for."""

import csv
import math
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from oadm import operators
from oadm._engine.types import Sparse

from . import readers, text


def build(
    structure: str,
    features: list[str],
    order: int | None = None,
    shape: str | Sequence[int] | None = None,
    edges: str | Path | None = None,
) -> Sparse | None:
    n = len(features)
    owners = ("order", order, "trend"), ("shape", shape, "grid"), ("edges", edges, "graph")
    for option, value, owner in owners:
        if value is not None and structure != owner:
            raise ValueError(f"{option} goes with the structure {owner}, not {structure}")
        if value is None and structure == owner != "trend":
            raise ValueError(f"the structure {owner} needs its {option}")
    if shape is not None:
        spelt = shape if isinstance(shape, str) else "x".join(map(str, shape))
        sides = re.split(r"\s*[x×,]\s*", spelt.lower().strip())
        if not all(side.isdecimal() for side in sides) or math.prod(map(int, sides)) != n:
            raise ValueError(
                f"the shape must be sides, as in 8x8, whose product is the {n} features; got {shape}"
            )
        return operators.grid(list(map(int, sides)))
    if edges is not None:
        return operators.graph(_read_edges(Path(edges), features), n)
    order = {"lasso": 0, "fused": 1, "trend": 2 if order is None else order}[structure]
    if n <= order:
        raise ValueError(f"the structure {structure} needs more than {order} features, but there are {n}")
    return operators.difference(n, order) if structure != "lasso" else None


def _read_edges(path: Path, features: list[str]) -> list[list[int]]:
    """Two features a line, by name or by place from 0. Up to five lines that name none may lead."""
    places = {text.key(name): place for place, name in enumerate(features)}
    numbered = not any(name.isdecimal() for name in features)

    def place_of(cell: str, where: str) -> int:
        if numbered and cell.isdecimal():
            if int(cell) >= len(features):
                raise ValueError(f"{where}: features are numbered 0 to {len(features) - 1}, got {cell}")
            return int(cell)
        is_plain = len(places) == len(features) and text.key(cell) in places
        return places[text.key(cell)] if is_plain else readers.locate([cell], features, where)[0]

    edges: list[list[int]] = []
    for first, lines in text.blocks(path, None):
        for number, line in enumerate(lines, start=first):
            if not line.strip(" \t\n,;") or line.lstrip().startswith("#"):
                continue
            where, splits = f"{path}, line {number}", [_cells(line, mark) for mark in ",;\t "]
            known = (text.key(c) in places or (numbered and c.isdecimal()) for cells in splits for c in cells)
            if not edges and number <= 5 and not any(known):
                print(f"oadm: {where} names no feature, so it is taken as a heading", file=sys.stderr)
                continue
            if not (pair := next((cells for cells in splits if len(cells) == 2), None)):
                raise ValueError(f"{where}: an edge is two features, got {line.strip()[:60]!r}")
            head, tail = (place_of(cell, where) for cell in pair)
            if head == tail:
                print(
                    f"oadm: {where} joins {features[head]!r} to itself, which costs nothing", file=sys.stderr
                )
            edges.append([head, tail])
    if not edges:
        raise ValueError(f"{path} holds no edge")
    return edges


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip()], delimiter=delimiter, skipinitialspace=True))
    return [text.clean(cell) for cell in cells if cell.strip()]

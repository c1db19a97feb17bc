"""The matrix D that a structure's name stands for."""

import csv
import math
import re
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from oadm import operators
from oadm.experiments import readers, text


def build(
    structure: str, features: list[str], order: int | None = None, shape: Any = None, edges: Any = None
) -> Any:
    n = len(features)
    for option, value, owner in (
        ("order", order, "trend"),
        ("shape", shape, "grid"),
        ("edges", edges, "graph"),
    ):
        if value is not None and structure != owner:
            raise ValueError(f"{option} goes with the structure {owner}, not {structure}")
        if value is None and structure == owner != "trend":
            raise ValueError(f"the structure {owner} needs its {option}")
    if structure == "grid":
        sides = (
            re.split(r"\s*[x×,]\s*", shape.lower().strip())
            if isinstance(shape, str)
            else list(map(str, shape))
        )
        if not all(side.isdecimal() for side in sides) or math.prod(map(int, sides)) != n:
            raise ValueError(
                f"the shape must be sides, as in 8x8, whose product is the {n} features; got {shape}"
            )
        return operators.grid(list(map(int, sides)))
    if structure == "graph":
        return operators.graph(_read_edges(Path(edges), features), n)
    order = {"lasso": 0, "fused": 1, "trend": 2 if order is None else order}[structure]
    if n <= order:
        raise ValueError(f"the structure {structure} needs more than {order} features, but there are {n}")
    return operators.difference(n, order) if structure != "lasso" else None


def _read_edges(path: Path, features: list[str]) -> list[list[int]]:
    """Two features a line, by name or by place from 0. Up to five lines that name none may lead."""
    places = {text.key(name): [place] for place, name in enumerate(features)}
    numbered = not any(name.isdecimal() for name in features)
    edges: list[list[int]] = []
    for first, lines in text.blocks(path, None):
        for number, line in enumerate(lines, start=first):
            if not line.strip(" \t\n,;") or line.lstrip().startswith("#"):
                continue
            splits = [
                next(csv.reader([line.strip()], delimiter=mark, skipinitialspace=True)) for mark in ",;\t "
            ]
            splits = [[text.clean(cell) for cell in cells if cell.strip()] for cells in splits]
            pairs = [cells for cells in splits if len(cells) == 2]
            known = [
                cell
                for cells in splits
                for cell in cells
                if text.key(cell) in places or (numbered and cell.isdecimal())
            ]
            if not edges and not known and number <= 5:
                print(
                    f"oadm: {path}, line {number} names no feature, so it is taken as a heading",
                    file=sys.stderr,
                )
                continue
            where = SimpleNamespace(names=features, where=f"{path}, line {number}")
            if not pairs:
                raise ValueError(f"{where.where}: an edge is two features, got {line.strip()[:60]!r}")
            edge = []
            for cell in pairs[0]:
                if numbered and cell.isdecimal():
                    if int(cell) >= len(features):
                        raise ValueError(
                            f"{where.where}: features are numbered 0 to {len(features) - 1}, got {cell}"
                        )
                    edge.append(int(cell))
                else:
                    is_plain = len(places) == len(features) and text.key(cell) in places
                    edge += places[text.key(cell)] if is_plain else readers.locate(where, [cell])
            if edge[0] == edge[1]:
                raise ValueError(f"{where.where}: the edge joins {features[edge[0]]!r} to itself")
            edges.append(edge)
    if not edges:
        raise ValueError(f"{path} holds no edge")
    return edges

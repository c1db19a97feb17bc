"""The usual matrices D of a generalised lasso, as plain sparse arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from oadm._linalg import matrices
from oadm._support import checks, positions

__all__ = ["difference", "graph", "grid", "select", "total_variation"]


def total_variation(n: int) -> sparse.csr_array:
    """The paper's square matrix: row i is xᵢ − xᵢ₊₁, and the last row is xₙ itself."""
    n = checks.count("n", n)
    return sparse.csr_array(sparse.eye_array(n) - sparse.eye_array(n, k=1))


def difference(n: int, order: int = 1, x: Any = None) -> sparse.csr_array:
    """The (n − order) × n matrix of `numpy.diff`. Order 1 is the fused lasso; 2 and up filter trends.

    At distinct positions `x`, numbers or dates in any order, a row is the change in a divided difference
    (Tibshirani, 2014), so that polynomials in x below that order cost nothing. Dates count in days.
    """
    order = checks.count("order", order, least=0)
    result = sparse.eye_array(checks.count("n", n, least=max(order, 1)), format="csr")
    scales = []
    if x is not None:
        places = positions.read(x, n)
        ranking = np.argsort(places)
        result, scales = result[ranking], positions.scales(places[ranking], order)
    for level in range(order):
        result = result[1:] - result[:-1]
        if level < len(scales):
            result = sparse.diags_array(scales[level], format="csr") @ result
    return result


def grid(shape: Sequence[int]) -> sparse.csr_array:
    """Differences between neighbours along every axis of an array flattened in C order."""
    sides = [checks.count("each side of the grid", side) for side in shape]
    if not sides:
        raise ValueError("the grid needs at least one side")
    nodes = np.arange(math.prod(sides)).reshape(sides)
    edges = [
        np.column_stack([np.delete(nodes, -1, axis).ravel(), np.delete(nodes, 0, axis).ravel()])
        for axis in range(len(sides))
    ]
    return graph(np.vstack(edges), nodes.size)


def graph(edges: Any, n: int, weights: ArrayLike | None = None) -> sparse.csr_array:
    """One row weight·(xⱼ − xᵢ) for each edge (i, j) between nodes 0, ..., n − 1. A self-loop gets none."""
    pairs = np.asarray(edges if hasattr(edges, "__array__") else list(edges))
    pairs = pairs if pairs.size else np.zeros((0, 2), dtype=int)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(f"edges must be pairs (i, j), got shape {pairs.shape}")
    if pairs.dtype.kind == "f":
        if not (is_whole := (np.abs(pairs) < 2**53) & (pairs == pairs.round())).all():
            raise ValueError(f"nodes must be whole numbers, got {pairs[~is_whole][0]}")
        pairs = pairs.astype(np.int64)
    result = select(pairs[:, 1], n) - select(pairs[:, 0], n)
    if weights is not None:
        weights = checks.vector("weights", weights)
        if len(weights) != len(pairs):
            raise ValueError(f"there are {len(weights)} weights for {len(pairs)} edges")
        checks.number("each edge's weight", weights.min(initial=0))
        result = matrices.scale_rows(result, weights)
    is_link = pairs[:, 0] != pairs[:, 1]
    return sparse.csr_array(result if is_link.all() else result[is_link])


def select(indices: ArrayLike, n: int) -> sparse.csr_array:
    """The matrix with Dx = x[indices]. Repeated indices give overlapping groups their own copies."""
    n, indices = checks.count("n", n), np.asarray(indices)
    if indices.ndim != 1 or indices.dtype.kind not in "iu":
        raise ValueError(f"indices must be a list of whole numbers, got {indices.dtype} {indices.shape}")
    if (outside := (indices < 0) | (indices >= n)).any():
        raise ValueError(f"index {indices[outside][0]} is outside 0..{n - 1}")
    rows = len(indices)
    return sparse.csr_array((np.ones(rows), indices.copy(), np.arange(rows + 1)), shape=(rows, n))

"""The usual matrices D of a generalised lasso, as plain sparse arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from oadm._linalg import matrices
from oadm._support import checks, positions
from oadm._support.types import Array

__all__ = ["difference", "graph", "grid", "select", "total_variation"]

_LARGEST_EXACT_INTEGER = 2**53  # in a float64


def total_variation(n: int) -> sparse.csr_array:
    """The paper's square matrix of §7.1: row i is xᵢ − xᵢ₊₁, and the last row is xₙ itself.

    Parameters
    ----------
    n : int
        The length of x.

    Returns
    -------
    csr_array of shape (n, n)

    Examples
    --------
    >>> total_variation(3) @ [5.0, 3.0, 3.0]
    array([2., 0., 3.])
    """
    n = checks.count("n", n)
    return sparse.csr_array(sparse.eye_array(n) - sparse.eye_array(n, k=1))


def difference(n: int, order: int = 1, x: Any = None) -> sparse.csr_array:
    """The matrix of `numpy.diff`. Order 1 gives the fused lasso, and higher orders trend filtering.

    Parameters
    ----------
    n : int
        The number of points.
    order : int
        How many times differences are taken.
    x : array_like, optional
        The points' distinct positions: numbers or dates, in any order. Dates count in days. A row is then the
        change in a divided difference (Tibshirani, 2014), so that polynomials in x below `order` cost
        nothing.

    Returns
    -------
    csr_array of shape (n − order, n)

    Examples
    --------
    >>> difference(4, order=2) @ [0.0, 1.0, 2.0, 5.0]
    array([0., 2.])
    """
    order = checks.count("order", order, least=0)
    n = checks.count("n", n, least=max(order, 1))
    result = sparse.eye_array(n, format="csr")
    scales = []
    if x is not None:
        places = positions.read(x, n)
        ranking = np.argsort(places)
        result = result[ranking]
        scales = positions.scales(places[ranking], order)
    for level in range(order):
        result = result[1:] - result[:-1]
        if level < len(scales):
            result = sparse.diags_array(scales[level], format="csr") @ result
    return result


def grid(shape: Sequence[int]) -> sparse.csr_array:
    """Differences between neighbours along every axis of an array, such as an image.

    Parameters
    ----------
    shape : sequence of int
        The array's shape. x holds it flattened in C order.

    Returns
    -------
    csr_array
        A row for each pair of neighbours: first those along axis 0, then those along axis 1, and so on.
    """
    sides = [checks.count("each side of the grid", side) for side in shape]
    if not sides:
        raise ValueError("the grid needs at least one side")
    nodes = np.arange(math.prod(sides)).reshape(sides)
    edges = []
    for axis in range(len(sides)):
        tails = np.delete(nodes, -1, axis).ravel()
        heads = np.delete(nodes, 0, axis).ravel()
        edges.append(np.column_stack([tails, heads]))
    return graph(np.vstack(edges), nodes.size)


def graph(edges: Any, n: int, weights: ArrayLike | None = None) -> sparse.csr_array:
    """The incidence matrix of a graph, which gives the graph-guided lasso.

    Parameters
    ----------
    edges : iterable of (int, int)
        Pairs (i, j) of the nodes 0, ..., n − 1.
    n : int
        The number of nodes.
    weights : array_like, optional
        A number for each edge, not negative. By default 1.

    Returns
    -------
    csr_array
        A row weight·(xⱼ − xᵢ) for each edge. A self-loop gets none.

    Examples
    --------
    >>> graph([(0, 2), (1, 2)], n=3) @ [1.0, 5.0, 7.0]
    array([6., 2.])
    """
    pairs = _pairs(edges)
    result = select(pairs[:, 1], n) - select(pairs[:, 0], n)
    if weights is not None:
        weights = checks.vector("weights", weights)
        if len(weights) != len(pairs):
            raise ValueError(f"there are {len(weights)} weights for {len(pairs)} edges")
        checks.number("each edge's weight", weights.min(initial=0))
        result = matrices.scale_rows(result, weights)
    is_loop = pairs[:, 0] == pairs[:, 1]
    if is_loop.any():
        result = result[~is_loop]
    return sparse.csr_array(result)


def select(indices: ArrayLike, n: int) -> sparse.csr_array:
    """The matrix with Dx = x[indices].

    Parameters
    ----------
    indices : array_like of int
        They may repeat, which gives overlapping groups their own copies.
    n : int
        The length of x.

    Returns
    -------
    csr_array of shape (len(indices), n)
    """
    n = checks.count("n", n)
    checks.unmasked("indices", indices)
    indices = np.asarray(indices)
    if indices.ndim != 1 or indices.dtype.kind not in "iu":
        raise ValueError(f"indices must be a list of whole numbers, got {indices.dtype} {indices.shape}")
    is_outside = (indices < 0) | (indices >= n)
    if is_outside.any():
        raise ValueError(f"index {indices[is_outside][0]} is outside 0..{n - 1}")
    rows = len(indices)
    return sparse.csr_array((np.ones(rows), indices.copy(), np.arange(rows + 1)), shape=(rows, n))


def _pairs(edges: Any) -> Array:
    if not hasattr(edges, "__array__"):
        edges = list(edges)
    checks.unmasked("edges", edges)
    pairs = np.asarray(edges)
    if not pairs.size:
        return np.zeros((0, 2), dtype=int)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(f"edges must be pairs (i, j), got shape {pairs.shape}")
    if pairs.dtype.kind != "f":
        return pairs
    is_whole = (np.abs(pairs) < _LARGEST_EXACT_INTEGER) & (pairs == pairs.round())
    if not is_whole.all():
        raise ValueError(f"nodes must be whole numbers, got {pairs[~is_whole][0]}")
    return pairs.astype(np.int64)

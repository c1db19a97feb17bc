"""Input checks whose errors name the cause."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from oadm._support.memory import available
from oadm._support.types import Array, Matrix, Sparse, is_sparse

_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))


def number(name: str, value: object, *, positive: bool = False) -> float:
    """A finite number that is at least zero, or above zero if `positive`."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {value!r}")
    if value < 0 or (positive and value == 0):
        raise ValueError(f"{name} must be {'positive' if positive else 'non-negative'}, got {value}")
    return float(value)


def count(name: str, value: object, least: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def floats(name: str, values: ArrayLike) -> Array:
    """A float64 copy."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("got complex numbers")
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None


def finite(name: str, values: Matrix) -> None:
    if np.isfinite(values.data if is_sparse(values) else values).all():
        return
    if is_sparse(values):
        entries = values.tocoo()
        first = np.argmin(np.isfinite(entries.data))
        place, value = [entries.row[first], entries.col[first]], entries.data[first]
    else:
        place = list(np.argwhere(~np.isfinite(values))[0])
        value = values[tuple(place)]
    raise ValueError(f"{name}{[int(i) for i in place]} is {'NaN' if np.isnan(value) else 'infinite'}")


def vector(name: str, values: ArrayLike) -> Array:
    result = floats(name, values)
    if result.ndim != 1:
        raise ValueError(f"{name} must be a vector, got shape {result.shape}")
    finite(name, result)
    return result


def matrix(name: str, values: Any) -> Matrix:
    """A finite float64 copy: CSR if sparse."""
    result = csr(name, values).copy() if is_sparse(values) else floats(name, values)
    if result.ndim != 2:
        raise ValueError(f"{name} must be a matrix, got shape {result.shape}")
    finite(name, result)
    return result


def stream(rows: Any, targets: Any) -> tuple[Matrix, Array]:
    """Rows (C-ordered or CSR) and targets of matching shape. The kernels check finiteness as they go."""
    if type(rows) is not np.ndarray or rows.dtype not in _FLOATS or not rows.flags.c_contiguous:
        rows = csr("rows", rows) if is_sparse(rows) else floats("rows", rows)
    if rows.ndim == 1:
        rows = rows.reshape(1, -1) if type(rows) is np.ndarray else csr("rows", rows.reshape(1, -1))
    if rows.ndim != 2 or rows.shape[1] == 0:
        raise ValueError(f"rows must be a row or a matrix with at least one column, got shape {rows.shape}")
    if isinstance(targets, float):
        targets = np.array((targets,))
    elif type(targets) is not np.ndarray or targets.dtype != _FLOATS[0] or not targets.flags.c_contiguous:
        targets = floats("targets", targets)
    if targets.ndim == 0:
        targets = targets.reshape(1)
    if targets.shape != rows.shape[:1]:
        raise ValueError(f"targets has shape {targets.shape}, but there are {rows.shape[0]} rows")
    return rows, targets


def memory(what: str, numbers: float) -> None:
    """Refuse to allocate more float64 `numbers` than this process has room for."""
    if numbers >= 2**24 and 8 * numbers > (free := available()):
        raise MemoryError(
            f"{what} would need {8 * numbers / 1e9:,.1f} GB of memory; {free / 1e9:,.1f} GB is free"
        )


def csr(name: str, values: Sparse) -> Sparse:
    if values.dtype.kind == "c":
        raise ValueError(f"{name} must hold real numbers: got complex numbers")
    result = values if values.format == "csr" else values.tocsr()
    if not result.has_canonical_format:  # a repeated index would be counted twice in a row's norm
        result = result.copy()
        result.sum_duplicates()
    return sparse.csr_array(result, dtype=np.float64)

"""The Cholesky factor of a narrow band, for which LAPACK spends most of its time on two calls a column."""

import math

from numpy import uintp as unsigned

from oadm._support.jit import kernel
from oadm._support.types import Array


@kernel
def cholesky(starts: Array, indices: Array, entries: Array, columns: Array) -> bool:
    """Of a symmetric CSR matrix, into zeros: columns[j, k] is k below the diagonal. True if it fails."""
    n, height = columns.shape
    for i in range(n):
        for place in range(starts[i], starts[i + 1]):
            j = indices[place]
            if j <= i:
                columns[unsigned(j), unsigned(i - j)] = entries[place]
    for j in range(n):
        column = columns[j]
        if not column[0] > 0:
            return True
        scale = 1 / math.sqrt(column[0])
        for k in range(height):
            column[k] *= scale
        for step in range(1, min(height, n - j)):
            later, factor = columns[unsigned(j + step)], column[step]
            for k in range(unsigned(height - step)):
                later[k] -= factor * column[k + unsigned(step)]
    return False

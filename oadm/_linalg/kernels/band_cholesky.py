"""The Cholesky factor of a narrow band, for which LAPACK spends most of its time on two calls a column."""

import math

from numpy import uintp as unsigned

from oadm._support.jit import optional_kernel
from oadm._support.types import Array


@optional_kernel
def factorize(indptr: Array, indices: Array, data: Array, columns: Array) -> bool:
    """Factorise a symmetric CSR matrix, and say whether it is positive definite.

    `columns` is zeros at first. At the end, columns[j, k] is the factor's entry k places below the diagonal
    in column j. Indices are unsigned, so that no lookup tests for a negative one.
    """
    n, height = columns.shape
    for i in range(n):
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            if j <= i:
                columns[unsigned(j), unsigned(i - j)] = data[entry]

    for j in range(n):
        column = columns[j]
        if not column[0] > 0:
            return False
        scale = 1 / math.sqrt(column[0])
        for k in range(height):
            column[k] *= scale
        # Subtract this column's outer product from the columns that follow.
        for offset in range(1, min(height, n - j)):
            later = columns[unsigned(j + offset)]
            factor = column[offset]
            for k in range(unsigned(height - offset)):
                later[k] -= factor * column[k + unsigned(offset)]
    return True

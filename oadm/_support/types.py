"""The types that every part of the project shares."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias, TypeGuard

from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = sparse.csr_array
Matrix: TypeAlias = Array | Sparse
Weights: TypeAlias = float | Array  #: one number for all coordinates, or one for each
Map: TypeAlias = Callable[[Array], Array]


def is_sparse(matrix: object) -> TypeGuard[Sparse]:
    return sparse.issparse(matrix)


class Convex(Protocol):
    """A penalty, a set or a `Function`. Besides its value it has a prox, a gradient or both."""

    def value(self, point: Array, /) -> float: ...

"""What the kernels take, by name."""

from typing import NamedTuple

from oadm._support.types import Array, Sparse


class SparseFeed(NamedTuple):
    """A feed of CSR rows. Indices are unsigned, so that no lookup tests for a negative one."""

    data: Array
    indices: Array
    indptr: Array
    targets: Array
    first: int


class Feed(NamedTuple):
    """Round k reads row (first + k) mod N. A kernel takes the rows dense, or as a `SparseFeed`."""

    rows: Array
    targets: Array
    first: int

    def as_csr(self) -> SparseFeed:
        rows: Sparse = self.rows
        indices = rows.indices.view(f"u{rows.indices.itemsize}")
        return SparseFeed(rows.data, indices, rows.indptr.view(indices.dtype), self.targets, self.first)

    def filled_in(self, first: int, count: int) -> "Feed":
        rows: Sparse = self.rows
        return Feed(rows[first : first + count].toarray(), self.targets[first : first + count], 0)


class Model(NamedTuple):
    """ℓ(ax, b) + ridge‖x‖²/2 + l1‖z‖₁ + l2‖z‖²/2, where `loss` is one of the kinds in `scalar`."""

    loss: int
    ridge: float
    l1: float
    l2: float

    @property
    def is_l1(self) -> bool:
        return not self.ridge and not self.l2


class Guard(NamedTuple):
    """A prediction above `blow_up` times `scale` counts as divergence."""

    scale: Array  #: the largest target so far, in an array of one entry so that a kernel can raise it
    blow_up: float


class Bands(NamedTuple):
    """The diagonal and superdiagonal of a matrix with no other entries, both padded to its width."""

    main: Array
    upper: Array


class Iterates(NamedTuple):
    x: Array
    z: Array
    y: Array

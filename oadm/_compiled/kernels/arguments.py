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
        indptr = rows.indptr.view(f"u{rows.indptr.itemsize}")
        return SparseFeed(rows.data, indices, indptr, self.targets, self.first)


class Model(NamedTuple):
    """ℓ(ax, b) + ridge‖x‖²/2 + l1‖z‖₁ + l2‖z‖²/2, where `loss` is one of the kinds in `scalar`."""

    loss: int
    ridge: float
    l1: float
    l2: float

    @property
    def is_l1(self) -> bool:
        """Whether it has no quadratic term."""
        return not self.ridge and not self.l2


class Guard(NamedTuple):
    """A prediction above `blow_up` times the largest target so far counts as divergence."""

    target_scale: Array  #: that target, in an array of one entry so that a kernel can raise it
    blow_up: float

"""Features that are known by number, as in a LIBSVM file."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, overload

import numpy as np
from scipy import sparse

from oadm._support.types import Array, Sparse

from .finding import File


class Numbered(Sequence[str]):
    """The names of features, which may be too many to spell out."""

    def __init__(self, indices: range | Array) -> None:
        self.indices = indices

    def __len__(self) -> int:
        return len(self.indices)

    @overload
    def __getitem__(self, place: int) -> str: ...
    @overload
    def __getitem__(self, place: slice) -> "Numbered": ...
    def __getitem__(self, place: int | slice) -> "str | Numbered":
        return Numbered(self.indices[place]) if isinstance(place, slice) else str(self.indices[place])

    def __iter__(self) -> Iterator[str]:
        return map(str, self.indices)

    def places(self, indices: Array) -> Array:
        """Of these indices among the features; −1 for one that is not."""
        if isinstance(self.indices, range):
            is_known = (indices >= self.indices.start) & (indices < self.indices.stop)
            return np.where(is_known, indices - self.indices.start, -1)
        found = self._ranking[np.searchsorted(self.indices, indices, sorter=self._ranking) % len(self)]
        return np.where(self.indices[found] == indices, found, -1)

    def at(self, places: Array) -> "Numbered":
        return Numbered(
            places + self.indices.start if isinstance(self.indices, range) else self.indices[places]
        )

    def of(self, X: Sparse, shift: int = 0) -> Sparse:
        """These columns of a file's rows, with no work for each one that is empty."""
        places = self.places(X.indices + shift)
        starts = np.append(0, np.cumsum(places >= 0))[X.indptr].astype(X.indptr.dtype)
        content = X.data[places >= 0], places[places >= 0].astype(X.indices.dtype), starts
        columns = sparse.csr_array(content, shape=(X.shape[0], len(self)))
        columns.sort_indices()
        return columns

    @functools.cached_property
    def _ranking(self) -> Array:
        return np.argsort(self.indices)


class Indices(NamedTuple):
    """What a model stores of the file that it was fitted to."""

    base: int
    features: range | Array

    def stored(self) -> dict:
        is_range = isinstance(self.features, range)
        return {"base": self.base, "indices": len(self.features) if is_range else self.features}

    @classmethod
    def restored(cls, base: int, indices: int | Array) -> "Indices":
        return cls(base, range(base, base + indices) if isinstance(indices, int) else indices)

    @classmethod
    def named(cls, names: Sequence[str], file: File) -> "Indices":
        if not all(name.isdecimal() for name in names):
            raise ValueError(f"{file} is a LIBSVM file, but the model's columns have names, not numbers")
        return cls(int("0" not in names), np.array(names, dtype=int))

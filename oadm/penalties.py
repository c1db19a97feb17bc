"""Penalties and convex sets, each with a value and a prox.

`prox(v, step)` is argmin g(z) + ‖z − v‖²/(2·step). A set's value is 0 inside it and infinite outside.
Any of these also serves as a loss (robust PCA's nuclear norm), and a set as the domain of x.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from oadm._linalg.kernels import total_variation as variation
from oadm._support import checks
from oadm._support.types import Array, Weights

__all__ = ["L1", "Box", "ElasticNet", "GroupLasso", "Nuclear", "Penalty", "Simplex", "TotalVariation", "Zero"]

_SLACK = 1e-9  # how far outside a set rounding may leave a point


class Penalty:
    """The base of the built-in penalties. For your own, see `oadm.Function`."""

    def value(self, z: Array) -> float:
        raise NotImplementedError

    def prox(self, v: Array, step: Weights) -> Array:
        raise NotImplementedError

    def _check_size(self, size: int) -> None:
        """Refuse a variable of the wrong length."""

    def _set(self, **fields: object) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)


class _Terms(NamedTuple):
    l1: Weights = 0.0
    l2: Weights = 0.0
    lower: Weights = -np.inf
    upper: Weights = np.inf


class _Separable(Penalty):
    """Σ l1|zᵢ| + l2 zᵢ²/2 on lower ≤ z ≤ upper: the family that the kernels know. Steps may be vectors."""

    _terms = _Terms()
    _bounded = False

    def __setstate__(self, state: dict) -> None:
        """The first release's pickles hold the terms as a plain tuple."""
        self._set(**state | {"_terms": _Terms(*state.get("_terms", ()))})

    def value(self, z: Array) -> float:
        l1, l2, lower, upper = self._terms
        if self._bounded:
            slack = _SLACK * (1 + np.abs(z))
            return 0.0 if np.all((lower - slack <= z) & (z <= upper + slack)) else np.inf
        absolute = l1 * np.abs(z).sum() if isinstance(l1, float) else l1 @ np.abs(z)
        return float(absolute if isinstance(l2, float) and not l2 else absolute + (l2 * z) @ z / 2)

    def prox(self, v: Array, step: Weights) -> Array:
        l1, l2, lower, upper = self._terms
        if self._bounded:
            return np.minimum(np.maximum(v, lower), upper)
        threshold = step * l1
        shrunk = v - np.minimum(np.maximum(v, -threshold), threshold)
        return shrunk if isinstance(l2, float) and not l2 else shrunk / (1 + step * l2)

    def _check_size(self, size: int) -> None:
        for term in self._terms:
            if np.ndim(term) and np.size(term) != size:
                raise ValueError(
                    f"{type(self).__name__} has {np.size(term)} entries for a variable of {size}"
                )


@dataclass(frozen=True, eq=False)
class Zero(_Separable):
    """No penalty."""


@dataclass(frozen=True, eq=False)
class L1(_Separable):
    """weight·‖z‖₁. The weight is a number, or one per coordinate."""

    weight: Any = 1.0

    def __post_init__(self) -> None:
        weight = _weights("the L1 weight", self.weight)
        self._set(weight=weight, _terms=_Terms(weight))


@dataclass(frozen=True, eq=False)
class ElasticNet(_Separable):
    """l1‖z‖₁ + l2‖z‖²/2, which is l2-strongly convex (Theorems 4 and 6)."""

    l1: Any
    l2: Any

    def __post_init__(self) -> None:
        l1, l2 = _weights("l1", self.l1), _weights("l2", self.l2)
        self._set(l1=l1, l2=l2, _terms=_Terms(l1, l2))


@dataclass(frozen=True, eq=False)
class Box(_Separable):
    """The set lower ≤ z ≤ upper. Each bound is a number or a vector, and may be infinite."""

    lower: Any = -np.inf
    upper: Any = np.inf
    _bounded = True

    def __post_init__(self) -> None:
        lower, upper = checks.floats("lower", self.lower), checks.floats("upper", self.upper)
        if max(lower.ndim, upper.ndim) > 1 or (lower.ndim and upper.ndim and lower.size != upper.size):
            raise ValueError(f"the bounds of Box have shapes {lower.shape} and {upper.shape}")
        if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
            raise ValueError("Box is empty: it needs lower <= upper everywhere, and no NaN")
        self._set(lower=lower[()], upper=upper[()], _terms=_Terms(lower=lower[()], upper=upper[()]))


@dataclass(frozen=True, eq=False)
class Simplex(Penalty):
    """The set z ≥ 0, Σz = 1."""

    def value(self, z: Array) -> float:
        return 0.0 if np.min(z) >= -_SLACK and abs(np.sum(z) - 1) <= _SLACK * len(z) else np.inf

    def prox(self, v: Array, step: Weights) -> Array:
        v = v - np.max(v)  # the projection ignores a shift, and huge entries would swallow the 1
        levels = (np.cumsum(np.sort(v)[::-1]) - 1) / np.arange(1, len(v) + 1)
        return np.maximum(v - levels.max(), 0)


@dataclass(frozen=True, eq=False)
class GroupLasso(Penalty):
    """weight·Σ‖z[group]‖₂, over disjoint lists of indices, or with one group label per coordinate.

    The weight is a number, or one per group. Coordinates in no group are not penalised.
    """

    weight: Any
    groups: Any

    def __post_init__(self) -> None:
        groups = list(self.groups)
        if groups and all(np.ndim(label) == 0 for label in groups):
            labels = np.asarray(groups)
            groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        groups = [np.array(group) for group in groups]
        if not groups or any(g.ndim != 1 or g.dtype.kind not in "iu" or g.min() < 0 for g in groups):
            raise ValueError("groups must be non-empty lists of non-negative indices")
        members = np.concatenate(groups)
        if len(np.unique(members)) < len(members):
            raise ValueError(
                "groups overlap: give each its own copy of x with A=operators.select(np.concatenate(groups), "
                "n), and group those copies"
            )
        weight = _weights("the group weight", self.weight)
        if np.ndim(weight) and np.size(weight) != len(groups):
            raise ValueError(f"there are {np.size(weight)} weights for {len(groups)} groups")
        owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        self._set(weight=weight, groups=groups, _layout=(members, owners))

    def value(self, z: Array) -> float:
        return float(np.sum(self.weight * self._norms(z)))

    def prox(self, v: Array, step: Weights) -> Array:
        members, owners = vars(self)["_layout"]
        norms, z = self._norms(v), np.array(v, dtype=float)
        z[members] *= (np.maximum(norms - step * self.weight, 0) / np.where(norms > 0, norms, 1))[owners]
        return z

    def _norms(self, z: Array) -> Array:
        members, owners = vars(self)["_layout"]
        return np.sqrt(np.bincount(owners, np.asarray(z)[members] ** 2))

    def _check_size(self, size: int) -> None:
        members, _ = vars(self)["_layout"]
        if (largest := members.max()) >= size:
            raise ValueError(f"a group holds index {largest}, but the variable has {size} entries")


@dataclass(frozen=True, eq=False)
class Nuclear(Penalty):
    """weight times the sum of the singular values of z, read as a matrix of `shape` in C order."""

    weight: float
    shape: tuple[int, int]

    def __post_init__(self) -> None:
        if np.shape(self.shape) != (2,):
            raise ValueError(f"shape must be (rows, columns), got {self.shape!r}")
        shape = tuple(checks.count("each side of shape", side) for side in self.shape)
        self._set(weight=checks.number("the nuclear weight", self.weight), shape=shape)

    def value(self, z: Array) -> float:
        return self.weight * float(np.linalg.norm(np.reshape(z, self.shape), "nuc"))

    def prox(self, v: Array, step: Weights) -> Array:
        left, values, right = np.linalg.svd(np.reshape(v, self.shape), full_matrices=False)
        return ((left * np.maximum(values - step * self.weight, 0)) @ right).ravel()

    def _check_size(self, size: int) -> None:
        if self.shape[0] * self.shape[1] != size:
            raise ValueError(f"Nuclear has shape {self.shape}, but the variable has {size} entries")


@dataclass(frozen=True, eq=False)
class TotalVariation(Penalty):
    """weight·Σ|zᵢ₊₁ − zᵢ|. Its prox is exact and takes linear time, so the problem needs no matrix A."""

    weight: float = 1.0

    def __post_init__(self) -> None:
        self._set(weight=checks.number("the total variation's weight", self.weight))

    def value(self, z: Array) -> float:
        return self.weight * float(np.abs(np.diff(z)).sum())

    def prox(self, v: Array, step: Weights) -> Array:
        if not np.isfinite(v := np.ascontiguousarray(v, dtype=float)).all():
            return np.full(len(v), np.nan)  # as the other proxes do, so that a solver sees it diverge
        return variation.flatten(v, None, float(step * self.weight))


def _weights(name: str, values: ArrayLike) -> Weights:
    if np.ndim(values) == 0:
        return checks.number(name, values)
    weights = checks.vector(name, values)
    checks.number(name, weights.min(initial=0))
    return weights

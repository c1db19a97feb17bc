"""Choosing lam by cross-validation, in a few dozen fits.

Each fold holds out every fifth point, since a whole stretch would be filled in from too far away. lam climbs
in long strides until the error has stopped falling; the stride around the best one is then halved twice.
"""

from typing import NamedTuple

import numpy as np

from oadm._support.progress import progress, quiet
from oadm._support.types import Array

from .._exact.direct import Goal, Signal
from .layouts import FOLDS, Layout

TOL = 1e-4  # of each fit, far below the noise of its held-out error

_STRIDE = 3.0  # in lam, for each order of the differences: a stride then widens the smoothing alike
_TICKS = 4  # in a stride
_PATIENCE = 3  # strides that bring no lower error
_LOWEST, _HIGHEST = -4 * _TICKS, 40 * _TICKS
_GAIN = 1e-5  # of the error; a smaller one may be the fits' own tolerance
_ENOUGH = 1000  # held-out points for the climb, which then leaves the other folds alone


class Curve(NamedTuple):
    lams: Array
    errors: Array
    gap: float  #: the worst of all the fits
    best: float


def cross_validate(layout: Layout) -> Curve:
    scores = _Scores(layout)
    with scores.bar:
        few = int(np.searchsorted(np.cumsum([len(fold.held) for fold in scores.folds]), _ENOUGH)) + 1
        best = _climb(scores, _climb(scores, 0, _TICKS, _PATIENCE, few), -_TICKS, 1, few)
        for stride in (_TICKS // 2, 1):
            higher = _climb(scores, best, stride, 1, FOLDS)
            best = higher if higher != best else _climb(scores, best, -stride, 1, FOLDS)
    ticks = sorted(tick for tick, errors in scores.errors.items() if len(errors) == len(scores.folds))
    lams, errors = [scores.lam(tick) for tick in ticks], [scores.error(tick, FOLDS) for tick in ticks]
    with np.errstate(over="ignore"):
        return Curve(
            np.array(lams), np.array(errors) * scores.unit * scores.unit, scores.gap, scores.lam(best)
        )


def _climb(scores: "_Scores", best: int, stride: int, patience: int, folds: int) -> int:
    tick = best + stride
    while abs(tick - best) <= patience * abs(stride) and _LOWEST <= tick <= _HIGHEST:
        if scores.error(tick, folds) < (1 - _GAIN) * scores.error(best, folds):
            best = tick
        tick += stride
    return best


class _Fold(NamedTuple):
    training: Signal
    held: Array
    y: Array
    weights: Array
    weight: float

    @classmethod
    def of(cls, signal: Signal, held: Array) -> "_Fold":
        masses = signal.masses.copy()
        weights, masses[held] = masses[held], 0
        return cls(signal._replace(weights=masses), held, signal.y[held], weights, float(weights.sum()))


class _Scores:
    """Held-out errors, each worked out once."""

    def __init__(self, layout: Layout) -> None:
        signal, turns = layout.signal, layout.turns()
        seen, least = signal.masses > 0, layout.order + 2
        if np.count_nonzero(seen) < least:
            raise ValueError(f"cross-validation needs values at {least} or more points; give lam")
        folds = (np.flatnonzero(seen & (turns == fold)) for fold in range(FOLDS))
        self.folds = [
            _Fold.of(signal, held) for held in folds if 0 < len(held) <= np.count_nonzero(seen) - layout.order
        ]
        if not self.folds:
            raise ValueError("too few values are left when a fold is held out; give lam")
        self.layout, self.first, self.gap = layout, layout.first_lam(), 0.0
        self.unit = signal.spread or 1.0  # so that squared errors stay in range
        self.errors: dict[int, list[float]] = {}
        self.bar = progress(None, "cross-validation", unit="fit")

    def lam(self, tick: int) -> float:
        return self.first * _STRIDE ** (self.layout.order * tick / _TICKS)

    def error(self, tick: int, folds: int) -> float:
        """The weighted mean on the first so many folds."""
        errors = self.errors.setdefault(tick, [])
        for fold in self.folds[len(errors) : folds]:
            with quiet():
                found = self.layout.smooth(fold.training, self.lam(tick), Goal(TOL, is_final=False))
            errors.append(float(fold.weights @ ((found.v[fold.held] - fold.y) / self.unit) ** 2))
            self.gap = max(self.gap, found.gap)
            self.bar.update()
        return sum(errors[:folds]) / sum(fold.weight for fold in self.folds[:folds])

"""Giving every method the same chance: one grid for whichever of its settings the config leaves null."""

import contextlib
import copy
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

import oadm

from . import algorithms
from ._runner import calls
from ._runner.declarations import Count, Grid, Positive
from .algorithms import Algorithm
from .streams import Stream, StreamKeys

_TUNED = ("rho", "step", "eta", "gamma")
_AS_CONFIGURED = ""  # the iterate that the algorithm's own config asks for


@dataclass(kw_only=True)
class TuningKeys(StreamKeys):
    """The keys of an experiment that splits a table, and tunes each method on its training rows."""

    test_share: Positive
    grid: Grid | None = None  #: the values that each null variable takes
    rho_grid: Grid | None = None  #: takes the place of `grid` for ρ; a method that has only ρ tries both
    iterate: Literal["best", "last", "mean"] | None = None  #: None leaves it to the algorithm's `average`
    n: Count | None = None  #: for data that are generated


class Step(NamedTuple):
    passes: int  #: for a batch method, iterations
    x: np.ndarray
    z: np.ndarray


class Tuned(NamedTuple):
    status: str
    setting: str = ""
    iterate: str = ""  #: last or mean
    steps: tuple[Step, ...] = ()


def best(
    keys: TuningKeys,
    problem: oadm.Problem,
    stream: Stream,
    objective: Callable[[np.ndarray], float],
    **offered: object,
) -> Tuned:
    """The run with the lowest final objective. `offered` arguments go to an algorithm that names them."""
    iterates = ("last", "mean") if keys.iterate == "best" else (keys.iterate or _AS_CONFIGURED,)
    found = Tuned("diverged")
    lowest = np.inf
    for setting, algorithm in _candidates(keys):
        if "mean" in iterates and calls.names(algorithm.target, "average"):
            algorithm = copy.copy(algorithm)
            algorithm.settings = algorithm.settings | {"average": True}
        paths = {}
        try:
            with contextlib.suppress(oadm.DivergenceError, oadm.SingularError):
                paths = _paths(algorithm, algorithm.build(problem, **offered), stream)
        except oadm.UnsupportedError:
            return Tuned("unsupported")
        for iterate in filter(paths.__contains__, iterates):
            value = objective(paths[iterate][-1].x)
            if value < lowest:
                found = Tuned("ok", setting, iterate, tuple(paths[iterate]))
                lowest = value
    return found


def _candidates(keys: TuningKeys) -> Iterator[tuple[str, Algorithm]]:
    """Each setting that the algorithm tries, in words and as an algorithm."""
    fed = {key: keys.algorithm.fed_by(key) for key in _TUNED}
    taken = [key for key in _TUNED if fed[key]]
    grids = {key: keys.grid or [] for key in taken if keys.algorithm.variable(key) is None}
    if grids and keys.grid is None:
        raise ValueError(f"{min(grids)}=null needs a grid")
    if "rho" in grids and keys.rho_grid is not None:
        grids["rho"] = sorted({*keys.rho_grid, *(grids["rho"] if taken == ["rho"] else [])})

    shown = {*_TUNED, *itertools.chain(*fed.values())}
    for values in itertools.product(*grids.values()):
        algorithm = keys.algorithm.tuned(**dict(zip(grids, values, strict=True)))
        words = [
            f"{key}={value:g}"
            for key, value in algorithm.settings.items()
            if key in shown and isinstance(value, int | float)
        ]
        yield " ".join(words) or str(values or "default"), algorithm


def _paths(
    algorithm: Algorithm, solver: algorithms.Online | algorithms.Batch, stream: Stream
) -> dict[str, list[Step]]:
    """The last iterates, any means, and those that the algorithm's config asks for."""
    last = []
    mean = []
    if isinstance(solver, algorithms.Batch):
        points = itertools.islice(solver.iterate(stream.rows, stream.targets), stream.passes)
        for done, point in enumerate(points, start=1):
            last.append(Step(done, point.x, point.z))
            x_mean = np.mean([step.x for step in last], axis=0)
            z_mean = np.mean([step.z for step in last], axis=0)
            mean.append(Step(done, x_mean, z_mean))
        return {_AS_CONFIGURED: last, "last": last, "mean": mean}

    for done in stream.each_pass(solver):
        last.append(Step(done, np.array(solver.x, dtype=float), np.array(solver.z, dtype=float)))
        if algorithm.is_averaged(solver):
            mean.append(Step(done, *algorithm.answer(solver)))
    if not mean:
        return {_AS_CONFIGURED: last, "last": last}
    return {_AS_CONFIGURED: mean, "last": last, "mean": mean}

"""Giving every method the same chance: one grid for whichever of its settings the config leaves null."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from omegaconf import DictConfig

import oadm

from . import algorithms
from ._runner import calls
from .algorithms import Algorithm, Stream

_TUNED = ("rho", "step", "eta", "gamma")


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
    config: DictConfig,
    problem: oadm.Problem,
    stream: Stream,
    objective: Callable[[np.ndarray], float],
    **offered: object,
) -> Tuned:
    """The run with the lowest final objective. The config's `iterate`, if it has one, lets means compete."""
    found, lowest, wanted = Tuned("diverged"), np.inf, config.get("iterate")
    try:
        for setting, algorithm in _candidates(config):
            kinds = {"best": ("last", "mean"), None: ("",)}.get(wanted, (wanted,))
            if wanted in ("best", "mean") and calls.names(algorithm.target, "average"):
                algorithm.settings["average"] = True
            with contextlib.suppress(oadm.DivergenceError, oadm.SingularError):
                for kind, steps in _paths(algorithm, algorithm.build(problem, **offered), stream).items():
                    if kind in kinds and (value := objective(steps[-1].x)) < lowest:
                        found, lowest = Tuned("ok", setting, kind, tuple(steps)), value
    except oadm.UnsupportedError:
        return Tuned("unsupported")
    return found


def _candidates(config: DictConfig) -> Iterator[tuple[str, Algorithm]]:
    """Each setting that the algorithm tries, in words and as an algorithm."""
    fed = {key: names for key in _TUNED if key in config and (names := algorithms.fed_by(config, key))}
    grids = {key: list(config.grid) for key in fed if config[key] is None}
    if "rho" in grids and "rho_grid" in config:
        grids["rho"] = sorted({*config.rho_grid, *(config.grid if len(fed) == 1 else [])})
    shown = {*_TUNED, *itertools.chain(*fed.values())}
    for values in itertools.product(*grids.values()):
        algorithm = Algorithm(config, **dict(zip(grids, values, strict=True)))
        numbers = {k: v for k, v in algorithm.settings.items() if k in shown and isinstance(v, int | float)}
        words = " ".join(f"{key}={value:g}" for key, value in numbers.items())
        yield words or str(values or "default"), algorithm


def _paths(
    algorithm: Algorithm, solver: algorithms.Online | algorithms.Batch, stream: Stream
) -> dict[str, list[Step]]:
    """The last iterates, any means, and under "" those that the algorithm's config asks for."""
    last, mean = [], []
    if isinstance(solver, algorithms.Batch):
        for done, point in enumerate(
            itertools.islice(solver.iterate(stream.rows, stream.targets), stream.passes), 1
        ):
            last.append(Step(done, point.x, point.z))
            mean.append(
                Step(done, np.mean([s.x for s in last], axis=0), np.mean([s.z for s in last], axis=0))
            )
        return {"": last, "last": last, "mean": mean}
    for done in stream.each_pass(solver):
        last.append(Step(done, np.array(solver.x, dtype=float), np.array(solver.z, dtype=float)))
        mean += [Step(done, *algorithm.answer(solver))] * algorithm.is_averaged(solver)
    return {"": mean or last, "last": last} | ({"mean": mean} if mean else {})

"""An algorithm from its config, and the ways in which an experiment runs it."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol, cast, runtime_checkable

import numpy as np
from omegaconf import DictConfig, OmegaConf

import oadm
from oadm import penalties, schedules

from ._runner import calls
from ._runner.calls import Settings

SCHEDULES: dict[str, Callable[[float], schedules.Schedule]] = {
    "constant": float,
    "sqrt": schedules.Sqrt,
    "linear": schedules.Linear,
    "inverse_sqrt": schedules.InverseSqrt,
}
#: Keys of an algorithm's config that are for the table and the figure.
LOOKS = ("name", "label", "colour")

_BLOWN_UP = 1e6  # times the targets; the configs' `blow_up` is looser, since FOBOS can recover from 1e13


class Online(Protocol):
    def update(self, rows: np.ndarray, targets: np.ndarray, /) -> object: ...

    x: np.ndarray
    z: np.ndarray


@runtime_checkable
class Batch(Protocol):
    def solve(self, rows: np.ndarray, targets: np.ndarray, /) -> oadm.Result: ...
    def iterate(self, rows: np.ndarray, targets: np.ndarray, /) -> Iterator[oadm.Iterate]: ...


class Algorithm:
    """The config's algorithm. `tuned` sets keys of the experiment, such as rho, that it refers to."""

    def __init__(self, config: DictConfig, **tuned: float) -> None:
        written = {key: config[key] for key in tuned}
        config.update(tuned)  # a copy of the config would cost more than a run
        try:
            settings = cast(Settings, OmegaConf.to_container(config.algorithm, resolve=True))
        finally:
            config.update(written)
        self.name, self.target = settings["name"], calls.target_of("algorithm", settings)
        if self._is_ours("uses_rho") and not settings.pop("uses_rho", True):
            settings.pop("rho", None)
        if self._is_ours("fixed_rho") and (fixed := settings.pop("fixed_rho", None)):
            settings["rho"] = fixed
        self.settings, self._written = settings, str(config.algorithm)

    def refers_to(self, key: str) -> bool:
        return f"${{{key}}}" in self._written

    def number(self, key: str) -> float:
        """A setting, or NaN if it has no such number."""
        return float(value) if isinstance(value := self.settings.get(key), int | float) else np.nan

    def build(self, problem: oadm.Problem, **offered: object) -> Online | Batch:
        """KEY_schedule makes a schedule of KEY."""
        arguments = self.settings | {"problem": problem}
        for key, kind in self.settings.items():
            if key.endswith("_schedule") and self._is_ours(key):
                del arguments[key]
                if kind not in SCHEDULES:
                    raise ValueError(f"algorithm.{key} must be one of {', '.join(SCHEDULES)}, got {kind!r}")
                if isinstance(
                    value := arguments.get(scheduled := key.removesuffix("_schedule")), int | float
                ):
                    arguments[scheduled] = SCHEDULES[str(kind)](value)
        solver = calls.call("algorithm", arguments, LOOKS, **offered)
        if not isinstance(solver, Batch) and not hasattr(solver, "update"):
            raise ValueError(
                f"algorithm={self.name} gave a {type(solver).__name__}, but an algorithm needs "
                "update(rows, targets), x and z; or solve and iterate, as oadm.ADM has them"
            )
        return cast(Online | Batch, solver)

    def is_averaged(self, solver: Online) -> bool:
        return bool(self.settings.get("average")) and hasattr(solver, "x_mean")

    def answer(self, solver: Online) -> tuple[np.ndarray, np.ndarray]:
        """x and z, or their means."""
        kind = "_mean" if self.is_averaged(solver) else ""
        x, z = (np.array(getattr(solver, name + kind), dtype=float) for name in "xz")
        return x, z

    def _is_ours(self, key: str) -> bool:
        return not calls.names(self.target, key)


def accepts(settings: Settings, key: str) -> bool:
    """Whether a key that the algorithm's file lacks would reach it."""
    target = calls.target_of("algorithm", settings)
    return key in LOOKS or any(calls.takes(target, k) for k in (key, key.removesuffix("_schedule")))


def fed_by(config: DictConfig, key: str) -> list[str]:
    """The algorithm's own settings that follow the experiment's `key`."""
    one, other = (Algorithm(config, **{key: value}).settings for value in (1.0, 2.0))
    return [name for name in one if one[name] != other[name]]


@dataclass(frozen=True)
class Stream:
    """The rows as an online algorithm gets them."""

    rows: np.ndarray
    targets: np.ndarray
    passes: int
    batch_size: int
    shuffle: int | None  #: the seed of a new order for each pass

    @classmethod
    def of(cls, config: DictConfig, rows: np.ndarray, targets: np.ndarray) -> "Stream":
        return cls(rows, targets, config.passes, config.batch_size, config.seed if config.shuffle else None)

    @property
    def rounds_in_a_pass(self) -> int:
        return len(range(0, len(self.targets), self.batch_size))

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        rng = np.random.default_rng([self.shuffle or 0, 1])  # apart from the numbers that made the data
        for _ in range(self.passes):
            order = slice(None) if self.shuffle is None else rng.permutation(len(self.targets))
            yield self.rows[order], self.targets[order]

    def each_pass(self, solver: Online) -> Iterator[int]:
        """Yields the passes so far. A solver that reads the rows more often says so in `passes_read`."""
        options = self._options(solver)
        if hasattr(solver, "passes_read"):
            while (left := self.passes - solver.passes_read) > 1:  # a snapshot takes one, and serves two more
                solver.update(self.rows, self.targets, passes=min(2, left - 1), **options)  # type: ignore[call-arg]
                yield solver.passes_read
            yield from [self.passes] * left
            return
        for done, (rows, targets) in enumerate(self, start=1):
            solver.update(rows, targets, **options)
            yield done

    def feed(self, solver: Online) -> None:
        if isinstance(solver, oadm.OnlineSolver) and self.shuffle is None:  # one call keeps it in its kernel
            solver.update(self.rows, self.targets, passes=self.passes, **self._options(solver))
        else:
            list(self.each_pass(solver))

    def trace(
        self, solver: Online, rounds: np.ndarray, **options: object
    ) -> tuple[dict[str, np.ndarray], int | None]:
        """The columns of `oadm.trace`, and the round at which the solver diverged, if it did."""
        options |= self._options(solver)
        parts = [(self.rows, self.targets)] if self.shuffle is None else self
        length = self.rounds_in_a_pass * (self.passes if self.shuffle is None else 1)
        traces, diverged = [], None
        for done, (rows, targets) in zip(itertools.count(0, length), parts):
            at = np.append(rounds[(done < rounds) & (rounds < done + length)], done + length)
            origin = 0 if isinstance(solver, oadm.OnlineSolver) else done  # where its rounds count from
            try:
                trace = oadm.trace(solver, rows, targets, (at - origin).tolist(), **options)  # type: ignore[arg-type]
            except oadm.DivergenceError as error:
                trace, diverged = cast(oadm.Trace, error.trace), error.round + origin
            traces.append(replace(trace, t=trace.t + origin))
            if diverged is not None:
                break
        is_wanted = np.isin(np.concatenate([trace.t for trace in traces]), rounds)
        return {key: np.concatenate([t[key] for t in traces])[is_wanted] for key in traces[0]}, diverged

    def ended_blown_up(self, x: np.ndarray) -> bool:
        return not abs(self.rows @ x).max() <= _BLOWN_UP * abs(self.targets).max()

    def _options(self, solver: Online) -> dict[str, int]:
        if self.batch_size > 1 and not calls.takes(type(solver).update, "batch_size"):
            raise ValueError(f"batch_size={self.batch_size}, but {type(solver).__name__}.update takes none")
        return {"batch_size": self.batch_size} if self.batch_size > 1 else {}


def solve(solver: Batch, rows: np.ndarray, targets: np.ndarray) -> tuple[oadm.Result, str]:
    """The result and its status, which stands in for the warning."""
    with warnings.catch_warnings(action="ignore", category=oadm.ConvergenceWarning):
        result = solver.solve(rows, targets)
    return result, "ok" if result.converged else "max_iter"


@dataclass(frozen=True)
class BoydsADM:
    """Batch ADM with an ℓ1 penalty, as in Boyd's scripts. Without `scale_penalty`, λ is N times too small."""

    problem: oadm.Problem
    rho: float = 1.0
    abs_tol: float = 1e-4
    rel_tol: float = 1e-2
    max_iter: int = 1000
    scale_penalty: bool = True
    relaxation: float = 1.0
    adaptive: bool = False
    inner_tol: float = 1e-10

    def solve(self, rows: np.ndarray, targets: np.ndarray) -> oadm.Result:
        """On the summed squared loss, so that ρ and the tolerances mean what they do there."""
        N = len(targets)
        result = self._solver(N if self.scale_penalty else 1).solve(rows * N**0.5, targets * N**0.5)
        return replace(result, history=replace(result.history, objective=result.history.objective / N))

    def iterate(self, rows: np.ndarray, targets: np.ndarray) -> Iterator[oadm.Iterate]:
        """On the mean of any loss, and with no stopping rule but `max_iter`."""
        solver = self._solver(1 if self.scale_penalty else 1 / len(targets))
        return itertools.islice(solver.iterate(rows, targets), self.max_iter)

    def _solver(self, scale: float) -> oadm.ADM:
        problem = replace(self.problem, penalty=penalties.L1(self.problem.penalty.weight * scale))
        return oadm.ADM(
            problem,
            self.rho,
            self.abs_tol,
            self.rel_tol,
            self.max_iter,
            self.relaxation,
            self.adaptive,
            self.inner_tol,
        )

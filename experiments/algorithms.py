"""An algorithm from its config."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, Protocol, TypeAlias, cast, runtime_checkable

import numpy as np
from omegaconf import DictConfig, OmegaConf

import oadm
from oadm import penalties, schedules

from ._runner import calls, declarations
from ._runner.calls import Settings
from ._runner.declarations import Count, Group, NonNegative, Positive

ScheduleName: TypeAlias = Literal["constant", "sqrt", "linear", "inverse_sqrt"]
SCHEDULES: dict[str, Callable[[float], schedules.Schedule]] = {
    "constant": float,
    "sqrt": schedules.Sqrt,
    "linear": schedules.Linear,
    "inverse_sqrt": schedules.InverseSqrt,
}
#: Keys of an algorithm's config that are for the table and the figure.
LOOKS = ("name", "label", "colour")


@dataclass
class Variables:
    """An experiment's keys that algorithms refer to, as `${rho}`. Some tune those that are null."""

    rho: Positive | None
    step: Positive | None
    eta: NonNegative | None
    gamma: Positive | None
    rho_schedule: ScheduleName
    eta_schedule: ScheduleName
    rda_uses_rho: bool
    blow_up: Positive
    abs_tol: NonNegative
    rel_tol: NonNegative
    inner_tol: NonNegative


@dataclass
class _OurSettings:
    """What the keys of our own algorithms' configs may hold."""

    rho: NonNegative | None  #: RDA's may be 0
    step: Positive | None
    eta: NonNegative | None
    gamma: Positive | None
    blow_up: Positive
    average: bool
    abs_tol: NonNegative
    rel_tol: NonNegative
    max_iter: Count
    scale_penalty: bool


class Online(Protocol):
    def update(self, rows: np.ndarray, targets: np.ndarray, /) -> object: ...

    x: np.ndarray
    z: np.ndarray


@runtime_checkable
class Batch(Protocol):
    def solve(self, rows: np.ndarray, targets: np.ndarray, /) -> oadm.Result: ...
    def iterate(self, rows: np.ndarray, targets: np.ndarray, /) -> Iterator[oadm.Iterate]: ...


class Algorithm(Group):
    """The config's algorithm. `tuned` sets keys of the experiment, such as rho, that it refers to."""

    key = "algorithm"

    def __init__(self, config: DictConfig, **tuned: float) -> None:
        written = {key: config[key] for key in tuned}
        config.update(tuned)  # a copy of the config would cost more than a run
        try:
            self._resolved = cast(Settings, OmegaConf.to_container(config.algorithm, resolve=True))
        finally:
            config.update(written)
        self._config = config
        self._variants: dict[tuple[tuple[str, float], ...], Algorithm] = {}
        self.name = self._resolved["name"]
        self.target = calls.target_of("algorithm", self._resolved)

        self.settings = dict(self._resolved)
        if self._is_ours("uses_rho") and not self.settings.pop("uses_rho", True):
            self.settings.pop("rho", None)
        if self._is_ours("fixed_rho"):
            fixed_rho = self.settings.pop("fixed_rho", None)
            if fixed_rho:
                self.settings["rho"] = fixed_rho

    # For the runner.

    @classmethod
    def accepts(cls, settings: Settings, key: str) -> bool:
        target = calls.target_of("algorithm", settings)
        return key in LOOKS or calls.takes(target, key) or calls.takes(target, key.removesuffix("_schedule"))

    def check(self) -> None:
        kinds = {"uses_rho": bool, "fixed_rho": Positive | None}
        for key, value in self._resolved.items():
            kind = ScheduleName if key.endswith("_schedule") else kinds.get(key)
            if kind is not None and self._is_ours(key):
                declarations.check(f"algorithm.{key}", value, kind)
        if str(self.settings["_target_"]).startswith("oadm."):
            values = {key: value for key, value in self._resolved.items() if not isinstance(value, dict)}
            declarations.check_all("algorithm", values, _OurSettings)

    def identity(self) -> Settings:
        return self.settings

    # For tuning.

    def variable(self, key: str) -> float | None:
        """The experiment's value of one of the `Variables`."""
        return self._config.get(key)

    def tuned(self, **values: float) -> "Algorithm":
        """The same algorithm with other values of the experiment's variables."""
        variant = tuple(values.items())
        if variant not in self._variants:
            self._variants[variant] = Algorithm(self._config, **values)
        return self._variants[variant]

    def fed_by(self, key: str) -> list[str]:
        """Its own settings that follow the experiment's variable."""
        if key not in self._config:
            return []
        one = self.tuned(**{key: 1.0}).settings
        other = self.tuned(**{key: 2.0}).settings
        return [name for name in one if one[name] != other[name]]

    def refers_to(self, key: str) -> bool:
        """Whether its config names the variable, even if it then ignores the value."""
        return f"${{{key}}}" in str(self._config.algorithm)

    # For a run.

    def number(self, key: str) -> float:
        """A setting, or NaN if it has no such number."""
        value = self.settings.get(key)
        return float(value) if isinstance(value, int | float) else np.nan

    @property
    def is_batch(self) -> bool:
        """Whether its target is a class of batch solvers. What a function will return is not known."""
        return isinstance(self.target, type) and issubclass(self.target, Batch)

    def build(self, problem: oadm.Problem, **offered: object) -> Online | Batch:
        """KEY_schedule makes a schedule of KEY. `offered` arguments go only to a target that names them."""
        arguments = self.settings | {"problem": problem}
        for key, kind in self.settings.items():
            if not (key.endswith("_schedule") and self._is_ours(key)):
                continue
            del arguments[key]
            scheduled = key.removesuffix("_schedule")
            value = arguments.get(scheduled)
            if isinstance(value, int | float):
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
        names = ("x_mean", "z_mean") if self.is_averaged(solver) else ("x", "z")
        x, z = (np.array(getattr(solver, name), dtype=float) for name in names)
        return x, z

    def _is_ours(self, key: str) -> bool:
        """Whether we read the key. A target that names it gets it as it is."""
        return not calls.names(self.target, key)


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

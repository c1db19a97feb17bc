"""The one evaluator: it runs any algorithm on a problem, and measures it at checkpoints, off its clock."""

import dataclasses
import itertools
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

import oadm

from ._runner import calls
from .algorithms import Algorithm, Batch, Online
from .objectives import Objective

Columns: TypeAlias = dict[str, np.ndarray]

_NUMBERS_AT_ONCE = 2**17  # in the checkpoints that are measured together, as one matrix product
_MOST_TIMED_STOPS = 150  # in a run whose own clock is reported; they add a few milliseconds
_STOPS_OF_A_RETIMED_RUN = 25
_WARM_UP_PASSES = 2  # a solver's second call may take another way than its first


@dataclass(frozen=True)
class Trial:
    """What every method of a comparison is given."""

    objective: Objective
    passes: int
    batch_size: int = 1
    shuffle: int | None = None  #: the seed of a new order for each pass
    takes_batch: bool = True  #: whether a batch method may take part
    batch_stops_itself: bool = False  #: if not, a batch method gets an iteration for each pass
    abs_tol: float = 1e-4  #: of Boyd's stopping rule, whose tolerances a checkpoint records
    rel_tol: float = 1e-2
    offered: Mapping[str, object] = field(default_factory=dict)  #: arguments for a target that names them

    @property
    def rounds_in_a_pass(self) -> int:
        return len(range(0, len(self.objective.targets), self.batch_size))

    @property
    def rounds(self) -> int:
        return self.passes * self.rounds_in_a_pass

    def build(self, algorithm: Algorithm, averaged: bool = False) -> Online | Batch:
        """A target that needs the horizon gets it as T."""
        horizon = {"T": self.rounds} if calls.requires(algorithm.target, "T") else {}
        solver = algorithm.build(self.objective.problem, averaged, **horizon, **self.offered)
        if isinstance(solver, Batch) and not self.takes_batch:
            raise oadm.UnsupportedError("a batch method plays no rounds, so it has no regret")
        return solver


class Recording(NamedTuple):
    """When to look at a run, and what to note. Its last round is always among them."""

    at: Sequence[int] = ()
    measure: Callable[[list[oadm.Checkpoint]], Columns] = lambda checkpoints: {}


@dataclass
class Run:
    status: str = "ok"  #: or diverged, max_iter or unsupported
    message: str = ""  #: why it is unsupported
    columns: Columns = field(default_factory=dict)  #: t, seconds and the measures, at each checkpoint
    end: oadm.Checkpoint | None = None  #: None if it has no answer
    diverged_at: int | None = None  #: the round, if it stopped there
    is_batch: bool = False
    is_compiled: bool = False


def evaluate(
    algorithm: Algorithm, trial: Trial, recording: Recording | None = None, averaged: bool = False
) -> Run:
    """Build the algorithm and run it. A method that diverges, or cannot take the problem, gets a status."""
    run = Run()
    set_up_seconds = 0.0
    try:
        started = time.perf_counter()
        solver = trial.build(algorithm, averaged)
        set_up_seconds = time.perf_counter() - started

        run.is_batch = isinstance(solver, Batch)
        if isinstance(solver, Batch) and trial.batch_stops_itself:
            _solve(solver, trial, run, is_recorded=recording is not None)
        else:
            recording = recording or Recording()
            checkpoints = _checkpoints(solver, trial, [*recording.at, trial.rounds], averaged)
            _record(checkpoints, recording, trial, run)
    except oadm.DivergenceError as error:
        run.status = "diverged"
        run.diverged_at = error.round
    except (oadm.UnsupportedError, oadm.SingularError) as error:
        return Run("unsupported", str(error))

    if run.columns:
        run.columns["seconds"] += set_up_seconds
    if run.end is not None and trial.objective.is_blown_up(run.end.answer[0]):
        run.status = "diverged"
        run.end = None
    return run


def evaluate_warm(
    algorithm: Algorithm, trial: Trial, recording: Recording, averaged: bool, is_warm: bool
) -> Run:
    """For a run whose seconds are reported. A short run before it pays for imports and compilation.

    `is_warm` says that the algorithm has just been tuned, which did that already.
    """
    short = dataclasses.replace(trial, passes=min(trial.passes, _WARM_UP_PASSES))
    at = [t for t in (*recording.at[:2], trial.rounds_in_a_pass) if t < short.rounds]
    warms_itself = algorithm.is_batch and trial.batch_stops_itself  # see `_solve`
    if not is_warm and not warms_itself:
        evaluate(algorithm, short, Recording(at), averaged)
    run = evaluate(algorithm, trial, recording, averaged)
    if run.is_compiled and not run.is_batch and len(recording.at) > _MOST_TIMED_STOPS:
        _time_with_fewer_stops(algorithm, trial, run, averaged)
    return run


def _time_with_fewer_stops(algorithm: Algorithm, trial: Trial, run: Run, averaged: bool) -> None:
    """Leaving a kernel for a checkpoint costs more than a round, and is no part of the solver's own time."""
    if not run.columns:
        return
    t = run.columns["t"]
    at = np.geomspace(t[0], t[-1], _STOPS_OF_A_RETIMED_RUN).round().astype(int).tolist()
    timed = evaluate(algorithm, trial, Recording(at), averaged).columns
    if timed and timed["t"][-1] >= t[-1]:
        run.columns["seconds"] = np.interp(t, timed["t"], timed["seconds"])


def _checkpoints(
    solver: Online | Batch, trial: Trial, at: Sequence[int], averaged: bool
) -> Iterator[oadm.Checkpoint]:
    """Their t counts rows read: a gradient of all rows, or a batch iteration, is a pass of rounds."""
    if isinstance(solver, Batch):
        return _iterations(solver, trial, averaged)
    if trial.batch_size > 1 and not calls.takes(
        getattr(solver.update, "__func__", solver.update), "batch_size"
    ):
        raise ValueError(f"batch_size={trial.batch_size}, but {type(solver).__name__}.update takes none")
    shuffle = None
    if trial.shuffle is not None:
        shuffle = np.random.default_rng([trial.shuffle, 1])  # apart from the numbers that made the data
    return oadm.checkpoints(
        solver,
        trial.objective.rows,
        trial.objective.targets,
        at,
        batch_size=trial.batch_size,
        shuffle=shuffle,
        averaged=averaged,
        count_full_gradients=True,
        problem=trial.objective.problem,
        abs_tol=trial.abs_tol,
        rel_tol=trial.rel_tol,
    )


def _iterations(solver: Batch, trial: Trial, averaged: bool) -> Iterator[oadm.Checkpoint]:
    x_sum = z_sum = np.zeros(1)
    seconds = 0.0
    started = time.perf_counter()
    points = solver.iterate(trial.objective.rows, trial.objective.targets)
    for done, point in enumerate(itertools.islice(points, trial.passes), start=1):
        seconds += time.perf_counter() - started
        x_sum = x_sum + point.x
        z_sum = z_sum + point.z
        t = done * trial.rounds_in_a_pass
        checkpoint = oadm.Checkpoint(t, seconds, False, np.array(point.x), np.array(point.z))
        if averaged:
            checkpoint = checkpoint._replace(x_mean=x_sum / done, z_mean=z_sum / done)
        yield checkpoint
        started = time.perf_counter()


def _record(checkpoints: Iterator[oadm.Checkpoint], recording: Recording, trial: Trial, run: Run) -> None:
    """Fill in the run. If it diverges, its columns hold the checkpoints before that."""
    at_once = 1 + _NUMBERS_AT_ONCE // max(trial.objective.rows.shape)
    parts: list[Columns] = []
    waiting: list[oadm.Checkpoint] = []

    def measure_waiting() -> None:
        t = np.array([checkpoint.t for checkpoint in waiting])
        seconds = np.array([checkpoint.seconds for checkpoint in waiting])
        parts.append({"t": t, **recording.measure(waiting), "seconds": seconds})
        waiting.clear()

    try:
        for checkpoint in checkpoints:
            run.is_compiled = checkpoint.is_compiled
            waiting.append(checkpoint)
            if len(waiting) == at_once:
                measure_waiting()
        run.end = checkpoint
    finally:
        if waiting:
            measure_waiting()
        if parts:
            run.columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _solve(solver: Batch, trial: Trial, run: Run, is_recorded: bool) -> None:
    """Fill in the run of a batch method that stops by its own rule. Its columns are its own history.

    One call does all its iterations. So the first, with its factorisation, is timed by a call of its own,
    and the others share the rest of the time evenly.
    """
    first_seconds = None
    if is_recorded and dataclasses.is_dataclass(solver) and hasattr(solver, "max_iter"):
        one_iteration = dataclasses.replace(solver, max_iter=1)
        _timed_solve(one_iteration, trial)  # it pays for imports and compilation
        _, first_seconds = _timed_solve(one_iteration, trial)
    elif is_recorded:
        _timed_solve(solver, trial)
    result, seconds = _timed_solve(solver, trial)

    iterations = len(result.history["t"])
    first_seconds = seconds / iterations if first_seconds is None else min(first_seconds, seconds)
    run.columns = dict(result.history)
    run.columns["seconds"] = np.linspace(seconds, first_seconds, iterations)[::-1]
    run.is_compiled = getattr(result, "is_compiled", False)
    run.end = oadm.Checkpoint(iterations, seconds, run.is_compiled, result.x, result.z)
    run.status = "ok" if result.converged else "max_iter"


def _timed_solve(solver: Batch, trial: Trial) -> tuple[oadm.Result, float]:
    with warnings.catch_warnings(action="ignore", category=oadm.ConvergenceWarning):  # the status says it
        started = time.perf_counter()
        result = solver.solve(trial.objective.rows, trial.objective.targets)
        return result, time.perf_counter() - started

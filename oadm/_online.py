"""The base of every online solver."""

import inspect
from dataclasses import replace
from typing import Any, Self, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from oadm._compiled.case import Case, Sizes
from oadm._lagrangian import Lagrangian
from oadm._linalg.functions import Batch, Checked, check_function
from oadm._problem import Constraint, Problem
from oadm._run import Run, rounds_in_a_pass
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.progress import progress
from oadm._support.types import Array, Convex, Matrix, Weights
from oadm.losses import Loss
from oadm.penalties import Penalty

RoundLoss: TypeAlias = Batch | Checked
Vectors: TypeAlias = tuple[Array, Array, Array]  #: x, z and y

_PARTS_OF_A_ROUND = ("start", "round", "argmin_x", "argmin_z", "violation", "coupling")


class OnlineSolver:
    """The base of the online solvers, and of yours: write `round`, and the rest comes with it.

    An update with no closed form is solved to `inner_tol`. `average` keeps the mean iterates. A prediction
    above `blow_up` times the largest target (or 1) raises `DivergenceError`. A call that raises leaves the
    iterates and `memory` as they were.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        x0: ArrayLike | None = None,
        average: bool = False,
        inner_tol: float = 1e-10,
        blow_up: float = 1e10,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(f"problem must be an oadm.Problem, got {problem!r}")
        self._problem, self._average = problem, bool(average)
        self._inner_tol = checks.number("inner_tol", inner_tol, positive=True)
        self._blow_up = blow_up if blow_up == np.inf else checks.number("blow_up", blow_up, positive=True)
        self._x0 = None if x0 is None else checks.vector("x0", x0)
        self._size = problem._size if self._x0 is None else len(self._x0)
        self._lagrangian: Lagrangian
        self._run: Run | None = None
        self._last_rho = np.nan

    # What an algorithm writes.

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        """The next x, z and y, in round t = 1, 2, ... The loss has `f.value(x)` and `f.gradient(x)`."""
        raise NotImplementedError(f"{type(self).__name__} must define round(self, f, x, z, y, t)")

    def start(self) -> dict[str, Array]:
        """The vectors before the first round. Add your own, and change them through `memory`.

        Without "x", x is the feasible x̂ of §5. Without "y", y is empty.
        """
        x = np.zeros(self.constraint.n) if self._x0 is None else self._x0
        return {"x": x, "z": np.zeros(self.constraint.z_size), "y": np.zeros(self.constraint.m)}

    def begin_pass(self, f: Batch, number: int) -> Array | None:
        """Write this if the method needs all rows at once; it can then be run by `update` alone.

        It gets the mean loss of all rows before pass 0, 1, ... of a call, and may return their order.
        """

    # What a round may use.

    def argmin_x(
        self, f: Convex | None, z: Array, y: Array, rho: float, eta: Weights = 0.0, near: Array | None = None
    ) -> Array:
        """(13), with the proximal term ½ Σ ηᵢ(xᵢ − nearᵢ)². By default `near` is x. f may be None."""
        return self._lagrangian.argmin_x(f, z, y, rho, eta, self.x if near is None else near)

    def argmin_z(self, x: Array, y: Array, rho: float) -> Array:
        """(14)."""
        self._last_rho = rho
        return self._lagrangian.argmin_z(x, y, rho, near=self.memory["z"])

    def violation(self, x: Array, z: Array) -> Array:
        """Ax + Bz − c."""
        return self.constraint.violation(x, z)

    def coupling(self, x: Array, z: Array, y: Array, rho: float) -> Array:
        """Aᵀ(y + ρ(Ax + Bz − c)): the gradient in x of what the constraint adds to the Lagrangian."""
        return self.constraint.A.T @ (y + rho * self.violation(x, z))

    @property
    def constraint(self) -> Constraint:
        """`A`, `B` and `c` with their defaults filled in, and `n`, the length of x."""
        return self._lagrangian.constraint

    @property
    def memory(self) -> dict[str, Array]:
        """The vectors of `start`, as they are now."""
        run = self._started()
        return run.state.vectors if run else {}

    # What a user calls.

    def update(self, rows: Any, targets: ArrayLike, *, passes: int = 1, batch_size: int = 1) -> Self:
        """Play one round per row, in order, `passes` times over.

        With `batch_size`, a round's fₜ is the mean loss of that many rows; a pass may end on a shorter one.
        """
        rows, targets = checks.stream(rows, targets)
        if passes != 1 or batch_size != 1:
            checks.count("passes", passes)
            checks.count("batch_size", batch_size)
        rounds = rounds_in_a_pass(targets, batch_size)
        with self._playing(rows, has_all_rows=True) as run:
            if not (self._needs_all_rows and rounds):
                run.play(self.round, rows, targets, 0, passes * rounds, batch_size)
                return self
            run.check_values(rows, targets)
            f = Batch(self._problem.loss, rows, targets)
            for number in progress(range(passes), "passes"):
                order = self.begin_pass(f, number)
                ordered = (rows, targets) if order is None else (rows[order], targets[order])
                run.play(self.round, *ordered, 0, rounds, batch_size)
        return self

    def step(self, function: Convex | None = None) -> Self:
        """Play one round with `function` as fₜ: a `Function` or a penalty. The default is the problem's."""
        f = self._problem.loss if function is None else function
        if isinstance(f, Loss):
            raise UnsupportedError(f"the {type(f).__name__} loss needs rows: call update(rows, targets)")
        check_function("the round's function", f)
        with self._playing(None) as run:
            if isinstance(f, Penalty):
                f._check_size(self.constraint.n)
            run.play_function(self.round, Checked(f))
        return self

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def t(self) -> int:
        """The number of rounds so far."""
        return self._run.state.t if self._run else 0

    @property
    def x(self) -> Array:
        """Like z and y, a copy, and empty until the solver has learnt its length."""
        run = self._started()
        return run.x.copy() if run else np.zeros(0)

    @property
    def z(self) -> Array:
        return self._vector("z")

    @property
    def y(self) -> Array:
        """The unscaled dual variable."""
        return self._vector("y")

    @property
    def x_mean(self) -> Array:
        """The mean of x over the rounds so far. Needs `average=True`."""
        return self._mean("x")

    @property
    def z_mean(self) -> Array:
        return self._mean("z")

    @property
    def y_mean(self) -> Array:
        return self._mean("y")

    # The rest is private.

    def _case(self) -> Case:
        """This solver, described for the table of fast routes."""
        return Case(None, self.constraint)

    def _rho_at(self, t: int) -> float:
        """The ρ of the round just played, for the dual residual; NaN if there is none."""
        return self._last_rho

    def _tuned(self, f: RoundLoss | None, t: int) -> tuple[float, float]:
        """ρ and η from the case's `tuning`, once the sizes that the solver keeps have taken in f."""
        memory, tuning = self.memory, cast(Run, self._run).case.tuning
        if f and "smoothness" in memory:
            memory["smoothness"] = np.maximum(memory["smoothness"], f.smoothness)
        if f and "slope" in memory:
            memory["slope"] = np.maximum(memory["slope"], np.linalg.norm(f.gradient(0 * memory["x"])))
        assert tuning is not None
        rho, eta = tuning(
            np.array([float(t)]), Sizes(*(memory.get(name, np.zeros(1)) for name in Sizes._fields))
        )
        return rho.item(), eta.item()

    @property
    def _A_norm(self) -> float:
        """A positive bound on ‖A‖²."""
        return self.constraint.A.norm_bound or 1.0

    @property
    def _needs_all_rows(self) -> bool:
        return type(self).begin_pass is not OnlineSolver.begin_pass

    def _started(self, size: int | None = None) -> Run | None:
        """The run, once the length of x is known. It starts late, so that a subclass's `__init__` is done."""
        if self._run is None and (size := size or self._size) is not None:
            checks.memory(f"a solver with {size:,} coordinates", 10 * size)
            self._lagrangian = Lagrangian(self._problem, size, self._inner_tol)
            vectors, case, ours = (
                self.start(),
                replace(self._case(), is_averaged=self._average),
                self._built_in(),
            )
            if any(getattr(type(self), name) is not getattr(ours, name) for name in _PARTS_OF_A_ROUND):
                case = replace(case, algorithm=None)  # a kernel would ignore what the subclass changed
            self._run = Run(case, vectors, self._blow_up, type(self).__name__)
            self._size = size
        return self._run

    def _playing(self, rows: Matrix | None, has_all_rows: bool = False) -> "_Attempt":
        """The run, for these rows or for functions, in a block whose error undoes all that was played."""
        if not has_all_rows and self._needs_all_rows:
            raise UnsupportedError(
                f"{type(self).__name__} needs all rows at once: call update(rows, targets)"
            )
        if rows is not None and not isinstance(self._problem.loss, Loss):
            raise UnsupportedError("rows need a loss from oadm.losses; for a function, call step(function)")
        if rows is not None and self._size not in (None, rows.shape[1]):
            raise ValueError(f"rows have {rows.shape[1]} columns, but x has {self._size} entries")
        if rows is None and self._size is None:
            raise ValueError("the length of x is unknown: give the solver an x0, or the problem an A, B or c")
        return _Attempt(self, self._size if rows is None else rows.shape[1])

    def _vector(self, name: str) -> Array:
        if self.memory and name not in self.memory:
            raise AttributeError(f"{type(self).__name__} keeps no {name[0]}")
        return self.memory[name].copy() if self.memory else np.zeros(0)

    def _mean(self, name: str) -> Array:
        if not self._average:
            raise AttributeError("averaged iterates are kept only with average=True")
        return self._vector(f"{name}_sum") / max(self.t, 1)

    @classmethod
    def _built_in(cls) -> type["OnlineSolver"]:
        return next(base for base in cls.__mro__ if base.__module__.startswith("oadm."))

    def __getstate__(self) -> dict:
        """The arguments that build this solver again, and its state. Factorisations are made again."""
        ours, run = self._built_in(), self._started()
        saved = {
            "settings": {name: getattr(self, f"_{name}") for name in inspect.signature(ours).parameters},
            "size": self._size,
            "state": run.saved() if run else {"t": 0, "guard": np.zeros(2), "vectors": {}},
        }
        if type(self) is not ours:
            saved["own"] = {k: v for k, v in vars(self).items() if k not in ("_lagrangian", "_run")}
        return saved

    def __setstate__(self, saved: dict) -> None:
        vars(self).update(saved.get("own", {}))
        (self._built_in() if "own" in saved else type(self)).__init__(self, **saved["settings"])
        if self._size not in (None, saved["size"]):
            raise ValueError("the saved state does not fit its problem")
        self._size = saved["size"]
        if run := self._started():
            run.restore(saved["state"])


class _Attempt:
    """A class, since a generator's context manager costs more than a round."""

    def __init__(self, solver: OnlineSolver, size: int | None) -> None:
        self.solver, self.before = solver, (solver._size, solver._run)
        self.run = solver._run or cast(Run, solver._started(size))

    def __enter__(self) -> Run:
        self.state, self.run.state = self.run.state, self.run.state.copy()
        return self.run

    def __exit__(self, kind: type | None, error: object, traceback: object) -> None:
        if kind:
            (self.solver._size, self.solver._run), self.run.state = self.before, self.state

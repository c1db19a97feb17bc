"""The base of every online solver."""

import math
from collections.abc import MutableMapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from oadm import _storage
from oadm._compiled.case import Method
from oadm._lagrangian import Lagrangian, as_checked_function
from oadm._linalg.functions import Batch, check_function
from oadm._problem import Constraint, Problem, length_of_x
from oadm._rounds import Rounds, Updates
from oadm._run import Options, RoundLoss, Run, Vectors
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.overrides import overridden
from oadm._support.settings import Setting, warn_of_hidden
from oadm._support.state import Iterates, State
from oadm._support.types import Array, Convex, Matrix, Weights
from oadm.losses import Loss

# If a subclass replaces any of these, no kernel may stand in for its rounds.
_PARTS_OF_A_ROUND = frozenset({"start", "round", "argmin_x", "argmin_z", "violation", "coupling"})
_VECTORS_OF_A_SOLVER = 10  # about how many of length n it holds at once


class OnlineSolver:
    """The base of the online solvers, and of yours: write `round`, and the rest comes with it.

    A call of `update` or `step` is all or nothing. It works on a copy of the state, and if it raises, even by
    Ctrl-C, the solver is left with the iterates, `t` and `memory` that it had before the call.

    Parameters
    ----------
    problem : Problem
        What to solve.
    x0, z0, y0 : array_like, optional
        The iterates before the first round. By default zero, as in the paper's assumption (3). To go on
        from a solution, give all three: without a proximal term, (13) does not look at the last x.
    average : bool
        Whether to keep `x_mean`, `z_mean` and `y_mean`.
    inner_tol : float
        The relative tolerance of an update that has no closed form.
    blow_up : float
        A prediction above this many times the problem's scale raises `DivergenceError`; in a call of `step`,
        so does such an entry of x. That scale is the largest of 1, the targets so far, c and the start.

    Notes
    -----
    Each argument can be read as an attribute. Assigning `inner_tol`, `blow_up`, or a solver's `rho`, `eta`,
    `gamma` or `step_size` takes effect from the next round; assigning another is refused. An attribute that
    your subclass's `__init__` assigns is your own, whatever its name.

    Examples
    --------
    OADM with a longer dual step:

    >>> class Relaxed(OnlineSolver):
    ...     def round(self, f, x, z, y, t):
    ...         x = self.argmin_x(f, z, y, rho=1.0, eta=t**0.5)  # (13)
    ...         z = self.argmin_z(x, y, rho=1.0)  # (14)
    ...         return x, z, y + 1.5 * self.violation(x, z)
    >>> from oadm import losses
    >>> Relaxed(Problem(losses.Squared())).update(np.eye(2), [1.0, -2.0], passes=200).x.round(3)
    array([ 1., -2.])
    """

    _advice: ClassVar[str] = "Take smaller steps"  # after divergence

    def __init__(
        self,
        problem: Problem,
        *,
        x0: ArrayLike | None = None,
        z0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
        average: bool = False,
        inner_tol: float = 1e-10,
        blow_up: float = 1e10,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(f"problem must be an oadm.Problem, got {problem!r}")
        self._problem = problem
        self._x0 = None if x0 is None else checks.vector("x0", x0)
        self._z0 = None if z0 is None else checks.vector("z0", z0)
        self._y0 = None if y0 is None else checks.vector("y0", y0)
        self._average = bool(average)
        self._inner_tol = self._checked_inner_tol(inner_tol)
        self._blow_up = self._checked_blow_up(blow_up)

        self._size = self._length_from_arguments()  # of x; if None, the first rows will say
        self._lagrangian: Lagrangian
        self._run: Run | None = None
        self._last_rho = np.nan

    # What an algorithm writes.

    def round(self, f: RoundLoss, x: Array, z: Array, y: Array, t: int) -> Vectors:
        """One round of the algorithm. A subclass defines it, and `update` and `step` call it.

        Parameters
        ----------
        f
            The round's loss fₜ, with `f.value(x)` and `f.gradient(x)`. `f.indices` says where its rows stand
            in the table that `update` was given; in a call of `step` it is None.
        x, z, y : ndarray
            The iterates before the round.
        t : int
            The round's number: 1, 2, ...

        Returns
        -------
        x, z, y : ndarray
            The iterates after it.
        """
        raise NotImplementedError(f"{type(self).__name__} must define round(self, f, x, z, y, t)")

    def start(self) -> dict[str, Array]:
        """The vectors before the first round. Add your own to them, and change those through `memory`.

        Returns
        -------
        dict of ndarray
            "x", "z" and "y". If you leave out "x", it is the feasible x̂ of §5; if "y", it is empty.
        """
        constraint = self.constraint
        return {
            "x": _given_or_zeros("x0", self._x0, constraint.n),
            "z": _given_or_zeros("z0", self._z0, constraint.z_size),
            "y": _given_or_zeros("y0", self._y0, constraint.m),
        }

    def begin_pass(self, f: Batch, number: int) -> Array | None:
        """A hook that is called before each pass over the rows. Override it if you need them all at once.

        Parameters
        ----------
        f
            The mean loss of all the rows that `update`, `trace` or `regret` was given.
        number : int
            The pass within that call: 0, 1, ...

        Returns
        -------
        ndarray of int, or None
            The order in which the pass takes the rows. None keeps that of the table. A pass always has the
            same number of rounds, so a shorter order is repeated and a longer one is cut.
        """

    # What a round may use.

    def argmin_x(
        self, f: Convex | None, z: Array, y: Array, rho: float, eta: Weights = 0.0, near: Array | None = None
    ) -> Array:
        """The x-update (13): argmin f(x) + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖² + (η/2)‖x − near‖².

        Parameters
        ----------
        f
            The round's loss, a `Function`, or None to leave the loss out.
        z, y : ndarray
            The other two iterates.
        rho : float
            ρ.
        eta : float or ndarray
            η: one number, or one for each coordinate.
        near : ndarray, optional
            The centre of the proximal term. By default the solver's x.

        Returns
        -------
        ndarray
            The minimiser, within the problem's domain.
        """
        if near is None:
            near = self.x
        if f is not None and not isinstance(f, RoundLoss):
            f = as_checked_function(f, self.constraint.n)
        return self._lagrangian.argmin_x(f, z, y, rho, eta, near)

    def argmin_z(self, x: Array, y: Array, rho: float) -> Array:
        """The z-update (14): argmin g(z) + ⟨y, Ax + Bz − c⟩ + (ρ/2)‖Ax + Bz − c‖².

        Parameters
        ----------
        x, y : ndarray
            The other two iterates.
        rho : float
            ρ.

        Returns
        -------
        ndarray
            The minimiser.
        """
        self._last_rho = rho
        near = self._current_state.z
        return self._lagrangian.argmin_z(x, y, rho, near)

    def violation(self, x: Array, z: Array) -> Array:
        """How far a pair is from the constraint. The dual update (15) adds ρ times this to y.

        Parameters
        ----------
        x, z : ndarray
            The pair.

        Returns
        -------
        ndarray
            Ax + Bz − c.
        """
        return self._lagrangian.constraint.violation(x, z)

    def coupling(self, x: Array, z: Array, y: Array, rho: float) -> Array:
        """The gradient in x of the constraint's two terms in the Lagrangian, as (16) uses it.

        Parameters
        ----------
        x, z, y : ndarray
            The point at which it is taken.
        rho : float
            ρ.

        Returns
        -------
        ndarray
            Aᵀ(y + ρ(Ax + Bz − c)).
        """
        return self.constraint.A_transposed(y + rho * self.violation(x, z))

    @property
    def constraint(self) -> Constraint:
        """An object with `A`, `B` and `c`, their defaults filled in, and `n`, the length of x."""
        if not hasattr(self, "_lagrangian") and self._started() is None:
            raise AttributeError("the constraint is not known until the solver has learnt the length of x")
        return self._lagrangian.constraint

    @property
    def memory(self) -> MutableMapping[str, Array]:
        """The vectors of `start` by name, as they are now. A round may change them."""
        run = self._started()
        return {} if run is None else run.memory

    # What a user calls.

    def update(self, rows: Any, targets: ArrayLike, *, passes: int = 1, batch_size: int = 1) -> Self:
        """Play a round for each row, in order. If it raises, the iterates and t stay as before the call.

        Parameters
        ----------
        rows : array_like or sparse matrix, of shape (N, n)
            Each row aₜ, or one row alone.
        targets : array_like of shape (N,)
            Each target bₜ.
        passes : int
            How many times to go through the rows.
        batch_size : int
            A round's fₜ is the mean loss of this many rows. A pass may end on a shorter batch.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            For a wrong shape, or a value that is not finite. The message gives its place.
        DivergenceError
            If the iterates overflow, or pass `blow_up`.
        """
        rows, targets = checks.stream(rows, targets, check_indices=False)  # the rounds check them
        passes = checks.repeats("passes", passes)
        batch_size = checks.repeats("batch_size", batch_size)
        with self._transaction(rows):
            rounds = self._rounds_of_table(rows, targets, batch_size)
            rounds.play(passes * rounds.per_pass)
        return self

    def step(self, function: Convex | None = None) -> Self:
        """Play one round with a function as fₜ. If it raises, the iterates and t stay as before the call.

        Parameters
        ----------
        function : Function or Penalty, optional
            fₜ. By default the problem's loss.

        Returns
        -------
        self
        """
        f = self._problem.loss if function is None else function
        if isinstance(f, Loss):
            raise UnsupportedError(f"the {type(f).__name__} loss needs rows: call update(rows, targets)")
        check_function("the round's function", f)
        with self._transaction(None) as run, np.errstate(over="ignore", invalid="ignore"):
            run.play_round(self.round, as_checked_function(f, self.constraint.n))
        return self

    @property
    def problem(self) -> Problem:
        """The `Problem` that it solves."""
        return self._problem

    @property
    def t(self) -> int:
        """The number of rounds so far."""
        return 0 if self._run is None else self._run.state.t

    @property
    def x(self) -> Array:
        """A copy of x. Like z and y, it is empty until the solver has learnt its length."""
        return self._copy_of_iterate("x")

    @property
    def z(self) -> Array:
        """A copy of z, the variable that the penalty acts on."""
        return self._copy_of_iterate("z")

    @property
    def y(self) -> Array:
        """A copy of the dual variable. It is not scaled by ρ."""
        return self._copy_of_iterate("y")

    @property
    def x_mean(self) -> Array:
        """The mean of x over the rounds so far. It needs `average=True`."""
        return self._mean("x")

    @property
    def z_mean(self) -> Array:
        """The mean of z over the rounds so far. It needs `average=True`."""
        return self._mean("z")

    @property
    def y_mean(self) -> Array:
        """The mean of y over the rounds so far. It needs `average=True`."""
        return self._mean("y")

    # The settings.

    def _checked_inner_tol(self, inner_tol: float) -> float:
        return checks.number("inner_tol", inner_tol, positive=True)

    def _checked_blow_up(self, blow_up: float) -> float:
        if blow_up == np.inf:
            return np.inf
        return checks.number("blow_up", blow_up, positive=True)

    # These are refused, unless a solver has such a setting and declares it again.
    rho = Setting()
    eta = Setting()
    gamma = Setting()

    x0 = Setting()
    z0 = Setting()
    y0 = Setting()
    average = Setting()
    inner_tol = Setting(_checked_inner_tol)
    blow_up = Setting(_checked_blow_up)

    def _apply_settings(self) -> None:
        """Called after a setting is assigned."""
        if self._run is not None:
            self._lagrangian.set_tolerance(self._inner_tol)
            self._run.configure(self._run_options())

    # What a built-in algorithm adds.

    def _compiled_method(self) -> Method | None:
        """Its round and settings, for the compiled layer; or None if that has no such round."""
        return None

    def _scheduled_rho(self, t: int) -> float:
        """Its ρ in the round just played; NaN if it has none."""
        return np.nan

    def _regret_problem(self) -> Problem:
        """The problem, with any set that the algorithm keeps its iterates in by itself."""
        return self._problem

    # Starting, feeding and reading a run.

    def _length_from_arguments(self) -> int | None:
        if self._x0 is not None:
            return len(self._x0)
        if length_of_x(self._problem) is not None:
            return length_of_x(self._problem)
        for given in (self._z0, self._y0):  # with no A, B or c, all three have the same length
            if given is not None:
                return len(given)
        return None

    def _started(self, size: int | None = None) -> Run | None:
        """The run, once the length of x is known. It starts late, so that a subclass's `__init__` is done."""
        size = size or self._size
        if self._run is not None or size is None:
            return self._run
        checks.memory(f"a solver with {size:,} coordinates", _VECTORS_OF_A_SOLVER * size)
        self._lagrangian = Lagrangian(self._problem, size, self._inner_tol)
        vectors = self.start()
        for name, given in zip(Iterates._fields, (self._x0, self._z0, self._y0), strict=True):
            if given is not None and name not in vectors:
                raise UnsupportedError(f"{type(self).__name__} keeps no {name}, so it takes no {name}0")
        self._run = Run(self._lagrangian, vectors, self._average, self._run_options())
        self._size = size
        return self._run

    def _start_if_built_in(self) -> None:
        """For the end of a built-in `__init__`, so that an unsuitable problem is refused there."""
        if "start" not in overridden(self):
            self._started()

    def _run_options(self) -> Options:
        def method() -> Method | None:
            if overridden(self) & _PARTS_OF_A_ROUND:
                return None
            return self._compiled_method()

        return Options(type(self).__name__, self._advice, self._blow_up, method)

    def _transaction(self, rows: Matrix | None) -> "_Transaction":
        """A block in which to play rounds on these rows, or on functions. An error in it undoes them."""
        warn_of_hidden(self)
        if rows is None:
            if self._needs_all_rows:
                raise UnsupportedError(
                    f"{type(self).__name__} needs all rows at once: call update(rows, targets)"
                )
            if self._size is None:
                raise ValueError(
                    "the length of x is unknown: give the solver an x0, or the problem an A, B or c"
                )
            return _Transaction(self, self._size)
        if not isinstance(self._problem.loss, Loss):
            raise UnsupportedError("rows need a loss from oadm.losses; for a function, call step(function)")
        if self._size not in (None, rows.shape[1]):
            raise ValueError(f"rows have {rows.shape[1]} columns, but x has {self._size} entries")
        return _Transaction(self, rows.shape[1])

    def _rounds_of_table(self, rows: Matrix, targets: Array, batch_size: int) -> Rounds:
        assert self._run is not None
        begin_pass = self.begin_pass if self._needs_all_rows else None
        return Rounds(self._run, self.round, begin_pass, rows, targets, batch_size)

    def _rounds_as_by_update(self, rows: Matrix, targets: Array, batch_size: int) -> Rounds | Updates:
        """For `trace` and `regret`, which stop between rounds, and must honour a subclass's own `update`."""
        if "update" not in overridden(self):
            return self._rounds_of_table(rows, targets, batch_size)
        if self._needs_all_rows:
            raise UnsupportedError(
                f"{type(self).__name__} has its own update and needs all rows at once, so it cannot be "
                "stopped between rounds"
            )
        return Updates(self.update, rows, targets, batch_size)

    def _rho_of_round(self, t: int) -> float:
        """The ρ of the round just played, for the dual residual; NaN if there is none."""
        if not math.isnan(self._last_rho) and "round" in overridden(self):
            return self._last_rho
        return self._scheduled_rho(t)

    @property
    def _needs_all_rows(self) -> bool:
        return type(self).begin_pass is not OnlineSolver.begin_pass

    @property
    def _current_state(self) -> State:
        run = self._run or self._started()
        assert run is not None
        return run.state

    def _copy_of_iterate(self, name: str) -> Array:
        run = self._started()
        if run is None:
            return np.zeros(0)
        if name == "y" and run.state.y is None:
            raise AttributeError(f"{type(self).__name__} keeps no y")
        return getattr(Iterates(*run.iterates), name).copy()

    def _mean(self, name: str) -> Array:
        if not self._average:
            raise AttributeError("averaged iterates are kept only with average=True")
        current = self._copy_of_iterate(name)
        if not self.t:
            return np.zeros_like(current)
        return getattr(self._current_state.sums, name) / self.t

    def __getstate__(self) -> dict:
        run = self._started()
        return _storage.solver_to_dict(self, self._size, None if run is None else run.state)

    def __setstate__(self, saved: dict) -> None:
        _storage.construct_solver(self, saved)
        if self._size not in (None, saved["size"]):
            raise ValueError(_storage.MISMATCH)
        run = self._started(saved["size"])
        if run is not None:
            run.state = _storage.state_from_dict(saved, like=run.state)


class _Transaction:
    """Rolls a solver back if the block raises. The block works on a copy of the state.

    It is a class, since a generator's context manager costs more than a compiled round.
    """

    def __init__(self, solver: OnlineSolver, size: int) -> None:
        self._solver = solver
        self._size = size

    def __enter__(self) -> Run:
        solver = self._solver
        self._size_before = solver._size
        self._run_before = solver._run
        run = solver._run or solver._started(self._size)
        assert run is not None
        self._state_before = run.state
        run.state = run.state.copy()
        return run

    def __exit__(self, kind: type | None, error: object, traceback: object) -> None:
        if kind is None:
            return
        self._solver._size = self._size_before
        self._solver._run = self._run_before
        if self._run_before is not None:
            self._run_before.state = self._state_before


def _given_or_zeros(name: str, given: Array | None, length: int) -> Array:
    if given is None:
        return np.zeros(length)
    if len(given) != length:
        raise ValueError(f"{name} has {len(given)} entries, but the problem's {name[0]} has {length}")
    return given.copy()

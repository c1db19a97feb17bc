"""The final solve on the active set, for the squared loss."""

import numpy as np
from scipy import sparse

from oadm._linalg import matrices
from oadm._linalg.factorizations import factorize
from oadm._linalg.matrices import diagonal_matrix, plus_diagonal
from oadm._linalg.normal import NormalEquations
from oadm._support.errors import SingularError
from oadm._support.types import Array, Sparse

from .pairs import Pair
from .saddle import saddle
from .structure import group_means
from .task import Bracket, Task

_DAMPING = 1e-13  # keeps directions that the data leave free where they started
_REFINEMENTS = 3
_MOST_REFINEMENTS = (
    12  # for rows that are held at zero, while the penalty on what is left of them still halves
)


def polish(bracket: Bracket, signs: Array, w: Array, duals: Array, attempts: int) -> bool:
    """Solve with the signs of Dw fixed, mend the signs that prove wrong, and say whether none did."""
    task, structure = bracket.task, bracket.task.structure
    signs, mistakes_before = signs.copy(), np.inf
    for _ in range(attempts):
        zero = signs == 0
        labels, count = structure.groups(zero)
        duals = np.where(zero, np.clip(duals, -task.alpha, task.alpha), task.alpha * signs)
        try:
            exact_w, exact_duals = _solve_face(task, labels, count, zero & ~structure.is_edge, w, duals)
            slopes = task.rows @ exact_w.high - task.targets
            exact_duals = _with_flows(task, labels, count, zero & structure.is_edge, slopes, exact_duals)
        except SingularError:
            return False
        w, duals = exact_w.high, exact_duals.high
        bracket.offer_primal(exact_w)
        bracket.offer_dual(w, slopes, exact_duals)

        flipped = signs * structure.moves(exact_w) < 0
        strained = np.abs(duals) > task.alpha * (1 + 1e-9)
        if not np.any(flipped | strained) or bracket.gap < 1e-12:
            return True
        if structure.is_chain:  # a whole run is strained at once, and its peak is to blame
            peaks = np.zeros(count)
            np.maximum.at(peaks, labels[: structure.m], np.abs(duals))
            strained &= np.abs(duals) == peaks[labels[: structure.m]]
        mistakes = int(np.count_nonzero(flipped | strained))
        if mistakes > 2 * mistakes_before + 4 or mistakes > 20 + count:
            break
        mistakes_before, signs[flipped] = mistakes, 0
        signs[strained] = np.sign(duals[strained])
    return False


def flattest(task: Task) -> Pair:
    """The best w with Dw = 0."""
    structure = task.structure
    labels, count = structure.groups(np.ones(structure.m, dtype=bool))
    return _solve_face(task, labels, count, ~structure.is_edge, np.zeros(structure.n), np.zeros(structure.m))[
        0
    ]


def _solve_face(
    task: Task, labels: Array, count: int, others: Array, w: Array, duals: Array
) -> tuple[Pair, Pair]:
    """Minimise over one value per group, with the rows `others` of D held at zero. Returns w and u."""
    structure, n = task.structure, len(w)
    values = group_means(labels, count, w, task.curvatures)
    if not count:
        return Pair.of(values[labels]), Pair.of(duals)
    members = np.flatnonzero(labels < count)
    basis = sparse.csr_array((np.ones(len(members)), (labels[members], members)), shape=(count, n))
    rows = matrices.columns(task.rows, members) if structure.is_lasso else (basis @ task.rows.T).T
    gram = task.gram[np.ix_(members, members)] if structure.is_lasso and task.gram is not None else None
    equations, scales = NormalEquations(rows, gram), basis @ task.curvatures

    def gradient(values: Array, u: Pair) -> Array:
        """From the rows themselves, so that solving for it again refines the answer."""
        return (rows @ values[:-1] - task.targets) @ rows + basis @ structure.push(u)

    if not others.any():
        inverse = equations.factorize(1.0, diagonal_matrix(_DAMPING * scales), False, narrow=count <= 2000)
        for _ in range(_REFINEMENTS):
            values[:-1] -= inverse(gradient(values, Pair.of(duals)))
        return Pair.of(values[labels]), Pair.of(duals)

    held = structure.D[others] @ basis.T
    inverse = saddle(equations, 1.0, scales, held, _slack(held, scales))
    levels, u, dual_move, before = Pair.of(values), Pair.of(duals), np.zeros(structure.m), np.inf
    for done in range(_MOST_REFINEMENTS):
        bends = structure.moves(levels.at(labels))[others]
        left = task.alpha * np.abs(bends).sum()
        if done >= _REFINEMENTS and not 1e-20 * task.null_objective < left < before / 2:
            break
        move, before = inverse(np.append(gradient(levels.high, u), bends)), left
        dual_move[others] = move[count:]
        levels, u = levels.plus(np.append(move[:count], 0), -1.0), u.plus(dual_move, -1.0)
    return levels.at(labels), u


def _slack(held: Sparse, scales: Array) -> Array:
    """Zero for rows that are plainly independent; otherwise a little, to keep the system regular."""
    held.eliminate_zeros()
    held.sort_indices()
    lengths = held.power(2) @ (1 / scales)
    leading = held.indices[held.indptr[:-1][lengths > 0]]
    return np.where(lengths > 0, 0.0 if len(np.unique(leading)) == len(leading) else 1e-11 * lengths, 1.0)


def _with_flows(task: Task, labels: Array, count: int, edges: Array, slopes: Array, duals: Pair) -> Pair:
    """The duals, with those of the tied `edges` balancing the rest."""
    flows, rest = duals.high * edges, Pair(duals.high * ~edges, duals.low)
    if edges.any():
        _balance_edges(task, labels, count, edges, slopes @ task.rows + task.structure.push(rest), flows)
    return Pair(rest.high + flows, rest.low)


def _balance_edges(task: Task, labels: Array, count: int, edges: Array, pull: Array, duals: Array) -> None:
    """Correct the duals of the tied `edges`, as flows, until pull + Dᵀu = 0."""
    structure = task.structure
    if structure.is_lasso:
        duals[edges] = (-pull[structure.heads] / structure.D.data)[edges]
        return
    # Each group's largest column is grounded, so it takes the rounding that the group's sum is left with.
    order = np.lexsort((task.curvatures, labels))
    anchors = order[np.flatnonzero(np.diff(labels[order], append=count + 1))][:count]
    if structure.is_chain:  # the flows are running sums
        miss = pull + structure.transpose @ duals
        miss[anchors] -= np.bincount(labels, miss)
        duals -= edges * np.cumsum(miss)[: structure.m] / structure.D.data[::2]
        return
    has_cycles = np.count_nonzero(edges) > structure.n - count
    for _ in range(8 if has_cycles else 1):
        # Round cycles there is a choice of flows: send the correction where there is room for it.
        np.clip(duals, -task.alpha, task.alpha, out=duals, where=edges)
        room = edges * (1.0001 - (duals / task.alpha) ** 2) if has_cycles else 1.0 * edges
        laplacian = structure.gram(room)
        grounding = np.zeros(structure.n)
        grounding[anchors] = np.where(laplacian.diagonal() > 0, laplacian.diagonal(), 1.0)[anchors]
        inverse = factorize(plus_diagonal(laplacian, grounding), strict=False)
        for _ in range(2):
            duals -= room * (structure.D @ inverse(pull + structure.transpose @ duals))
        if not 1 + 1e-9 < np.abs(duals[edges]).max(initial=0) / task.alpha < 1.1:
            break

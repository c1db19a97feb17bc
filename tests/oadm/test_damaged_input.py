"""Masked arrays and sparse matrices with impossible indices are refused wherever they are given."""

import numpy as np
import pytest
from scipy import sparse

import oadm
from oadm import ADM, FOBOS, OADM, RDA, Problem, losses, operators, penalties

LASSO = Problem(losses.Squared(), penalties.L1(0.01))
TARGETS = np.array([1.0, -1.0, 1.0])


def damaged(kind):
    indices, indptr = {
        "too large": ([0, 8, 1], [0, 1, 2, 3]),
        "too large, last": ([0, 1, 10**9], [0, 1, 2, 3]),
        "negative": ([0, -1, 1], [0, 1, 2, 3]),
        "unsorted": ([9, 0, 1], [0, 2, 2, 3]),
        "pointers": ([0, 2, 1], [0, 10**9, 2, 3]),
        "columns": ([0, 3, 1], [0, 1, 2, 3, 3, 3, 3, 3, 3]),
    }[kind]
    form = sparse.csc_array if kind == "columns" else sparse.csr_array
    return form((np.ones(3), indices, indptr), shape=(3, 8))


USES = {
    "dense kernel": lambda M: OADM(LASSO).update(M, TARGETS),
    "lazy oadm": lambda M: OADM(LASSO, eta=0.0).update(M, TARGETS),
    "lazy fobos": lambda M: FOBOS(LASSO).update(M, TARGETS),
    "lazy rda": lambda M: RDA(LASSO).update(M, TARGETS),
    "written": lambda M: OADM(LASSO).update(M, TARGETS, batch_size=2),
    "svrg": lambda M: oadm.successors.SVRGADM(LASSO).update(M, TARGETS),
    "adm": lambda M: ADM(LASSO).solve(M, TARGETS),
    "trace": lambda M: oadm.trace(FOBOS(LASSO), M, TARGETS, [1]),
    "regret": lambda M: oadm.regret(OADM(LASSO), M, TARGETS),
    "A": lambda M: Problem(losses.Squared(), A=M),
    "B": lambda M: Problem(losses.Squared(), B=M),
    "fit": lambda M: oadm.GeneralizedLasso().fit(M, TARGETS),
    "partial_fit": lambda M: oadm.GeneralizedLassoClassifier().partial_fit(M, TARGETS, classes=[-1, 1]),
    "search": lambda M: oadm.GeneralizedLassoCV(cv=2).fit(M, TARGETS),
    "predict": lambda M: oadm.GeneralizedLasso().fit(np.eye(3, 8), TARGETS).predict(M),
    "D": lambda M: oadm.GeneralizedLasso(D=M).fit(np.eye(3, 8), TARGETS),
    "denoise": lambda M: oadm.denoise(np.arange(8.0), 1.0, D=M),
    "consensus": lambda M: oadm.distributed.Consensus(oadm.GeneralizedLasso(), [(M, TARGETS)]),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["too large", "too large, last", "negative", "unsorted", "pointers", "columns"]
)
@pytest.mark.parametrize("use", USES)
def test_a_damaged_sparse_matrix_is_refused(use, kind):
    with pytest.raises(ValueError, match="damaged sparse matrix"):
        USES[use](damaged(kind))


ROWS = np.ma.masked_greater(np.arange(6.0).reshape(3, 2), 4)
VECTOR = np.ma.masked_less(TARGETS, 0)


@pytest.mark.parametrize(
    ("attempt", "name"),
    [
        (lambda: OADM(LASSO).update(ROWS, TARGETS), "rows"),
        (lambda: OADM(LASSO).update(list(ROWS), TARGETS), "rows"),
        (lambda: OADM(LASSO).update(ROWS.data, VECTOR), "targets"),
        (lambda: OADM(LASSO).update([1.0, 2.0], np.ma.masked), "targets"),
        (lambda: ADM(LASSO).solve(ROWS, TARGETS), "rows"),
        (lambda: OADM(LASSO, x0=VECTOR), "x0"),
        (lambda: Problem(A=ROWS), "A"),
        (lambda: Problem(c=VECTOR), "c"),
        (lambda: penalties.L1(VECTOR), "the L1 weight"),
        (lambda: penalties.Box(VECTOR), "lower"),
        (lambda: penalties.GroupLasso(1, VECTOR.astype(int)), "groups"),
        (lambda: operators.graph(ROWS, 9), "edges"),
        (lambda: operators.select(VECTOR.astype(int), 9), "indices"),
        (lambda: operators.difference(3, x=VECTOR), "x"),
    ],
)
def test_masked_entries_are_refused_by_name(attempt, name):
    with pytest.raises(ValueError, match=f"{name} has masked entries"):
        attempt()


def test_a_masked_array_with_nothing_masked_is_taken():
    masked, plain = (OADM(LASSO).update(rows, TARGETS).x for rows in (np.ma.array(ROWS.data), ROWS.data))
    np.testing.assert_array_equal(masked, plain)

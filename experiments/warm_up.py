"""Compiling kernels once, before parallel jobs would each compile them and race for the cache."""

import sys

import numpy as np

import oadm
from oadm import losses, operators, penalties

_FIGURES = ("convergence", "sparsity", "total_variation")


def compile_kernels(experiments: list[str]) -> None:
    print("Loading the kernels; they compile on first use.", file=sys.stderr)
    rows, targets, loss, penalty = np.eye(3), np.ones(3), losses.Squared(), penalties.L1(0.1)
    for A in (None, operators.total_variation(3)) if "total_variation" in experiments else (None,):
        problem = oadm.Problem(loss, penalty, A)
        for solver in (oadm.OADM(problem, eta=0.0), oadm.FOBOS(problem), oadm.RDA(problem)):
            solver.update(rows, targets)
    loss.slope(targets, targets)
    if set(experiments) - set(_FIGURES):
        for A, c in ((operators.difference(3), None), (None, targets)):
            oadm.OADM(oadm.Problem(loss, penalty, A, c=c), eta=1.0).update(rows, targets)
    if {"real_data", "consensus"} & set(experiments):
        oadm.GeneralizedLasso(solver="oadm").partial_fit(np.tile(rows, (30, 1)), np.tile(targets, 30))

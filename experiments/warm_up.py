"""Compiling kernels once, before parallel jobs would each compile them and race for the cache.

The two halves share no kernel, so two processes may run them at once. A sweep's plotting script says which
kernels it is likely to need; any other compiles in the job.
"""

import multiprocessing
import os
import signal
import threading
from multiprocessing.process import BaseProcess

import numpy as np

import oadm
from oadm import losses, operators, penalties

_FIGURES = {"figure1", "figure2", "figure3"}
_ROWS, _TARGETS = np.eye(3), np.ones(3)


def compile_oadm(scripts: list[str]) -> None:
    for problem in _problems(scripts):
        oadm.OADM(problem, eta=0.0).update(_ROWS, _TARGETS)
    oadm.ADM(oadm.Problem(losses.Squared())).solve(_ROWS[:2], _TARGETS[:2])
    if set(scripts) - _FIGURES:
        for A, c in ((operators.difference(3), None), (None, _TARGETS)):
            oadm.OADM(oadm.Problem(losses.Squared(), A=A, c=c), eta=1.0).update(_ROWS, _TARGETS)


def compile_baselines(scripts: list[str]) -> None:
    for problem in _problems(scripts):
        for solver in (oadm.FOBOS(problem), oadm.RDA(problem)):
            solver.update(_ROWS, _TARGETS)
    if set(scripts) & {"figure1", "figure2", "real_data"}:
        oadm.GeneralizedLasso(0.01).fit(np.vander([0.0, 0.5, 1], 200), np.arange(3.0))
    if set(scripts) - _FIGURES:
        losses.Absolute().slope(_TARGETS, _TARGETS)
    if {"real_data", "consensus"} & set(scripts):
        oadm.GeneralizedLasso(solver="oadm").partial_fit(np.tile(_ROWS, (30, 1)), np.tile(_TARGETS, 30))


def follow_parent() -> None:
    """For a helper process: Ctrl-C is its parent's to report, and it ends if its parent is killed."""

    def end_with(parent: BaseProcess) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with, args=[multiprocessing.parent_process()], daemon=True).start()


def _problems(scripts: list[str]) -> list[oadm.Problem]:
    matrices = [None, *[operators.total_variation(3)] * ("figure3" in scripts)]
    return [oadm.Problem(losses.Squared(), penalties.L1(0.1), A) for A in matrices]

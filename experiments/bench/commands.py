"""Whole processes, from start to exit."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import psutil

from .timing import Row, compared, race

_FIRST_UPDATES = {
    "ours": "from oadm import OADM, Problem, losses, penalties\n"
    "assert OADM(Problem(losses.Squared(), penalties.L1(0.1))).update([1.0, 2.0], 3.0).x.any()",
    "SGDRegressor": "from sklearn.linear_model import SGDRegressor\n"
    "assert SGDRegressor().partial_fit([[1.0, 2.0]], [3.0]).coef_.any()",
}


def commands() -> Iterator[Row]:
    starts = {
        name: partial(subprocess.call, [sys.executable, "-c", code]) for name, code in _FIRST_UPDATES.items()
    }
    seconds, codes = race(starts, budget=15)
    work = "new process: import and first update"
    yield compared(
        work, "SGDRegressor", seconds["ours"], seconds["SGDRegressor"], None, not any(codes.values())
    )
    with tempfile.TemporaryDirectory() as folder:
        for number, state in enumerate(("kernels not yet compiled", "kernels compiled")):
            yield _reproduce(f"oadm reproduce, {state}", Path(folder), f"results{number}")


def _reproduce(work: str, folder: Path, results: str) -> Row:
    command = [str(Path(sys.executable).with_name("oadm")), "reproduce", f"results={results}"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, _memory_of(process))
        time.sleep(0.5)
    seconds = time.perf_counter() - started
    return {
        "work": work,
        "seconds": seconds,
        "bytes": peak,
        "status": "failed" if process.returncode else "ok",
    }


def _memory_of(process: psutil.Process) -> int:
    try:
        return sum(member.memory_info().rss for member in [process, *process.children(recursive=True)])
    except psutil.NoSuchProcess:
        return 0

"""The processes of Hydra's joblib launcher. This module imports quickly, so that they can start early."""

import atexit
import functools
import gc
import importlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Generator
from contextlib import suppress
from typing import Self

import joblib
import psutil
from joblib.externals.loky import get_reusable_executor
from tqdm import tqdm

_SECONDS_BETWEEN_LOOKS = 0.5  # at whether the parent lives
# Python's default of 700 makes it walk every loaded library again and again.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_MOST_PREPARED = 4  # each takes 200 MB, and a small sweep on a large machine would not use them all


class Workers:
    """joblib keeps its processes between calls with the same options, so a command's sweeps share them."""

    def __init__(self) -> None:
        self.are_running = False
        self._starting: Generator[None, None, None] | None = None

    def start(self) -> None:
        """Let them import their libraries while this process plans."""
        if threading.current_thread() is not threading.main_thread():  # it could not set a signal's handler
            return
        # max_nbytes is as in the launcher's defaults.
        parallel = joblib.Parallel(-1, "loky", "generator", max_nbytes=None, **self.options())
        count = min(joblib.cpu_count(), _MOST_PREPARED)
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # they inherit this, before `_set_up` runs
        try:
            self._starting = parallel(joblib.delayed(_import_libraries)() for _ in range(count))
        finally:
            signal.signal(signal.SIGINT, handler)

    def options(self) -> dict[str, object]:
        """For a `joblib.Parallel` that is about to use them."""
        if self._starting is not None:
            list(self._starting)
        self.are_running = True
        return {"initializer": _set_up, "initargs": (os.getpid(),)}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """End them, or they would serve a later call with the user's modules as they are now."""
        if self._starting is not None:
            with warnings.catch_warnings(action="ignore"):  # of the imports that this cuts short
                self._starting.close()
        if self.are_running:
            get_reusable_executor(reuse=True).shutdown(kill_workers=True)
        self.are_running = False


def collect_garbage_rarely() -> None:
    """For a process of our own."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or it would walk them once more at the end


@functools.cache
def end_with(parent: int) -> None:
    """End this process when the command that it works for does, even if that is killed."""

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    tqdm.set_lock(threading.RLock())  # its usual lock is a semaphore, which a killed process would leak


def _set_up(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to report
    end_with(parent)
    collect_garbage_rarely()


def _import_libraries() -> None:
    from hydra.core.plugins import Plugins

    for module in ("oadm.experiments._runner.tasks", "numba", "sklearn.base"):
        importlib.import_module(module)
    Plugins.instance()

"""Handing a planned sweep to Hydra, and gathering its jobs into one parquet file."""

import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import hydra
from omegaconf import DictConfig
from tqdm import tqdm

from oadm._support.files import atomic

from .. import results
from . import configs, jobs
from .plans import Sweep


def run(sweep: Sweep, shows_progress: bool = True) -> None:
    """Finished jobs are cached, so running an interrupted sweep again resumes it."""
    cache = (sweep.results / "jobs").resolve()
    cache.mkdir(parents=True, exist_ok=True)
    marks = Path(tempfile.mkdtemp(prefix="sweep-", dir=cache))
    with _progress(sweep, marks) if shows_progress else nullcontext():
        for number, block in enumerate(sweep.blocks):
            if not (marks / jobs.FAILURE).exists():
                folder = (sweep.folder or marks).resolve() / (f"part{number}" * (len(sweep.blocks) > 1))
                ours = ["hydra.sweeper.params=null", f"hydra.sweep.dir={configs.quoted(folder)}"]
                ours += ["++hydra.launcher.n_jobs=1"] * sweep.is_lone_job
                task = jobs.Task(cache, marks, number, jobs.swept_keys(block))
                call_hydra(["--multirun", *configs.overrides(block), *sweep.settings, *ours], task.run)
    try:  # only after a launcher's own failure is the folder kept, for its logs
        parts = jobs.finished(marks)
        results.merge(parts, sweep.path)
    finally:
        shutil.rmtree(marks, ignore_errors=True)
    if sweep.name:
        for key in results.idle_keys(parts):
            print(f"Note: every value of {key} gave the same results.", file=sys.stderr)
    if sweep.folder:
        with atomic(sweep.folder / "results.parquet") as draft:
            shutil.copyfile(sweep.path, draft)


def show(sweep: Sweep, flags: list[str]) -> None:
    """Hydra's --cfg or --info. Of a key with several values, it is shown the first."""
    first = {key: choice.first() for key, choice in sweep.blocks[0].items() if key in sweep.typed}
    call_hydra([*configs.overrides(first), *sweep.settings, *flags])


def call_hydra(arguments: list[str], task: Callable[[DictConfig], None] = print) -> None:
    command, sys.argv = sys.argv, ["oadm run", *arguments]
    try:
        hydra.main("pkg://oadm.conf", "config", version_base="1.3")(task)()
    finally:
        sys.argv = command


@contextmanager
def _progress(sweep: Sweep, marks: Path) -> Iterator[None]:
    """Count the jobs' marks, which works whatever the launcher."""
    finished = threading.Event()

    def watch() -> None:
        with tqdm(total=sweep.size, desc=sweep.experiment, unit="job") as bar:
            while True:
                is_last = finished.wait(0.5 if sys.stderr.isatty() else 3)
                bar.n = len(list(marks.glob("*.done")))
                if is_last:
                    return
                bar.refresh()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()

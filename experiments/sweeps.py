"""Running a Hydra sweep into one parquet file, apart from the paper's if anything was overridden."""

import difflib
import functools
import hashlib
import importlib.util
import math
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import hydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from hydra.plugins.sweeper import Sweeper
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from tqdm import tqdm

from oadm import conf

from . import jobs, results, values

_GROUPS = ("experiment", "algorithm", "data")

Choices = dict[str, list[str]]  # each overridden key, and the values that it takes


@dataclass(frozen=True)
class Sweep:
    experiment: str
    overrides: list[str]
    size: int
    results: Path
    figures: Path
    name: str | None  #: None for the experiment as it is shipped

    @property
    def path(self) -> Path:
        return self.results / (f"custom/{self.name}.parquet" if self.name else f"{self.experiment}.parquet")


def plan(arguments: list[str], toy: bool = False) -> list[Sweep]:
    """Check the overrides first. Hydra ignores a swept experiment's own sweep, so split those."""
    try:
        given = _parse(arguments)
        _check_launcher(given.get("hydra/launcher", [""])[0])
        experiments = given.pop("experiment", ["convergence"])
        if len(experiments) > 1 and "name" in given:
            raise ValueError("name= names one sweep, so it cannot go with several experiments")
        return [_plan_one(experiment, given, toy) for experiment in experiments]
    except (HydraException, OmegaConfBaseException) as error:
        raise ValueError(
            " ".join(str(error).split("\n\nConfig search path")[0].split("See http")[0].split())
        ) from None


def run(sweep: Sweep) -> None:
    """Finished jobs are cached, so running an interrupted sweep again resumes it."""
    (sweep.results / "jobs").mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="sweep-", dir=sweep.results / "jobs")).resolve()
    command = sys.argv
    sys.argv = ["oadm", *sweep.overrides, f"hydra.sweep.dir={_quoted(str(folder))}"]
    try:
        with _progress(sweep, folder), _trusted(sweep):
            hydra.main("pkg://oadm.conf", "config", version_base="1.3")(jobs.run)()
    finally:
        sys.argv = command
    try:  # only after a launcher's own failure is the folder kept, for its logs
        if (folder / jobs.FAILURE).exists():
            raise ValueError((folder / jobs.FAILURE).read_text(encoding="utf-8"))
        done = sorted(folder.glob("*.done"), key=lambda path: int(path.stem))
        names = dict.fromkeys(path.read_text() for path in done)
        results.merge([sweep.results / "jobs" / name for name in names], sweep.path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _plan_one(experiment: str, given: Choices, toy: bool) -> Sweep:
    if experiment not in jobs.RUNNERS:
        raise ValueError(f"there is no experiment {experiment!r}; choose from {', '.join(jobs.RUNNERS)}")
    shipped = _compose(experiment, {})
    swept = _parse([f"{key}={value}" for key, value in (shipped.hydra.sweeper.params or {}).items()])
    given = (_parse(list(shipped.toy)) if toy else {}) | given
    choices = swept | given
    config = _check(experiment, choices)

    def is_as_shipped(key: str, texts: list[str]) -> bool:
        if key in jobs.BOOKKEEPING or key.lstrip("+~").startswith("hydra"):
            return True
        usual = [shipped.hydra.runtime.choices.get(key) if key in _GROUPS else OmegaConf.select(shipped, key)]
        usual = [_value(text) for text in swept[key]] if key in swept else usual
        ours = [_value(text) for text in texts]
        return all(value in usual for value in ours) and all(value in ours for value in usual)

    changes = sorted(
        f"{key}={','.join(texts)}" for key, texts in given.items() if not is_as_shipped(key, texts)
    )
    name = None if config.name is None else str(config.name)
    if name is not None and not re.fullmatch(r"\w[\w.-]{0,99}", name):
        raise ValueError(f"name must be up to 100 letters, digits, dots and dashes, got {name!r}")
    if name is None and changes:
        digest = hashlib.sha256(" ".join(changes).encode()).hexdigest()[:6]
        name = "-".join([experiment, re.sub(r"\W+", "_", "_".join(changes))[:40].strip("_"), digest])
    overrides = [f"experiment={experiment}", *_texts(given)]
    size = math.prod(len(texts) for texts in choices.values())
    return Sweep(experiment, overrides, size, Path(str(config.results)), Path(str(config.figures)), name)


def _check_launcher(name: str) -> None:
    if name in ("slurm", "submitit_slurm", "submitit_local") and not importlib.util.find_spec("submitit"):
        raise ImportError(f"hydra/launcher={name} needs submitit: install oadm with its extra, [slurm]")
    if name in ("slurm", "submitit_slurm") and not shutil.which("srun"):
        raise ValueError(f"hydra/launcher={name} finds no srun here; run it on a login node of the cluster")


def _check(experiment: str, choices: Choices) -> DictConfig:
    """The first job's config, once every key is known and every value is of the right kind."""
    groups = {key: texts[:1] for key, texts in choices.items() if key in _GROUPS}
    for key in groups:
        folder = Path(conf.__file__).parent / key
        options = sorted(path.stem for path in folder.glob("*.yaml"))
        for text in set(choices[key]) - set(options):
            raise ValueError(f"there is no {key} {text!r}; choose from {', '.join(options)}")
    base = _compose(experiment, groups)
    known = _keys(base)
    for key, texts in choices.items():
        if key in jobs.BOOKKEEPING and len(texts) > 1:
            raise ValueError(f"{key} takes one value; quote it if it holds a comma")
        if key in _GROUPS and key not in _compose(experiment, {}):
            raise ValueError(f"experiment={experiment} has no {key}")
        if key in _GROUPS or key[0] in "+~" or key.startswith("hydra"):
            continue
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1, cutoff=0.5)
            hint = f"did you mean {close[0]}?" if close else f"its keys are {', '.join(known)}"
            raise ValueError(f"experiment={experiment} has no key {key!r}; {hint}")
        for text in texts:
            values.check(key, _value(text))
    return _compose(experiment, {key: texts[:1] for key, texts in choices.items()})


def _compose(experiment: str, choices: Choices) -> DictConfig:
    return _composed(f"experiment={experiment}", *_texts(choices))


@functools.cache
def _composed(*overrides: str) -> DictConfig:
    with hydra.initialize_config_module("oadm.conf", version_base="1.3"):
        return hydra.compose("config", list(overrides), return_hydra_config=True)


def _keys(config: DictConfig, prefix: str = "") -> list[str]:
    found = []
    for key, value in config.items_ex(resolve=False):
        if key != "hydra":
            found += (
                _keys(value, f"{prefix}{key!s}.") if isinstance(value, DictConfig) else [f"{prefix}{key!s}"]
            )
    return found


def _parse(arguments: list[str]) -> Choices:
    choices = {}
    for override in OverridesParser.create().parse_overrides(arguments):
        if override.is_sweep_override():
            if not (override.is_choice_sweep() or override.is_range_sweep()):
                raise ValueError(f"list the values of {override.key_or_group}, with commas or range()")
            choices[override.get_key_element()] = list(override.sweep_string_iterator())
        else:
            choices[override.get_key_element()] = [override.get_value_element_as_str()]
    return choices


def _texts(choices: Choices) -> list[str]:
    return [f"{key}={','.join(texts)}" for key, texts in choices.items()]


def _value(text: str) -> object:
    return OverridesParser.create().parse_override(f"key={text}").value()


def _quoted(text: str) -> str:
    return QuotedString(text.replace("${", r"\${"), Quote.single).with_quotes()


def _trusted(sweep: Sweep) -> AbstractContextManager[object]:
    """Hydra composes every job once, on one core, just to see that it can. A shipped sweep is known to."""
    return nullcontext() if sweep.name else mock.patch.object(Sweeper, "validate_batch_is_legal")


@contextmanager
def _progress(sweep: Sweep, folder: Path) -> Iterator[None]:
    """Count the jobs' marks, which works whatever the launcher."""
    finished = threading.Event()

    def watch() -> None:
        with tqdm(total=sweep.size, desc=sweep.experiment, unit="job") as bar:
            while True:
                is_last = finished.wait(0.5 if sys.stderr.isatty() else 3)
                bar.n = len(list(folder.glob("*.done")))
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

"""One job of a sweep: the config's `_target_`, called once for each seed."""

import json
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import pandas as pd
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException
from threadpoolctl import threadpool_limits

from oadm import checks
from oadm._support.files import atomic
from oadm._support.progress import quiet

from .. import results
from . import cache, calls
from .configs import Choices
from .keys import GROUPS

BOOKKEEPING = ("name", "results", "figures", "toy", "plot")  # these change no result
FAILURE = "failure.txt"


def swept_keys(block: Choices) -> list[str]:
    """The keys that tell a block's jobs apart, from each other or from those of other blocks."""
    return [key for key, choice in block.items() if len(choice.texts) > 1 or (key in GROUPS and choice.texts)]


@dataclass(frozen=True)
class Task:
    """What Hydra runs. A job leaves a mark that names its table, or the reason that there is none.

    Hydra would show a failure only after every other job had run, so jobs check for one and stand down.
    """

    cache: Path
    marks: Path
    block: int
    swept: list[str]

    def run(self, config: DictConfig) -> None:
        if (self.marks / FAILURE).exists():
            return
        hydra = HydraConfig.get()
        try:
            calls.look_in(Path(hydra.runtime.cwd))
            name, message = (
                f"{self.block:04}-{hydra.job.num:09}.done",
                self._mark(config, hydra.runtime.choices),
            )
        except Exception as error:
            lines = [line.lstrip("+") for line in hydra.overrides.task]
            job = " ".join(line for line in lines if line.partition("=")[0] not in BOOKKEEPING)
            name, message = FAILURE, f"{_reason(error)} (in the job {job})"
        with atomic(self.marks / name) as draft:
            draft.write_text(message, encoding="utf-8")

    def _mark(self, config: DictConfig, options: dict[str, str]) -> str:
        with open_dict(config):
            for group in set(GROUPS) & set(config):
                config[group].setdefault("name", options.get(group) or group)
        resolved = cast(dict, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
        swept = {key: _value(resolved, key, options) for key in self.swept}
        settings = {key: value for key, value in resolved.items() if key not in BOOKKEEPING}
        path = cache.place(self.cache, settings)
        if not cache.is_fresh(path):
            table = results.stamped(table_of(config), settings)
            results.write(table, path, cache.sources(settings))
        return json.dumps({"path": str(path), "swept": swept, "plot": resolved["plot"]})


def finished(marks: Path) -> list[results.Part]:
    if (marks / FAILURE).exists():
        raise ValueError((marks / FAILURE).read_text(encoding="utf-8"))
    return [
        results.Part(**json.loads(path.read_text(encoding="utf-8"))) for path in sorted(marks.glob("*.done"))
    ]


def table_of(config: DictConfig) -> pd.DataFrame:
    target, first, tables = calls.find(config._target_), checks.count("seed", config.seed, least=0), []
    # The order of a BLAS sum, and so its rounding, follows the number of threads.
    with threadpool_limits(1), quiet():
        for seed in range(first, first + checks.count("seeds", config.seeds)):
            config.seed = seed
            if not isinstance(table := target(config), pd.DataFrame) or table.empty:
                raise ValueError(f"{config._target_} must return a pandas DataFrame with at least one row")
            table = table.reset_index() if any(table.index.names) else table
            tables.append(table if "seed" in table else table.assign(seed=seed))
    return pd.concat(tables, ignore_index=True)


def _value(resolved: dict, key: str, options: dict[str, str]) -> object:
    if key in options:
        return resolved[key]["name"] if key in GROUPS and key in resolved else options[key]
    for name in key.split("."):
        resolved = resolved[int(name) if isinstance(resolved, list) else name]
    return resolved


def _reason(error: Exception) -> str:
    """One line for what the package foresaw, and the traceback for a fault in a module of the user's."""
    if isinstance(error, OmegaConfBaseException):
        return str(error).splitlines()[0]
    is_explained = isinstance(error, ValueError | ArithmeticError | OSError | MemoryError | ImportError)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if cache.is_users(frame.filename)]
    if is_explained:
        return f"{error}" + "".join(f", at {frame.filename}:{frame.lineno}" for frame in frames[-1:])
    return traceback.format_exc()

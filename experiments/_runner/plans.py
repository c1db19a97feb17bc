"""From a command line to checked sweeps. One that differs from the shipped sweep is kept apart."""

import hashlib
import importlib.util
import math
import re
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from oadm import scripts

from . import calls, configs, jobs, keys
from .configs import Choice, Choices, Configs

_PLACES = ("name", "results", "figures", "toy")  # they alone leave a sweep the paper's


@dataclass(frozen=True)
class Sweep:
    experiment: str
    script: str | None  #: that draws it
    launcher: str
    blocks: list[Choices]  #: a multirun each
    settings: list[str]  #: overrides of Hydra's own config
    typed: list[str]  #: the keys that the user chose
    results: Path
    figures: Path
    name: str | None  #: None for the experiment as it is shipped
    folder: Path | None  #: the user's hydra.sweep.dir
    notes: list[str]

    @property
    def path(self) -> Path:
        return self.results / (f"custom/{self.name}.parquet" if self.name else f"{self.experiment}.parquet")

    @property
    def size(self) -> int:
        return sum(math.prod(len(choice.texts) or 1 for choice in block.values()) for block in self.blocks)

    @property
    def is_lone_job(self) -> bool:
        """One job on this machine, which needs no workers."""
        return self.size == 1 and self.launcher == "joblib"

    @property
    def is_parallel(self) -> bool:
        return self.size > 1 and self.launcher != "basic"


def plan(arguments: list[str], toy: bool = False, folders: Iterable[Path] = ()) -> list[Sweep]:
    """Hydra ignores a swept experiment's own sweep, so each experiment is planned by itself."""
    calls.look_in(Path.cwd())
    with configs.opened(arguments, folders) as found:
        _check_launcher(found.settings)
        given = found.given()
        experiments = given.pop("experiment", found.parse(["experiment=convergence"])["experiment"])
        if experiments.prefix == "~":
            raise ValueError("a sweep needs an experiment")
        if len(experiments.texts) > 1 and "name" in given:
            raise ValueError("name= names one sweep, so it cannot go with several experiments")
        several = len(experiments.texts) > 1
        return [_plan_one(found, str(experiment), given, toy, several) for experiment in experiments.values]


def _plan_one(found: Configs, experiment: str, given: Choices, toy: bool, one_of_several: bool) -> Sweep:
    found.check_option("experiment", experiment)
    chosen = {"experiment": Choice("", (experiment,), (experiment,))}
    written, changed = found.compose(chosen, as_shipped=True), found.compose(chosen)
    if "experiment" not in configs.leaves(written):
        raise ValueError(f"experiment/{experiment}.yaml must begin with the line: # @package _global_")
    calls.target_of("experiment", configs.leaves(written) | {"name": experiment})
    usual, swept = found.own_sweep(written), found.own_sweep(changed)
    typed = {key: choice for key, choice in swept.items() if choice != usual.get(key)} | given
    choices = swept | (found.parse(written.toy) if toy else {}) | typed
    for key, choice in choices.items():
        _check_choice(found, written, experiment, key, choice)

    changes = {
        key: c for key, c in choices.items() if key not in _PLACES and _differs(c, key, usual, written)
    }
    changes |= {key: Choice("~", (), ()) for key in usual if key not in choices}
    choices = chosen | choices | {key: usual[key] for key in choices if key in usual and key not in changes}
    is_ours = (configs.FOLDER / "experiment" / f"{experiment}.yaml").exists()
    yours = [*typed, *([] if is_ours else [key for key in swept if not toy])]
    blocks, notes = keys.split(found, choices, yours) if yours or toy or not is_ours else ([choices], [])
    config = found.compose(blocks[0])
    _check_plot(config, [key for block in blocks for key in jobs.swept_keys(block)])
    name = _name(config, experiment, changes, is_ours)
    folder = None
    if configs.leaves(config.hydra.sweep)["dir"] != "${results}/jobs":
        folder = Path(config.hydra.sweep.dir, *[experiment] * one_of_several)
    if not is_ours:
        notes += _replaced(written, {key: swept[key] for key in swept if key not in typed})
    shown = ["experiment", *given, *(found.parse(written.toy) if toy else [])]
    return Sweep(
        experiment=experiment,
        script=config.plot.script,
        launcher=config.hydra.runtime.choices["hydra/launcher"],
        blocks=blocks,
        settings=found.settings,
        typed=shown,
        results=Path(str(config.results)),
        figures=Path(str(config.figures)),
        name=name,
        folder=folder,
        notes=notes,
    )


def _written_value(config: DictConfig, key: str) -> object:
    choices = config.hydra.runtime.choices
    return (
        choices[key] if key in choices else OmegaConf.select(config, key, throw_on_resolution_failure=False)
    )


def _differs(choice: Choice, key: str, usual: Choices, written: DictConfig) -> bool:
    if choice.prefix == "~" or (key.partition(".")[0] in keys.GROUPS and "." in key and key not in usual):
        return True  # a group's key may mean something else to each option
    values = usual[key].values if key in usual else [_written_value(written, key)]
    return len(values) != len(choice.values) or any(value not in values for value in choice.values)


def _replaced(written: DictConfig, swept: Choices) -> Iterator[str]:
    for key, choice in swept.items():
        if (value := _written_value(written, key)) is not None and value not in choice.values:
            yield f"hydra.sweeper.params sets {key} to {','.join(choice.texts)}, not the file's {value}"


def _name(config: DictConfig, experiment: str, changes: Choices, is_ours: bool) -> str | None:
    if config.name is not None:
        if not re.fullmatch(r"\w[\w.-]{0,99}", name := str(config.name)):
            raise ValueError(f"name must be up to 100 letters, digits, dots and dashes, got {name!r}")
        return name
    name = experiment.replace("/", "_")
    if not changes:
        return None if is_ours else name
    lines = sorted(configs.overrides(changes))
    digest = hashlib.sha256(" ".join(lines).encode()).hexdigest()[:6]
    return "-".join([name, re.sub(r"\W+", "_", "_".join(lines))[:40].strip("_"), digest])


def _check_choice(found: Configs, written: DictConfig, experiment: str, key: str, choice: Choice) -> None:
    if key.partition(".")[0] in jobs.BOOKKEEPING and len(choice.texts) != 1:
        raise ValueError(f"{key} takes one value; quote it if it holds a comma")
    if found.is_group(key) and choice.prefix != "~":
        if key in keys.GROUPS and key not in written and str(written._target_).startswith("oadm."):
            raise ValueError(f"experiment={experiment} has no {key}")
        for option in choice.values:
            found.check_option(key, str(option))


def _check_plot(config: DictConfig, swept: list[str]) -> None:
    if config.plot.script not in (None, *scripts.NAMES):
        raise ValueError(f"plot.script must be null or one of {', '.join(scripts.NAMES)}")
    for key in ("overlay", "panels", "y"):
        if not OmegaConf.is_list(config.plot[key]):
            raise ValueError(f"plot.{key} must be a list, as in 'plot.{key}=[{config.plot[key]}]'")
    for key in {*config.plot.overlay, *config.plot.panels} - {*swept, "algorithm"}:
        if key not in configs.leaves(config) and key not in config:
            raise ValueError(
                f"plot names the key {key!r}, but this sweep varies {', '.join(swept) or 'none'}"
            )


def _check_launcher(settings: list[str]) -> None:
    name = dict(setting.partition("=")[::2] for setting in settings).get("hydra/launcher")
    if name in ("slurm", "submitit_slurm", "submitit_local") and not importlib.util.find_spec("submitit"):
        raise ImportError(f"hydra/launcher={name} needs submitit: install oadm with its extra, [slurm]")
    if name in ("slurm", "submitit_slurm") and not shutil.which("srun"):
        raise ValueError(f"hydra/launcher={name} finds no srun here; run it on a login node of the cluster")


def catalogue(arguments: list[str], folders: Iterable[Path]) -> str:
    """The options of each group, for --help."""
    with configs.opened(arguments, folders) as found:
        return "\n".join(
            f"{group}: {', '.join(found.options(group))}" for group in ("experiment", *keys.GROUPS)
        )

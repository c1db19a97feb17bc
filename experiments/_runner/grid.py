"""The jobs of a sweep: one for each point of its grid, less those that differ only in a key they do not use.

Whether a job uses a key is found by trying: it does if another value changes what its experiment gets.
"""

import copy
import difflib
import itertools
import json
import math
from collections.abc import Collection, Iterator
from typing import NamedTuple, cast

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf, open_dict, read_write
from omegaconf.errors import OmegaConfBaseException

from oadm._support.progress import progress

from ..algorithms import Algorithm
from ..data import Source
from ..parts import LossConfig, PenaltyConfig
from . import calls, declarations, overrides
from .calls import Settings
from .composing import Composer, leaves
from .declarations import BOOKKEEPING, COMMON, Declaration, Group, Keys
from .jobs import Base, Job
from .overrides import Axes, Axis, Setting

#: The groups whose options differ in the keys that they have.
GROUPS = {group.key: group for group in (Algorithm, Source, LossConfig, PenaltyConfig)}

_OTHER_VALUE = "\0another value"


class Request(NamedTuple):
    """A sweep of one experiment, before its jobs are listed."""

    axes: Axes
    inherited: Axes  #: those from the experiment's hydra.sweeper.params, which yield to a group's file
    checked: Collection[str]  #: the keys that are the user's, and so must reach some job


class Grid:
    """It lists the jobs, and collects notes on keys that change nothing."""

    def __init__(self, composer: Composer, request: Request) -> None:
        self._composer = composer
        self._request = request
        self._axes = request.axes
        self._groups = {key: axis for key, axis in request.axes.items() if composer.is_group(key)}
        self._where = self._groups["experiment"][0].line
        self._used: set[str] = set()  # the swept keys that made a difference to some job
        self.notes: list[str] = []
        self.jobs = self._listed()

    def _listed(self) -> list[Job]:
        overrides.check_size(math.prod(map(len, self._groups.values())), self._where)
        bases = [self._base(options) for options in itertools.product(*self._groups.values())]
        _check_names(bases)
        set_by_options = {base: self._set_by_options(base) for base in bases}
        value_axes = {base: self._value_axes(base, set_by_options[base]) for base in bases}
        size = sum(math.prod(map(len, axes.values())) for axes in value_axes.values())
        overrides.check_size(size, self._where)
        self._check_keys_exist(value_axes)

        jobs: list[Job] = []
        with progress(None, "planning", total=size, unit="job") as bar:
            for base, axes in value_axes.items():
                points: list[Job] = []
                for values in itertools.product(*axes.values()):
                    points.append(_resolved(Job(base, values), number=len(jobs) + len(points)))
                    bar.update()
                jobs += self._without_repeats(points, axes, set_by_options[base])
        jobs = self._in_order(jobs)
        self._check_keys_are_used(jobs)
        self._note_spare_keys(jobs)
        return jobs

    # What each choice of the groups' options comes to.

    def _base(self, options: tuple[Setting, ...]) -> Base:
        composed = self._composer.compose(options)
        config = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
        OmegaConf.set_struct(config, True)
        with read_write(composed.hydra):
            # Hydra reloads their classes, which then cannot be pickled.
            for plugin in ("launcher", "sweeper"):
                composed.hydra[plugin] = _written(composed.hydra[plugin])
        with open_dict(config):
            targets = self._axes.get("_target_", ())
            if len(targets) == 1:  # it decides which keys are declared
                config._target_ = targets[0].value
            groups = groups_of(config)
            for group in groups.keys() & config.keys():
                option = composed.hydra.runtime.choices.get(group)
                if not isinstance(config[group], DictConfig):
                    raise ValueError(f"{group}={option} must be a mapping of keys")
                config[group].setdefault("name", option or group)
                calls.target_of(group, _written(config[group]))
            declaration = declaration_of(config)
            for key, value in ({} if declaration is None else declaration.defaults()).items():
                if key not in config.keys():  # noqa: SIM118 (unlike `in config`, this counts a missing value)
                    config[key] = value
        return Base(options, config, composed.hydra, groups)

    def _value_axes(self, base: Base, set_by_options: dict[str, Setting]) -> Axes:
        """The axes that apply to this choice of options, which may itself set or sweep keys."""
        own = self._composer.own_axes(self._composer.compose(base.options))
        axes = {}
        for key, axis in (self._axes | {key: own[key] for key in own if key not in self._axes}).items():
            if self._composer.is_group(key):
                if key not in self._groups or (key in self._request.inherited and own.get(key, axis) != axis):
                    raise ValueError(
                        f"a group's option cannot sweep the group {key}; sweep it in the experiment"
                    )
                continue
            if key in self._request.inherited:
                if key not in own or (key in set_by_options and own[key] == axis):
                    continue
                axis = own[key]
            if _applies(base.config, axis[0]) and self._is_not_replaced(base, key, axis):
                axes[key] = axis
        return axes

    def _is_not_replaced(self, base: Base, key: str, axis: Axis) -> bool:
        """False for the experiment's own sweep of a key whose place a group takes."""
        declaration = declaration_of(base.config)
        is_declared = declaration is not None and issubclass(declaration.schema, Keys)
        group = declaration.schema.replaced_by.get(key) if declaration and is_declared else None
        if group is None or group not in base.config:
            return True
        if key in self._request.inherited:
            return False
        if len(axis) > 1:
            raise ValueError(f"{key} is swept, but {group}= takes its place; sweep {group}")
        self.notes.append(f"{group}= takes the place of {key}")
        return True

    def _set_by_options(self, base: Base) -> dict[str, Setting]:
        """The keys that the user's option files set, each with that option."""
        found = {}
        written = leaves(base.config)
        for option in base.options:
            if option.key == "experiment" or option.is_deletion or self._composer.is_ours(option):
                continue
            for key, value in self._composer.keys_set_by(option).items():
                if key in written and written[key] == value:
                    found[key] = option
            if option.key in base.groups or not option.prefix.startswith("+"):
                continue
            # A file that overrides other groups cannot be composed alone, so look at what it changes too.
            others = [other for other in base.options if other is not option]
            without = leaves(self._base(tuple(others)).config)
            found |= {key: option for key in written if key not in without or without[key] != written[key]}
            self._check_choices_stay(base, option)
        return found

    def _check_choices_stay(self, base: Base, option: Setting) -> None:
        """Hydra lets an override beat a file's choice of a group, and an inherited sweep is an override."""
        others = [other for other in base.options if other.key not in self._request.inherited]
        with_it = self._composer.compose(others).hydra.runtime.choices
        without = self._composer.compose(
            other for other in others if other is not option
        ).hydra.runtime.choices
        for key in self._groups.keys() & self._request.inherited.keys() - {option.key}:
            if with_it.get(key) != without.get(key):
                raise ValueError(
                    f"{option.line} chooses {key}={with_it[key]}, but {self._where} sweeps {key}: "
                    f"give {key}= too, or drop that sweep with '~hydra.sweeper.params.{key}'"
                )

    # Jobs that differ only in a key that they do not use.

    def _without_repeats(
        self, points: list[Job], axes: Axes, set_by_options: dict[str, Setting]
    ) -> Iterator[Job]:
        """Keep one job of each such set. It goes without that key, whose column is then null."""
        unused: dict[Job, set[str]] = {job: set() for job in points}
        views = {job: _view(job.settings) for job in points}
        for place, (key, axis) in enumerate(axes.items()):
            lines: dict[tuple, list[Job]] = {}  # the jobs that differ in this key alone
            for job in points if len(axis) > 1 else []:
                others = tuple(s.text for s in job.values[:place] + job.values[place + 1 :])
                lines.setdefault(others, []).append(job)
            for line in lines.values():
                if all(views[job] == views[line[0]] for job in line):
                    for job in line:
                        unused[job].add(key)
                else:
                    self._used.add(key)

        for job in points:
            if any(
                setting.key in unused[job] and setting is not axes[setting.key][0] for setting in job.values
            ):
                continue
            kept = job
            if unused[job]:
                reduced = _resolved(Job(job.base, tuple(s for s in job.values if s.key not in unused[job])))
                kept = reduced if _view(reduced.settings) == views[job] else job
            swept = [key for key, axis in axes.items() if len(axis) > 1 and key not in unused[job]]
            self._name(kept, swept, set_by_options)
            yield kept

    def _name(self, job: Job, swept: list[str], set_by_options: dict[str, Setting]) -> None:
        """Give the job its values of the keys that tell it from the others."""
        values = {}
        for option in job.base.options:
            if option.key in job.base.groups and option.key in job.settings:
                values[option.key] = _value_at(job.settings, f"{option.key}.name")
            elif len(self._groups[option.key]) > 1:
                values[option.key] = job.base.hydra.runtime.choices.get(option.key, option.value)
        values |= {key: _value_at(job.settings, key) for key in swept}
        job.swept = {key: values[key] for key in (*self._axes, *values) if key in values}

        flat = leaves(job.settings)
        for key, option in set_by_options.items():
            is_swept = option.key not in job.base.groups and len(self._groups[option.key]) > 1
            if is_swept and key in flat and key not in job.swept:
                job.implied[key] = flat[key]

    def _in_order(self, jobs: list[Job]) -> list[Job]:
        """The first axis varies slowest, as in Hydra. Jobs with the same swept keys stay together."""
        places = {setting.line: place for axis in self._axes.values() for place, setting in enumerate(axis)}

        def place_in_grid(job: Job) -> list[int]:
            given = {s.key: places.get(s.line, 0) for s in (*job.base.options, *job.values)}
            return [given.get(key, 0) for key in self._axes]

        blocks: dict[tuple[str, ...], list[Job]] = {}
        for job in sorted(jobs, key=place_in_grid):
            blocks.setdefault(tuple(job.swept), []).append(job)
        return list(itertools.chain(*blocks.values()))

    # Keys that would change nothing.

    def _check_keys_exist(self, value_axes: dict[Base, Axes]) -> None:
        for key in self._request.checked:
            if key not in self._groups and not any(key in axes for axes in value_axes.values()):
                raise self._no_key(key, value_axes)

    def _check_keys_are_used(self, jobs: list[Job]) -> None:
        for key in self._request.checked:
            axis = self._axes[key]
            if key in self._groups:
                self._check_options_differ(key, jobs)
                continue
            if (
                key in self._used
                or axis[0].is_deletion
                or key.partition(".")[0] in (*BOOKKEEPING, "_target_")
            ):
                continue
            if any(_uses(job, key) for job in jobs):
                if len(axis) > 1:
                    raise ValueError(f"{key} is swept, but another override replaces its values")
                continue
            config = jobs[0].base.config
            declaration = declaration_of(config)
            if declaration is None or key not in declaration.variable_keys or key not in config:
                raise self._no_key(key, [job.base for job in jobs])
            if len(axis) > 1:
                raise ValueError(f"{key} is swept, but no algorithm of this sweep refers to it")
            self.notes.append(f"{key} changes nothing, since no algorithm of this sweep refers to it")

    def _check_options_differ(self, group: str, jobs: list[Job]) -> None:
        views: dict[str, set[str]] = {option.line: set() for option in self._groups[group]}
        for job in jobs if len(views) > 1 else []:
            (option,) = (option for option in job.base.options if option.key == group)
            views[option.line].add(_view(job.settings))
        first, *others = views.values()
        if others and all(other == first for other in others):
            raise ValueError(
                f"{group} is swept, but its options change nothing. To set the experiment's own keys, a file "
                "must begin with the line: # @package _global_"
            )

    def _note_spare_keys(self, jobs: list[Job]) -> None:
        """Of a user's files that set keys for a declared experiment."""
        base = jobs[0].base
        declaration = declaration_of(base.config)
        if declaration is None or all(map(self._composer.is_ours, base.options)):
            return
        known = {*BOOKKEEPING, *COMMON, *declaration.keys, *declaration.variable_keys}
        one_of_each = {job.base: job for job in jobs}.values()
        for key in map(str, base.config):
            if key not in known and not any(_uses(job, key) for job in one_of_each):
                self.notes.append(
                    f"{key}, in {self._where}, changes nothing: it is not read, and nothing refers to it"
                )

    def _no_key(self, key: str, bases: Collection[Base]) -> ValueError:
        known = list(dict.fromkeys(name for base in set(bases) for name in leaves(base.config)))
        return ValueError(f"{self._where} has no key {key!r}; {_hint(key, known)}")


def declaration_of(config: DictConfig) -> Declaration | None:
    settings = {"_target_": config._target_} if "_target_" in config else {}
    return Declaration.of(calls.target_of("experiment", settings))


def groups_of(config: DictConfig) -> dict[str, type[Group]]:
    """Those of our groups that the config's experiment knows as such."""
    declaration = declaration_of(config)
    declared = {} if declaration is None else declaration.groups
    return {key: group for key, group in GROUPS.items() if key in declared or not group.is_optional}


def _written(config: DictConfig) -> Settings:
    return cast(Settings, OmegaConf.to_container(config))


def _applies(config: DictConfig, setting: Setting) -> bool:
    """Whether the config has the key, or could make use of it."""
    head, _, rest = setting.key.partition(".")
    written = _written(config)
    if setting.is_deletion:
        return any(f"{key}.".startswith(f"{setting.key}.") for key in leaves(written))
    if rest and head in groups_of(config):
        name = rest.partition(".")[0]
        settings = cast(Settings, written.get(head))
        return head in written and (name in settings or GROUPS[head].accepts(settings, rest))
    if declaration_of(config) is not None and head not in BOOKKEEPING:
        return True  # whether anything reads it is checked once the jobs are known
    exists = any(
        f"{key}.".startswith(f"{setting.key}.") or setting.key.startswith(f"{key}.")
        for key in leaves(written)
    )
    is_referred_to = any(setting.key in str(text) for text in leaves(written).values() if "${" in str(text))
    is_added = setting.prefix.startswith("+") and head not in BOOKKEEPING
    return exists or is_referred_to or is_added


def _resolved(job: Job, number: int = 0) -> Job:
    """The job with its settings filled in and checked. `number` is its place in the sweep."""
    config = job.config()
    interpolations = {key: text for key, text in leaves(config).items() if "${" in str(text)}
    _show_to_hydra(
        job,
        number,
        is_needed=any("hydra:" in str(interpolations[key]) for key in interpolations.keys() - {"experiment"}),
    )
    resolved = cast(Settings, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    OmegaConf.copy_cache(config, job.base.config)
    job.plot = cast(Settings, resolved["plot"])
    job.settings = {key: value for key, value in resolved.items() if key not in BOOKKEEPING}

    declarations.check("seed", config.seed, declarations.Whole)
    declarations.check("seeds", config.seeds, declarations.Count)
    identity = job.settings
    declaration = declaration_of(config)
    if declaration is not None:
        for setting in job.values:
            if setting.key in declaration.variable_keys and setting.key in resolved:
                declarations.check(setting.key, resolved[setting.key], declaration.variable_keys[setting.key])
        built = declaration.build(config)
        identity = declaration.identity(built, job.settings)
        job.labels = dict(built.naming_columns()) if isinstance(built, Keys) else {}
    # An experiment may resolve the config again with another seed or a tuned value, so how it is written
    # counts.
    written = {key: text for key, text in interpolations.items() if key.partition(".")[0] not in BOOKKEEPING}
    job.identity = json.dumps([identity, written], sort_keys=True, default=str)
    return job


def _show_to_hydra(job: Job, number: int, is_needed: bool) -> None:
    """Let ${hydra:...} resolve as in the job. For the experiment's name alone, any job will do."""
    chosen = job.base.hydra.runtime.choices.experiment
    if (
        not is_needed
        and HydraConfig.initialized()
        and HydraConfig.get().runtime.choices["experiment"] == chosen
    ):
        return
    config = job.config_with_hydra()
    with read_write(config.hydra), open_dict(config.hydra):
        config.hydra.job.id = config.hydra.job.num = number
        HydraConfig.instance().set_config(copy.deepcopy(config))
        config.hydra.runtime.output_dir = f"{config.hydra.sweep.dir}/{config.hydra.sweep.subdir}"
    HydraConfig.instance().set_config(config)


def _view(settings: Settings) -> str:
    """What the experiment gets of these resolved settings."""
    declaration: Declaration | None = Declaration.of(calls.target_of("experiment", settings))
    if declaration is not None:
        settings = {key: value for key, value in settings.items() if key in COMMON or key in declaration.keys}
    return json.dumps(settings, sort_keys=True, default=str)


def _uses(job: Job, key: str) -> bool:
    """Whether another value of the key would change what the job's experiment gets, or where it goes."""

    def outcome(config: DictConfig) -> str:
        resolved = cast(Settings, OmegaConf.to_container(config, resolve=True))
        return _view(resolved) + str([resolved.get(name) for name in BOOKKEEPING])

    if not _applies(job.base.config, Setting("+", key, "", None)):
        return False
    _show_to_hydra(job, 0, is_needed=True)
    try:
        changed = job.base.with_values([*job.values, Setting("+", key, "", _OTHER_VALUE)])
        return outcome(changed) != outcome(job.config())
    except OmegaConfBaseException:
        return True


def _value_at(settings: object, key: str) -> object:
    for name in key.split("."):
        settings = settings[int(name)] if isinstance(settings, list) else cast(dict, settings)[name]
    return settings


def _hint(key: str, known: list[str]) -> str:
    if key in known:
        return "nothing in this sweep refers to it"
    group, _, name = key.rpartition(".")
    siblings = {other.rpartition(".")[2]: other for other in known if other.rpartition(".")[0] == group}
    close = [siblings[found] for found in difflib.get_close_matches(name, siblings, n=1)]
    if f"algorithm.{key}" in known:  # such as a parameter of the user's own method
        close = [f"algorithm.{key}"]
    if not close:  # among the keys of other groups, only a very close one is worth naming
        close = difflib.get_close_matches(key, known, n=1, cutoff=0.8 if siblings else 0.5)
    if close:
        return f"did you mean {close[0]}?"
    return f"its keys are {', '.join(siblings.values() or known)}"


def _check_names(bases: list[Base]) -> None:
    """A file that inherits another's name would be mixed up with it."""
    owners: dict[tuple[str, str], Setting] = {}
    for base in bases:
        for option in base.options:
            if option.key not in base.groups or option.key not in base.config:
                continue
            name = str(_written(base.config[option.key])["name"])
            owner = owners.setdefault((option.key, name), option)
            if owner != option:
                raise ValueError(f"{owner.line} and {option.line} have one name, {name!r}; give each its own")

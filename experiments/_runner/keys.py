"""Which jobs each overridden key reaches. A key that reaches none is refused."""

import difflib
import functools
import itertools
import re
from collections.abc import Collection
from typing import NamedTuple, cast

from omegaconf import DictConfig, OmegaConf

from .. import algorithms, data
from . import calls, configs, values
from .configs import Choices, Configs

GROUPS = ("algorithm", "data")  # whose options differ in the keys that they have

#: In our experiments that have algorithms, these do nothing but feed the ones that refer to them.
_FOR_ALGORITHMS = {"rho", "step", "eta", "eta_schedule", "rho_schedule", "gamma", "rda_uses_rho"}


class Split(NamedTuple):
    blocks: list[Choices]  #: each is a full grid, and so one multirun of Hydra
    notes: list[str]


def split(found: Configs, choices: Choices, typed: Collection[str]) -> Split:
    """Options of a group that lack a swept key go in a block without it, and so run once.

    Only the keys in `typed` are the user's, and must reach some job.
    """
    chosen = {key: choice for key, choice in choices.items() if found.is_group(key)}
    keys = {key: choice for key, choice in choices.items() if key not in chosen}
    groups = [group for group in GROUPS if group in chosen and chosen[group].prefix != "~"]
    base, where = found.compose(chosen), f"experiment={chosen['experiment'].texts[0]}"
    jobs = {
        (group, option): found.compose(chosen | {group: chosen[group].only([option])})
        for group in groups
        for option in chosen[group].texts
    }
    _check_names(jobs)
    reached = {place: _reached(config, keys, place[0]) for place, config in jobs.items()}
    shared = _reached(base, keys, *(group for group in GROUPS if group not in groups and group in base))
    shared |= {key for key in keys if _is_read(base, key, keys)}

    notes, known = [], {key: None for config in [base, *jobs.values()] for key in _own_leaves(config)}
    for key, choice in keys.items():
        if key in typed and key not in shared.union(*reached.values()):
            if key not in _FOR_ALGORITHMS or key not in known:
                raise ValueError(f"{where} has no key {key!r}; {_hint(key, known)}")
            if len(choice.texts) > 1:
                raise ValueError(f"{key} is swept, but no algorithm of this sweep refers to it")
            notes.append(f"{key} changes nothing, since no algorithm of this sweep refers to it")
        owners = [config for place, config in jobs.items() if key in reached[place]] or [base]
        if choice.prefix != "~" and all(_is_ours(config, key) for config in owners):
            for value in choice.values:
                values.check(key, value)
    for key in map(str, base):
        if _is_spare(base, key) and not any(_refers(c, key, keys) for c in [base, *jobs.values()]):
            notes.append(f"{key}, in {where}, changes nothing: it is not read, and nothing refers to it")

    alike: dict[str, dict[frozenset[str], list[str]]] = {group: {} for group in groups}
    for (group, option), its_keys in reached.items():
        alike[group].setdefault(frozenset(its_keys - shared), []).append(option)
    blocks = []
    for parts in itertools.product(*(alike[group].items() for group in groups)):
        applied = shared.union(*(its_keys for its_keys, _ in parts))
        block = chosen | {g: chosen[g].only(options) for g, (_, options) in zip(groups, parts, strict=True)}
        block |= {key: c._replace(prefix="~" if c.prefix == "~" else "++") for key, c in keys.items()}
        blocks.append({key: block[key] for key in choices if key in chosen or key in applied})
    return Split(blocks, notes)


def _reached(config: DictConfig, keys: Choices, *groups: str) -> set[str]:
    """The keys that these groups of the config have, take or refer to."""
    found = set()
    for group in groups:
        if not isinstance(config.get(group), DictConfig):
            raise ValueError(f"{group}={config.hydra.runtime.choices[group]} must be a mapping of keys")
        settings = cast(calls.Settings, OmegaConf.to_container(config[group]))
        settings.setdefault("name", config.hydra.runtime.choices.get(group))
        accepts = algorithms.accepts if group == "algorithm" else data.accepts
        calls.target_of(group, settings)
        own = {
            key: choice
            for key, choice in keys.items()
            if key.startswith(f"{group}.")
            and (
                (name := key.split(".")[1]) in settings or (choice.prefix != "~" and accepts(settings, name))
            )
        }
        found |= {*own, *(key for key in keys if _refers({group: settings}, key, own))}
    return found


def _is_read(config: DictConfig, key: str, keys: Choices) -> bool:
    """Whether the experiment itself uses a key, whatever its algorithm and data."""
    head = key.partition(".")[0]
    if head in GROUPS:
        return False
    outside = {
        name: leaf for name, leaf in _own_leaves(config).items() if name.partition(".")[0] not in GROUPS
    }
    if _refers(outside, key, {name: keys[name] for name in keys if name.partition(".")[0] not in GROUPS}):
        return True
    exists = any(f"{name}.".startswith(f"{key}.") or key.startswith(f"{name}.") for name in outside)
    if not _is_ours(config, key):
        return exists or keys[key].prefix.startswith("+")
    if "algorithm" in config and key in _FOR_ALGORITHMS:
        return False
    return (exists or (key == "n" and "data" in config)) and head in _read_by(config._target_)


def _is_spare(config: DictConfig, key: str) -> bool:
    return key not in (*GROUPS, "hydra") and _is_ours(config, key) and key not in _read_by(config._target_)


@functools.cache
def _read_by(target: str) -> set[str]:
    """The keys of a function of ours are those that our own files give it."""
    files = [OmegaConf.load(path) for path in (configs.FOLDER / "experiment").glob("*.yaml")]
    ours = [file for file in files if OmegaConf.select(file, "_target_") == target]
    return {
        "n",
        *(str(key) for file in [OmegaConf.load(configs.FOLDER / "config.yaml"), *ours] for key in file),
    }


def _refers(tree: object, key: str, given: Choices) -> bool:
    """Whether an interpolation in the tree names the key, once the `given` values are in it."""
    written = configs.leaves(tree) | {name: choice.texts for name, choice in given.items()}
    pattern = re.compile(rf"\$\{{(?:[^}}]*[:,\s])?{re.escape(key)}[,.}}]")
    return any(pattern.search(str(text)) for name, text in written.items() if not name.startswith("hydra."))


def _is_ours(config: DictConfig, key: str) -> bool:
    head = key.partition(".")[0]
    owner = config.get(head) if head in GROUPS else config
    return owner is not None and str(owner.get("_target_")).startswith("oadm.")


def _own_leaves(config: DictConfig) -> dict[str, object]:
    return configs.leaves(OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"]))


def _hint(key: str, known: Collection[str]) -> str:
    if key in known:
        return "nothing in this sweep refers to it"
    group, _, name = key.rpartition(".")
    near = {other.removeprefix(f"{group}."): other for other in known if other.rpartition(".")[0] == group}
    close = [near[found] for found in difflib.get_close_matches(name, near, n=1)]
    if close := close or difflib.get_close_matches(key, known, n=1, cutoff=0.8 if near else 0.5):
        return f"did you mean {close[0]}?"
    return f"its keys are {', '.join(near.values() or known)}"


def _check_names(jobs: dict[tuple[str, str], DictConfig]) -> None:
    """A file that inherits another's name would be mixed up with it."""
    owners: dict[tuple[str, str], str] = {}
    for (group, option), config in jobs.items():
        name = str(configs.leaves(config.get(group)).get("name", option))
        if (other := owners.setdefault((group, name), option)) != option:
            raise ValueError(
                f"{group}={other} and {group}={option} have one name, {name!r}; give each its own"
            )

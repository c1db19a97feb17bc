"""Asking Hydra: what overrides say, which options a group has, and what a config comes to."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from oadm import conf

FOLDER = Path(conf.__file__).parent


class Choice(NamedTuple):
    """The values that an override gives its key."""

    prefix: str  #: "", "+", "++" or "~"
    texts: tuple[str, ...]  #: in Hydra's grammar
    values: tuple[object, ...]

    def first(self) -> "Choice":
        return Choice(self.prefix, self.texts[:1], self.values[:1])

    def only(self, values: Iterable[str]) -> "Choice":
        return Choice(self.prefix, tuple(values), tuple(values))


Choices: TypeAlias = dict[str, Choice]


def overrides(choices: Choices) -> list[str]:
    return [
        f"{choice.prefix}{key}" + f"={','.join(choice.texts)}" * bool(choice.texts)
        for key, choice in choices.items()
    ]


def quoted(text: object) -> str:
    return QuotedString(str(text).replace("${", r"\${"), Quote.single).with_quotes()


def leaves(tree: object, prefix: str = "") -> dict[str, object]:
    """Each value of a config under its full key, with interpolations as they are written."""
    tree = OmegaConf.to_container(tree) if isinstance(tree, DictConfig) else tree
    if not isinstance(tree, dict):
        return {prefix[:-1]: tree} if prefix else {}
    return {name: leaf for key in tree for name, leaf in leaves(tree[key], f"{prefix}{key}.").items()}


class Configs:
    """Our configs and those in the user's folders, under the overrides of Hydra's own settings."""

    def __init__(self, arguments: list[str], folders: Iterable[Path]) -> None:
        parsed = OverridesParser.create().parse_overrides(arguments)
        self._task = [override for override in parsed if not override.is_hydra_override()]
        search: list[object] = []
        for folder in folders:  # as hydra.searchpath, which also reaches the compose API
            if not folder.is_dir():
                raise ValueError(f"--config-dir {folder} is not a folder")
            search.append(f"file://{folder.resolve()}")
        self.settings: list[str] = []
        for override in filter(Override.is_hydra_override, parsed):
            if override.key_or_group == "hydra.searchpath" and isinstance(paths := override.value(), list):
                search += paths
            else:
                self.settings.append(str(override.input_line))
        self._search = [f"hydra.searchpath=[{','.join(map(quoted, search))}]"] * bool(search)
        self.settings += self._search
        self._composed: dict[tuple[str, ...], DictConfig] = {}

    def given(self) -> Choices:
        return dict(map(self._choice, self._task))

    def parse(self, arguments: Iterable[str]) -> Choices:
        return dict(map(self._choice, OverridesParser.create().parse_overrides(list(arguments))))

    def own_sweep(self, config: DictConfig) -> Choices:
        return self.parse(f"{key}={text}" for key, text in leaves(config.hydra.sweeper.params).items())

    def options(self, group: str) -> list[str]:
        loader = GlobalHydra.instance().config_loader()
        return loader.get_group_options(group.partition("@")[0], config_name="config", overrides=self._search)

    def is_group(self, key: str) -> bool:
        return "." not in key and ((FOLDER / key).is_dir() or bool(self._search and self.options(key)))

    def compose(self, choices: Choices, as_shipped: bool = False) -> DictConfig:
        """With the first value of each choice."""
        lines = overrides({key: choice.first() for key, choice in choices.items()})
        arguments = (*lines, *(self._search if as_shipped else self.settings))
        if arguments not in self._composed:
            self._composed[arguments] = hydra.compose("config", list(arguments), return_hydra_config=True)
        return self._composed[arguments]

    def check_option(self, group: str, option: str) -> None:
        if option not in (options := self.options(group)) and "/" not in option:
            hint = "" if self._search else ", or give your own folder with --config-dir"
            raise ValueError(f"there is no {group} {option!r}; choose from {', '.join(options)}{hint}")
        ours = FOLDER / group / f"{option}.yaml"
        for source in self.compose({}, True).hydra.runtime.config_sources if self._search else []:
            theirs = Path(source.path, group, ours.name)
            if source.schema == "file" and ours.exists() and theirs.exists() and not theirs.samefile(ours):
                raise ValueError(f"{theirs} is hidden by our {group} of that name; rename it")

    def _choice(self, override: Override) -> tuple[str, Choice]:
        element = override.get_key_element()
        key = element.lstrip("+~")
        if isinstance(pattern := override.value(), Glob):
            if not (texts := pattern.filter(self.options(key))):
                raise ValueError(f"{override.input_line} matches no option of a group")
        elif override.is_sweep_override():
            if not override.is_discrete_sweep() or not (texts := list(override.sweep_string_iterator())):
                raise ValueError(f"list the values of {key}, with commas, range() or glob()")
        else:
            texts = [] if override.is_delete() and pattern is None else [override.get_value_element_as_str()]
        values = [OverridesParser.create().parse_override(f"key={text}").value() for text in texts]
        once = [place for place, value in enumerate(values) if values.index(value) == place]
        prefix = element.removesuffix(key)
        return key, Choice(prefix, tuple(texts[i] for i in once), tuple(values[i] for i in once))


@contextlib.contextmanager
def opened(arguments: list[str], folders: Iterable[Path] = ()) -> Iterator[Configs]:
    """Hydra's errors leave this block as one line."""
    try:
        with hydra.initialize_config_module("oadm.conf", version_base="1.3"):
            yield Configs(arguments, folders)
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        text = f"{error} {error.__cause__ or ''}" if not str(error).count("\n") else str(error)
        raise ValueError(
            " ".join(text.split("\n\nConfig search path")[0].split("See http")[0].split())
        ) from None

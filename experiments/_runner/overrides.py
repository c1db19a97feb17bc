"""Hydra's overrides as the axes of a sweep: each key with the list of its values."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, Quote, QuotedString, RangeSweep, Transformer
from omegaconf import OmegaConf

#: A sweep of more jobs is refused. Listing this many takes some ten minutes, and their configs a gigabyte.
MOST_JOBS = 100_000

_RANGE = re.compile(r"range\([^()]*\)")
_UNQUOTED = re.compile(r"(?:\$\{[^{}]*\}|[^,\[\]{}()])+")  # an element of a sweep, a list or a dict


class Setting(NamedTuple):
    """One value of one key."""

    prefix: str  #: "", "+", "++" or "~"
    key: str
    text: str | None  #: the value in Hydra's grammar; None for a bare ~key
    value: object

    @property
    def line(self) -> str:
        if self.text is None:
            return f"{self.prefix}{self.key}"
        return f"{self.prefix}{self.key}={self.text}"

    @property
    def is_deletion(self) -> bool:
        return self.prefix == "~"


Axis: TypeAlias = tuple[Setting, ...]
Axes: TypeAlias = dict[str, Axis]


def parse(lines: Iterable[str]) -> list[Override]:
    parser = OverridesParser.create()
    return parser.parse_overrides([_with_quotes(line) for line in lines])


def axes_of(overrides: Iterable[Override], options: Callable[[str], list[str]]) -> Axes:
    """Of two overrides of one key the later wins, as in Hydra. `options` lists a group's, for glob()."""
    axes: Axes = {}
    for override in overrides:
        axis = _axis(override, options)
        key = axis[0].key
        if key in axes and _holds_dicts(axis) and _holds_dicts(axes[key]):
            axis = _merged(axes[key], axis)
        axes[key] = axis
    return axes


def line_of(axis: Axis) -> str:
    """The override that sweeps these values."""
    others = [str(setting.text) for setting in axis[1:]]
    return ",".join([axis[0].line, *others])


def check_size(count: float, what: str) -> None:
    if count > MOST_JOBS:
        raise ValueError(
            f"{what} has {count:,.0f} jobs, and the limit is {MOST_JOBS:,}: split it, or let each job run "
            "several seeds with seeds="
        )


def quoted(text: object) -> str:
    """Text that Hydra reads as it is."""
    return QuotedString(str(text).replace("${", r"\${"), Quote.single).with_quotes()


def comparable(value: object) -> object:
    """A hashable form in which 10 equals 10.0, but 1 does not equal true."""
    if isinstance(value, dict):
        return frozenset((key, comparable(item)) for key, item in value.items())
    if isinstance(value, list):
        return ("list", *map(comparable, value))
    return (isinstance(value, bool), value)


def _with_quotes(line: str) -> str:
    """Hydra's grammar takes letters outside ASCII only between quotes."""
    key, equals, value = line.partition("=")
    if value.isascii() or "'" in value or '"' in value:
        return line
    is_dict = "{" in value.replace("${", "")

    def in_quotes(element: re.Match[str]) -> str:
        if element[0].isascii():
            return element[0]
        name, colon, text = (
            element[0].partition(":") if is_dict and ":" in element[0] else ("", "", element[0])
        )
        return name + colon + QuotedString(text.strip(), Quote.single).with_quotes()

    return key + equals + _UNQUOTED.sub(in_quotes, value)


def _axis(override: Override, options: Callable[[str], list[str]]) -> Axis:
    element = override.get_key_element()
    key = element.lstrip("+~")
    prefix = element.removesuffix(key)
    value = override.value()
    if not override.is_sweep_override():
        is_bare = override.is_delete() and value is None
        return (Setting(prefix, key, None if is_bare else override.get_value_element_as_str(), value),)

    elements: list
    if isinstance(value, Glob):
        elements = value.filter(options(key))
        if not elements:
            raise ValueError(f"{override.input_line} matches no option of a group")
    else:
        elements = _elements(override) if override.is_discrete_sweep() else []
        if not elements:
            raise ValueError(f"list the values of {key}, with commas, range() or glob()")

    settings: dict[object, Setting] = {}
    for element in elements:
        setting = Setting(prefix, key, Transformer.str(element), _unquoted(element))
        settings.setdefault(comparable(setting.value), setting)
    return tuple(settings.values())


def _elements(override: Override) -> list:
    sweep = override.value()
    line = str(override.input_line)
    if isinstance(sweep, RangeSweep):
        if "sort(" in line:
            # Hydra sorts a range by swapping its ends, which is wrong unless the step divides their distance.
            (override,) = parse([_RANGE.sub(_as_choice, line)])
        elif not sweep.step:
            raise ValueError(f"the step of {line} must not be 0")
        else:
            check_size((sweep.stop - sweep.start) / sweep.step, line)  # type: ignore[operator]
    return list(override.sweep_iterator())


def _as_choice(match: re.Match) -> str:
    (override,) = parse([f"key={match[0]}"])
    return f"choice({','.join(map(repr, _elements(override)))})"


def _unquoted(element: object) -> object:
    if isinstance(element, QuotedString):
        return element.text
    if isinstance(element, list):
        return [_unquoted(item) for item in element]
    if isinstance(element, dict):
        return {key: _unquoted(item) for key, item in element.items()}
    return element


def _holds_dicts(axis: Axis) -> bool:
    return any(isinstance(setting.value, dict) for setting in axis)


def _merged(earlier: Axis, later: Axis) -> Axis:
    """Hydra merges a dict into what the key holds, so the later one does not replace the earlier."""
    first = earlier[0]
    second = later[0]
    if len(earlier) > 1 or len(later) > 1:
        raise ValueError(
            f"{first.key} is given twice, with dicts and a sweep: sweep its entries as {first.key}.KEY=a,b"
        )
    assert isinstance(first.value, dict) and isinstance(second.value, dict)
    value = OmegaConf.to_container(OmegaConf.merge(first.value, second.value))
    entries = [str(setting.text)[1:-1] for setting in (first, second) if setting.value]
    return (first._replace(text="{" + ",".join(entries) + "}", value=value),)

"""One message for all that is wrong with a file, and the options that would get past it."""

import shlex
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias, TypeVar

from .requests import Reading, Request, flag

Result = TypeVar("Result")
Options = TypeVar("Options", Reading, Request)
Advice: TypeAlias = dict[str, bool | float | str | list[str]]  # by option; a list adds to what was given

_SHOWN = 12  # troubles; the advice is for all of them


class Trouble(NamedTuple):
    what: str
    advice: Advice | None = None


class Refusal(ValueError):
    def __init__(self, *troubles: Trouble) -> None:
        super().__init__(*troubles)
        self.troubles = troubles

    @property
    def faults(self) -> str:
        """The message without the line of advice."""
        if len(self.troubles) == 1:
            return self.troubles[0].what
        lines = [trouble.what for trouble in self.troubles]
        if len(lines) > _SHOWN:  # those that no option mends must not be cut off
            lines = [trouble.what for trouble in sorted(self.troubles, key=lambda one: bool(one.advice))]
        rest = [f"and {len(lines) - _SHOWN:,} more"] * (len(lines) > _SHOWN)
        return "\n  ".join([f"{len(lines):,} things are in the way:", *lines[:_SHOWN], *rest])

    def __str__(self) -> str:
        if not all(trouble.advice for trouble in self.troubles):
            return self.faults
        return f"{self.faults}\ntry adding: {shlex.join(_arguments(_joined(self.troubles)))}"


def refusal(what: str, **advice: bool | float | str | list[str]) -> Refusal:
    return Refusal(Trouble(what, advice))


def all_at_once(attempt: Callable[[Reading, Request], Result], reading: Reading, request: Request) -> Result:
    """After a refusal, try again as it advises, until that shows no more troubles. Then report them all."""
    found: list[Trouble] = []
    while True:
        try:
            result = attempt(reading, request)
        except Refusal as error:
            found += error.troubles
            advice, before = _joined(error.troubles), (reading, request)
            reading, request = _amended(reading, advice), _amended(request, advice)
            if (reading, request) != before and all(trouble.advice for trouble in error.troubles):
                continue
        except ValueError as error:
            found.append(Trouble(str(error)))
        if found:
            raise Refusal(*dict(zip((trouble.what for trouble in found), found, strict=True)).values())
        return result


def _joined(troubles: Iterable[Trouble]) -> Advice:
    joined: Advice = {}
    lists: dict[str, list[str]] = {}
    for trouble in troubles:
        joined.update(trouble.advice or {})
        for option in trouble.advice or {}:
            if isinstance(words := joined[option], list):
                lists.setdefault(option, []).extend(words)
    joined.update(lists)
    return joined


def _amended(options: Options, advice: Advice) -> Options:
    return options._replace(**_changes(options._asdict(), advice))


def _changes(given: dict, advice: Advice) -> dict:
    return {
        option: list(dict.fromkeys([*given[option], *value])) if isinstance(value, list) else value
        for option, value in advice.items()
        if option in given
    }


def _arguments(advice: Advice) -> list[str]:
    words = []
    for name, value in advice.items():
        given = [] if value is True else value if isinstance(value, list) else [str(value)]
        given = list(dict.fromkeys(" ".join(word.splitlines()) for word in given))
        plain = [word for word in given if not word.startswith("-")]
        words += [flag(name), *plain] * bool(plain or not given)
        words += [f"{flag(name)}={word}" for word in given if word.startswith("-")]  # or it would be a flag
    return words

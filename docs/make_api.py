"""Write docs/api.md from the docstrings and from docs/symbols.md.in: `python docs/make_api.py`."""

import ast
import functools
import inspect
import itertools
import operator
import re
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import oadm

PAGE = Path(__file__).with_name("api.md")
SYMBOLS = Path(__file__).with_name("symbols.md.in")
WIDTH = 100  # of a signature's lines

#: The page's sections. A module stands for its docstring and for every name in its `__all__`.
TOPICS = {
    "Stating a problem": "Problem Function losses penalties operators",
    "Online solvers": "OADM OnlineSolver schedules divergences",
    "Batch ADM": "ADM Result Iterate",
    "Methods to compare with": "FOBOS RDA COMID ProjectedGradient successors long_term",
    "Regret and progress": "regret Regret hindsight theory trace Trace checkpoints Checkpoint",
    "Estimators": (
        "GeneralizedLasso GeneralizedLassoCV GeneralizedLassoClassifier GeneralizedLassoClassifierCV"
    ),
    "Denoising": "denoise Denoised",
    "Clusters": "distributed",
    "Saving and loading": "save load",
    "Experiments": "experiments.run experiments.declare scripts.draw",
    "Errors and checks": (
        "ConvergenceWarning DivergenceError SingularError SubproblemError UnsupportedError checks"
    ),
}

INTRODUCTION = """\
# API reference

This page is made from the docstrings by `make api`, which runs `python docs/make_api.py`. To change it, edit
a docstring, or `docs/symbols.md.in` for the symbols, and run that again.

Numbers such as (13) and §7 are the paper's equations and sections. The examples assume `import numpy as np`,
and that the names they use are imported from `oadm` or from the module that they describe."""

#: The numpydoc sections that hold entries and not prose.
LISTS = ("Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns")


# Which names are public.


def find(name: str) -> Any:
    """The object with this name below `oadm`."""
    return operator.attrgetter(name)(oadm)


def with_contents(names: list[str]) -> Iterator[str]:
    """These names, each module followed by its own public names."""
    for name in names:
        yield name
        if inspect.ismodule(find(name)):
            yield from (f"{name}.{inner}" for inner in find(name).__all__)


def public_names() -> list[str]:
    experiments = [f"experiments.{name}" for name in find("experiments").__all__]
    return list(with_contents([*oadm.__all__, *experiments, "scripts.draw"]))


@functools.cache
def public_classes() -> dict[type, str]:
    return {find(name): name for name in public_names() if inspect.isclass(find(name))}


def members(cls: type) -> dict[str, Any]:
    """The public methods and properties that oadm gives a class, less those that a public base documents."""
    public_bases = [base for base in cls.__mro__[1:] if base in public_classes()]
    inherited = {ancestor for base in public_bases for ancestor in base.__mro__}
    found: dict[str, Any] = {}
    for owner in cls.__mro__:
        if owner in inherited:
            continue
        for name, member in vars(owner).items():
            function = function_of(member)
            if name.startswith("_") or function is None:
                continue
            is_plain_override = not function.__doc__ and any(hasattr(base, name) for base in public_bases)
            if not is_plain_override:
                found.setdefault(name, member)
    return found


def function_of(member: Any) -> Callable | None:
    """The function behind a method or a property, if oadm wrote it."""
    if isinstance(member, property):
        member = member.fget
    elif isinstance(member, functools.cached_property):
        member = member.func
    function = inspect.unwrap(member)
    if inspect.isfunction(function) and function.__module__.startswith("oadm."):
        return function
    return None


# From numpydoc to Markdown.


def markdown(docstring: str | None) -> str:
    text = inspect.cleandoc(docstring or "")
    summary, *sections = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", text)
    parts = [prose(summary)]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        parts.append(f"**{title}**")
        parts.append(entries(title, body) if title in LISTS else prose(body))
    return "\n\n".join(parts)


def prose(text: str) -> str:
    """Paragraphs, indented maths and examples, which blank lines set apart."""
    parts = []
    for block in re.split(r"\n{2,}", text.strip("\n")):
        if block.startswith(">>>"):
            parts.append(fenced("pycon", block))
        elif block.startswith(" "):
            parts.append(fenced("text", textwrap.dedent(block)))
        else:
            parts.append(escaped(" ".join(block.split())))
    return "\n\n".join(parts)


def entries(title: str, text: str) -> str:
    """A list with an item for each line `name : type` and the indented lines below it."""
    items = []
    for entry in re.split(r"\n(?=\S)", text.strip()):
        head, _, description = entry.partition("\n")
        names, _, kind = head.partition(" : ")
        if kind:
            item = f"`{names}` ({escaped(kind)})"
        elif title in ("Returns", "Yields"):  # there, a lone word is a type
            item = escaped(names)
        else:
            item = f"`{names}`"
        if description.strip():
            item += ": " + prose(textwrap.dedent(description))
        items.append(bullet(item))
    return "\n".join(items)


def escaped(text: str) -> str:
    """The text with a backslash before each of Markdown's marks, except within `code`."""
    pieces = re.split(r"(`[^`]*`)", text)
    pieces[::2] = [re.sub(r"[\\*_|<>\[\]~$&#]", r"\\\g<0>", piece) for piece in pieces[::2]]
    return "".join(pieces)


def fenced(language: str, text: str) -> str:
    return f"```{language}\n{text}\n```"


def bullet(text: str) -> str:
    return "- " + textwrap.indent(text, "  ").lstrip()


def signature(name: str, function: Callable) -> str:
    """The call with its defaults. Annotations are left out, since their text varies between versions."""
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name != "self" and not parameter.name.startswith("_"):
            parameters.append(parameter.replace(annotation=parameter.empty))
    call = f"{name}{inspect.Signature(parameters)}".replace("=10000000000.0", "=1e10")
    return fenced("text", textwrap.fill(call, WIDTH, subsequent_indent="    ", break_on_hyphens=False))


# The page.


def heading(name: str) -> str:
    """With its kind, so that `Regret` and `regret` get different anchors."""
    if inspect.ismodule(find(name)):
        return f"module `oadm.{name}`"
    if inspect.isclass(find(name)):
        return f"class `oadm.{name}`"
    return f"`oadm.{name}`"


def link(text: str, title: str) -> str:
    """A link to the heading with this title, by GitHub's rule for anchors."""
    anchor = re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
    return f"[{text}](#{anchor})"


def describe(name: str) -> Iterator[str]:
    value = find(name)
    yield f"### {heading(name)}"
    if inspect.ismodule(value):
        yield markdown(value.__doc__)
    elif inspect.isclass(value):
        yield from describe_class(name, value)
    elif inspect.isfunction(value):
        yield signature(name, value)
        yield markdown(value.__doc__)
    else:
        yield from describe_alias(name)


def describe_class(name: str, cls: type) -> Iterator[str]:
    is_exception = issubclass(cls, Exception)
    if not is_exception or "__init__" in vars(cls):
        yield signature(name, cls)
    bases = [public_classes()[base] for base in cls.__mro__[1:] if base in public_classes()]
    if bases:
        links = ", ".join(link(f"`{base}`", heading(base)) for base in bases)
        yield f"Inherits from {links}."
    elif is_exception:
        yield f"Inherits from `{cls.__bases__[0].__name__}`."
    yield markdown(cls.__doc__)

    properties = []
    methods = []
    for attribute, member in members(cls).items():
        if isinstance(member, property | functools.cached_property):
            properties.append(bullet(f"`{attribute}`: {markdown(member.__doc__)}"))
        else:
            method = inspect.unwrap(member)
            methods.append(f"#### `{cls.__name__}.{attribute}`")
            methods.append(signature(attribute, method))
            methods.append(markdown(method.__doc__))
    if properties:
        yield "**Properties**"
        yield "\n".join(properties)
    yield from methods


def describe_alias(name: str) -> Iterator[str]:
    """A type alias keeps no docstring at run time, so the string below it is read from the source."""
    module, _, alias = name.rpartition(".")
    statements = ast.parse(inspect.getsource(find(module))).body
    for statement, following in itertools.pairwise(statements):
        match statement, following:
            case ast.AnnAssign(ast.Name(target), value=ast.expr() as value), ast.Expr(
                ast.Constant(str(text))
            ):
                if target == alias:
                    yield fenced("text", f"{name} = {ast.unparse(value)}")
                    yield markdown(text)
                    return
    raise ValueError(f"oadm.{name} is no module, class or function, nor a type alias with a docstring")


def page() -> str:
    topics = {title: list(with_contents(names.split())) for title, names in TOPICS.items()}
    missing = set(public_names()).difference(*topics.values())
    if missing:
        raise ValueError(f"add these public names to TOPICS in make_api.py: {', '.join(sorted(missing))}")

    contents = [bullet(link("Symbols", "Symbols"))]
    for title, names in TOPICS.items():
        links = ", ".join(link(f"`{name}`", heading(name)) for name in names.split())
        contents.append(bullet(f"{link(title, title)}: {links}"))

    parts = [INTRODUCTION, "\n".join(contents), SYMBOLS.read_text(encoding="utf-8").strip()]
    for title, topic in topics.items():
        parts.append(f"## {title}")
        for name in topic:
            parts.extend(describe(name))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")

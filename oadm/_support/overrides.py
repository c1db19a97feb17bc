"""Which methods of a built-in class a user's subclass, or instance, has replaced.

A kernel or a closed form stands in for a loss, penalty, divergence, schedule or round only if none has been.
"""

import math
from functools import lru_cache


def is_built_in(cls: type) -> bool:
    """Whether the class is defined at the top of the package `oadm`."""
    return cls.__module__.rpartition(".")[0] == "oadm"


def overridden(part: object) -> frozenset[str]:
    """The names of the built-in methods and attributes that `part` replaces."""
    names = _overridden_by_class(type(part))  # type: ignore[arg-type]
    for name, value in vars(part).items():
        if callable(value) and hasattr(type(part), name):
            names |= {name}
    return names


def distance(part: object, name: str) -> float:
    """How many classes up from `part` the user's `name` is defined; infinite if it is the built-in one."""
    if name not in overridden(part):
        return math.inf
    if name in vars(part):
        return -1
    return next(steps for steps, cls in enumerate(type(part).__mro__) if name in vars(cls))


@lru_cache(maxsize=256)
def _overridden_by_class(kind: type) -> frozenset[str]:
    built_in: set[str] = set()
    for cls in filter(is_built_in, kind.__mro__):
        built_in.update(vars(cls), getattr(cls, "__dataclass_fields__", ()))

    names = set()
    for name in built_in:
        owner = next((cls for cls in kind.__mro__ if name in vars(cls)), None)
        is_bookkeeping = name.startswith("__") and name != "__call__"  # such as __init__ and __doc__
        if owner is not None and not is_built_in(owner) and not is_bookkeeping:
            names.add(name)
    return frozenset(names)

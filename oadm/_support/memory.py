"""How much memory this process may still take."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class _Controller(NamedTuple):
    """Where one version of Linux's control groups keeps its figures."""

    folder: str
    limit: str
    usage: str
    cache: str  #: the part of the usage that the kernel gives up when it must


_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_VERSION_1 = _Controller("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_{}active_file")
_VERSION_2 = _Controller("", "memory.max", "memory.current", "{}active_file")


def available() -> int:
    """In bytes: the least that the machine, a container and a SLURM job leave."""
    import psutil

    rooms = [psutil.virtual_memory().available, *_rooms_in_groups()]
    if granted := _granted_by_slurm():
        rooms.append(granted - psutil.Process().memory_info().rss)
    return max(min(rooms), 0)


def _rooms_in_groups() -> Iterator[int]:
    """A limit may be set on this process's group, or on any above it."""
    lines = _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else []
    for _, names, group in (line.split(":", 2) for line in lines):
        if names and "memory" not in names.split(","):
            continue
        controller, own = _VERSION_1 if names else _VERSION_2, Path(group.lstrip("/"))
        for folder in (_GROUPS / controller.folder / level for level in (own, *own.parents)):
            with suppress(OSError, ValueError):  # it is not mounted here, or its limit is "max"
                yield int((folder / controller.limit).read_text()) - _held(folder, controller)


def _held(folder: Path, controller: _Controller) -> int:
    usage = 0
    with suppress(OSError):
        usage = int((folder / controller.usage).read_text())
        figures = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        usage -= sum(int(figures.get(controller.cache.format(prefix), 0)) for prefix in ("", "in"))
    return usage


def _granted_by_slurm() -> int:
    """Some sites enforce it by polling, with no control group. 0 means no limit."""
    per_node, per_cpu, cpus = (
        int(value) if (value := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return 2**20 * (per_node or per_cpu * max(cpus, 1))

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


_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
_VERSION_1 = _Controller("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_{}active_file")
_VERSION_2 = _Controller("", "memory.max", "memory.current", "{}active_file")


def available() -> int:
    """In bytes: the least that the machine, a container and a SLURM job leave."""
    import psutil

    free = [psutil.virtual_memory().available, *_free_in_groups()]
    granted = _granted_by_slurm()
    if granted:
        free.append(granted - psutil.Process().memory_info().rss)
    return max(min(free), 0)


def _free_in_groups() -> Iterator[int]:
    """A limit may be set on this process's group, or on any above it."""
    if not _MEMBERSHIP.exists():
        return
    for line in _MEMBERSHIP.read_text().splitlines():
        _, names, group = line.split(":", 2)
        if names and "memory" not in names.split(","):
            continue
        controller = _VERSION_1 if names else _VERSION_2
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = _GROUPS / controller.folder / level
            with suppress(OSError, ValueError):  # it is not mounted here, or its limit is "max"
                yield int((folder / controller.limit).read_text()) - _in_use(folder, controller)


def _in_use(folder: Path, controller: _Controller) -> int:
    usage = 0
    with suppress(OSError):
        usage = int((folder / controller.usage).read_text())
        figures = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        usage -= sum(int(figures.get(controller.cache.format(prefix), 0)) for prefix in ("", "in"))
    return usage


def _granted_by_slurm() -> int:
    """Some sites enforce it by polling, with no control group. 0 means no limit."""
    cpus = max(_slurm_number("CPUS_ON_NODE"), 1)
    megabytes = _slurm_number("MEM_PER_NODE") or cpus * _slurm_number("MEM_PER_CPU")
    return 2**20 * megabytes


def _slurm_number(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0

"""Writing a file whole or not at all."""

import os
import re
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

_DESCRIPTORS = re.compile(r"/dev/fd|/proc/\d+(/task/\d+)?/fd")
_MOST_LINKS = 40  # as Linux follows


def atomic(path: str | os.PathLike[str]) -> AbstractContextManager[Path]:
    """A path to write to, whose content reaches `path` only if the block succeeds.

    A file is replaced, and keeps its mode and owner. A pipe, a device or /dev/stdout is written to.
    """
    path = Path(path)
    descriptor = _descriptor(path)
    is_special = path.exists() and not path.is_file() and not path.is_dir()
    if descriptor is not None or is_special:
        return _copied_into(path, descriptor)
    return _replaced(path.resolve())


@contextmanager
def _replaced(path: Path) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    before = path.stat() if path.exists() else None
    try:
        if before is not None:
            draft.touch(0o600)  # the content may be private, so the draft is from its first byte
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if before is not None:
            for owner in ((-1, before.st_gid), (before.st_uid, -1)):
                with suppress(OSError, AttributeError):  # only root may give a file away; Windows cannot
                    os.chown(draft, *owner)
            draft.chmod(stat.S_IMODE(before.st_mode))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _copied_into(path: Path, descriptor: int | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "draft")
        yield draft
        sys.stdout.flush()
        # Opened again by its name, a file behind a descriptor would be written from its start.
        destination = path if descriptor is None else os.dup(descriptor)
        with draft.open("rb") as content, open(destination, "wb") as sink:
            shutil.copyfileobj(content, sink)


def _descriptor(path: Path) -> int | None:
    """The open descriptor that a path such as /dev/stdout stands for."""
    for _ in range(_MOST_LINKS):
        if path.name.isdecimal() and _DESCRIPTORS.fullmatch(str(path.parent.resolve())):
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None

"""A file's rows, parsed once and kept in a temporary file for further passes."""

import math
import pickle
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import IO, Generic, TypeVar

from oadm._support import memory

from .batches import Batch
from .rows import Rows

Piece = TypeVar("Piece", Batch, Rows)

_SPARE = 2**30  # bytes of the disk that are left to others


def room() -> float:
    """For rows that are read only twice: the temporary folder may lie in memory, and a disk gains little."""
    return memory.available() / 4


class Spool(Generic[Piece]):
    """Each iteration is a pass. Past `room` bytes, or the space on the disk, each one calls `read`."""

    def __init__(self, read: Callable[[], Iterable[Piece]], room: float = math.inf) -> None:
        self.read: Callable[[], Iterable[Piece]] = read
        self.room, self.height = room, -1
        self._file: IO[bytes] | None = None
        self._places: list[int] = []
        with suppress(OSError):
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it has no name, and goes with this)
            weakref.finalize(self, self._file.close)

    @property
    def is_kept(self) -> bool:
        return self._file is not None

    def __iter__(self) -> Iterator[Piece]:
        is_first, height = self.height < 0, 0
        if self._file is not None and not is_first:
            for place in self._places:
                self._file.seek(place)
                yield pickle.load(self._file)
            return
        self._places = []
        for piece in self.read():
            height += piece.height
            if is_first:
                self._keep(piece)
            elif height > self.height:
                break
            yield piece
        if not is_first and height != self.height:
            raise ValueError("the file changed while it was being fitted")
        self.height = height

    def _keep(self, piece: Piece) -> None:
        if self._file is None:
            return
        content = pickle.dumps(piece, pickle.HIGHEST_PROTOCOL)
        with suppress(OSError):
            self._places.append(self._file.tell())
            has_room = shutil.disk_usage(tempfile.gettempdir()).free > _SPARE
            if has_room and self._places[-1] < self.room and self._file.write(content) == len(content):
                return
        self._file.close()
        self._file = None

"""A file's rows, parsed once and kept in a temporary file for further passes."""

import pickle
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import IO, Self

from .readers import Rows, join

_BLOCK = 2**20  # numbers; a pass does some work for each column of each block
_SPARE = 2**30  # bytes of the disk that are left to others


class Spool:
    """Each iteration is a pass. If the disk has no room, it parses the file again, with `read`."""

    def __init__(self, first_pass: Iterable[Rows], read: Callable[[], Iterable[Rows]]) -> None:
        self.read, self.rows = read, 0
        self._file: IO[bytes] | None = None
        self._places: list[int] = []
        with suppress(OSError):
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it has no name, and __exit__ closes it)
        for block in _joined(first_pass):
            self.rows += block.X.shape[0]
            self._keep(block)

    @property
    def is_kept(self) -> bool:
        return self._file is not None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._file is not None:
            self._file.close()
        self._file = None

    def __iter__(self) -> Iterator[Rows]:
        if self._file is not None:
            for place in self._places:
                self._file.seek(place)
                yield pickle.load(self._file)
            return
        rows = 0
        for block in _joined(self.read()):
            if (rows := rows + block.X.shape[0]) > self.rows:
                break
            yield block
        if rows != self.rows:
            raise ValueError("the file changed while it was being fitted")

    def _keep(self, block: Rows) -> None:
        if self._file is None:
            return
        content = pickle.dumps(block, pickle.HIGHEST_PROTOCOL)
        with suppress(OSError):
            self._places.append(self._file.tell())
            has_room = shutil.disk_usage(tempfile.gettempdir()).free > _SPARE
            if has_room and self._file.write(content) == len(content):
                return
        self.__exit__()


def _joined(chunks: Iterable[Rows]) -> Iterator[Rows]:
    held, size = [], 0
    for chunk in chunks:
        held.append(chunk)
        if (size := size + chunk.X.size + len(chunk.y)) >= _BLOCK:
            block, held, size = join(held, chunk.X.shape[1]), [], 0
            yield block
    if held:
        yield join(held, held[0].X.shape[1])

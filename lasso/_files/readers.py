"""A user's table, in chunks of constant size, whatever its format."""

import difflib
import glob
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import sparse

from oadm._engine import checks
from oadm._engine.progress import progress
from oadm._engine.types import Array, Matrix, Sparse, is_sparse

from . import text
from .delimited import Block, Delimited, Reading

_CHUNK = 2**17  # numbers
NUMERIC = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
_LIBSVM_LINE = re.compile(r"\s*[+-]?[\d.]+(e[+-]?\d+)?(\s+qid:\d+)?(\s+\d+:\S+)+\s*(#.*)?\s*", re.IGNORECASE)


class Rows(NamedTuple):
    X: Matrix
    y: Array  #: empty if no target was asked for


class Parquet:
    def __init__(self, path: Path, with_index: bool = False) -> None:
        self.path, self.where = path, str(path)
        with self._open() as file:
            self.schema, self.rows = file.schema_arrow, file.metadata.num_rows
        index = (self.schema.pandas_metadata or {}).get("index_columns", [])
        self.stored = [name for name in self.schema.names if with_index or name not in index]
        self.names = [text.clean(name) for name in self.stored]

    def chunks(self, columns: list[int], label: int | None) -> Iterator[Block]:
        if not self.rows:
            return
        for place in columns:
            kind = self.schema.field(self.stored[place]).type
            if not any(is_numeric(kind) for is_numeric in NUMERIC):
                raise ValueError(
                    f"{self.path}, column {self.names[place]!r}: it holds {kind}, not numbers; --drop it"
                )
        places, done = columns if label is None else [*columns, label], 0
        try:
            with self._open() as file, progress(None, self.path.name, total=self.rows, unit="row") as bar:
                size, names = max(64, _CHUNK // len(places)), [self.stored[place] for place in places]
                for batch in file.iter_batches(size, columns=names, use_threads=False):
                    yield self._block(batch, places, len(columns), done)
                    done += len(batch)
                    bar.update(len(batch))
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"{self.path} is damaged: {error}") from None

    def column(self, place: int) -> pa.ChunkedArray:
        try:
            with self._open() as file:
                return file.read([self.stored[place]], use_threads=False).column(0)
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"{self.path} is damaged: {error}") from None

    def _block(self, batch: pa.RecordBatch, places: list[int], numeric: int, done: int) -> Block:
        """The first `numeric` of these columns as numbers, and a further one as labels."""
        columns = [batch[self.stored[place]] for place in places]
        values = [column.cast(pa.float64(), safe=False).to_numpy(False) for column in columns[:numeric]]
        numbers, labels = np.column_stack(values) if values else np.empty((len(batch), 0)), columns[numeric:]
        unlabelled = [column.is_null(nan_is_null=True).to_numpy(False) for column in labels]
        for row, position in np.argwhere(np.column_stack([~np.isfinite(numbers), *unlabelled]))[:1]:
            where = f"{self.path}, row {done + row + 1}, column {self.names[places[position]]!r}"
            raise ValueError(f"{where}: the value is missing or infinite")
        return Block(numbers, [text.clean(str(cell)) for column in labels for cell in column.to_pylist()])

    def _open(self) -> pq.ParquetFile:
        try:
            return pq.ParquetFile(self.path, buffer_size=2**16, pre_buffer=False)
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"{self.path} is not a parquet file, or is cut off: {error}") from None


class Libsvm:
    """Features are named by their index. A first pass finds the largest, and whether 0 is used."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.encoding, self.where = path, encoding, str(path)
        lowest, self.width = 1, 1
        for X, _ in self.blocks():
            lowest, self.width = min(lowest, X.indices.min(initial=1)), max(self.width, X.shape[1])
        checks.memory(f"{path}, with {self.width:,} features,", 60.0 * self.width)
        self.names = [str(index) for index in range(lowest, self.width)]

    def blocks(self) -> Iterator[tuple[Sparse, Array]]:
        for first, lines in text.blocks(self.path, self.encoding):
            try:
                X, y = self._parse(lines)
            except (ValueError, OverflowError):
                for number, line in enumerate(lines, start=first):
                    try:
                        self._parse([line])
                    except (ValueError, OverflowError) as error:
                        raise ValueError(f"{self.path}, line {number}: {error}") from None
                raise
            if len(y):
                yield X, y

    @staticmethod
    def _parse(lines: list[str]) -> tuple[Matrix, Array]:
        from sklearn.datasets import load_svmlight_file  # slow to import

        X, y = load_svmlight_file(io.BytesIO("".join(lines).encode()), zero_based=True)
        if not np.isfinite(y).all():
            raise ValueError("the target is not a finite number")
        for index in X.indices[~np.isfinite(X.data)][:1]:
            raise ValueError(f"feature {index} is not a finite number")
        return sparse.csr_array(X), y


class Table:
    """Some `features` of one or more files, and a target that is a number or, if `labelled`, text.

    `features` picks and orders the columns by name. Without it they are all but the target and `drop`.
    """

    def __init__(
        self,
        pattern: str | Path,
        reading: Reading,
        target: str | None,
        drop: list[str],
        features: list[str] | None = None,
        labelled: bool = False,
    ) -> None:
        self.paths, self.reading = find(pattern), reading
        self.target, self.drop, self.labelled = target, drop, labelled
        self._wanted = [*filter(None, [target]), *(features or [])]
        self.first = self._open(self.paths[0])
        self.is_libsvm = isinstance(self.first, Libsvm)
        unused = [*drop, *([] if self.is_libsvm or target is None else [target])]
        taken = set(locate(unused, self.first.names, self.first.where))
        taken |= set(getattr(self.first, "unnamed", []))
        self.available = [name for place, name in enumerate(self.first.names) if place not in taken]
        self.features = self.available if features is None else features
        if not self.features:
            raise ValueError(f"{self.first.where}: there is no column besides the target")

    def chunks(self, with_features: bool = True) -> Iterator[Rows]:
        for path in progress(self.paths, "files"):
            source = self.first if path == self.paths[0] else self._open(path)
            if isinstance(source, Libsvm):
                yield from self._libsvm_chunks(source)
                continue
            columns = locate(self.features, source.names, source.where) if with_features else []
            target = [] if self.target is None else locate([self.target], source.names, source.where)
            if isinstance(source, Delimited):
                ignored = set(map(text.key, self.drop if self.target else source.names))  # as predictions do
                source.unnamed = [at for at in source.unnamed if text.key(source.names[at]) not in ignored]
            if self.labelled and target:
                yield from (Rows(X, _canonical(labels)) for X, labels in source.chunks(columns, target[0]))
            else:
                for numbers, _ in source.chunks(columns + target, None):
                    yield Rows(numbers[:, : len(columns)], numbers[:, -1] if target else np.empty(0))

    def whole(self) -> Rows:
        return join(list(self.chunks()), len(self.features))

    def _libsvm_chunks(self, source: Libsvm) -> Iterator[Rows]:
        if not all(name.isdecimal() for name in self.features):
            raise ValueError(
                f"{source.path} is a LIBSVM file, but the model's columns have names, not numbers"
            )
        indices = np.array(self.features, dtype=int)
        for X, y in source.blocks():
            X.resize((X.shape[0], max(source.width, indices.max() + 1)))
            yield Rows(X[:, indices], _canonical(list(map(str, y))) if self.labelled else y)

    def _open(self, path: Path) -> Parquet | Libsvm | Delimited:
        kind = self.reading.format
        if is_parquet(self.paths, self.reading):
            return Parquet(path)
        lines = text.head(path, self.reading.encoding, 60 + (self.reading.header_line or 0))
        if kind == "libsvm" or (kind is None and any(_LIBSVM_LINE.fullmatch(line) for line in lines)):
            return Libsvm(path, self.reading.encoding)
        return Delimited(path, self.reading, self._wanted, lines)


def find(pattern: str | Path) -> list[Path]:
    """A file, or the parquet files of a folder or a glob."""
    path = Path(pattern)
    if path.is_file():
        return [path]
    if path.exists() and not path.is_dir():
        raise ValueError(f"{pattern} is not a regular file; a pipe cannot be read twice, so save it first")
    found = path.rglob("*.parquet") if path.is_dir() else map(Path, glob.glob(str(pattern), recursive=True))
    paths = sorted(file for file in found if file.is_file() and not file.name.startswith((".", "_")))
    if not paths:
        raise ValueError(f"{pattern} holds no parquet file" if path.is_dir() else f"{pattern}: no such file")
    return paths


def is_parquet(paths: list[Path], reading: Reading) -> bool:
    if reading.format is not None:
        return reading.format == "parquet"
    with paths[0].open("rb") as file:
        return file.read(4) == b"PAR1" or paths[0].suffix.lower() == ".parquet" or len(paths) > 1


def locate(names: list[str], among: list[str], where: str) -> list[int]:
    """The place of each name, whatever its case and spacing. An exact spelling settles a tie."""
    places: dict[str, list[int]] = {}
    for place, name in enumerate(among if names else []):
        places.setdefault(text.key(name), []).append(place)
    found = []
    for name in names:
        matches = places.get(text.key(name), [])
        if not matches:
            close = difflib.get_close_matches(name, among[:5000], n=1)
            listed = ", ".join(repr(name[:40]) for name in among[:12]) + ", ..." * (len(among) > 12)
            hint = f"did you mean {close[0]!r}?" if close else f"it has {listed}"
            raise ValueError(f"{where}: no column {name!r}; {hint}")
        if len(matches) > 1 and len(matches := [place for place in matches if among[place] == name]) != 1:
            raise ValueError(f"{where}: more than one column is named {name!r}")
        found.append(matches[0])
    return found


def join(chunks: list[Rows], width: int) -> Rows:
    if not chunks:
        return Rows(np.empty((0, width)), np.empty(0))
    Xs, ys = zip(*chunks, strict=True)
    return Rows(sparse.vstack(Xs, format="csr") if is_sparse(Xs[0]) else np.vstack(Xs), np.concatenate(ys))


def _canonical(labels: list[str]) -> Array:
    """Labels as text, with 1, 1.0 and +1 spelt alike."""
    spelt = {}
    for label in set(labels):
        value = text.number(label, ".") if "," not in label else text.number(label, ",")
        if value is not None and value.is_integer() and abs(value) < 2**53:
            spelt[label] = str(int(value))
    return np.array([spelt.get(label, label) for label in labels], dtype=str)

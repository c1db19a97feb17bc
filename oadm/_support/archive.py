"""A zip of `model.json` and NumPy arrays, with no pickle. docs/formats.md gives the layout."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from oadm._support import checks
from oadm._support.files import atomic
from oadm._support.types import Array

VERSION = 2

# An array of at least this length, with less than this share of nonzeros, is stored as its nonzeros.
_LONG_ARRAY = 2**16
_FEW_NONZEROS = 0.1

# What reading a cut-off or altered file can raise.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    AttributeError,
    EOFError,
    LookupError,
    NotImplementedError,
    OSError,
    TypeError,
    ValueError,
)

TakeApart: TypeAlias = Callable[[object], tuple[str, dict]]  #: an object as its class's name and its state
Rebuild: TypeAlias = Callable[[str, dict], object]  #: the reverse


def write(content: object, path: str | os.PathLike[str], kind: str, take_apart: TakeApart) -> None:
    """Write `content` atomically, as a file of the format `kind`."""
    encoder = _Encoder(take_apart)
    header = json.dumps({"format": kind, "version": VERSION, "content": encoder.encode(content)})
    with atomic(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr("model.json", header)
        for number, array in enumerate(encoder.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(path: str | os.PathLike[str], kind: str, rebuild: Rebuild) -> Any:
    """The content of a file of the format `kind`, in this version or an earlier one."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                header = json.loads(archive.read("model.json"))
                if header["format"] != kind:
                    raise ValueError(f"its format is {header['format']!r}")
                if header["version"] <= VERSION:
                    return _Decoder(archive, rebuild).decode(header["content"])
        except _DAMAGE as error:
            raise ValueError(f"{path} is not an {kind} file, or is cut off or damaged ({error})") from None
    raise ValueError(
        f"{path} has format version {header['version']}, newer than the {VERSION} read here: upgrade oadm"
    )


class _Encoder:
    """Turns a value into JSON: a scalar, or an object whose one key says what kind of value it holds."""

    def __init__(self, take_apart: TakeApart) -> None:
        self.arrays: list[Array] = []
        self._take_apart = take_apart

    def encode(self, value: Any) -> object:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, tuple):
            return {"tuple": [self.encode(item) for item in value]}
        if isinstance(value, list | range):
            return {"list": [self.encode(item) for item in value]}
        if isinstance(value, dict):
            if all(isinstance(key, str) for key in value):
                return {"dict": {key: self.encode(item) for key, item in value.items()}}
            return {"pairs": self.encode(list(value.items()))}  # JSON would make text of the keys
        if sparse.issparse(value):
            csr = sparse.csr_array(value)
            return {"csr": self.encode((csr.data, csr.indices, csr.indptr, csr.shape))}
        if hasattr(value, "__array__"):
            return self._encode_array(np.asarray(value))
        name, state = self._take_apart(value)
        return {"object": [name, self.encode(state)]}

    def _encode_array(self, array: Array) -> object:
        if array.dtype == object:
            return {"objects": self.encode(array.tolist())}
        is_long = array.dtype == float and array.size >= _LONG_ARRAY
        if is_long and np.count_nonzero(array) < _FEW_NONZEROS * array.size:
            places = np.nonzero(array)
            return {"scattered": self.encode((array.shape, places, array[places]))}
        self.arrays.append(array)
        return {"array": len(self.arrays) - 1}


class _Decoder:
    def __init__(self, archive: zipfile.ZipFile, rebuild: Rebuild) -> None:
        self._archive = archive
        self._rebuild = rebuild

    def decode(self, node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        ((tag, body),) = node.items()
        match tag:
            case "list":
                return [self.decode(item) for item in body]
            case "tuple":
                return tuple(self.decode(item) for item in body)
            case "dict":
                return {key: self.decode(item) for key, item in body.items()}
            case "pairs":
                return dict(self.decode(body))
            case "objects":
                return np.array(self.decode(body), dtype=object)
            case "array":
                with self._archive.open(f"{body}.npy") as member:
                    return np.lib.format.read_array(member, allow_pickle=False)
            case "scattered":
                shape, places, values = self.decode(body)
                array = np.zeros(shape)
                array[places] = values
                return array
            case "csr":
                data, indices, indptr, shape = self.decode(body)
                matrix = sparse.csr_array((data, indices, indptr), shape=shape)
                checks.sparse_structure("a matrix", matrix)
                return matrix
            case "object":
                name, state = body
                return self._rebuild(name, self.decode(state))
        raise ValueError(f"it holds the unknown kind of value {tag!r}")

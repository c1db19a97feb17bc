"""Saved models: a zip of `model.json` and NumPy arrays, with no pickle. docs/formats.md gives the layout."""

import dataclasses
import importlib
import json
import os
import zipfile
import zlib
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from oadm._support.files import atomic
from oadm._support.types import Array

FORMAT, VERSION = "oadm-model", 2
_LONG, _THIN = 2**16, 0.1  # an array this long, with a smaller share of nonzeros, is stored as those

Value = TypeVar("Value")

# The only classes that a file can name, and where each lives today. The names are part of the format.
_HOMES = {
    "oadm": "Problem ADM OADM COMID FOBOS ProjectedGradient RDA "
    "GeneralizedLasso GeneralizedLassoClassifier GeneralizedLassoClassifierCV GeneralizedLassoCV",
    "oadm.successors": "StochasticADM DualAveragingADM AdaptiveADM SVRGADM",
    "oadm.losses": "Squared Absolute Logistic Hinge Linear",
    "oadm.penalties": "Zero L1 ElasticNet Box Simplex GroupLasso Nuclear TotalVariation",
    "oadm.schedules": "Linear Sqrt InverseSqrt",
    "oadm.divergences": "Euclidean Diagonal Entropy",
}
_NAMES = [f"{module}.{name}" for module, names in _HOMES.items() for name in names.split()]


def save(model: object, path: str | os.PathLike[str]) -> None:
    """Write a solver or an estimator, mid-stream or not, to exactly this path, atomically."""
    if _name_of(model) is None:
        raise ValueError(f"oadm.save takes a solver or an estimator of oadm, not {type(model).__name__}")
    write(model, path, FORMAT)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote. No code in the file is run."""
    return read(path, FORMAT)


def write(content: object, path: str | os.PathLike[str], kind: str) -> None:
    arrays: list[Array] = []
    header = json.dumps({"format": kind, "version": VERSION, "content": _encode(content, arrays)})
    with atomic(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr("model.json", header)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(path: str | os.PathLike[str], kind: str) -> Any:
    damage = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, AttributeError)
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                header = json.loads(archive.read("model.json"))
                if header["format"] != kind:
                    raise ValueError(f"its format is {header['format']!r}")
                if header["version"] <= VERSION:
                    return _decode(header["content"], archive)
        except (*damage, OSError, NotImplementedError) as error:
            raise ValueError(f"{path} is not an {kind} file, or is cut off or damaged ({error})") from None
    raise ValueError(
        f"{path} has format version {header['version']}, newer than the {VERSION} read here: upgrade oadm"
    )


def restored(cls: type[Value], state: dict) -> Value:
    """An object from its stored state, as pickle would build it."""
    value = object.__new__(cls)
    value.__setstate__(state)  # type: ignore[attr-defined]
    return value


def _resolve(name: str) -> Any:
    if name not in _NAMES:
        raise ValueError(f"it names the unknown class {name!r}")
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def _name_of(value: object) -> str | None:
    candidates = (name for name in _NAMES if name.endswith(f".{type(value).__name__}"))
    return next((name for name in candidates if _resolve(name) is type(value)), None)


def _encode(value: Any, arrays: list[Array]) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple | range):
        return {"tuple" if isinstance(value, tuple) else "list": [_encode(item, arrays) for item in value]}
    if isinstance(value, dict) and not all(
        isinstance(key, str) for key in value
    ):  # JSON would make them text
        return {"pairs": _encode(list(value.items()), arrays)}
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if sparse.issparse(value):
        csr = sparse.csr_array(value)
        return {"csr": _encode((csr.data, csr.indices, csr.indptr, csr.shape), arrays)}
    if hasattr(value, "__array__"):
        value = np.asarray(value)
        if value.dtype == object:
            return {"objects": _encode(value.tolist(), arrays)}
        if value.dtype == float and value.size >= _LONG and np.count_nonzero(value) < _THIN * value.size:
            places = np.nonzero(value)
            return {"scattered": _encode((value.shape, places, value[places]), arrays)}
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if (name := _name_of(value)) is None:
        raise ValueError(
            f"cannot save {value!r} without pickle: use oadm's own losses, penalties and schedules and a "
            "whole number for cv, or pickle the model"
        )
    if dataclasses.is_dataclass(value):
        state = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    else:
        state = value._saved() if hasattr(value, "_saved") else value.__getstate__()
    return {"object": [name, _encode(state, arrays)]}


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    if not isinstance(node, dict):
        return node
    ((tag, body),) = node.items()
    if tag in ("list", "tuple"):
        return (list if tag == "list" else tuple)(_decode(item, archive) for item in body)
    if tag == "dict":
        return {key: _decode(item, archive) for key, item in body.items()}
    if tag == "pairs":
        return dict(_decode(body, archive))
    if tag == "objects":
        return np.array(_decode(body, archive), dtype=object)
    if tag == "array":
        with archive.open(f"{body}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)
    if tag == "scattered":
        shape, places, values = _decode(body, archive)
        array = np.zeros(shape)
        array[places] = values
        return array
    if tag == "csr":
        *parts, shape = _decode(body, archive)
        matrix = sparse.csr_array(tuple(parts), shape=shape)
        matrix.check_format()
        return matrix
    cls, state = _resolve(body[0]), _decode(body[1], archive)
    if hasattr(cls, "__dataclass_fields__"):
        return cls(**state)
    return cls._restored(state) if hasattr(cls, "_restored") else restored(cls, state)

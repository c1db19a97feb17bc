"""Modules that Python would not find by itself: those of a checkout, and those that have moved."""

import importlib
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

#: Pickles name the private modules of the release that wrote them. Each is listed with its home today. An
#: entry also covers the modules of a package, and the first that matches counts.
MOVED = {
    "oadm._engine.normal": "oadm._linalg.normal",
    "oadm._engine.storage": "oadm._storage",
    "oadm._engine": "oadm._support",
    "oadm._errors": "oadm._support.errors",
    "oadm._estimators": "oadm.lasso._estimators",
    "oadm._exact": "oadm.lasso._exact",
    "oadm._normal": "oadm._linalg.normal",
    "oadm.distributed._cluster": "oadm.lasso._distributed.cluster",
    "oadm.distributed._consensus": "oadm.lasso._distributed.consensus",
    "oadm.distributed._fit": "oadm.lasso._distributed.fitting",
    "oadm.distributed._worker": "oadm.lasso._distributed.worker",
    # Users' copies of scripts/readings.py import this one.
    "oadm.scripts.shared.readings_claims": "oadm.scripts.claims.readings",
}

_BESIDE_THE_PACKAGE = ("oadm.conf", "oadm.experiments", "oadm.lasso", "oadm.scripts")


def add_finders() -> None:
    """They come last, so they are asked only for a module that nothing else finds."""
    sys.meta_path.append(_CheckoutFinder())
    sys.meta_path.append(_MovedFinder())


class _CheckoutFinder:
    """An install puts `lasso/` and the like inside the package. In a checkout they stand beside it."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        checkout = Path(__file__).parents[2]
        if name in _BESIDE_THE_PACKAGE and (checkout / "pyproject.toml").exists():
            return PathFinder.find_spec(name, [str(checkout)])
        return None


class _MovedFinder:
    """It makes an empty module under the old name, which looks each attribute up in the new home."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        for old, new in MOVED.items():
            if name == old or name.startswith(f"{old}."):
                home = new + name.removeprefix(old)
                return ModuleSpec(name, self, origin=home, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        namespace = vars(module)
        home = importlib.import_module(namespace["__spec__"].origin)
        namespace["__getattr__"] = home.__getattribute__

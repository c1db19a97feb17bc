"""Pickles name the private modules of the release that wrote them. This lets those names still import."""

import importlib
from importlib.machinery import ModuleSpec
from types import ModuleType

#: A released module, and where its contents are today. An entry also covers a package's modules.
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
}


class Finder:
    """For `sys.meta_path`. It makes an empty module, which looks each name up in the new home."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        for old, new in MOVED.items():
            if name == old or name.startswith(f"{old}."):
                return ModuleSpec(name, self, origin=new + name.removeprefix(old), is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = importlib.import_module(
            vars(module)["__spec__"].origin
        ).__getattribute__

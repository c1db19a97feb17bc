"""One job of a sweep. Its table is cached under a digest of everything that it depends on."""

import functools
import hashlib
import importlib
import json
import traceback
from pathlib import Path
from typing import cast

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

import oadm
import oadm.lasso
from oadm._engine.files import atomic
from oadm._engine.progress import quiet

BOOKKEEPING = ("name", "results", "figures", "toy")
FAILURE = "failure.txt"

RUNNERS = {
    "convergence": "lasso:run",
    "sparsity": "lasso:run",
    "total_variation": "total_variation:run",
    "batch_theorems": "theorems:batch",
    "regret": "theorems:online",
    "cost": "cost:run",
    "group_lasso": "examples:group_lasso",
    "map_lp": "linear_programs:map_lp",
    "ldpc": "linear_programs:ldpc",
    "robust_pca": "examples:robust_pca",
    "portfolio": "examples:portfolio",
    "real_data": "real_data:run",
    "consensus": "consensus:run",
}


def run(config: DictConfig) -> None:
    """Leave the path of this job's table in the sweep's folder, or the reason that there is none.

    Hydra would show a failure only after every other job had run, so jobs check for one and stand down.
    """
    hydra = HydraConfig.get()
    folder = Path(hydra.sweep.dir)
    if (folder / FAILURE).exists():
        return
    try:
        name, message = f"{hydra.job.num}.done", _table_for(config).name
    except Exception as error:
        is_explained = isinstance(error, ValueError | ArithmeticError | OSError | MemoryError | ImportError)
        job = " ".join(item for item in hydra.overrides.task if item.partition("=")[0] not in BOOKKEEPING)
        name, message = FAILURE, f"{error if is_explained else traceback.format_exc()} (in the job {job})"
    with atomic(folder / name) as draft:
        draft.write_text(message, encoding="utf-8")


def _table_for(config: DictConfig) -> Path:
    from threadpoolctl import threadpool_limits

    from . import results

    settings = cast(dict, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    settings = {key: value for key, value in settings.items() if key not in BOOKKEEPING}
    inputs = [settings.get("data", {}).get(key) for key in ("path", "edges")]
    identity = [
        settings,
        _source_digest(),
        results.versions(),
        [_file_digest(path) for path in inputs if path],
    ]
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:24]
    path = Path(config.results) / "jobs" / f"{digest}.parquet"
    if not results.is_readable(path):
        module, function = RUNNERS[config.experiment].split(":")
        runner = getattr(importlib.import_module(f"oadm.experiments.{module}"), function)
        # The order of a BLAS sum, and so its rounding, follows the number of threads.
        with threadpool_limits(1), quiet():
            results.write(results.stamped(runner(config), settings), path)
    return path


@functools.cache
def _source_digest() -> list[str]:
    rooms = [Path(file).parent for file in (oadm.__file__, oadm.lasso.__file__, __file__)]
    return sorted({_file_digest(path) for room in rooms for path in room.rglob("*.py")})


def _file_digest(path: str | Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

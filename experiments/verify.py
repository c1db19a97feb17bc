"""`oadm verify`: the results of Figures 1-3 against their published numbers."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from oadm._support.files import atomic
from oadm.scripts.shared import agreement, published
from oadm.scripts.shared.published import FIGURES

from . import results, run

# The sweeps run compiled kernels, so they would miss a change to an update as it is written in NumPy. These
# short runs are made both ways. Their ρ is not 1, which would hide a misplaced ρ.
_SHORT = ("seeds=1", "passes=3", "hydra/launcher=basic")
_SHORT_RUNS = {
    "convergence": ("rho=0.5",),
    "sparsity": ("rho=0.5", "n=1000", "q=0.5"),
    "total_variation": ("rho=0.001", "n=200", "algorithm=oadm,adm,fobos,rda"),
}


def verify(results_folder: Path, data_folder: Path, rerun: bool) -> None:
    """Print a line for each figure, and raise if any differs."""
    published_versions = published.versions(data_folder)
    uncompiled = _rerun(results_folder) if rerun else {}
    different = []
    for experiment, rows in _read(results_folder).items():
        title = FIGURES[experiment].title
        found = published.numbers(experiment, rows)
        count, difference = agreement.compare(found, published.read(data_folder, found))
        if difference is not None:
            difference += _other_versions(rows, published_versions[experiment])
        difference = difference or uncompiled.get(experiment)
        if difference is None:
            print(f"{title} agrees: all {count:,} numbers are within tolerance.")
        else:
            print(f"{title} DIFFERS: {difference}.")
            different.append(title)
    if different:
        raise ValueError(f"not verified: {', '.join(different)}")


def update(results_folder: Path, data_folder: Path, rerun: bool) -> None:
    """Make the results the published numbers."""
    for experiment, difference in (_rerun(results_folder) if rerun else {}).items():
        if difference is not None:
            raise ValueError(f"{FIGURES[experiment].title} is not published, since {difference}")
    published.write(data_folder, _read(results_folder))
    print(f"Wrote the numbers of Figures 1-3 to {data_folder}.")


def _read(folder: Path) -> dict[str, pd.DataFrame]:
    tables = {}
    for experiment in FIGURES:
        path = folder / f"{experiment}.parquet"
        if not path.exists():
            raise ValueError(f"there is no {path}; run `oadm reproduce` first, or give --rerun")
        tables[experiment] = results.read(path)
        if set(tables[experiment]["experiment"]) != {experiment}:
            raise ValueError(f"{path} does not hold the results of experiment={experiment}")
    return tables


def _rerun(folder: Path) -> dict[str, str | None]:
    """Run the sweeps with an empty cache, and put their tables in `folder`.

    Returns, by experiment, how its updates as written differ from their kernels, if they do.
    """
    with tempfile.TemporaryDirectory() as scratch:
        place = f"results={json.dumps(scratch, ensure_ascii=False)}"
        run(f"experiment={','.join(FIGURES)}", place)
        for experiment in FIGURES:
            name = f"{experiment}.parquet"
            with atomic(folder / name) as draft:
                shutil.copyfile(Path(scratch) / name, draft)
        return {experiment: _written_against_compiled(experiment, place) for experiment in FIGURES}


def _written_against_compiled(experiment: str, place: str) -> str | None:
    overrides = (f"experiment={experiment}", *_SHORT_RUNS[experiment], *_SHORT, place)
    with _compiled("1"):
        compiled = published.numbers(experiment, run(*overrides))
    with _compiled("0"):
        written = published.numbers(experiment, run(*overrides))
    difference = agreement.compare(written, compiled).difference
    if difference is None:
        return None
    return f"the updates as written (OADM_COMPILED=0) do not match their kernels in a short run: {difference}"


@contextmanager
def _compiled(value: str) -> Iterator[None]:
    before = os.environ.get("OADM_COMPILED")
    os.environ["OADM_COMPILED"] = value
    try:
        yield
    finally:
        if before is None:
            del os.environ["OADM_COMPILED"]
        else:
            os.environ["OADM_COMPILED"] = before


def _other_versions(rows: pd.DataFrame, theirs: dict[str, str]) -> str:
    """A sentence on the libraries whose versions differ, since they may be the cause."""
    ours = json.loads(rows["versions"].iloc[0])
    others = [f"{name} {version}" for name, version in theirs.items() if ours.get(name) != version]
    return f". The published run had {', '.join(others)}" if others else ""

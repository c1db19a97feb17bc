"""What `files-N.zip` hold: a toy sweep of each experiment, and checkpoints of fits that stopped halfway.

Run as a script with a release installed, it writes that release's archive:
`python -m tests.stored.files files-N.zip`.
"""

import contextlib
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import dask
import dask.array as da
import numpy as np

import oadm
from oadm.experiments import cli

SWEEPS = {
    "convergence": [],
    "sparsity": ["rho=1", "q=0.5"],
    "total_variation": [],
    "regret": [],
    "real_data": [],
    "successors": [],
    "consensus": [],
}
SHARDS = 20


def table():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 5))
    return X, X @ [2, 0, 0, -1, 1] + rng.standard_normal(600)


def shard(number, unreadable):
    if number in unreadable:
        raise OSError("unreadable")
    X, y = table()
    return X[number::SHARDS], y[number::SHARDS]


def fit(method, client, checkpoint, unreadable=(), **options):
    """A fit by merged sums, by Newton steps or by consensus."""
    X, y = table()
    if method == "sums":
        model = oadm.GeneralizedLasso(0.01)
        data = [[dask.delayed(shard)(i, unreadable, dask_key_name=f"shard-{i}") for i in range(SHARDS)]]
    else:
        model = oadm.GeneralizedLassoClassifier(0.01, tol=1e-9)
        data = [da.from_array(X, (200, -1)), da.from_array(y > 0, 200)]
    if method == "consensus":
        options["sync_every"] = 400
    return oadm.distributed.fit(model, *data, client=client, checkpoint=checkpoint, **options)


def write(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as archive,
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
    ):
        for name, overrides in SWEEPS.items():
            assert cli.main(["run", f"experiment={name}", "--toy", f"name={name}", *overrides]) == 0
            archive.write(f"results/custom/{name}.parquet", f"{name}.parquet")
        with oadm.distributed.connect(workers=2) as client, warnings.catch_warnings(action="ignore"):
            with contextlib.suppress(OSError):
                fit("sums", client, "sums.checkpoint", unreadable=[SHARDS - 1])
            fit("newton", client, "newton.checkpoint", max_syncs=2)
            fit("consensus", client, "consensus.checkpoint", max_syncs=3)
        for checkpoint in sorted(Path().glob("*.checkpoint")):
            archive.write(checkpoint)


if __name__ == "__main__":
    write(sys.argv[1])

"""Results and checkpoints that a release wrote still open, whole."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import oadm
from oadm.experiments import cli, results
from oadm.lasso._distributed.fitting import OtherRun
from tests.stored import STORED, files

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("elsewhere")]
each_archive = pytest.mark.parametrize("archive", sorted(STORED.glob("files-*.zip")), ids=lambda p: p.stem)


@pytest.fixture(scope="module")
def client():
    with oadm.distributed.connect(workers=1) as client:
        yield client


def extracted(archive, name):
    with zipfile.ZipFile(archive) as opened:
        return Path(opened.extract(name, "results/custom"))


@each_archive
@pytest.mark.parametrize("experiment", files.SWEEPS)
def test_released_results_open_whole_and_are_drawn(archive, experiment):
    path = extracted(archive, f"{experiment}.parquet")
    stored = pd.read_parquet(path)
    pd.testing.assert_frame_equal(results.read(path)[stored.columns], stored)
    assert cli.main(["plot", str(path)]) == 0
    assert list(Path("figures").rglob("*.png"))


@pytest.mark.processes
@pytest.mark.xdist_group("cluster")
@each_archive
@pytest.mark.parametrize("method", ["sums", "newton", "consensus"])
def test_released_checkpoints_go_on(archive, method, client):
    checkpoint = extracted(archive, f"{method}.checkpoint")
    with pytest.raises(OtherRun):  # which shows that the file is read
        files.fit("newton" if method == "sums" else "sums", client, checkpoint)
    # Shard 1 is in the stored sums, so it is not read again.
    model = files.fit(method, client, checkpoint, unreadable=[1])
    X, y = files.table()
    expected = type(model)(0.01).fit(X, y if method == "sums" else y > 0)
    assert_allclose(
        np.ravel(model.coef_), np.ravel(expected.coef_), atol=0.05 if method == "consensus" else 1e-3
    )
    assert not checkpoint.exists()

"""`oadm fit` with --workers or --scheduler, on real worker processes on loopback."""

import os
import re
import signal

import dask
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import oadm
from oadm import (
    GeneralizedLasso,
)
from oadm.distributed import Consensus
from oadm.experiments import cli
from oadm.lasso._commands import clustered
from oadm.lasso._files import opening, spelling
from tests.lasso.test_distributed import sorted_by_label
from tests.lasso.test_estimators import table
from tests.lasso.test_streaming import learnt
from tests.lasso.test_tables import people

pytestmark = [pytest.mark.processes, pytest.mark.xdist_group("cluster")]


def test_the_command_on_a_folder(client, tmp_path, capsys):
    X, y = table(900, 3)
    frame = pd.DataFrame(X, columns=list("abc")).assign(y=y)
    for name, part in {"0": frame[:0], "1": frame[:500], "2": frame[500:].iloc[:, ::-1]}.items():
        part.to_parquet(tmp_path / f"{name}.parquet")
    command = ["fit", str(tmp_path), "--target", "y", "--alpha", "0.1"]
    for where in ([], ["--scheduler", client.scheduler.address]):
        assert cli.main(command + where) == 0
        found = [float(line.split(",")[1]) for line in capsys.readouterr().out.splitlines()[1:]]
        assert_allclose(found, learnt(GeneralizedLasso(0.1).fit(X, y)), atol=1e-9)
    (tmp_path / "3.parquet").write_bytes(b"PAR1 and no more")
    assert cli.main(command + where) == 1
    assert "3.parquet is not a parquet file" in capsys.readouterr().err


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_cluster_encodes_a_table_as_one_machine_does(run, client, loss):
    frame = people(200).mask(np.random.default_rng(1).random((200, 5)) < 0.05)
    frame["y"] = frame["y"] if loss == "squared" else np.where(frame["y"] > 0, 10, 5)
    frame.to_parquet("parts", partition_cols=["town"])
    options = "--target", "y", "--alpha", "0.01", "--loss", loss, "--missing", "mean", "--standardize"
    here, notes = run("fit", None, *options, name="parts"), re.findall("oadm: .*", run.err)
    there = run("fit", None, *options, "--scheduler", client.scheduler.address, name="parts")
    assert list(there["feature"]) == list(here["feature"])
    assert_allclose(there["coefficient"], here["coefficient"], atol=2e-3)
    assert re.findall("oadm: .*", run.err)[:-1] == notes[:-1]


def test_a_checkpoint_of_files_and_classes_in_text_order_goes_on(run, client, monkeypatch):
    X, y = table(200, 3)
    for number, rows in ((2, slice(80)), (10, slice(80, None))):
        frame = pd.DataFrame(X[rows]).add_prefix("x").assign(y=np.where(y[rows] > 3, 10, 5))
        frame.to_parquet(f"part.{number}.parquet")
    options = ["--target", "y", "--loss", "logistic", "--alpha", "0.1", "--checkpoint", "run"]
    options += ["--scheduler", client.scheduler.address]
    with monkeypatch.context() as as_version_1:
        as_version_1.setattr(opening, "_naturally", str)
        as_version_1.setattr(spelling, "in_order", sorted)
        as_version_1.setattr("pathlib.Path.unlink", lambda *_, **__: None)
        expected = run("fit", None, *options, name="part.*")
    assert_frame_equal(run("fit", None, *options, name="part.*"), expected)
    assert "the positive class is '5'" in run.err


def test_the_command_names_a_file_that_kills_its_workers(tmp_path, capsys, monkeypatch):
    pd.DataFrame({"a": [1.0, 2], "y": [0.0, 1]}).to_parquet(tmp_path / "huge.parquet")
    monkeypatch.setattr(clustered, "_run", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        assert cli.main(["fit", str(tmp_path), "--target", "y", "--alpha", "1", "--workers", "1"]) == 1
    assert "huge.parquet died" in capsys.readouterr().err


def test_the_command_outlives_its_scheduler_and_resumes(client, tmp_path, capsys, monkeypatch):
    X, y = sorted_by_label()
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_parquet(tmp_path / "rows.parquet")
    command = [
        "fit",
        str(tmp_path / "rows.parquet"),
        "--target",
        "y",
        "--loss",
        "hinge",
        "--alpha",
        "0.01",
    ]
    command += ["--checkpoint", str(tmp_path / "run"), "--scheduler"]
    assert cli.main([*command, client.scheduler.address]) == 0
    expected, step, played = capsys.readouterr().out, Consensus.step, []

    def eventful(self):
        played.append(self.syncs)
        if len(played) == 3:
            doomed.cluster.close()
        step(self)

    monkeypatch.setattr(Consensus, "step", eventful)
    with oadm.distributed.connect() as doomed:
        assert cli.main([*command, doomed.scheduler.address]) == 1
    assert "the scheduler went away; the same command resumes" in capsys.readouterr().err
    assert cli.main([*command, client.scheduler.address]) == 0
    assert played[:5] == [0, 1, 2, 2, 3]
    assert capsys.readouterr().out == expected

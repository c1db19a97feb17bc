"""Consensus, and fits on real worker processes on loopback."""

import os
import shutil
import signal
import socket
import threading
import time

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Status
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import shuffle

import oadm
from oadm import (
    GeneralizedLasso,
    GeneralizedLassoClassifier,
    GeneralizedLassoCV,
    losses,
    operators,
    penalties,
)
from oadm.distributed import Consensus
from oadm.experiments import synthetic
from oadm.lasso._distributed import worker
from oadm.lasso._estimators import methods, passes
from tests.conftest import HANG
from tests.lasso.test_estimators import table
from tests.lasso.test_streaming import learnt, objective
from tests.stored import STORED

pytestmark = [pytest.mark.processes, pytest.mark.xdist_group("cluster")]
CHUNKS = (700, 0, 100, 1500, 700)


def sorted_by_label():
    X, y = synthetic.classification(3000, 12, seed=0)
    order = np.argsort(y)
    return X[order] * np.geomspace(0.1, 100, 12) + 50, y[order]


def arrays(X, y):
    return da.from_array(X, (CHUNKS, -1)), da.from_array(y, (CHUNKS,))


def test_a_workers_rounds_are_oadms_x_updates():
    rows, targets = table(9, 4)
    x, wanted = np.arange(4.0), np.ones(4)
    gradient = -targets @ rows / 9
    zero = np.zeros(4)
    local = worker.Local(x, -0.7 * wanted, zero, zero)
    message = worker.Round(losses.Squared(), None, 1, 0, 0, 0.7, 3.0, zero, True, local)
    row = np.random.default_rng((0, 0)).permutation(9)[0]
    # With the constraint x = c and z fixed at 0, c is the point that the ρ term pulls towards.
    pull = wanted - (gradient + targets[row] * rows[row]) / 0.7
    solver = oadm.OADM(oadm.Problem(losses.Squared(), penalties.Box(0, 0), c=pull), 0.7, 3.0, x0=x)
    solver.update(rows[row], targets[row])
    for form in (np.asarray, sparse.csr_array):
        assert_allclose(worker.play(worker.Shard(form(rows), targets, {}), message).x, solver.x)


@pytest.mark.parametrize("sync_every", [None, 300])
def test_shards_keep_their_own_state_and_get_it_back_if_they_lose_it(sync_every, monkeypatch):
    X, y = sorted_by_label()
    shards, play, sent = [(X[:1000], y[:1000]), (X[:0], y[:0]), (X[1000:], y[1000:])], worker.play, []
    steady, forgetful = (Consensus(GeneralizedLassoClassifier(), shards, sync_every=sync_every) for _ in "ab")
    for _ in range(12):
        steady.step()

    def watched(shard, message):
        sent.extend([(message.sync, message.number)] * (message.local is not None))
        return play(shard, message)

    monkeypatch.setattr(worker, "play", watched)
    for sync in range(12):
        if sync in (4, 7):
            forgetful._shards.items[2].kept.clear()
        forgetful.step()
    assert sent == [(0, 0), (0, 1), (0, 2), (4, 2), (7, 2)]
    assert_array_equal(forgetful._state.x, steady._state.x)
    assert_array_equal(forgetful.coef, steady.coef)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("sync_every", [None, 200])
@pytest.mark.parametrize(
    "model",
    [
        GeneralizedLassoClassifier(0.01),
        GeneralizedLassoClassifier(0.01, operators.difference(12)),
        GeneralizedLassoClassifier(0.01, loss="hinge"),
        GeneralizedLasso(0.01, solver="oadm"),
    ],
    ids=["logistic", "fused", "hinge", "squared"],
)
def test_consensus_on_uneven_shards_sorted_by_label(model, sync_every, form):
    X, y = sorted_by_label()
    shards = [(form(X[part]), y[part]) for part in np.split(np.arange(3000), np.cumsum(CHUNKS)[:-1])]
    solver = Consensus(model, shards, sync_every=sync_every)
    while solver.estimated_gap > 1e-4 and solver.syncs < 3000:
        solver.step()
    loss, w = solver._loss, solver.coef
    reached = (
        loss.value(X @ w + solver.intercept, y).mean()
        + 0.01 * np.abs(w if model.D is None else np.diff(w)).sum()
    )
    assert reached <= (1 + 1e-3) * objective(clone(model).fit(X, y), X, y)
    assert solver.residual < 0.05


def test_merged_sums_give_the_single_machine_answer(client):
    X, y = table(3000, 8, spread=3)
    X[:, 0] += 1.7e12
    model = GeneralizedLasso(0.1, operators.difference(8))
    expected = clone(model).fit(X, y)
    assert_allclose(
        oadm.distributed.fit(model, *arrays(X, y), client=client).coef_, expected.coef_, rtol=1e-7
    )
    assert_allclose(model.partial_fit(X, y).coef_, expected.coef_, rtol=1e-7)
    frame = dd.from_pandas(pd.DataFrame(X).add_prefix("x").assign(y=y), npartitions=11)
    oadm.distributed.fit(model, frame.drop(columns="y"), frame["y"], client=client)
    assert_allclose(model.coef_, expected.coef_, rtol=1e-7)
    assert model.feature_names_in_[-1] == "x7"
    searched = oadm.distributed.fit(GeneralizedLassoCV(alphas=4), *arrays(X[:, 1:], y), client=client)
    assert_allclose(
        searched.mse_path_, GeneralizedLassoCV(alphas=4).partial_fit(X[:, 1:], y).mse_path_, rtol=1e-7
    )


def test_a_setting_that_consensus_or_the_sums_cannot_follow_is_named(client):
    X = np.random.default_rng(0).normal(size=(sum(CHUNKS), 2))
    y = X @ [2.0, -1.0]
    with pytest.raises(ValueError, match="one alpha, but GeneralizedLassoCV searches"):
        Consensus(oadm.GeneralizedLassoCV(), [(X, y)])
    with pytest.warns(UserWarning, match="sync_every has no effect"):
        model = oadm.distributed.fit(GeneralizedLasso(0.1), *arrays(X, y), client=client, sync_every=5)
    assert_allclose(model.coef_, GeneralizedLasso(0.1).fit(X, y).coef_)


@pytest.mark.parametrize(("sync_every", "error"), [(None, 1e-3), (2000, 0.02)])
def test_classes_on_real_data_and_rows_never_move(client, sync_every, error):
    X, y = datasets.load_iris(return_X_y=True)
    labels = np.array(["a", "b", "c"])[y]
    shards = [
        dask.delayed(lambda i: (np.tile(X[i::3], (40, 1)), np.tile(labels[i::3], 40)))(i) for i in range(3)
    ]
    client.run(lambda dask_worker: dask_worker.transfer_incoming_log.clear())
    model = oadm.distributed.fit(
        GeneralizedLassoClassifier(0.05), shards, client=client, sync_every=sync_every
    )
    assert_allclose(
        model.predict_proba(X), GeneralizedLassoClassifier(0.05).fit(X, labels).predict_proba(X), atol=error
    )
    assert not any(client.run(lambda dask_worker: len(dask_worker.transfer_incoming_log)).values())
    assert model.partial_fit(*shuffle(X, labels, random_state=0)).score(X, labels) > 0.9


def test_a_killed_worker_and_an_interruption_change_nothing(client, monkeypatch, tmp_path):
    X, y = sorted_by_label()
    model, step = GeneralizedLassoClassifier(0.01, loss="hinge"), Consensus.step
    expected = learnt(oadm.distributed.fit(clone(model), *arrays(X, y), client=client))
    played = []

    def eventful(self):
        played.append(self.syncs)
        if len(played) == 3:
            holder = client.who_has(self._shards.items[:1])[self._shards.items[0].key][0]
            os.kill(client.run(os.getpid, workers=[holder])[holder], signal.SIGKILL)
        if len(played) == 6:
            raise KeyboardInterrupt
        step(self)

    monkeypatch.setattr(Consensus, "step", eventful)
    checkpoint = tmp_path / "checkpoint"
    with pytest.raises(KeyboardInterrupt):
        oadm.distributed.fit(model, *arrays(X, y), client=client, checkpoint=checkpoint)
    assert not hasattr(model, "classes_")
    with pytest.raises(ValueError, match="other data or settings"):
        oadm.distributed.fit(
            GeneralizedLassoClassifier(0.02, loss="hinge"),
            *arrays(X, y),
            client=client,
            checkpoint=checkpoint,
        )
    with pytest.raises(ValueError, match="other data or settings"):
        oadm.distributed.fit(model, *arrays(X, -y), client=client, checkpoint=checkpoint)
    oadm.distributed.fit(model, *arrays(X, y), client=client, checkpoint=checkpoint)
    assert played[:8] == [0, 1, 2, 3, 4, 5, 5, 6]
    assert_array_equal(learnt(model), expected)
    assert not checkpoint.exists()
    client.wait_for_workers(2, timeout=HANG)


@pytest.mark.parametrize(
    "model",
    [
        GeneralizedLassoClassifier(0.01, operators.difference(12), class_weight={1: 3}, standardize=True),
        oadm.GeneralizedLassoClassifierCV(alphas=3, eps=0.1, cv=2),
    ],
    ids=["fused", "cross-validated"],
)
def test_newton_steps_give_the_single_machine_answer(client, model):
    X, y = sorted_by_label()
    expected = clone(model.set_params(tol=1e-7)).fit(X, y)
    assert oadm.distributed.fit(model, *arrays(X, y), client=client).dual_gap_ <= 1e-7
    assert_allclose(model.decision_function(X), expected.decision_function(X), atol=1e-3)
    assert_allclose(getattr(model, "loss_path_", 0), getattr(expected, "loss_path_", 0), rtol=1e-4)


def test_newton_steps_survive_a_death_and_resume(client, monkeypatch, tmp_path):
    X, y = sorted_by_label()
    labels, model = np.where(np.arange(3000) % 7, y, 0), GeneralizedLassoClassifier(0.01, tol=1e-8)
    expected, measured, seen = clone(model).fit(X, labels), passes.Passes._measured, []

    def eventful(self, *points):
        seen.append(self.view.label)
        if len(seen) == 2:
            first = self.source._shards.items[0]
            holder = client.who_has([first])[first.key][0]
            os.kill(client.run(os.getpid, workers=[holder])[holder], signal.SIGKILL)
        if seen.count(2) == 3 and len(seen) == seen.index(2) + 3:
            raise KeyboardInterrupt
        return measured(self, *points)

    monkeypatch.setattr(passes.Passes, "_measured", eventful)
    options = {"client": client, "checkpoint": tmp_path / "checkpoint"}
    with pytest.raises(KeyboardInterrupt):
        oadm.distributed.fit(model, *arrays(X, labels), **options)
    with pytest.raises(ValueError, match="other data or settings"):
        oadm.distributed.fit(model, *arrays(2 * X, labels), **options)
    stopped = len(seen)
    assert oadm.distributed.fit(model, *arrays(X, labels), **options).dual_gap_ <= 1e-6
    assert seen[stopped] == 2
    assert_allclose(model.decision_function(X), expected.decision_function(X), atol=1e-3)
    assert not options["checkpoint"].exists()
    client.wait_for_workers(2, timeout=HANG)


def test_consensus_takes_class_weights_and_standardize(client):
    X, y = sorted_by_label()
    model = GeneralizedLassoClassifier(0.02, class_weight={1: 3}, standardize=True)
    expected = clone(model).fit(X, y).predict_proba(X)
    oadm.distributed.fit(model, *arrays(X, y), client=client, sync_every=1500)
    assert model.dual_gap_ == np.inf
    assert_allclose(model.predict_proba(X), expected, atol=0.02)


def test_a_checkpoint_of_format_1_goes_on(client, tmp_path, monkeypatch):
    X, y = synthetic.classification(600, 5, seed=0)
    shards, model = (da.from_array(X, (200, -1)), da.from_array(y, 200)), GeneralizedLassoClassifier(0.01)
    with monkeypatch.context() as patch:
        patch.setattr(methods, "WIDEST_NEWTON_PASSES", 0)  # consensus, as it was in that release
        expected, step, played = (
            learnt(oadm.distributed.fit(model, *shards, client=client)),
            Consensus.step,
            [],
        )
    monkeypatch.setattr(Consensus, "step", lambda self: (played.append(self.syncs), step(self)))
    checkpoint = shutil.copy(STORED / "format-1.checkpoint", tmp_path)
    assert_allclose(
        learnt(oadm.distributed.fit(model, *shards, client=client, checkpoint=checkpoint)), expected
    )
    assert played[0] == 3


def test_a_checkpoint_of_format_2_goes_on(client, tmp_path, monkeypatch):
    X, y = synthetic.classification(600, 5, seed=0)
    shards, model = (da.from_array(X, (200, -1)), da.from_array(y, 200)), GeneralizedLassoClassifier(0.01)
    monkeypatch.setattr(passes, "_streamed", None)  # the first pass is not made again
    checkpoint = shutil.copy(STORED / "format-2.checkpoint", tmp_path)
    oadm.distributed.fit(model, *shards, client=client, checkpoint=checkpoint)
    assert_allclose(learnt(model), learnt(clone(model).fit(X, y)), atol=1e-3)


def test_merging_sums_survives_a_death_and_resumes(client, tmp_path):
    X, y = table(2000, 5)

    def load(number, folder):
        if number == 3 and not (folder / "died").exists():
            (folder / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        if number == (1 if (folder / "mended").exists() else 19):
            raise OSError("unreadable")  # the last shard at first, and then the shards already merged
        return X[number::20], y[number::20]

    shards = [dask.delayed(load)(number, tmp_path) for number in range(20)]
    with pytest.raises(OSError, match="unreadable"):
        oadm.distributed.fit(GeneralizedLasso(0.1), shards, client=client, checkpoint=tmp_path / "checkpoint")
    (tmp_path / "mended").touch()
    model = oadm.distributed.fit(
        GeneralizedLasso(0.1), shards, client=client, checkpoint=tmp_path / "checkpoint"
    )
    assert_allclose(learnt(model), learnt(GeneralizedLasso(0.1).fit(X, y)), atol=1e-9)
    client.wait_for_workers(2, timeout=HANG)


@pytest.mark.parametrize("form", ["frames", "filtered", "arrays", "mixed"])
def test_partitions_that_dask_fuses_stay_paired(client, tmp_path, form):
    X, y = table(400, 5)
    frame = pd.DataFrame(X, columns=list("abcde")).assign(y=y)
    for number, rows in enumerate(np.array_split(np.arange(400), 8)):
        frame.iloc[rows].to_parquet(tmp_path / f"{number}.parquet")
    lazy = dd.read_parquet(tmp_path)
    if form == "filtered":
        lazy, frame = lazy[lazy["a"] > frame["a"].median()], frame[frame["a"] > frame["a"].median()]
    rows, targets = lazy[list("abcd")], lazy["y"]
    rows = rows.values if form == "arrays" else rows
    targets = targets.values if form in ("arrays", "mixed") else targets
    found = oadm.distributed.fit(GeneralizedLasso(0.1), rows, targets, client=client)
    assert_allclose(
        learnt(found), learnt(GeneralizedLasso(0.1).fit(frame[list("abcd")], frame["y"])), atol=1e-9
    )


def test_the_active_client_is_used_and_left_open(client):
    with client.as_current(), oadm.distributed.connect() as found:
        assert found is client
    assert client.status == "running"


def test_tls_without_certificates_says_what_to_set(client):
    address = client.scheduler.address.replace("tcp", "tls")
    with pytest.raises(ConnectionError, match="needs certificates"), oadm.distributed.connect(address):
        pass


def test_a_paused_worker_is_named(capsys):
    def set_status(name, dask_worker):
        dask_worker.status = Status[name]

    X, y = table(40, 3)
    with dask.config.set({"distributed.worker.memory.pause": False}), oadm.distributed.connect() as client:
        (address,) = client.run(set_status, "paused")
        threading.Timer(2.5, client.run, [set_status, "running"]).start()
        oadm.distributed.fit(GeneralizedLasso(0.1), da.from_array(X), da.from_array(y), client=client)
    assert capsys.readouterr().err.count(f"the worker {address} has paused") == 1


def test_a_local_worker_comes_back_however_long_its_restart_takes():
    impatient = {"distributed.deploy.lost-worker-timeout": "1ms"}
    with dask.config.set(impatient), oadm.distributed.connect(workers=1) as client:
        ((address, killed),) = client.run(os.getpid).items()
        os.kill(killed, signal.SIGKILL)
        while address in client.nthreads():
            time.sleep(0.05)
        client.wait_for_workers(1, timeout=HANG)
        assert client.submit(os.getpid).result(timeout=HANG) != killed
        assert len(client.cluster.workers) == 1


def test_stopping_short_warns_and_bad_shards_are_named(client):
    X, y = sorted_by_label()
    for loss, message in (("hinge", "did not converge in 2"), ("logistic", "certified only.*max_syncs")):
        with pytest.warns(ConvergenceWarning, match=message):
            oadm.distributed.fit(
                GeneralizedLassoClassifier(loss=loss), *arrays(X, y), client=client, max_syncs=2
            )
    X[750, 0] = np.nan
    with pytest.raises(ValueError, match=r"shard 2: .*NaN"):
        oadm.distributed.fit(GeneralizedLasso(), *arrays(X, y), client=client)


def test_clusters_listen_on_loopback_only_and_close(client):
    def listening():
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        return {c.laddr for p in processes for c in p.net_connections() if c.status == psutil.CONN_LISTEN}

    before = listening()
    with oadm.distributed.connect():
        assert {address.ip for address in listening()} == {"127.0.0.1"}
    X, y = table(3000, 4)
    assert oadm.distributed.fit(GeneralizedLasso(0.1), *arrays(X, y)).coef_.any()
    assert listening() == before


def test_an_unreachable_scheduler():
    with socket.socket() as ours:  # bound but not listening, so that nobody else can be there
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="no Dask scheduler answered"):
            oadm.distributed.fit(GeneralizedLasso(), [], client=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.parametrize("method", ["disk", "tasks", "p2p"])
def test_shuffled_rows_keep_their_targets(client, method):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(4000, 2)), columns=["a", "b"])
    frame = frame.assign(k=rng.integers(50, size=4000), y=2 * frame["a"] - frame["b"])
    shuffled = dd.from_pandas(frame, npartitions=8).shuffle("k", shuffle_method=method)
    model = oadm.distributed.fit(GeneralizedLasso(1e-6), shuffled[["a", "b"]], shuffled["y"], client=client)
    assert model.coef_ == pytest.approx([2, -1], abs=1e-4)

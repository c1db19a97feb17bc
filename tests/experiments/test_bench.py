"""The benchmarks' clock, without their peers."""

import numpy as np
import pytest

from oadm.experiments.bench import tables, timing


def test_entrants_take_turns_and_the_first_run_is_not_counted(monkeypatch):
    now, calls, costs = [0.0], [], {"a": iter([0.1, 5, 3, 4]), "b": iter([90, 7, 8, 6])}
    monkeypatch.setattr(timing.time, "perf_counter", lambda: now[0])

    def run(name):
        calls.append(name)
        now[0] += next(costs[name])
        return len(calls)

    seconds, answers = timing.race({"a": lambda: run("a"), "b": lambda: run("b")}, budget=0)
    assert "".join(calls) == "abababab"
    assert seconds == pytest.approx({"a": 3, "b": 6})
    assert answers == {"a": 7, "b": 8}


def test_a_peer_gets_the_loosest_tolerance_that_serves_or_is_marked(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(timing.time, "perf_counter", lambda: now[0])

    def costing(seconds):
        def fit(tol=1.0):
            now[0] += seconds * (1 - np.log10(tol))
            return tol

        return fit

    peers = {"slow": costing(3), "quick": costing(0.5)}
    assert timing.against(costing(1), peers, lambda tol: tol < 2e-3) == ("quick", 1, pytest.approx(2))
    del peers["quick"]
    assert timing.against(costing(1), peers, lambda tol: tol < 2e-3) == (
        "slow, unfinished",
        1,
        pytest.approx(9),
    )


def test_a_peers_compilation_does_not_count_as_its_time(monkeypatch):
    now, costs = [0.0], iter([100.0])
    monkeypatch.setattr(timing.time, "perf_counter", lambda: now[0])

    def ours():
        now[0] += 1

    def compiled_at_first(tol):
        now[0] += next(costs, 2.0)
        return tol

    assert timing.against(ours, {"peer": compiled_at_first}, lambda tol: tol < 2e-3) == ("peer", 1, 2)


def test_a_folder_gives_its_libsvm_files_and_names_the_rest(tmp_path, capsys):
    (tmp_path / "notes.csv").write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="holds no LIBSVM file"):
        tables.read(tmp_path)
    assert "notes.csv is left out" in capsys.readouterr().err
    (tmp_path / "small").write_text("3 1:3\n2 1:2\n2 1:2 2:1\n5 1:5\n")
    [table] = tables.read(tmp_path)
    assert table.title == "small, 4 × 2"
    assert sorted(zip(table.X[:, 0], table.y, strict=True)) == [(2, -1), (2, -1), (3, 1), (5, 1)]

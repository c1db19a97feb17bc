"""The benchmarks' clock, without their peers."""

import pytest

from oadm.experiments.bench import timing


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

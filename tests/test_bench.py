"""The benchmarks' clock and report, without their peers."""

import pandas as pd
import pytest

from oadm.experiments import results
from oadm.scripts import bench_report
from oadm.scripts.bench import timing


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


def test_the_report_shows_a_miss_as_a_miss():
    rows = [
        timing.compared("won", "p", 1e-6, 12e-6, 10, True),
        timing.compared("lost", "p", 3.0, 1.0, 0.5, True),
    ]
    config = {"experiment": "bench", "seed": 0, "processor": "x", "cores": 2, "peers": {}}
    text = bench_report.markdown_of(results.stamped(pd.DataFrame(rows).assign(part="dense"), config))
    assert "| won | p | 1 µs | 12.0× faster | 10× faster | yes |" in text
    assert "| lost | p | 3 s | 3.0× slower | within 2× | **no** |" in text

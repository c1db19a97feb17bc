"""The benchmarks' report."""

import pandas as pd

from oadm.experiments import results
from oadm.experiments.bench import timing
from oadm.scripts.shared import bench_report


def test_the_report_shows_a_miss_as_a_miss():
    rows = [
        timing.compared("won", "p", 1e-6, 12e-6, 10, True),
        timing.compared("lost", "p", 3.0, 1.0, 0.5, True),
        {"work": "alone", "seconds": 40.0, "bytes": 1.5e9, "status": "ok"},
    ]
    config = {"experiment": "bench", "seed": 0, "processor": "x", "cores": 2, "peers": {}}
    text = bench_report.markdown_of(results.stamped(pd.DataFrame(rows).assign(part="dense"), config))
    assert (
        "| won | 1 µs | p | 12.0× faster |\n| lost | 3 s | p | 3.0× slower |\n| alone | 40 s, 1500 MB |  |  |"
        in text
    )
    assert text.endswith("targets:\n\n- lost: 3.0× slower, not 2.0× slower\n")

"""The benchmarks' report."""

import pandas as pd

from oadm.experiments import results
from oadm.experiments.bench import timing
from oadm.scripts.shared import bench_report


def test_the_report_shows_a_miss_as_a_miss():
    rows = [
        timing.compared("won", "p", 1e-6, 12e-6, 10, True),
        timing.compared("lost", "p", 3.0, 1.0, 0.5, True),
    ]
    config = {"experiment": "bench", "seed": 0, "processor": "x", "cores": 2, "peers": {}}
    text = bench_report.markdown_of(results.stamped(pd.DataFrame(rows).assign(part="dense"), config))
    assert "| won | p | 1 µs | 12.0× faster | 10× faster | yes |" in text
    assert "| lost | p | 3 s | 3.0× slower | within 2× | **no** |" in text

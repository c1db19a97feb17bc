"""The verdicts, from tables made up to pass or fail."""

from pathlib import Path

import pandas as pd

from oadm.scripts.shared import claims, theory_claims, verdicts


def test_a_broken_bound_is_reported_and_other_sections_stay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = {"theorem": 3, "quantity": "R1", "T": [100, 10_000], "measured": [1.0, 10.0], "bound": [2.0, 5.0]}
    table = pd.DataFrame(rows).assign(
        schedule="theorem", stream="iid", constraint="lasso", config="{}", seed=0
    )
    text = theory_claims.theorems(table)
    assert all(part in text for part in ("**does not hold**", "Counterexamples", "ratio is 2", "from 0.50"))
    claims.update(Path("claims.md"), "regret", table)
    claims.update(Path("claims.md"), "batch_theorems", table.assign(bound=20.0))
    written = Path("claims.md").read_text(encoding="utf-8")
    assert written.index("| **holds** |") < written.index("| **does not hold** |")
    assert [verdicts.verdict(parts) for parts in ([1, 1], [1, 0], [0, 0])] == [
        "holds",
        "partly",
        "does not hold",
    ]

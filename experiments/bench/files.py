"""`oadm fit` on big text files, against reading them whole and fitting the estimator."""

import contextlib
import io
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import oadm

from .. import cli
from .timing import Row, compared, planted, race

_ALPHA = 0.3

Reader = Callable[[Path], pd.DataFrame | np.ndarray]


def files() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path, (X, y) = Path(folder, "rows.csv"), planted(10**6, 20)
        frame = pd.DataFrame(X).add_prefix("x").assign(y=y).round(6)
        frame.to_csv(path, index=False)
        yield _raced("1,000,000 × 20, 200 MB", path, "pandas", pd.read_csv)

        rng = np.random.default_rng(0)
        frame["x1"] = frame["x1"].mask(rng.random(len(y)) < 0.01)
        frame.insert(20, "colour", rng.choice(["red", "green", "blue"], len(y)))
        frame.to_csv(path, index=False)
        yield _raced("the same with a category and missing values", path, "pandas", _encoded)

        X, y = planted(50, 100_000)
        names = ",".join([*(f"x{place}" for place in range(X.shape[1])), "y"])
        np.savetxt(path, np.column_stack([X, y]), "%.6f", ",", header=names)
        yield _raced("50 × 100,000, 48 MB", path, "NumPy", lambda path: np.loadtxt(path, delimiter=","))


def _encoded(path: Path) -> pd.DataFrame:
    frame = pd.read_csv(path)
    y = frame.pop("y")
    return pd.get_dummies(frame.fillna(frame.mean(numeric_only=True)), dtype=float).assign(y=y)


def _raced(work: str, path: Path, peer: str, read: Reader) -> Row:
    answer = path.with_name("coefficients.csv")
    command = ["fit", str(path), "--target=y", f"--alpha={_ALPHA}", "--missing=mean", f"--output={answer}"]

    def ours() -> np.ndarray:
        with contextlib.redirect_stderr(io.StringIO()):
            cli.main(command)
        return pd.read_csv(answer)["coefficient"].to_numpy()[:-1]

    def theirs() -> np.ndarray:
        table = np.asarray(read(path))
        return oadm.GeneralizedLasso(_ALPHA).fit(table[:, :-1], table[:, -1]).coef_

    seconds, found = race({"ours": ours, peer: theirs})
    is_right = found[peer].any() and np.allclose(found["ours"], found[peer], atol=1e-5)
    return compared(
        f"oadm fit, {work}", f"{peer} and the estimator", seconds["ours"], seconds[peer], None, is_right
    )

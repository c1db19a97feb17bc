"""Data from its config. It depends on the seed and its own settings alone, so all algorithms share it."""

import functools
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from omegaconf import DictConfig, OmegaConf
from scipy import sparse

import oadm
from oadm import checks, lasso, operators

from ._runner import calls
from ._runner.calls import Settings

#: Keys of a table's config that say which model suits it.
MODEL = ("structure", "loss", "shape", "edges")


@dataclass(frozen=True, eq=False)
class Data:
    rows: np.ndarray
    targets: np.ndarray
    truth: np.ndarray | None = None  #: the x that made the targets
    features: Sequence[str] | None = None
    indicators: Sequence[int] = ()  #: the features that stand for a category's levels

    def objective(self, x: np.ndarray, weight: float, D: sparse.csr_array | None = None) -> float:
        """(30), with the loss halved."""
        penalty = np.abs(x if D is None else D @ x).sum()
        return float(np.mean((self.rows @ x - self.targets) ** 2) / 2 + weight * penalty)

    def solution(self, weight: float, D: sparse.csr_array | None = None) -> np.ndarray:
        return oadm.GeneralizedLasso(weight, D, fit_intercept=False).fit(self.rows, self.targets).coef_


def load(config: DictConfig) -> Data:
    """Call the data's target, which also gets the experiment's `n` and `seed` if it names them."""
    settings = cast(Settings, OmegaConf.to_container(config.data, resolve=True, throw_on_missing=True))
    offered = {key: config[key] for key in ("n", "seed") if key in config}
    is_random = calls.names(calls.target_of("data", settings), "seed")
    data = (_remembered if is_random else _made)(json.dumps(settings), **offered)
    if (width := data.rows.shape[1]) != offered.get("n", width):
        raise ValueError(f"data={settings['name']} has {width} columns, but n={config.n}; give n={width}")
    return data


def targets_for(table: Data, loss: str) -> np.ndarray:
    """±1 for a classifier."""
    if loss == "squared":
        return table.targets
    if len(classes := np.unique(table.targets)) != 2:
        raise ValueError(f"data.loss={loss} needs two classes, but the target has {len(classes)}")
    return np.where(table.targets == classes[1], 1.0, -1.0)


def structure(table: Data, settings: DictConfig) -> sparse.csr_array:
    n, options = table.rows.shape[1], {key: settings.get(key) for key in ("shape", "edges")}
    features = list(table.features or (f"x{place}" for place in range(n)))
    D = lasso.structure(settings.get("structure", "lasso"), features, indicators=table.indicators, **options)
    return operators.difference(n, 0) if D is None else D


def split(count: int, test_share: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The places of the training rows and of the test rows, shuffled."""
    test, train = np.split(np.random.default_rng(seed).permutation(count), [round(test_share * count)])
    if not len(test) or len(train) < 2:
        raise ValueError(f"test_share={test_share} of {count} rows leaves too few to train or test on")
    return train, test


def standardized(rows: np.ndarray, train: np.ndarray) -> np.ndarray:
    spreads = rows[train].std(axis=0)
    return (rows - rows[train].mean(axis=0)) / np.where(spreads > 0, spreads, 1)


def accepts(settings: Settings, key: str) -> bool:
    """Whether a key that the data's file lacks would reach its target, or the model."""
    return key in ("name", *MODEL) or calls.takes(calls.target_of("data", settings), key)


def _made(text: str, **offered: int) -> Data:
    settings = json.loads(text)
    answer, where = calls.call("data", settings, ("name", *MODEL), **offered), f"data={settings['name']}"
    if isinstance(answer, tuple) and len(answer) in (2, 3):
        answer = Data(*answer)
    if not isinstance(answer, Data):
        raise ValueError(f"{where} must return (rows, targets) or (rows, targets, truth)")
    rows, truth = answer.rows, None if answer.truth is None else np.asarray(answer.truth, dtype=float)
    if sparse.issparse(rows):
        checks.memory(f"{where} as a dense table", 5.0 * rows.shape[0] * rows.shape[1])
    rows = np.asarray(rows.toarray() if sparse.issparse(rows) else rows, dtype=float)  # type: ignore[attr-defined]
    shapes = [rows.shape, np.shape(answer.targets), *([] if truth is None else [truth.shape])]
    if rows.ndim != 2 or shapes[1:] != [rows.shape[:1], rows.shape[1:]][: len(shapes) - 1]:
        raise ValueError(f"{where} must return N × n rows, N targets and n true values, not {shapes}")
    return Data(rows, np.asarray(answer.targets), truth, answer.features, answer.indicators)


_remembered = functools.lru_cache(maxsize=20)(_made)  # consecutive jobs of a sweep mostly share their data

"""Data from its config. It depends on the seed and its own settings alone, so all algorithms share it."""

import functools
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np
from omegaconf import DictConfig, OmegaConf
from scipy import sparse

import oadm
from oadm import checks, lasso, operators

from . import synthetic
from ._runner import calls, declarations
from ._runner.calls import Settings
from ._runner.declarations import Counts, Group

#: Keys of a table's config that say which model suits it.
MODEL = ("structure", "loss", "shape", "edges")


@dataclass
class _ModelSettings:
    structure: Literal["lasso", "fused", "trend", "grid", "graph", "learnt"]
    loss: Literal["squared", "logistic", "hinge"]
    shape: Counts | None


@dataclass(frozen=True, eq=False)
class Data:
    rows: np.ndarray
    targets: np.ndarray
    truth: np.ndarray | None = None  #: the x that made the targets
    features: Sequence[str] | None = None
    indicators: Sequence[int] = ()  #: the features that stand for a category's levels

    @functools.cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(str(self.rows.shape).encode())
        for values in (self.rows, self.targets):
            digest.update(np.ascontiguousarray(values, dtype=float).data)
        return digest.hexdigest()

    def objective(self, x: np.ndarray, weight: float, D: sparse.csr_array | None = None) -> float:
        """(30), with the loss halved."""
        penalty = np.abs(x if D is None else D @ x).sum()
        return float(np.mean((self.rows @ x - self.targets) ** 2) / 2 + weight * penalty)

    def solution(self, weight: float, D: sparse.csr_array | None = None) -> np.ndarray:
        return oadm.GeneralizedLasso(weight, D, fit_intercept=False).fit(self.rows, self.targets).coef_


class Source(Group):
    """The config's data, before they are loaded."""

    key = "data"

    def __init__(self, config: DictConfig) -> None:
        resolved = OmegaConf.to_container(config.data, resolve=True, throw_on_missing=True)
        self.settings = cast(Settings, resolved)
        self.label = self.settings.get("path", self.settings["name"])
        self.loss = str(self.settings.get("loss", "squared"))
        self._target = calls.target_of("data", self.settings)

    @classmethod
    def accepts(cls, settings: Settings, key: str) -> bool:
        return key in ("name", *MODEL) or calls.takes(calls.target_of("data", settings), key)

    @classmethod
    def files(cls, settings: Settings) -> list[str]:
        edges = settings.get("edges")
        return lasso.files_of(edges) if isinstance(edges, str) else []

    def check(self) -> None:
        is_ours = str(self.settings["_target_"]).startswith("oadm.")
        model = {
            key: value
            for key, value in self.settings.items()
            if is_ours or not calls.names(self._target, key)
        }
        declarations.check_all("data", model, _ModelSettings)
        if is_ours:
            declarations.check_all("data", self.settings, self._target)

    def identity(self) -> Settings:
        return self.settings

    def load(self, seed: int, n: int | None = None) -> Data:
        """Call the target, which also gets the experiment's `seed` and `n` if it names them."""
        offered = {"seed": seed} if n is None else {"seed": seed, "n": n}
        # Only our generators are known to depend on nothing but their arguments.
        make = _remembered if self._target in (synthetic.lasso, synthetic.blocks) else _made
        data = make(json.dumps(self.settings), **offered)
        width = data.rows.shape[1]
        if n is not None and width != n:
            raise ValueError(f"data={self.settings['name']} has {width} columns, but n={n}; give n={width}")
        return data

    def targets_for_loss(self, table: Data) -> np.ndarray:
        """±1 for a classifier."""
        if self.loss == "squared":
            return table.targets
        classes = np.unique(table.targets)
        if len(classes) != 2:
            raise ValueError(f"data.loss={self.loss} needs two classes, but the target has {len(classes)}")
        return np.where(table.targets == classes[1], 1.0, -1.0)

    def structure(self, table: Data) -> sparse.csr_array:
        """The D of the penalty ‖Dx‖₁."""
        n = table.rows.shape[1]
        D = lasso.structure(
            str(self.settings.get("structure", "lasso")),
            list(table.features or (f"x{place}" for place in range(n))),
            shape=cast(list[int] | None, self.settings.get("shape")),
            edges=cast(str | None, self.settings.get("edges")),
            indicators=table.indicators,
        )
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


def _made(text: str, **offered: int) -> Data:
    """From the settings as JSON, which can be a key of a cache."""
    settings = json.loads(text)
    where = f"data={settings['name']}"
    answer = calls.call("data", settings, ("name", *MODEL), **offered)
    if isinstance(answer, tuple) and len(answer) in (2, 3):
        answer = Data(*answer)
    if not isinstance(answer, Data):
        raise ValueError(f"{where} must return (rows, targets) or (rows, targets, truth)")

    rows = answer.rows
    if sparse.issparse(rows):
        checks.memory(f"{where} as a dense table", 5.0 * rows.shape[0] * rows.shape[1])
        rows = rows.toarray()  # type: ignore[attr-defined]
    rows = np.asarray(rows, dtype=float)
    targets = np.asarray(answer.targets)
    truth = None if answer.truth is None else np.asarray(answer.truth, dtype=float)

    is_table = rows.ndim == 2 and targets.shape == rows.shape[:1]
    if not is_table or (truth is not None and truth.shape != rows.shape[1:]):
        shapes = [values.shape for values in (rows, targets, truth) if values is not None]
        raise ValueError(f"{where} must return N × n rows, N targets and n true values, not {shapes}")
    return Data(rows, targets, truth, answer.features, answer.indicators)


_remembered = functools.lru_cache(maxsize=20)(_made)  # consecutive jobs of a sweep mostly share their data

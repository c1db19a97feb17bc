"""Consensus OADM on ℓ1 logistic regression. The shards run in this process: the iterates are a cluster's."""

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import oadm
from oadm import losses

from . import synthetic


def run(config: DictConfig) -> pd.DataFrame:
    """One row per communication round."""
    X, y = synthetic.classification(config.rows, config.n, config.seed)
    order = np.argsort(y, kind="stable") if config.split == "sorted" else np.arange(len(y))
    model = oadm.GeneralizedLassoClassifier(config.alpha)

    def objective(coef: np.ndarray, intercept: float) -> float:
        return losses.Logistic().value(X @ coef + intercept, y).mean() + config.alpha * np.abs(coef).sum()

    shards = [(X[part], y[part]) for part in np.array_split(order, config.shards)]
    solver = oadm.distributed.Consensus(model, shards, sync_every=config.sync_every)
    optimum, found = objective(model.fit(X, y).coef_[0], model.intercept_[0]), []
    for sync in range(1, config.syncs + 1):
        solver.step()
        gap = objective(solver.coef, solver.intercept) / optimum - 1
        found.append({"sync": sync, "gap": gap, "residual": solver.residual})
    return pd.DataFrame(found).assign(shards=config.shards, sync_every=config.sync_every, split=config.split)

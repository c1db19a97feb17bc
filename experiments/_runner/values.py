"""What each config key may hold, so that a mistyped value is refused before any job starts."""

from typing import Any

from oadm import checks

from ..algorithms import SCHEDULES

_COUNTS = (
    "n N k seeds passes records folds max_iter horizons coupled_horizon sizes rounds rows group_size side "
    "labels rank shards sync_every syncs shape batch_size"
)
_WHOLE = "seed blocks overlap every_round_until"
_POSITIVE = "rho rho_grid fixed_rho gamma grid blow_up beta control noise test_share cap step graph_alpha"
_NON_NEGATIVE = "q eta weight alpha abs_tol rel_tol noise_variance corrupted"
_LISTS = ("rho_grid", "grid", "horizons", "sizes", "shape", "drop", "positive")
_OPTIONAL = ("rho", "step", "eta", "gamma", "positive", "fixed_rho", "shape")
_CHOICES: dict[str, tuple[object, ...]] = {
    "eta_schedule": tuple(SCHEDULES),
    "rho_schedule": tuple(SCHEDULES),
    "step_schedule": tuple(SCHEDULES),
    "standardize": (True, False),
    "iterate": ("best", "last", "mean"),
    "shuffle": (True, False),
    "average": (True, False),
    "divide_by_N": (True, False),
    "rda_uses_rho": (True, False),
    "uses_rho": (True, False),
    "scale_penalty": (True, False),
    "theorem": (3, 4, 5, 6),
    "stream": ("iid", "drifting", "adversarial"),
    "constraint": ("lasso", "general", "coupled"),
    "structure": ("lasso", "fused", "trend", "grid", "graph", "learnt"),
    "loss": ("squared", "logistic", "hinge"),
    "split": ("shuffled", "sorted"),
}


def check(key: str, value: Any) -> None:
    kind = key.rpartition(".")[2]
    if (value is None and kind in _OPTIONAL) or (isinstance(value, str) and "${" in value):
        return
    if kind in _LISTS and not (isinstance(value, list) and (value or kind == "drop")):
        raise ValueError(f"{key} must be a list, as in '{key}=[1,2]', got {value!r}")
    for item in value if kind in _LISTS else [value]:
        if kind in _CHOICES and item not in _CHOICES[kind]:
            raise ValueError(f"{key} must be one of {', '.join(map(str, _CHOICES[kind]))}, got {item!r}")
        if kind in f"{_COUNTS} {_WHOLE}".split():
            checks.count(key, item, least=int(kind in _COUNTS.split()))
        if kind in f"{_POSITIVE} {_NON_NEGATIVE}".split():
            checks.number(
                key, item, positive=kind in _POSITIVE.split() and key != "algorithm.rho"
            )  # RDA's may be 0

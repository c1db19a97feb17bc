"""Results files with no `plot` column: what it would have said is worked out from their configs."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd

from . import style

_SCRIPTS = {
    "convergence": "figure1",
    "sparsity": "figure2",
    "total_variation": "figure3",
    **dict.fromkeys(("batch_theorems", "regret"), "theorems"),
    **dict.fromkeys(("group_lasso", "map_lp", "ldpc", "robust_pca", "portfolio"), "examples"),
    **{name: name for name in ("cost", "real_data", "consensus", "bench")},
}
_LOOKS = {
    "oadm": ("OADM", style.BLUE),
    "adm": ("ADM", style.ORANGE),
    "adm_early": ("ADM with λ/N", style.RED),
    "fobos": ("FOBOS", style.GREEN),
    "rda": ("RDA", style.PINK),
    "estimator": ("estimator's partial_fit", "black"),
}


def flat(text: str) -> dict[str, object]:
    """A stored config, by full key."""
    config = dict(_leaves(json.loads(text)))
    if "algorithm._target_" not in config and config.get("algorithm.name") in _LOOKS:
        config["algorithm.label"], config["algorithm.colour"] = _LOOKS[config["algorithm.name"]]
    return config


def _leaves(tree: dict, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def upgraded(table: pd.DataFrame) -> pd.DataFrame:
    texts, experiment = table["config"].astype(str), table["experiment"].iloc[0]
    configs = {text: flat(text) for text in texts.unique()}
    keys = _swept(list(configs.values()))
    plot: dict = {
        "script": _SCRIPTS.get(experiment, "lines"),
        "overlay": [],
        "panels": [],
        "x": None,
        "y": [],
    }
    plots = {
        text: json.dumps(
            plot | {"swept": {key.removesuffix(".name"): config[key] for key in keys if key in config}}
        )
        for text, config in configs.items()
    }
    table = table.assign(plot=texts.map(plots))
    if plot["script"] in ("figure1", "figure2") and "batch" not in table:
        table["batch"] = table["algorithm"].str.startswith("adm")
    if plot["script"] == "figure3":  # the truth was stored before its division by N
        scale = texts.map({t: c["data.N"] if _is_unscaled(c) else 1 for t, c in configs.items()})
        table["truth"] /= scale
        squares = pd.DataFrame({"off": table["x"] - table["truth"], "truth": table["truth"]}) ** 2
        sums = squares.groupby([texts, table["seed"]]).transform("sum")
        table["error"] = table["error"].where(
            table["x"].isna() | (scale == 1), (sums["off"] / sums["truth"]) ** 0.5
        )
    return table


def _is_unscaled(config: dict[str, object]) -> bool:
    return bool(config.get("data.divide_by_N")) and "_target_" not in config


def _swept(configs: list[dict[str, object]]) -> list[str]:
    """Enough keys to tell the jobs apart. One that merely follows those before it is left out."""

    def kinds(keys: list[str]) -> int:
        return len({tuple(str(config.get(key)) for key in keys) for config in configs})

    found: list[str] = []
    keys = {key for config in configs for key in config} - {"seed", "seeds"}
    for key in sorted(keys, key=lambda key: (not key.endswith(".name"), "." in key, key)):
        found += [key] * (kinds([*found, key]) > kinds(found))
    return found

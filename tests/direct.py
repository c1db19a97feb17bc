"""Calling an experiment's function without Hydra, which takes a second to plan even a small sweep.

It reads the shipped configs, and knows plain overrides, commas and --toy. `sweeps.sweep` is the real thing.
"""

import itertools
import json
import re

import pandas as pd
from omegaconf import OmegaConf

from oadm.experiments import results
from oadm.experiments._runner import composing, jobs
from oadm.experiments._runner.declarations import BOOKKEEPING
from tests.sweeps import SERIAL

GROUPS = ("data", "algorithm", "loss", "penalty")


def direct(*overrides):
    """The results table of `oadm run` with these overrides, apart from the columns of swept keys."""
    given = dict(line.split("=", 1) for line in overrides if line not in ("--toy", SERIAL))
    name = given.pop("experiment", "convergence")
    experiment = OmegaConf.load(composing.FOLDER / f"experiment/{name}.yaml")
    shipped = dict(OmegaConf.select(experiment, "hydra.sweeper.params", default={}))
    toy = dict(line.split("=", 1) for line in experiment.toy) if "--toy" in overrides else {}
    axes = {key: re.split(r",\s*(?![^\[]*\])", str(text)) for key, text in (shipped | toy | given).items()}

    tables = []
    for values in itertools.product(*axes.values()):
        setting = dict(zip(axes, values, strict=True))
        config = config_of(experiment, setting)
        stored = OmegaConf.to_container(config, resolve=True)
        swept = {key: OmegaConf.select(config, key) for key in axes if len(axes[key]) > 1}
        swept |= {key: setting[key] for key in swept if key in GROUPS}
        plot = json.dumps(stored["plot"] | {"swept": swept})
        stored = {key: value for key, value in stored.items() if key not in BOOKKEEPING}
        tables.append(results.stamped(jobs.table_of(config), stored).assign(plot=plot))
    return pd.concat(tables, ignore_index=True)


def config_of(experiment, setting):
    config = OmegaConf.merge(OmegaConf.load(composing.FOLDER / "config.yaml"), experiment)
    del config.hydra
    options = {}
    for entry in config.pop("defaults"):
        if not isinstance(entry, str):
            options |= {key.rpartition("/")[2]: name for key, name in entry.items()}
    for group in GROUPS:
        name = setting.get(group, options.get(group))
        if name is not None:
            config[group] = OmegaConf.merge(option(group, name), config.get(group) or {})
    config.merge_with_dotlist([f"{key}={text}" for key, text in setting.items() if key not in GROUPS])
    return config


def option(group, name):
    own = OmegaConf.load(composing.FOLDER / f"{group}/{name}.yaml")
    parents = [option(group, parent) for parent in own.pop("defaults", []) if parent != "_self_"]
    return OmegaConf.merge(*parents, own)

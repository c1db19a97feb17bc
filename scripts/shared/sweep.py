"""A results table as panels of curves. Each setting is drawn and labelled, and each seed counts once."""

import itertools
import json
import re
import textwrap
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from . import released, style

Value: TypeAlias = str | float

_SYMBOLS = {"rho": "ρ", "eta": "η", "gamma": "γ"}
_TITLE_WIDTH = 42  # characters that fit above a panel


@dataclass(frozen=True, eq=False)
class Run:
    """All the seeds of one setting."""

    setting: dict[str, Value]  #: the swept keys that reach it
    config: dict[str, object]  #: every key, by its full name
    rows: pd.DataFrame


class Curve(NamedTuple):
    rows: pd.DataFrame
    label: str
    colour: str
    algorithm: str  #: the label, without `variant`
    variant: str  #: the values of the overlaid keys
    config: dict[str, object]
    number: int = 0  #: its place in the legend, which decides its marker


class Panel(NamedTuple):
    title: str
    curves: list[Curve]
    setting: dict[str, Value]


@dataclass(frozen=True)
class Sweep:
    runs: list[Run]
    plot: dict  #: the config's `plot`
    failures: tuple[str, ...] = ()  #: the swept keys of each job that raised, in words

    @classmethod
    def of(cls, table: pd.DataFrame, overlay: Sequence[str] = (), panels: Sequence[str] = ()) -> "Sweep":
        """`overlay` and `panels` add to what the config asked for, and win over it."""
        table = table if "plot" in table else released.upgraded(table)
        texts = [text for text in table["plot"].unique() if json.loads(text).get("failed")]
        is_error = table["plot"].isin(texts)
        failed = list(map(json.loads, texts))
        plot = failed[0] if failed else {}
        if failed:
            table = table[~is_error] if is_error.all() else own_columns(table[~is_error])
        jobs: dict[str, list[Run]] = {}
        for _, rows in table.groupby(["plot", "config"], sort=False, observed=True):
            plot = json.loads(rows["plot"].iloc[0])
            config = released.flat(rows["config"].iloc[0])
            swept = {"algorithm": config["algorithm.name"]} if "algorithm.name" in config else {}
            setting = {
                key: value if isinstance(value, str | int | float) else json.dumps(value)
                for key, value in (swept | plot["swept"]).items()
                if key not in ("seed", "seeds")
            }
            jobs.setdefault(json.dumps(setting), []).append(Run(setting, config, rows))
        runs = [replace(same[0], rows=_each_seed_once(same)) for same in jobs.values()]
        plot["overlay"] = [key for key in [*plot["overlay"], *overlay] if key not in panels]
        plot["panels"] = [key for key in [*plot["panels"], *panels] if key not in overlay]
        failures = (", ".join(f"{key} = {value}" for key, value in job["swept"].items()) for job in failed)
        return cls(runs, plot, tuple(failures))

    @property
    def table(self) -> pd.DataFrame:
        return pd.concat([run.rows for run in self.runs])

    @property
    def keys(self) -> list[str]:
        """Those that vary. ρ comes last, so that it runs along a row of panels, as in the paper."""
        keys = {key for run in self.runs for key in run.setting}
        return sorted((key for key in keys if len(self.values(key)) > 1), key=lambda key: (key == "rho", key))

    def values(self, key: str) -> list[Value]:
        """Numbers in order, and words as they were swept."""
        found = dict.fromkeys(run.setting[key] for run in self.runs if key in run.setting)
        return sorted(found, key=lambda value: (1, 0) if isinstance(value, str) else (0, value))

    def where(self, **config: object) -> "Sweep":
        return replace(self, runs=[run for run in self.runs if config.items() <= run.config.items()])

    def split(self, column: str) -> "Sweep":
        """With a column of the table as one more swept key."""
        runs = [
            Run(run.setting | {column: rows[column].tolist()[0]}, run.config, rows)
            for run in self.runs
            for _, rows in run.rows.groupby(column, sort=False, dropna=False)
        ]
        return replace(self, runs=runs)

    def along(self, key: str) -> "Sweep":
        """With the runs that differ only in a swept key joined, for a script that has it on an axis."""
        same: dict[str, list[Run]] = {}
        for run in self.runs:
            setting = {name: value for name, value in run.setting.items() if name != key}
            same.setdefault(json.dumps(setting), []).append(replace(run, setting=setting))
        return replace(
            self, runs=[replace(rs[0], rows=pd.concat([r.rows for r in rs])) for rs in same.values()]
        )

    def panels(self, overlay: Collection[str] = (), stated: Sequence[str] = ()) -> list[Panel]:
        """Algorithms, their own keys and `overlay` share an axis, unless the user asked for panels.

        A run that lacks a key is in every panel of that key. Titles give `stated` keys even if fixed.
        """
        usual = {key for key in self.keys if key in overlay or key.partition(".")[0] == "algorithm"}
        shared = [
            key for key in self.keys if key in usual - {*self.plot["panels"]} or key in self.plot["overlay"]
        ]
        apart, curves = [key for key in self.keys if key not in shared], self._curves(shared)
        fixed = self._fixed(stated)
        panels: dict[tuple[Run, ...], Panel] = {}
        for values in itertools.product(*map(self.values, apart)):
            setting = dict(zip(apart, values, strict=True))
            runs = tuple(run for run in curves if all(run.setting.get(k, v) == v for k, v in setting.items()))
            setting = {key: setting[key] for key in apart if any(key in run.setting for run in runs)}
            if runs:
                panel = Panel(
                    self._words(fixed | setting, _TITLE_WIDTH), [curves[run] for run in runs], setting
                )
                panels.setdefault(runs, panel)
        return list(panels.values())

    def single_panels(self, by_seed: bool = True) -> list[Panel]:
        """One for each setting and seed, for a picture that has no room for a second curve."""
        if overlaid := [key for key in self.plot["overlay"] if key in self.keys]:
            raise ValueError(
                f"the script {self.plot['script']} cannot overlay {overlaid[0]}; it draws panels"
            )
        apart = replace(self, plot=self.plot | {"panels": self.keys})
        return (apart.split("seed") if by_seed else apart).panels()

    def _fixed(self, stated: Sequence[str]) -> dict[str, object]:
        """The values of those that are not swept, and the name of a loss or penalty that was chosen."""
        config = self.runs[0].config
        fixed = {key: config[key] for key in stated if key in config}
        for group in ("loss", "penalty"):
            if f"{group}._target_" in config and f"{group}.name" in config:
                fixed[group] = config[f"{group}.name"]
        if "loss" in fixed:
            fixed.pop("data.loss", None)
        return {key: value for key, value in fixed.items() if key not in self.keys}

    def _curves(self, shared: list[str]) -> dict[Run, Curve]:
        """A curve has the same colour in every panel, and no other curve has it."""
        names, keys = self._names(), [key for key in shared if key != "algorithm"]
        order = {key: self.values(key) for key in ["algorithm", *keys]}
        runs = sorted(
            self.runs, key=lambda r: [order[k].index(r.setting[k]) if k in r.setting else -1 for k in order]
        )
        words = {
            run: (
                names.get(run.setting.get("algorithm"), ""),
                self._words({key: run.setting[key] for key in keys if key in run.setting}),
            )
            for run in runs
        }
        wishes = {words[run]: run.config.get("algorithm.colour") for run in runs}
        colours = dict(zip(wishes, style.colours(list(wishes.values()), spare_ours=bool(names)), strict=True))
        numbers = {pair: number for number, pair in enumerate(colours)}
        return {
            run: Curve(
                run.rows, ", ".join(filter(None, pair)), colours[pair], *pair, run.config, numbers[pair]
            )
            for run, pair in words.items()
        }

    def _names(self) -> dict[Value | None, str]:
        """Each algorithm's label; or its name, if another has that label too."""
        runs = {run.setting["algorithm"]: run for run in self.runs if "algorithm" in run.setting}
        labels = {name: run.config.get("algorithm.label") or name for name, run in runs.items()}
        averaged = {name for name, run in runs.items() if run.config.get("algorithm.average")}
        return {
            name: style.literal(label if list(labels.values()).count(label) == 1 else name)
            + " (averaged)" * (name in averaged and "algorithm.average" not in self.keys)
            for name, label in labels.items()
        }

    def _words(self, setting: dict, width: int = 10**6) -> str:
        parts = []
        for key, value in setting.items():
            name = key if (short := key.removeprefix("algorithm.")) in self.keys else short
            name = re.sub(r"\w+", lambda word: _SYMBOLS.get(word[0], word[0]), name)
            parts.append(style.literal(f"{name}\0=\0{value}"))  # a line breaks between keys, not within one
        return "\n".join(textwrap.wrap(", ".join(parts), width, break_on_hyphens=False)).replace("\0", " ")


def own_columns(rows: pd.DataFrame) -> pd.DataFrame:
    """Some rows of a table, with the flags and whole numbers that its other rows' nulls had changed.

    A column of text that only the other rows have is dropped. One of numbers stays, since NaN can be a
    result.
    """
    is_foreign = rows.isna().all() & (rows.dtypes != np.dtype(float))
    table = rows.drop(columns=rows.columns[is_foreign]).infer_objects()
    floats = table.select_dtypes(float)
    are_whole = (floats % 1 == 0).all() & (floats.abs() < 2**53).all()
    return table.astype(dict.fromkeys(floats.columns[are_whole], int))


def _each_seed_once(jobs: list[Run]) -> pd.DataFrame:
    rows = jobs[0].rows
    for job in jobs[1:]:
        rows = pd.concat([rows, job.rows[~job.rows["seed"].isin(rows["seed"])]])
    return rows

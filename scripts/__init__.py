"""Parquet in, figures and claims out: one script for each kind of figure, and what they share."""

import argparse
from pathlib import Path

#: What a config's `plot.script` may name. A results file can make us import these, and nothing else.
NAMES = (
    "figure1",
    "figure2",
    "figure3",
    "theorems",
    "cost",
    "examples",
    "real_data",
    "consensus",
    "successors",
    "readings",
    "bench",
    "lines",
)


def add_options(parser: argparse.ArgumentParser) -> None:
    """They are here so that `oadm --help` need not import matplotlib."""
    parser.add_argument("files", nargs="*", type=Path, help="results files; by default those in --results")
    for flag, text in (("--overlay", "share an axis"), ("--panels", "get a panel each")):
        parser.add_argument(flag, action="append", default=[], metavar="KEY", help=f"its swept values {text}")
    add_folders(parser)


def add_folders(parser: argparse.ArgumentParser) -> None:
    for name in ("results", "figures"):
        parser.add_argument(f"--{name}", type=Path, default=Path(name), metavar="FOLDER", help=f"./{name}")

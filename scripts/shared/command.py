"""What every script does around its drawing: find the results, read them, and save figures and claims."""

import argparse
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd
from matplotlib.figure import Figure

from oadm import scripts
from oadm.experiments import results

from ..claims import page
from . import captions, style
from .sweep import Sweep, own_columns

#: A script's drawing. It returns figures by the ending of their file names, which is "" for the main one.
Draw: TypeAlias = Callable[[Sweep], dict[str, Figure]]

_PAPERS_STEMS = {"theorems": "theorem", "examples": "example_{}"}  # the others are named after their script
_MOST_GAPS = 6  # failed jobs that a figure names


def main(drawers: Mapping[str, Draw], description: str | None) -> None:
    """Run as a script that draws the results whose `plot.script` is a key of `drawers`."""
    parser = argparse.ArgumentParser(description=description)
    scripts.add_options(parser)
    try:
        run(drawers, parser.parse_intermixed_args())
    except (ValueError, OSError) as error:
        sys.exit(f"{parser.prog}: {error}")


def run(drawers: Mapping[str, Draw], options: argparse.Namespace) -> None:
    files, asked = options.files, {*options.overlay, *options.panels}
    x = getattr(options, "x", None)
    if not files:
        stored = sorted([*options.results.glob("*.parquet"), *options.results.glob("custom/*.parquet")])
        sweeps = ((path, Sweep.of(results.read(path))) for path in stored)
        files = [path for path, sweep in sweeps if sweep.plot["script"] in drawers and _has(sweep, asked, x)]
    if not files:
        kind = f" for {next(iter(drawers))}" if len(drawers) == 1 else ""
        if asked:
            kind += f" that sweep {', '.join(asked)}"
        if x is not None:
            kind += f" with curves against {x}"
        raise ValueError(
            f"there are no results{kind} in {options.results}; run `oadm reproduce` or `oadm run` first"
        )
    for line in draw(drawers, files, options.figures, options.overlay, options.panels, x):
        print(line, file=sys.stderr)


def _has(sweep: Sweep, keys: set[str], x: str | None) -> bool:
    """Whether it sweeps these keys, and can be drawn against this column."""
    try:
        scripts.check_x(sweep.plot["script"], x)
    except ValueError:
        return False
    return keys <= {*sweep.keys} and (x is None or all(x in run.rows for run in sweep.runs))


def figures_of(drawers: Mapping[str, Draw], table: pd.DataFrame) -> dict[str, Figure]:
    """Of each experiment in the table, by the names that the paper's figures have as files."""
    named = {}
    for experiment, rows in table.groupby("experiment", sort=False, observed=True):
        if len(rows) < len(table):
            rows = own_columns(rows)
        sweep = Sweep.of(rows)
        script = sweep.plot["script"]
        stem = experiment if script == "lines" else _stem(script, str(experiment))
        for ending, figure in _figures(drawers, script, sweep, f"the table of {experiment}").items():
            with style.applied():
                figure.draw_without_rendering()  # ticks are made now, and so get our look
            name = f"{stem}{ending}"
            named[f"{experiment}_{name}" if name in named else name] = figure
    return named


def draw(
    drawers: Mapping[str, Draw],
    files: list[Path],
    folder: Path,
    overlay: Sequence[str] = (),
    panels: Sequence[str] = (),
    x: str | None = None,
) -> Iterator[str]:
    """A shipped sweep's file, named after its experiment, gives the paper's figure and claims.

    Any other, or any other layout, goes to `folder`/custom under the file's name. Yields a line per figure.
    """
    failed = []
    for path in files:
        table = results.read(path)
        sweep, experiment = Sweep.of(table, overlay, panels), table["experiment"].iloc[0]
        if unknown := {*overlay, *panels} - {*sweep.keys}:
            raise ValueError(
                f"{path} does not sweep {min(unknown)}; it varies {', '.join(sweep.keys) or 'no key'}"
            )
        script = next(iter(drawers)) if len(drawers) == 1 else sweep.plot["script"]
        is_as_asked = script == sweep.plot["script"] and not overlay and not panels and x is None
        if x is not None:
            scripts.check_x(script, x)
            sweep.plot["x"] = x
        is_shipped = (
            is_as_asked and not sweep.failures and path.stem == experiment and path.parent.name != "custom"
        )
        stem = folder / "custom" / (path.stem + "_theorem" * (script == "theorems"))
        if is_shipped:
            stem = folder / _stem(script, experiment)
        figures = _figures(drawers, script, sweep, str(path))
        for ending, figure in figures.items():
            style.save(figure, Path(f"{stem}{ending}.png"), Path(f"{stem}{ending}.pdf"))
            yield f"{path} -> {stem}{ending}.png and .pdf"
        if not figures:
            yield f"{path} has no figure"
        if is_shipped and experiment in page.TOPICS:
            page.update(folder / "claims.md", experiment, table)
            yield f"{path} -> its verdicts in {folder / 'claims.md'}"
        if (table["status"] == "failed").any():
            failed.append(str(path))
    if failed:
        raise ValueError(f"an answer failed its independent check in {', '.join(failed)}")


def _stem(script: str, experiment: str) -> str:
    return _PAPERS_STEMS.get(script, str(script)).format(experiment)


def _figures(drawers: Mapping[str, Draw], script: str | None, sweep: Sweep, source: str) -> dict[str, Figure]:
    if script is None:
        return {}
    if script not in drawers:
        raise ValueError(f"{source} asks for the script {script!r}, which this release does not have")
    with style.applied():
        try:
            figures = drawers[script](sweep) if sweep.runs else {"": Figure((5, 0.3))}
        except KeyError as error:
            raise ValueError(f"{source} lacks {error}, which the script {script} draws") from error
        notes = list(captions.lines(sweep))
        for figure in figures.values():
            style.caption(figure, notes)
            if sweep.failures:
                style.footnote(figure, _gaps(sweep.failures))
    return figures


def _gaps(failures: Sequence[str]) -> list[str]:
    lines = [f"Not drawn, since its job failed: {words or 'the only one'}" for words in failures[:_MOST_GAPS]]
    if len(failures) > _MOST_GAPS:
        lines.append(f"and {len(failures) - _MOST_GAPS} more; see the rows of status error")
    return lines

"""What every script does around its drawing: find the results, read them, and save figures and claims."""

import argparse
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from matplotlib.figure import Figure

from oadm import scripts
from oadm.experiments import results

from . import claims, style
from .sweep import Sweep

#: A script's drawing. It returns figures by the ending of their file names, which is "" for the main one.
Draw: TypeAlias = Callable[[Sweep], dict[str, Figure]]

_PAPERS_STEMS = {"theorems": "theorem", "examples": "example_{}"}  # the others are named after their script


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
    if not files:
        stored = sorted([*options.results.glob("*.parquet"), *options.results.glob("custom/*.parquet")])
        sweeps = ((path, Sweep.of(results.read(path))) for path in stored)
        files = [path for path, sweep in sweeps if sweep.plot["script"] in drawers and asked <= {*sweep.keys}]
    if not files:
        kind = f" for {next(iter(drawers))}" * (len(drawers) == 1) + f" that sweep {', '.join(asked)}" * bool(
            asked
        )
        raise ValueError(
            f"there are no results{kind} in {options.results}; run `oadm reproduce` or `oadm run` first"
        )
    for line in draw(drawers, files, options.figures, options.overlay, options.panels):
        print(line, file=sys.stderr)


def draw(
    drawers: Mapping[str, Draw],
    files: list[Path],
    folder: Path,
    overlay: Sequence[str] = (),
    panels: Sequence[str] = (),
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
        is_as_asked = script == sweep.plot["script"] and not overlay and not panels
        is_shipped = is_as_asked and path.stem == experiment and path.parent.name != "custom"
        stem = folder / "custom" / (path.stem + "_theorem" * (script == "theorems"))
        if is_shipped:
            stem = folder / _PAPERS_STEMS.get(script, str(script)).format(experiment)
        figures = _figures(drawers, script, sweep, path)
        for ending, figure in figures.items():
            style.save(figure, Path(f"{stem}{ending}.png"), Path(f"{stem}{ending}.pdf"))
            yield f"{path} -> {stem}{ending}.png and .pdf"
        if not figures:
            yield f"{path} has no figure"
        if is_shipped:
            claims.update(folder / "claims.md", experiment, table)
        if (table["status"] == "failed").any():
            failed.append(str(path))
    if failed:
        raise ValueError(f"an answer failed its independent check in {', '.join(failed)}")


def _figures(drawers: Mapping[str, Draw], script: str | None, sweep: Sweep, path: Path) -> dict[str, Figure]:
    if script is None:
        return {}
    if script not in drawers:
        raise ValueError(f"{path} asks for the script {script!r}, which this release does not have")
    try:
        return drawers[script](sweep)
    except KeyError as error:
        raise ValueError(f"{path} lacks {error}, which the script {script} draws") from error

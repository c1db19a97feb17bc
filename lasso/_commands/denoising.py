"""`oadm denoise`."""

import argparse
import itertools
import warnings

import numpy as np

from oadm._support import checks
from oadm._support.types import Array

from .._denoising import denoise
from .._exact.direct import HIGHEST_ORDER
from .._files import finding, series, tables
from .._files.requests import Reading, Request
from . import output

_CLOSE = 0.3  # of the moves between rows; a fit to independent noise takes up a few hundredths


def run(options: argparse.Namespace) -> None:
    _check(options)
    names = options.target, options.x, options.weights
    with finding.files(options.file) as files:
        output.check_paths([options.output, options.plot], [file.path for file in files])
        for note in tables.idle_options(files[0], Reading.of(options), Request()):
            output.say(note)
        y, x, weights = series.read(files, Reading.of(options), *names)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        result = denoise(
            y.values, options.lam, options.order, x and x.values, None, weights and weights.values
        )
    for warning in caught:
        output.say(f"warning: {warning.message}")
    if missing := np.count_nonzero(np.isnan(y.values)):
        output.say(f"{missing:,} of {len(y.values):,} values are missing, and were filled in")
    if len(result.lams):
        output.say(f"cross-validation chose lam = {result.lam:.6g}")
        ranking = slice(None) if x is None else np.argsort(x.values, kind="stable")
        if _follows_closely(y.values[ranking], result.fitted[ranking]):
            output.say(
                "neighbours predict each other, so little is smoothed; a larger --lam shows the long run"
            )
    output.say(f"within {max(result.dual_gap, 1e-12):.0e} of the optimal objective")

    if options.plot:
        from . import plots

        plots.series(y, x, result, options.order, options.plot)
    given = [y] if x is None else [x, y]
    header = [column.name for column in given]
    header.append(f"fitted {y.name}" if "fitted" in header else "fitted")
    rows = zip(*(column.cells for column in given), result.fitted.tolist(), strict=True)
    output.write_table(options.output, itertools.chain([header], rows))


def _follows_closely(y: Array, fitted: Array) -> bool:
    """Whether the fit takes up much of each move between rows, as it does for prices and weather."""
    is_seen = ~np.isnan(y)
    return bool(np.abs(np.diff(fitted[is_seen])).sum() > _CLOSE * np.abs(np.diff(y[is_seen])).sum())


def _check(options: argparse.Namespace) -> None:
    """Refuse what would otherwise fail only after the whole file was read."""
    if not 1 <= options.order <= HIGHEST_ORDER:
        raise ValueError(f"--order must be from 1 to {HIGHEST_ORDER}, got {options.order}")
    if options.lam is not None:
        checks.number("--lam", options.lam)
    if options.header_line is not None:
        checks.count("--header-line", options.header_line)
    output.check_plot(options.plot)

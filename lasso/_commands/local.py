"""Fitting a file on this machine: in memory, as a stream, or by passes."""

import argparse
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from sklearn.base import is_classifier

from oadm._support import checks

from .._estimators import remote
from .._estimators.base import Estimator
from .._estimators.parts import Parts
from .._estimators.passes import Journal, Labelled, Message, Total
from .._estimators.paths import Search
from .._estimators.sums import MAX_WIDTH
from .._files import rows
from .._files.rows import Rows, Table
from .._files.spool import Spool
from .._files.troubles import refusal
from . import output

_HELD = 2**21  # numbers: a file up to this size is fitted in memory


def fit(model: Estimator, table: Table, options: argparse.Namespace) -> None:
    has_sums = not is_classifier(model) and (table.width <= MAX_WIDTH or options.solver == "adm")
    if not options.in_memory and (has_sums or options.solver == "oadm"):
        for X, y, weights in table.chunks():
            model.partial_fit(X, y, weights)
    elif options.in_memory or table.size <= _HELD:
        checks.memory(f"holding {options.file}", 5.0 * table.size)
        model.fit(*rows.join(list(table.chunks()), table.width))
    else:
        _by_passes(model, table, options)


def _by_passes(model: Estimator, table: Table, options: argparse.Namespace) -> None:
    is_newton = remote.takes(model, table.width)
    is_wide_lasso = model.D is None and table.width > MAX_WIDTH and options.alpha != 0
    if isinstance(model, Search) and not (is_wide_lasso or is_newton):
        what = f"{options.file} is too large to cross-validate this model; give --alpha or --in-memory"
        raise refusal(what, in_memory=True)

    spool, counts = Spool(lambda: rows.in_blocks(table.chunks())), remote.Census()
    totals, squares = np.zeros((2, len(table.classes)))
    for _, y, weights in spool:
        if table.classes:
            counts.update(remote.census(y))
            totals += np.bincount(y, weights, len(totals))
            squares += np.bincount(y, weights**2, len(totals))
    if not spool.is_kept:
        output.say("the temporary folder has no room for the rows, so each pass reads the file again")
    if is_newton:
        model.n_features_in_, deal = table.width, remote.Deal.of(model, counts, totals, squares)
        model._fit = remote.learn(model, _File(spool, deal), deal, Journal())
    elif is_wide_lasso:
        y, weights = map(np.concatenate, zip(*((block.y, block.weights) for block in spool), strict=True))
        model.fit(Parts(lambda: (block.X for block in spool), (table.height, table.width)), y, weights)
    else:
        if table.classes and model.class_weight == "balanced":
            model.class_weight = dict(enumerate((totals.mean() / totals).tolist()))
        for X, y, weights in spool:
            model.partial_fit(X, y, sample_weight=weights, **{"classes": list(counts)} if counts else {})


class _File(NamedTuple):
    blocks: Iterable[Rows]
    deal: remote.Deal

    def total(
        self,
        function: Callable[[Iterable[Labelled], Message], Total],
        message: Message,
        merge: Callable[[Total, Total], Total],
    ) -> Total:
        return function(self.deal.labelled(self.blocks, remote.Census()), message)

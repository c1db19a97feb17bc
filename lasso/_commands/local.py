"""Fitting a file on this machine: in memory, as a stream, or by passes."""

import argparse
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from sklearn.base import is_classifier

from oadm._engine import checks

from .._estimators import remote
from .._estimators.base import Estimator
from .._estimators.parts import Parts
from .._estimators.passes import Journal, Labelled, Message, Total
from .._estimators.paths import Search
from .._estimators.sums import MAX_WIDTH
from .._files import readers, text
from .._files.spool import Spool
from . import output

_HELD = 2**21  # numbers: a file up to this size is fitted in memory
_MOST_CLASSES = 100


def fit(model: Estimator, table: readers.Table, options: argparse.Namespace) -> None:
    chunks: Iterator[readers.Rows] = table.chunks()
    if (first := next(chunks, None)) is None:
        raise ValueError(f"{options.file} has no rows")
    chunks, width = itertools.chain([first], chunks), len(table.features)
    has_sums = not is_classifier(model) and (width <= MAX_WIDTH or options.solver == "adm")
    if not options.in_memory and (has_sums or options.resume or options.solver == "oadm"):
        for X, y in chunks:
            model.partial_fit(X, y.astype(model.classes_.dtype.kind) if is_classifier(model) else y)
        return

    counts = remote.Census()
    if is_classifier(model):
        chunks = _counted(chunks, counts, table.first.where, model.cv if isinstance(model, Search) else 1)
    held, size = [], 0
    for chunk in chunks:
        held.append(chunk)
        size += chunk.X.size
        if size > _HELD and not options.in_memory:
            break
        checks.memory(f"holding {options.file}", 5.0 * size)
    else:
        model.fit(*readers.join(held, width))
        return

    is_wide_lasso = model.D is None and width > MAX_WIDTH and options.alpha != 0
    if isinstance(model, Search) and not (is_wide_lasso or remote.takes(model, width)):
        raise ValueError(
            f"{options.file} is too large to cross-validate this model; give --alpha or --in-memory"
        )
    with Spool(itertools.chain((held.pop(0) for _ in range(len(held))), chunks), table.chunks) as spool:
        if not spool.is_kept:
            output.say("the temporary folder has no room for the rows, so each pass reads the file again")
        if remote.takes(model, width):
            model.n_features_in_, deal = width, remote.Deal.of(model, counts)
            model._fit = remote.learn(model, _File(spool, deal), deal, Journal())
        elif is_wide_lasso:
            targets = np.concatenate([y for _, y in spool])
            model.fit(Parts(lambda: (X for X, _ in spool), (spool.rows, width)), targets)
        else:
            for X, y in spool:
                model.partial_fit(X, y, **{"classes": list(counts)} if counts else {})


class _File(NamedTuple):
    spool: Spool
    deal: remote.Deal

    def total(
        self,
        function: Callable[[Iterable[Labelled], Message], Total],
        message: Message,
        merge: Callable[[Total, Total], Total],
    ) -> Total:
        return function(self.deal.labelled(self.spool, remote.Census()), message)


def _counted(
    chunks: Iterable[readers.Rows], counts: remote.Census, where: str, folds: int
) -> Iterator[readers.Rows]:
    """The same chunks, with their labels added to `counts` and checked."""
    for chunk in chunks:
        counts.update(remote.census(chunk.y))
        if len(counts) > _MOST_CLASSES:
            raise ValueError(f"{where}: the target has over {_MOST_CLASSES} classes; use --loss squared")
        yield chunk
    labels = sorted(map(str, counts))
    for one, other in itertools.combinations(labels, 2):
        if text.key(one) == text.key(other):
            raise ValueError(f"{where}: the labels {one!r} and {other!r} may be one class; spell them alike")
    if len(labels) == 1:
        raise ValueError(f"{where}: the target has only the class {labels[0]!r}")
    if (smallest := min(counts.values())) < folds:
        raise ValueError(
            f"a class has only {smallest} rows, too few for {folds} folds; give --alpha or a lower --cv"
        )

"""A cluster's shards as the rows of `_estimators/passes.py`: each synchronisation is one Newton step."""

import functools
import hashlib
import itertools
from collections.abc import Callable, Iterable

from scipy import sparse

from .._estimators import remote
from .._estimators.classifier import Classifier
from .._estimators.passes import Labelled, Message, Total
from . import worker
from .cluster import Shards

_GATHERED = 2**26  # numbers; the shards' Hessians come to the client a few at a time


class Cluster:
    def __init__(self, model: Classifier, raw: Shards) -> None:
        """This also sets the model's classes."""
        numbers = range(len(raw.items))
        summaries = raw.gather(worker.count_labels, numbers)
        self.layout = worker.layout_of(summaries)
        counts = (summary.counts or remote.Census() for summary in summaries)
        *before, whole = itertools.accumulate(counts, initial=remote.Census())
        self.deal = remote.Deal.of(model, whole)
        self._shards = raw.map(worker.labelled, [(number, self.deal, before[number]) for number in numbers])

        settings = {
            name: value for name, value in model._settings().items() if name not in ("tol", "max_iter")
        }
        D = sparse.csr_array(settings.pop("D") if model.D is not None else (1, 1))
        content = [(summary.rows, summary.checksum) for summary in summaries], repr(settings), list(whole)
        arrays = b"".join(part.astype(float).tobytes() for part in (D.data, D.indices, D.indptr))
        self.fingerprint = hashlib.sha256(repr(content).encode() + arrays).hexdigest()

    def total(
        self,
        function: Callable[[Iterable[Labelled], Message], Total],
        message: Message,
        merge: Callable[[Total, Total], Total],
    ) -> Total:
        places, window = range(len(self._shards.items)), max(1, _GATHERED // self.layout.width**2)
        groups = (list(places[start : start + window]) for start in places[::window])
        replies = (self._shards.only(group).gather(function, [message] * len(group)) for group in groups)
        return functools.reduce(merge, itertools.chain.from_iterable(replies))

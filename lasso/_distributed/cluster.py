"""Running a function on every shard, where that shard lies."""

import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TypeVar, cast

from oadm._support import checks
from oadm._support.progress import progress

if TYPE_CHECKING:
    from distributed import Client, Future
    from tqdm import tqdm

Result = TypeVar("Result")

_CONNECT_SECONDS = 4
_POLL_SECONDS = 1  # between looks at the workers and updates of the progress bar
_TLS_SETTINGS = (
    "set ca-file, client.cert and client.key under distributed.comm.tls in Dask's configuration; "
    "or in Python, pass a Client(address, security=...)"
)
# Some seconds after a worker dies, Dask closes it for good unless it is up at that moment. A local worker is
# always restarted, so this would only lose one that is slow to start, or that has just died again.
_KEEP_LOST_WORKERS = {"distributed.deploy.lost-worker-timeout": "365 days"}


@contextmanager
def connect(address: "Client | str | None" = None, workers: int | None = None) -> Iterator["Client"]:
    """A context manager that gives a Dask client: of the scheduler at `address`, or of a new local cluster.

    Write `with connect(workers=4) as client:`. What it starts is closed at the end of that block. If neither
    argument is given and a client is active, that one is used, and left open.

    Parameters
    ----------
    address : str or distributed.Client, optional
        A scheduler's address, such as "tcp://HEAD:8786"; or an open client, which is used and left open.
        Without it, a cluster is started on 127.0.0.1.
    workers : int, optional
        The number of that cluster's processes. By default it has one worker of threads in this process. The
        compiled loops scale as well on threads, which need no `if __name__ == "__main__"` guard.

    Yields
    ------
    distributed.Client

    Raises
    ------
    ConnectionError
        If no scheduler answers at `address` within four seconds, or it needs certificates.
    """
    try:
        import dask
        from distributed import Client, LocalCluster, default_client
    except ImportError:
        raise ImportError("fitting on a cluster needs Dask: install oadm with its extra, [dask]") from None
    if address is None and workers is None:
        with suppress(ValueError):  # there is none
            address = default_client()
    if isinstance(address, Client):
        yield address
    elif address is not None:
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except OSError:
            raise ConnectionError(
                f"no Dask scheduler answered at {address} within {_CONNECT_SECONDS} s"
            ) from None
        except TypeError as error:
            if "ssl_context" not in str(error):
                raise
            raise ConnectionError(f"{address} needs certificates: {_TLS_SETTINGS}") from None
        with client:
            yield client
    else:
        if workers is None:
            n_workers = 1
            threads = os.cpu_count() or 1
        else:
            n_workers = checks.count("workers", workers)
            threads = 1
        cluster = LocalCluster(
            n_workers=n_workers,
            threads_per_worker=threads,
            processes=workers is not None,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        with dask.config.set(_KEEP_LOST_WORKERS), cluster, Client(cluster, set_as_default=False) as client:
            yield client


class Shards:
    """The pieces of a data set, held in this process or, with a client, as futures on its workers.

    Any task on them may be run again.
    """

    def __init__(self, items: list, client: "Client | None" = None) -> None:
        self.items = items
        self.client = cast("Client", client)  # only used where there is one
        self._paused: set[str] = set()

    def only(self, places: list[int]) -> "Shards":
        return Shards([self.items[place] for place in places], self.client)

    def results(self) -> list:
        """The shards themselves, once they are made."""
        with progress(None, "shards", total=len(self.items), miniters=0) as bar:
            self._wait(self.items, bar)
        return self.client.gather(self.items)

    def gather(self, function: Callable[..., Result], arguments: Sequence[object]) -> list[Result]:
        """function(shard, argument) for each shard."""
        mapped = self.map(function, arguments)
        if self.client is None:
            return mapped.items
        return self.client.gather(mapped.items)

    def map(self, function: Callable[..., object], arguments: Sequence[object]) -> "Shards":
        """function(shard, argument) for each shard, with the results left where they were made."""
        if self.client is None:
            return Shards([function(*pair) for pair in zip(self.items, arguments, strict=True)])
        with progress(None, "shards", total=len(self.items), miniters=0) as bar:
            futures = self._run(function, arguments, bar)
        # A tied result could not be rebuilt after its worker's death, so it is untied now that it is made.
        untied: dict[object, list[str]] = {future.key: [] for future in futures}
        self.client.sync(self.client.scheduler.set_restrictions, worker=untied)
        return Shards(futures, self.client)

    def _run(
        self, function: Callable[..., object], arguments: Sequence[object], bar: "tqdm"
    ) -> list["Future"]:
        """Run a task for each shard, and return their finished futures.

        Tasks are tied to their shard's worker, or an idle one would steal them and pull the rows across.
        When a worker dies its shards are rebuilt elsewhere, and their tasks have to be tied anew.
        """
        futures: list = [None] * len(self.items)
        while any(future is None for future in futures):
            missing = [place for place, future in enumerate(futures) if future is None]
            inputs = [self.items[place] for place in missing]
            self._wait(inputs, bar)
            holders = self.client.who_has(inputs)
            homes = {}
            for place, shard in zip(missing, inputs, strict=True):
                if holders.get(shard.key):
                    homes[place] = min(holders[shard.key])
                    futures[place] = self.client.submit(
                        _call, function, shard, _Opaque(arguments[place]), workers=[homes[place]], pure=False
                    )
            while not self._poll([futures[place] for place in homes], bar):
                living = set(self.client.nthreads())
                if not living.issuperset(homes.values()):
                    for place in homes:
                        if futures[place].status != "finished":
                            futures[place] = None
                    break
        return futures

    def _wait(self, futures: list["Future"], bar: "tqdm") -> None:
        """Wait until all are done."""
        while not self._poll(futures, bar):
            pass

    def _poll(self, futures: list["Future"], bar: "tqdm") -> bool:
        """Wait briefly, and say whether all are done. A failed task raises its error."""
        from distributed import wait

        if any(future.status != "finished" for future in futures):
            with suppress(TimeoutError), self.client.as_current():
                wait(futures, timeout=_POLL_SECONDS)
        failed = [future for future in futures if future.status in ("error", "cancelled")]
        if failed:
            try:
                failed[0].result()
            finally:  # or the scheduler would repeat the error after its cause is mended
                self.client.cancel(failed)
        pending = sum(future.status != "finished" for future in futures)
        if pending:
            workers = self.client.scheduler_info(n_workers=-1)["workers"]
            self._report_pauses({name for name, state in workers.items() if state["status"] == "paused"})
            bar.set_postfix_str("" if workers else "the cluster has no worker yet", refresh=False)
            bar.update(bar.total - pending - bar.n)
        return not pending

    def _report_pauses(self, paused: set[str]) -> None:
        """Warn of each newly paused worker. One that holds too much pauses, and may never go on."""
        for address in sorted(paused - self._paused):
            print(
                f"oadm: the worker {address} has paused, most likely for lack of memory. The fit waits; "
                "more workers, more memory for each, or smaller files would help",
                file=sys.stderr,
            )
        self._paused = paused


class _Opaque:
    """A wrapper that keeps Dask from searching an argument for tasks, or taking a tuple for one."""

    def __init__(self, value: object) -> None:
        self.value = value


def _call(function: Callable[..., Result], shard: object, argument: _Opaque) -> Result:
    return function(shard, argument.value)

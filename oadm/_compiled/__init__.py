"""Compiled rounds. They only make the solvers faster, and the solvers are complete without them.

A solver describes its case and calls `find_route`, which may decline.
"""

from typing import overload

from oadm._compiled.case import BatchCase, BatchRoute, OnlineCase, OnlineRoute
from oadm._support import jit


@overload
def find_route(case: OnlineCase) -> OnlineRoute | None: ...
@overload
def find_route(case: BatchCase) -> BatchRoute | None: ...


def find_route(case: OnlineCase | BatchCase) -> OnlineRoute | BatchRoute | None:
    """A route that plays the case's rounds in a kernel, or None if they must run as they are written."""
    if not jit.is_enabled() or not case.objective.is_built_in:
        return None
    # Imported here, since they import numba.
    if isinstance(case, BatchCase):
        from oadm._compiled import batch_route

        return batch_route.choose(case)
    from oadm._compiled import routes

    return routes.choose(case)

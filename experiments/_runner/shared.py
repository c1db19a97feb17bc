"""Numbers that the jobs of a sweep share through its cache."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress

from .. import results
from . import jobs, sources


def numbers(description: str, compute: Callable[[], list[float]]) -> list[float]:
    """Numbers that several jobs need, such as an exact optimum. The first to ask stores them for the rest.

    `description` must name all that they depend on, besides our source.
    """
    folder = jobs.surroundings().cache
    if folder is None:
        return compute()
    key = hashlib.sha256(f"{description}{sources.our_digest()}{results.versions()}".encode()).hexdigest()[:24]
    path = folder / "shared" / f"{key}.txt"
    with suppress(OSError, ValueError):
        text, checksum = path.read_bytes().split(b"\n")
        if hashlib.sha256(text).hexdigest().encode() == checksum:
            return json.loads(text)

    numbers = compute()
    text = json.dumps(numbers).encode()
    with suppress(OSError):  # the checksum catches a write that is cut off, so it need not be atomic
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text + b"\n" + hashlib.sha256(text).hexdigest().encode())
    return numbers

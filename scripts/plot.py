"""Draw every figure and the claims again, from the results files alone. `oadm plot` does the same."""

import functools
import importlib

from oadm import scripts
from oadm.scripts.shared import command

DRAWERS = {name: importlib.import_module(f"oadm.scripts.{name}").draw for name in scripts.NAMES}

draw = functools.partial(command.draw, DRAWERS)
run = functools.partial(command.run, DRAWERS)

if __name__ == "__main__":
    command.main(DRAWERS, __doc__)

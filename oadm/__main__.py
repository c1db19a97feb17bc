"""`python -m oadm` is the `oadm` command."""

import sys

from oadm.experiments.cli import main

if __name__ == "__main__":
    sys.exit(main())

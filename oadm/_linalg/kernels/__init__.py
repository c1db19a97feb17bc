"""Inner solvers that are plain loops. They run compiled, or as written if OADM_COMPILED=0."""

"""A config in, a tidy table out; and the `oadm` command. Only the command line is a stable interface."""

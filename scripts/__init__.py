"""Parquet in, figures and claims out; and the benchmarks. Only the command line is a stable interface."""

"""What drives Hydra. A sweep goes from its YAML file to a plan, to jobs, to its experiment, to parquet.

`plans` turns a command into sweeps, and `grid` lists each one's jobs, with their configs as they are at the
start. `launching` hands those that `cache` lacks to Hydra's launcher, `jobs` runs one, and `results.merge`
gathers their tables.
"""

# oadm run experiment=sparsity hydra/launcher=slurm hydra.launcher.partition=NAME
# The results folder must be on a file system that the nodes share.
defaults:
  - submitit_slurm

timeout_min: 30
cpus_per_task: 1
mem_gb: 2
array_parallelism: 64

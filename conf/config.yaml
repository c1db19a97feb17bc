defaults:
  - _self_
  - data: null
  - algorithm: null
  - experiment: convergence
  - override hydra/launcher: joblib
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0 # the first seed
seeds: 1 # how many seeds each job runs

# These do not change a result.
name: null # of your own sweep; by default it is made from the overrides
results: results
figures: figures
toy: [] # each experiment's overrides for --toy

hydra:
  mode: MULTIRUN
  output_subdir: null
  job:
    chdir: false

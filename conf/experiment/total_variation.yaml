# @package _global_
# Figure 3
defaults:
  - override /data: blocks
  - override /algorithm: oadm

experiment: total_variation
_target_: oadm.experiments.total_variation.run
plot: {script: figure3}
seeds: 10
n: 1000
weight: 0.001 # the paper's lambda
rho: null # null cross-validates over rho_grid
rho_grid: [1e-4, 1e-3, 1e-2, 1e-1, 1, 1e1, 1e2, 1e3, 1e4]
folds: 5
rho_schedule: constant
eta: 0
eta_schedule: constant
gamma: 100
rda_uses_rho: true
passes: 100
shuffle: false # true takes the rows in a new order in each pass
batch_size: 1
abs_tol: 1e-4
rel_tol: 1e-2
blow_up: 1e30
toy: [n=60, data.N=20, seeds=3, passes=10, "rho_grid=[0.01,1]"]

hydra:
  sweeper:
    params:
      algorithm: oadm,adm,adm_10,adm_early,fobos,rda

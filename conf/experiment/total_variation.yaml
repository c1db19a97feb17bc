# @package _global_
# Figure 3
defaults:
  - override /data: blocks
  - override /algorithm: oadm

experiment: total_variation
seeds: 10
n: 1000
weight: 0.001 # the paper's lambda
rho: null # null cross-validates over rho_grid
rho_grid: [1e-4, 1e-3, 1e-2, 1e-1, 1, 1e1, 1e2, 1e3, 1e4]
folds: 5
eta: 0
eta_schedule: constant
gamma: 100
rda_uses_rho: true
passes: 100
abs_tol: 1e-4
rel_tol: 1e-2
blow_up: 1e30
toy: [n=60, data.N=20, seeds=3, passes=10, "rho_grid=[0.01,1]"]

hydra:
  sweeper:
    params:
      algorithm: adm,oadm,fobos,rda,adm_early

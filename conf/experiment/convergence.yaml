# @package _global_
# Figure 1
defaults:
  - override /data: lasso
  - override /algorithm: oadm

experiment: convergence
seeds: 20
n: 1000
rho: 1
q: 0.5
eta: 1
eta_schedule: linear
gamma: 1
rda_uses_rho: false
passes: 100
every_round_until: 3000
records: 400 # evenly spaced rounds, besides those
abs_tol: 1e-4
rel_tol: 1e-2
blow_up: 1e30
toy: [n=60, data.N=20, data.k=5, seeds=2, passes=10]

hydra:
  sweeper:
    params:
      n: 1000
      rho: 1
      q: 0.5
      algorithm: oadm

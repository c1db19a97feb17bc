# @package _global_
defaults:
  - override /data: diabetes
  - override /algorithm: oadm

experiment: real_data
q: 0.01 # alpha = q·‖Xᵀy/N‖∞, on standardised columns
passes: 30
test_share: 0.25
# Every online method tries these values for its step, and keeps the one with the lowest final objective.
grid: [1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7]
eta: null # tuned on the grid, as are rho and gamma
eta_schedule: sqrt
gamma: null
rda_uses_rho: false
toy: [passes=2, "grid=[0.1,10]", "data=diabetes,digits"]

hydra:
  sweeper:
    params:
      data: diabetes,digits,tecator
      algorithm: oadm,adm,fobos,rda,estimator

# @package _global_
# Figure 2
defaults:
  - /loss: null # by default the data's own
  - /penalty: null # by default l1
  - override /data: lasso
  - override /algorithm: oadm

experiment: sparsity
_target_: oadm.experiments.lasso.run
plot: {script: figure2}
seeds: 20
n: 1000
rho: 1 # null is tuned on the final objective, over rho_grid=[...] or else 1e-4, 1e-3, ..., 1e4
q: 0.5
rho_schedule: constant
eta: 1000
eta_schedule: constant
gamma: 1
rda_uses_rho: false
passes: 100
shuffle: false # true takes the rows in a new order in each pass
batch_size: 1
every_round_until: 1
records: 80 # a spacing that is no multiple of N, so that oscillation within a pass shows
early_records: 61 # in the first tenth of the rounds, on a log scale: 20 to a decade, for the peak
abs_tol: 1e-4
rel_tol: 1e-2
blow_up: 1e30
toy: [n=60, "rho=1,10", q=0.5, data.N=20, data.k=5, seeds=2, passes=10]

hydra:
  sweeper:
    params:
      n: 5000,1000
      rho: 0.1,1,10
      q: 0.1,0.5
      algorithm: oadm,adm,fobos,rda

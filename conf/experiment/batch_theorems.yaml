# @package _global_
# Theorems 1 and 2
experiment: batch_theorems
_target_: oadm.experiments.theorems.batch
plot: {script: theorems}
n: 8
rho: 1
constraint: lasso
horizons: [100, 300, 1000, 3000, 10000, 30000, 100000]
toy: ["horizons=[10,30,100]", rho=1]

hydra:
  sweeper:
    params:
      constraint: lasso,coupled
      rho: 0.1,10

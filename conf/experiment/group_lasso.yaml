# @package _global_
experiment: group_lasso
_target_: oadm.experiments.examples.group_lasso
plot: {script: examples}
n: 60
rows: 200
group_size: 6
overlap: 0
weight: 0.3
passes: 200 # of OADM
toy: [n=18, rows=60, passes=50]

hydra:
  sweeper:
    params:
      overlap: 0,2

# @package _global_
experiment: robust_pca
_target_: oadm.experiments.examples.robust_pca
plot: {script: examples}
side: 60
rank: 3
corrupted: 0.05
toy: [side=30, rank=1]

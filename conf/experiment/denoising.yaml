# @package _global_
experiment: denoising
_target_: oadm.experiments.examples.denoising
plot: {script: examples}
side: 160
noise: 0.1
missing: 0.05 # the share of the pixels that are lost
lam: null # cross-validated
toy: [side=20]

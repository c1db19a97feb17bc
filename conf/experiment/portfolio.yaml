# @package _global_
experiment: portfolio
_target_: oadm.experiments.examples.portfolio
plot: {script: examples}
n: 8
rounds: 20000
cap: 0.4 # on the first half of the assets, which are the better ones
toy: [rounds=3000]

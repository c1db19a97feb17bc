# @package _global_
experiment: map_lp
_target_: oadm.experiments.linear_programs.map_lp
plot: {script: examples}
side: 6
labels: 3
rounds: 20000
toy: [side=3]

# @package _global_
experiment: map_lp
side: 6
labels: 3
rounds: 20000
toy: [side=3]

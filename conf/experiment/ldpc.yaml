# @package _global_
experiment: ldpc
_target_: oadm.experiments.linear_programs.ldpc
plot: {script: examples}
n: 96 # bits of a (3, 6)-regular code
noise: 0.65 # standard deviation, on symbols of ±1
rounds: 20000
toy: [n=24]

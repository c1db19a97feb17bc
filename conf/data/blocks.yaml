name: blocks
_target_: oadm.experiments.synthetic.blocks
N: 100
blocks: 3 # stretches of the true x that are multiplied by a random whole number
noise_variance: 0.001
divide_by_N: false

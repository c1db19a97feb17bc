name: lasso
_target_: oadm.experiments.synthetic.lasso
N: 100
k: 100 # nonzeros of the true x
noise_variance: 0.001
divide_by_N: false # true gives b = Ax/N + noise, as the paper prints it

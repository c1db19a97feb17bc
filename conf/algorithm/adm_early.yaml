# Boyd's script taken as it is: the summed loss but an unscaled lambda, and rho = 1. It stops far too early.
name: adm_early
scale_penalty: false
fixed_rho: 1.0
max_iter: 1000

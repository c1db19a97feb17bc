# Batch ADM on N times the objective, as in Boyd's scripts, so that rho and the tolerances mean the same.
name: adm
scale_penalty: true
fixed_rho: null
max_iter: 1000

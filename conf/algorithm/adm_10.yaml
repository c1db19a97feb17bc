# Batch ADM on the right problem, stopped after ten iterations.
defaults:
  - adm

name: adm_10
label: ADM, stopped early
colour: "#332288"
fixed_rho: 1.0
max_iter: 10

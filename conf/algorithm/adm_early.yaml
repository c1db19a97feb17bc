# Boyd's script taken as it is: the summed loss but an unscaled lambda, and rho = 1.
defaults:
  - adm

name: adm_early
label: ADM with λ/N
colour: "#D55E00"
scale_penalty: false
fixed_rho: 1.0

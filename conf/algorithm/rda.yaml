name: rda
label: RDA
colour: "#CC79A7"
_target_: oadm.RDA
gamma: ${gamma}
rho: ${rho}
uses_rho: ${rda_uses_rho} # if false, its sparsity-enhancing rho is 0: plain RDA
average: false
blow_up: ${blow_up}

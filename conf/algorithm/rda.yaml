name: rda
gamma: ${gamma}
uses_rho: ${rda_uses_rho} # if false, its sparsity-enhancing rho is 0: plain RDA

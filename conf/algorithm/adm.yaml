# Batch ADM on N times the objective, as in Boyd's scripts, so that rho and the tolerances mean the same.
name: adm
label: ADM
colour: "#E69F00"
_target_: oadm.experiments.algorithms.BoydsADM
rho: ${rho}
fixed_rho: null # takes rho's place
scale_penalty: true
max_iter: 1000
inner_tol: ${oc.select:inner_tol,1e-10}
abs_tol: ${oc.select:abs_tol,1e-4}
rel_tol: ${oc.select:rel_tol,1e-2}

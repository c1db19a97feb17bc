name: dual_averaging_adm
label: dual averaging ADM
colour: "#882255"
_target_: oadm.successors.DualAveragingADM
rho: ${rho}
step: ${oc.select:step,null} # null is tuned where an experiment tunes, and else comes from the rows
average: false
blow_up: ${blow_up}

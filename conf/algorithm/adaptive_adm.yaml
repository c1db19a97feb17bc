name: adaptive_adm
label: adaptive ADM
colour: "#999933"
_target_: oadm.successors.AdaptiveADM
rho: ${rho}
step: ${oc.select:step,null} # null is tuned where an experiment tunes, and else comes from the rows
average: false
blow_up: ${blow_up}

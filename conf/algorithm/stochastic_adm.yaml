name: stochastic_adm
label: stochastic ADM
colour: "#56B4E9"
_target_: oadm.successors.StochasticADM
rho: ${rho}
step: ${oc.select:step,null} # null is tuned where an experiment tunes, and else comes from the rows
step_schedule: inverse_sqrt
average: false
blow_up: ${blow_up}

name: fobos
label: FOBOS
colour: "#009E73"
_target_: oadm.FOBOS
step: ${rho}
step_schedule: inverse_sqrt
average: false
blow_up: ${blow_up}

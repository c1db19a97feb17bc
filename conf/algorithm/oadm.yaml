name: oadm
label: OADM
colour: "#0072B2"
_target_: oadm.OADM
rho: ${rho}
rho_schedule: ${rho_schedule}
eta: ${eta}
eta_schedule: ${eta_schedule} # constant, sqrt (eta·√t), linear (eta·t) or inverse_sqrt (eta/√t)
x_update: exact # (13); or linearized, (16)
average: false # true reports the mean iterate
blow_up: ${blow_up}

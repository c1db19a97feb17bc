name: oadm
eta: ${eta}
eta_schedule: ${eta_schedule} # constant, sqrt (eta·√t) or linear (eta·t)

name: digits
_target_: oadm.experiments.tables.digits
structure: grid
loss: logistic
shape: [8, 8]

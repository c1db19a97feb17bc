name: diabetes
_target_: oadm.experiments.tables.diabetes
structure: lasso
loss: squared

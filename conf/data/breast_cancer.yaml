name: breast_cancer
_target_: oadm.experiments.tables.breast_cancer
structure: lasso
loss: logistic

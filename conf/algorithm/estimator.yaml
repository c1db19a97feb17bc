# partial_fit with default settings; for experiment=real_data
name: estimator
label: estimator's partial_fit
colour: black
_target_: oadm.experiments.real_data.Estimator

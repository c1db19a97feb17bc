name: estimator # partial_fit with default settings; for experiment=real_data

# In config.yaml itself these would beat an experiment's own choice of a launcher.
defaults:
  - override /hydra/launcher: joblib
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: none

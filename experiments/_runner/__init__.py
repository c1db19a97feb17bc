"""What drives Hydra."""

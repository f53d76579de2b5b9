"""Recording runs in HDF5, resuming them and reading them back."""

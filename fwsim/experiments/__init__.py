"""Many runs of one scenario: sweeps, sizing, and comparisons of models."""

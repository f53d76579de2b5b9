"""Grid services: a signal and the state of charge in, a command out."""

"""From what a user wrote to a plan that can run: the scenario, its signals, and remarks on it."""

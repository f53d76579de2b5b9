"""The grid around a flywheel: one area's frequency, and pandapower networks."""

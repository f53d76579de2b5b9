"""The flywheel in co-simulations other than mosaik's."""

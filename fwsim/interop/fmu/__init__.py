"""The flywheel as a Functional Mock-up Unit that needs no Python.

Its library holds the kernels of `fwsim.model`, which Numba hands over as LLVM code, and the C files of this
folder, which speak FMI and know no physics.
"""

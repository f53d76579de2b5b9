"""The physics: spec, presets, the compiled slot solution and the paper's formulas. No I/O.

Equation numbers are those of "State of Charge Evolution Equations for Flywheels" by D. Fooladivanda,
G. Mancini, S. Garg and C. Rosenberg. Throughout, `u` is the command and `p` the power really flowing,
both in kW and positive when charging.
"""

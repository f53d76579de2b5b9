"""A module for each service, and what they share: the stack of a plant's services, and its recharge rules.

Importing a service's module registers it. `fwsim list` names them in that order.
"""

from importlib import import_module

for _module in (
    "curves",
    "ffr",
    "inertia",
    "regulation",
    "follow",
    "peak_shaving",
    "smoothing",
    "relief",
    "buffer",
    "custom",
):
    import_module(f"fwsim.services.{_module}")

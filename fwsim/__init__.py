"""A flywheel energy-storage component for smart-grid co-simulation.

Power is in kW and positive when charging, energy in kWh, time in s. The names in ``__all__`` are the
public surface; the modules behind them may move.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"

if TYPE_CHECKING:
    from fwsim.archive.reading.archive import Archive as Archive
    from fwsim.archive.reading.archive import open_archive as open_archive
    from fwsim.errors import AssumptionWarning as AssumptionWarning
    from fwsim.errors import InputError as InputError
    from fwsim.errors import RunError as RunError
    from fwsim.experiments.sizing import Sizing as Sizing
    from fwsim.experiments.sizing import size as size
    from fwsim.experiments.sweep import Sweep as Sweep
    from fwsim.experiments.sweep import sweep as sweep
    from fwsim.grid.timeseries import pandapower_controller as pandapower_controller
    from fwsim.model.fit import fit_spin_down as fit_spin_down
    from fwsim.model.linear import linear_model as linear_model
    from fwsim.model.paper import change_time_s as change_time_s
    from fwsim.model.paper import error_bound_kwh as error_bound_kwh
    from fwsim.model.paper import self_discharge_factor as self_discharge_factor
    from fwsim.model.paper import slot_energy_kwh as slot_energy_kwh
    from fwsim.model.presets import preset as preset
    from fwsim.model.spec import FlywheelSpec as FlywheelSpec
    from fwsim.model.trace import Trace as Trace
    from fwsim.model.trace import simulate as simulate
    from fwsim.plant.plant import Plant as Plant
    from fwsim.process import Flywheel as Flywheel
    from fwsim.process import FlywheelState as FlywheelState
    from fwsim.services.controller import Controller as Controller
    from fwsim.signals.reader import read_signal as read_signal
    from fwsim.signals.signal import Signal as Signal
    from fwsim.signals.synthetic import synthetic as synthetic
    from fwsim.study.runner import run as run

# Loaded on first use, so that `fwsim --help` does not wait for Numba, polars and HDF5.
_HOMES = {
    "Archive": "archive.reading.archive",
    "AssumptionWarning": "errors",
    "Controller": "services.controller",
    "Flywheel": "process",
    "FlywheelSpec": "model.spec",
    "FlywheelState": "process",
    "InputError": "errors",
    "Plant": "plant.plant",
    "RunError": "errors",
    "Signal": "signals.signal",
    "Sizing": "experiments.sizing",
    "Sweep": "experiments.sweep",
    "Trace": "model.trace",
    "change_time_s": "model.paper",
    "error_bound_kwh": "model.paper",
    "fit_spin_down": "model.fit",
    "linear_model": "model.linear",
    "open_archive": "archive.reading.archive",
    "pandapower_controller": "grid.timeseries",
    "preset": "model.presets",
    "read_signal": "signals.reader",
    "run": "study.runner",
    "self_discharge_factor": "model.paper",
    "simulate": "model.trace",
    "size": "experiments.sizing",
    "slot_energy_kwh": "model.paper",
    "sweep": "experiments.sweep",
    "synthetic": "signals.synthetic",
}
__all__ = list(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'fwsim' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"fwsim.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

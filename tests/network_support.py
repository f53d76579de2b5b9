"""Small networks, and plain pandapower as the reference for a power flow."""

import copy
from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest

from fwsim.grid.cases import Converter
from fwsim.grid.flows import PowerFlows
from fwsim.grid.network import open_grid
from fwsim.grid.settings import NetworkSettings, VoltageControl

needs_simbench = pytest.mark.skipif(not find_spec("simbench"), reason="the simbench extra is not installed")
CABLE = "NAYY 4x150 SE"


@cache
def _feeder(length_km):
    import pandapower as pp

    net = pp.create_empty_network()
    for index, name in ((0, "station"), (4, "end"), (7, "island")):
        pp.create_bus(net, 0.4, name, index)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 4, length_km, CABLE)
    return net


def feeder(length_km=0.2):
    """A cable at 400 V from bus 0 to bus 4, and a bus 7 that nothing reaches."""
    return copy.deepcopy(_feeder(length_km))


def with_profiles(times=("01.01.2016 00:00", "01.01.2016 00:15", "01.01.2016 00:30")):
    import pandapower as pp
    import pandas as pd

    net = feeder()
    pp.create_loads(net, [4, 4], [0.04, 0.01], 0.02, scaling=[0.5, 1], profile=["home", None])
    pp.create_sgen(net, 4, 0.03, profile="sun")
    net["profiles"] = {
        "load": pd.DataFrame({"time": times, "home_pload": [1, 0.5, 0.2], "home_qload": [0.1, 0.2, 0.6]}),
        "renewables": pd.DataFrame({"time": times, "sun": [0, 1, 0.4]}),
    }
    return net


def solved(net, drawn_kva=(), **options):
    """A copy of `net` after `runpp`, with (bus, kW + j kvar) drawn on top."""
    import pandapower as pp

    net = copy.deepcopy(net)
    for bus, power in drawn_kva:
        pp.create_sgen(net, bus, -complex(power).real / 1000, -complex(power).imag / 1000)
    pp.runpp(net, **{"numba": False, "lightsim2grid": False} | options)
    return net


def assert_as_pandapower(rows, row, net, case=""):
    """To 1e-7 pu, 1e-4 percent of loading, and a millionth of the network's base power."""

    def close(name, expected, tolerance):
        np.testing.assert_allclose(
            rows[name.format(case)][row], expected, rtol=0, atol=tolerance, err_msg=name
        )

    close("voltage{}_pu", net.res_bus.vm_pu, 1e-7)
    close("line_loading{}_percent", net.res_line.loading_percent, 1e-4)
    if len(net.trafo) + len(net.trafo3w):
        close(
            "trafo_loading{}_percent",
            [*net.res_trafo.loading_percent, *net.res_trafo3w.loading_percent],
            1e-4,
        )
    import_mw = net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[net.gen.slack].sum()
    close("import{}_kw", 1000 * import_mw, 1e-3 * net.sn_mva)


class Study:
    """`PowerFlows` at one slot a step, unless told otherwise, with all the rows that it gives out."""

    def __init__(self, net, converters, demands=(), curve=None, slot_s=None, solver=None, grid=None, **keys):
        settings = NetworkSettings(**keys)
        self.grid = grid or open_grid(settings, net)
        control = curve and VoltageControl(curve=curve)
        converters = [Converter(*converter, control=control) for converter in converters]
        slot_s = slot_s or settings.step_s
        self.flows = PowerFlows(self.grid, settings, slot_s, converters, demands, solver)
        self._emitted = []

    def add(self, power_kw, load_kw=None, reactive_kvar=0.0):
        slots = len(power_kw)
        load_kw = np.zeros((slots, 0)) if load_kw is None else np.reshape(load_kw, (slots, -1))
        scheduled = np.broadcast_to(reactive_kvar, slots)
        self.flows.add(np.reshape(power_kw, (slots, -1)), scheduled, load_kw, self._emitted.append)
        return self.rows

    @property
    def rows(self):
        names = self._emitted[0] if self._emitted else ()
        return {name: np.concatenate([rows[name] for rows in self._emitted]) for name in names}

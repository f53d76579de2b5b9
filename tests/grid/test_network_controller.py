"""A flywheel in pandapower's own time series."""

from copy import deepcopy

import numpy as np
import pytest
from network_support import feeder, solved
from support import IDEAL

import fwsim

pp = pytest.importorskip("pandapower")
pd = pytest.importorskip("pandas")

# With slots of 36 s, each kW moves the SoC by a hundredth of a percent.
SPEC = fwsim.preset("beacon-25", **IDEAL | {"capacity_kwh": 100})


def attach(net, command_kw, spec=SPEC, **options):
    return fwsim.pandapower_controller(net, 4, spec, command_kw, **{"slot_s": 36} | options)


def series(net, steps):
    """The last storage's power in kW and SoC in percent, and the import in kW."""
    from pandapower.timeseries import OutputWriter, run_timeseries

    logged = [("res_storage", "p_mw"), ("storage", "soc_percent"), ("res_ext_grid", "p_mw")]
    log = OutputWriter(net, log_variables=list(logged))
    run_timeseries(net, steps, verbose=False, numba=False)
    tables = (log.output[".".join(variable)] for variable in logged)
    return [
        (scale * table.iloc[:, -1]).tolist() for scale, table in zip((1000, 1, 1000), tables, strict=True)
    ]


def follow(net, table, column, values):
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData

    ConstControl(net, table, column, [0], [0], DFData(pd.DataFrame(values)), order=1)


def test_it_takes_a_function_and_refuses_a_skip():
    attach(net := feeder(), lambda step, soc: 100 * (1 - soc), slot_s=1800, soc=0)
    assert series(net, range(3))[0] == pytest.approx([100, 50, 25])
    with pytest.raises(fwsim.InputError, match="cannot skip time steps"):
        series(net, [0, 2])


def test_a_net_is_copied_and_saved_with_its_controller():
    attach(net := feeder(), pd.Series([30, -40], index=[5, 6]))
    assert series(deepcopy(net), [5, 6])[0] == pytest.approx([30, -40])
    assert series(pp.from_json_string(pp.to_json(net)), [5, 6])[0] == pytest.approx([30, -40])


@pytest.mark.parametrize(
    ("index", "steps", "expected_kw"),
    [
        ([96, 97, 98], [96, 97, 98], [10, 20, 30]),
        ([96, 97, 98], [97, 98], [20, 30]),
        ([2, 0, 1], [0, 1, 2], [20, 30, 10]),
        ([1, 2, 3], [0, 1, 2], [10, 20, 30]),
        ([0, 2, 4], [0, 1, 2], [10, 20, 30]),
        ([0, 1, 0], [0, 1, 2], [10, 20, 30]),
        (pd.date_range("2025-01-01", periods=3), [0, 1, 2], [10, 20, 30]),
    ],
)
def test_a_series_goes_by_label_where_its_labels_are_the_time_steps(index, steps, expected_kw):
    attach(net := feeder(), pd.Series([10, 20, 30], index=index))
    assert series(net, steps)[0] == pytest.approx(expected_kw)


def test_a_missing_label_is_named():
    attach(net := feeder(), pd.Series([10, 20], index=[1, 3]))
    with pytest.raises(fwsim.InputError, match="has no time step 2"):
        series(net, [1, 2])


@pytest.mark.parametrize(
    ("table", "column", "values", "expected_kw"),
    [
        ("storage", "scaling", [1, 0.5, 0, 1], [100, 50, 0, 100]),
        ("storage", "in_service", [True, False, False, True], [100, 0, 0, 100]),
        ("line", "in_service", [True, False, True, True], [100, 0, 100, 100]),
    ],
)
def test_the_rotor_gets_what_the_grid_gives(table, column, values, expected_kw):
    attach(net := feeder(), [100] * 4)
    follow(net, table, column, values)
    power_kw, soc_percent, _ = series(net, range(4))
    assert power_kw == pytest.approx(expected_kw)
    assert soc_percent == pytest.approx(50 + np.cumsum(expected_kw) / 100)


def test_out_of_service_it_coasts():
    spec = fwsim.preset("beacon-25", aux_kw=2)
    attach(net := feeder(), [100, 100], spec)
    net.storage.in_service = False
    power_kw, soc_percent, _ = series(net, range(2))
    assert power_kw == [0, 0]
    assert soc_percent == pytest.approx(100 * fwsim.simulate(spec, [0, 0], slot_s=36).soc)


def test_switched_off_it_leaves_no_power_standing():
    attach(net := feeder(), [100] * 4)
    assert series(net, range(2))[0] == pytest.approx([100, 100])
    net.controller.in_service = False
    assert series(net, range(2, 4))[:2] == [[0, 0], pytest.approx([52, 52])]


def test_it_finds_its_row_after_the_net_is_renumbered():
    from pandapower.toolbox import create_continuous_bus_index, create_continuous_elements_index

    net = feeder()
    pp.create_storage(net, 4, 0.005, 1, index=5, name="flywheel")
    control = attach(net, [100, -50])
    create_continuous_bus_index(net)
    create_continuous_elements_index(net)
    assert series(net, range(2))[0] == pytest.approx([100, -50])
    assert (control.element_index, net.storage.p_mw[0]) == (1, 0.005)
    net.storage = net.storage.drop(1)
    with pytest.raises(fwsim.InputError, match="row is gone"):
        series(net, range(2))


@pytest.mark.parametrize("load_first", [True, False])
def test_it_is_constant_power_beside_a_voltage_dependent_load(load_first):
    net, plain = feeder(0.4), feeder(0.4)
    pp.create_shunt(plain, 4, 0, 0.001)  # The same load, in a form that touches nothing else.
    import_kw = 1000 * solved(plain, [(4, 100)]).res_ext_grid.p_mw[0]
    steps = [lambda: pp.create_load(net, 4, 0.001, const_z_p_percent=100), lambda: attach(net, [100, 100])]
    for step in steps if load_first else steps[::-1]:
        step()
    assert series(net, range(2))[2] == pytest.approx([import_kw] * 2, abs=1e-4)
    assert len(net.bus) == 5

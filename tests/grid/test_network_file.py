"""A network file is read as plain data: the same network as pandapower's reader gives, and no import."""

import json
import re
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from network_support import feeder, solved, with_profiles

import fwsim
from fwsim.grid.network import open_grid
from fwsim.grid.settings import NetworkSettings

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.usefixtures("here")

TAG = {"_module": "planted", "_class": "Thing", "_object": "{}"}


def read(net_or_text, **keys):
    Path("net.json").write_text(net_or_text if isinstance(net_or_text, str) else pp.to_json(net_or_text))
    return open_grid(NetworkSettings(file="net.json", **keys))


@pytest.fixture(scope="module")
def text():
    net = feeder()
    pp.create_load(net, 4, 0.05)
    return pp.to_json(net)


def with_cell(text, table, column, value):
    document = json.loads(text)
    rows = json.loads(document["_object"][table]["_object"])
    rows["data"][0][rows["columns"].index(column)] = value
    document["_object"][table]["_object"] = json.dumps(rows)
    return json.dumps(document)


def with_entry(text, name, value):
    document = json.loads(text)
    document["_object"][name] = value
    return json.dumps(document)


@pytest.fixture
def planted(here, monkeypatch):
    """A module that is there to be imported, and must not be."""
    (here / "planted.py").write_text("class Thing: pass\n")
    monkeypatch.syspath_prepend(here)
    yield
    assert "planted" not in sys.modules


def test_a_file_gives_the_tables_that_pandapower_reads():
    import pandas as pd

    path = Path(pp.__file__).parent / "networks" / "power_system_test_case_jsons" / "case14.json"
    ours, theirs = open_grid(NetworkSettings(file=str(path))).net, pp.from_json(path)
    for table in ("bus", "line", "trafo", "load", "gen", "shunt", "ext_grid"):
        columns = theirs[table].columns.drop("geo", errors="ignore")
        pd.testing.assert_frame_equal(ours[table][columns], theirs[table][columns], check_exact=True)
    assert solved(ours).res_bus.equals(solved(theirs).res_bus)


def test_numpy_values_options_and_profiles_are_data():
    net = with_profiles()
    net.sn_mva, net["year"] = np.int16(2), np.arange(3, dtype=np.int16)
    net.bus["name"] = ["007", "1e3", "2016-01-01"]
    pp.set_user_pf_options(net, enforce_q_lims=np.False_, tolerance_mva=np.float32(2**-30))
    grid = read(net, profiles=True)
    assert grid.notes == []
    assert (grid.net.sn_mva, grid.net["year"], grid.names("bus")) == (
        2,
        [0, 1, 2],
        ["007", "1e3", "2016-01-01"],
    )
    assert grid.net.user_pf_options == {"enforce_q_lims": False, "tolerance_mva": 2**-30}
    assert sorted(grid.profiles.factors[1]) == [0.2, 0.5, 1]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_transformers_characteristic_still_acts():
    from pandapower.control import SplineCharacteristic

    net = feeder()
    net.ext_grid.bus = pp.create_bus(net, 20)
    pp.create_transformer(net, 8, 0, "0.25 MVA 20/0.4 kV", tap_pos=1)
    plain_pu = solved(net, [(4, 100 + 50j)]).res_bus.vm_pu[4]
    curve = SplineCharacteristic(net, [-2, 0, 2], [4, 6, 12])
    net.trafo = net.trafo.drop(columns="tap_dependency_table", errors="ignore")
    net.trafo["tap_dependent_impedance"], net.trafo["vk_percent_characteristic"] = True, curve.index
    net.pop("trafo_characteristic_table", None)
    expected_pu = solved(net, [(4, 100 + 50j)]).res_bus.vm_pu[4]
    assert solved(read(net).net, [(4, 100 + 50j)]).res_bus.vm_pu[4] == pytest.approx(expected_pu, abs=1e-12)
    assert abs(expected_pu - plain_pu) > 1e-3


def test_objects_that_do_not_act_are_left_out_and_others_refused_by_name():
    from pandapower.control import ConstControl
    from pandapower.timeseries import OutputWriter

    net = feeder()
    ConstControl(net, "load", "p_mw", [pp.create_load(net, 4, 0.01)], in_service=False)
    OutputWriter(net)
    (note,) = read(net).notes
    assert all(word in note for word in ("left out", "ConstControl", "OutputWriter"))
    net.controller.in_service = True
    with pytest.raises(fwsim.InputError, match=r"holds a pandapower\.control\..*ConstControl.*network=net"):
        read(net)


@pytest.mark.usefixtures("planted")
def test_nothing_that_a_file_names_is_imported(text):
    pairs = [["_module", "planted"], ["_class", "Thing"], ["_object", "{}"]]
    inner = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": pairs}
    array = {"_module": "numpy", "_class": "array", "_object": [inner]}
    for changed in (with_entry(text, "extra", array), with_cell(text, "bus", "name", TAG)):
        assert "left out" in read(changed).notes[0]
    twice = with_cell(text, "bus", "name", {"a": TAG, "b": 1}).replace('\\"b\\"', '\\"a\\"')
    for changed, message in (
        (twice, "gives 'a' twice"),
        (with_cell(text, "load", "p_mw", TAG), r"holds a planted\.Thing, which is code"),
        (with_entry(text, "user_pf_options", {"init": TAG}), r"holds a planted\.Thing, which is code"),
    ):
        with pytest.raises(fwsim.InputError, match=message):
            read(changed)


@pytest.mark.usefixtures("planted")
@pytest.mark.parametrize(
    ("name", "params"),
    [("sorted_from_json", {"path": "net.json"}), ("case14", {"replace_elements": {"pandas": "planted"}})],
)
def test_a_name_does_not_lead_to_pandapowers_reader(text, name, params):
    Path("net.json").write_text(with_entry(text, "extra", TAG))
    with pytest.raises(fwsim.InputError, match=r"network\.(name|params)"):
        open_grid(NetworkSettings(name=name, params=params))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "cannot be read as a pandapower network"),
        (lambda text: "[]", "does not begin as"),
        (lambda text: with_entry(text, "line", "other.json"), "its line is not a table"),
        (lambda text: with_entry(text, "sn_mva", 0), "sn_mva is 0"),
        (lambda text: with_cell(text, "load", "in_service", "false"), "of type bool, holds 'false'"),
        (lambda text: with_cell(text, "load", "bus", 4.5), "holds 4.5"),
        (lambda text: with_cell(text, "load", "bus", 5), "load 0 is at bus 5, which it does not have"),
        (lambda text: with_cell(text, "load", "p_mw", None), "load 0 has no number for p_mw"),
        (lambda text: with_cell(text, "ext_grid", "in_service", False), "no external grid"),
    ],
)
def test_bad_file(text, change, message):
    with pytest.raises(fwsim.InputError, match=message):
        read(change(text))


def test_a_network_that_is_drawn_at_random_is_the_same_in_every_run():
    settings = NetworkSettings(name="create_kerber_landnetz_kabel_1")
    assert open_grid(settings).net.line.equals(open_grid(settings).net.line)


def with_dc_link():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 0], [1, 2], 30, 0.05, 0.14, 160, 0.6)
    pp.create_load(net, 2, 10)
    first, second = (pp.create_bus_dc(net, 110, index=index) for index in (0, 7))
    pp.create_line_dc_from_parameters(net, first, second, 100, 0.1, 1)
    converter = {
        "r_ohm": 0.1,
        "x_ohm": 5,
        "r_dc_ohm": 0.15,
        "control_mode_ac": "q_mvar",
        "control_value_ac": 0,
    }
    pp.create_vsc(net, 1, first, control_mode_dc="vm_pu", control_value_dc=1.02, **converter)
    pp.create_vsc(net, 2, second, control_mode_dc="p_mw", control_value_dc=5, **converter)
    return net


@pytest.mark.parametrize("ref_bus", ["as created", "absent", 7])
def test_a_converter_needs_no_reference_bus_and_its_dc_buses_are_checked(ref_bus):
    net = with_dc_link()
    if ref_bus == "absent":  # as pandapower 3.0 saves it
        net.vsc, net.version, net.format_version = net.vsc.drop(columns="ref_bus"), "3.0.0", "3.0.0"
    elif ref_bus == 7:
        net.vsc["ref_bus"] = 7
    text = pp.to_json(net)
    np.testing.assert_allclose(solved(read(text).net).res_bus.vm_pu, solved(net).res_bus.vm_pu, atol=1e-9)
    with pytest.raises(fwsim.InputError, match="its line_dc 0 is at bus_dc 1, which it does not have"):
        read(with_cell(text, "line_dc", "to_bus_dc", 1))


def as_mat(net, path):
    from pandapower.converter.matpower import to_mpc

    to_mpc(net, path, init="flat")


def as_workbook(net, path):
    import zipfile

    with zipfile.ZipFile(path, "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")


def as_text(text):
    return lambda net, path: Path(path).write_text(text)


@pytest.mark.parametrize(
    ("name", "save", "what"),
    [
        ("case.mat", as_mat, "a MATPOWER case"),
        ("case.m", as_text("% A case\nfunction mpc = case9\nmpc.version = '2';\n"), "a MATPOWER case"),
        ("case.py", as_text('def case9():\n    ppc["baseMVA"] = 100.0\n'), "a PYPOWER case"),
        ("net.xlsx", as_workbook, "a workbook"),
        ("net.p", pp.to_pickle, "a pickle"),
        ("net.db", pp.to_sqlite, "an SQLite database"),
        ("net_EQ.xml", as_text('<?xml version="1.0"?>\n<rdf:RDF>'), "a CIM model"),
        ("net.uct", as_text("##C 2007.05.01\n##N\n"), "a UCTE file"),
    ],
)
def test_another_format_is_named_with_a_reader_that_exists(name, save, what):
    save(feeder(), name)
    Path(name).rename("net.json")
    with pytest.raises(fwsim.InputError, match=f"is {what}, .*network=net") as refusal:
        open_grid(NetworkSettings(file="net.json"))
    module, _, reader = re.search(r"read it with ([\w.]+)", str(refusal.value))[1].rpartition(".")
    assert callable(getattr(import_module(module), reader))

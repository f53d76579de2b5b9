"""What `fwsim helics` makes of its configuration, before it calls a broker."""

import json
import os

import pytest
from support import ROOT

from fwsim.errors import InputError

pytest.importorskip("helics")
import helics
from federation import free_ports

from fwsim.interop.helics.configuration import configure
from fwsim.interop.helics.dry_run import dry_run
from fwsim.interop.helics.quantities import INPUTS, OUTPUTS

METHOD = "multi_input_handling_method"


def configured(folder, settings, broker=None, flagged=(), encoding="utf-8"):
    path = folder / "plant.json"
    path.write_text(settings if isinstance(settings, str) else json.dumps(settings), encoding)
    return configure(str(path), None, broker, flagged)


def test_without_a_file_everything_is_offered():
    given = json.loads(configure(None, None, None, []).for_helics(60, 30))
    assert (given["name"], given["period"]) == ("flywheel", 60)
    assert {entry["key"]: entry["unit"] for entry in given["publications"]} == {
        **dict.fromkeys(("P", "P_gen", "P_min", "P_max"), "MW"),
        **{"Q": "MVAR", "SoC": "1", "E": "MWh"},
    }
    assert {entry["key"]: entry["unit"] for entry in given["inputs"]} == {
        **{"f": "Hz", "regulation": "1", "P_load": "MW", "P_set": "MW", "Q_set": "MVAR", "Vm": "pu"},
        **{"P_lower": "MW", "P_upper": "MW"},
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_comments_spellings_and_unknown_keys_are_as_in_helics(tmp_path, encoding):
    text = """{ // a comment
        "name": "Süd", /* and another */ "brokerAddress": "tcp://127.0.0.1", "broker_port": 1,
        "Period": "500 ms", "input_delay": 2, "coreName": "c",
        "inputs": [{"name": "P_set[kW]", "source_targets": "a//b"}]
    }"""
    configuration = configured(tmp_path, text, encoding=encoding)
    assert (configuration.name, configuration.period_s) == ("Süd", 0.5)
    assert configuration.broker == "at tcp://127.0.0.1:1"
    assert (configuration.inputs[0].targets, configuration.inputs[0].scale) == (["a//b"], 1000)
    with dry_run({"input_delay": json.loads(configuration.for_helics(1, 1))["input_delay"]}) as alone:
        assert helics.helicsFederateGetTimeProperty(alone, helics.HELICS_PROPERTY_TIME_INPUT_DELAY) == 2


def test_the_environment_is_kept_from_a_dry_run(tmp_path, monkeypatch):
    address = f"127.0.0.1:{free_ports(2)}"
    monkeypatch.setenv("HELICS_BROKER_ADDRESS", address)
    assert configured(tmp_path, {"time_period": "2 minutes"}).period_s == 120
    assert os.environ["HELICS_BROKER_ADDRESS"] == address


def test_flags_take_the_place_of_the_file(tmp_path):
    settings = {"broker": "elsewhere", "brokerPort": 1, "subscriptions": [{"key": "old/f"}]}
    configuration = configured(tmp_path, settings, "127.0.0.1:2", [("f", "new/f")])
    assert configuration.settings == {"broker_address": "127.0.0.1:2"}
    assert [target for interface in configuration.inputs for target in interface.targets] == ["new/f"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('{\n/* a\nb */\n"name": }', "line 4: this is not JSON"),
        ([], "one JSON object"),
        ({"perod": 60}, "did you mean 'period'"),
        ({"subscription": []}, "did you mean 'subscriptions'"),
        ({"period": -1}, "period must be a positive"),
        ({"name": 7}, "name must be text"),
        ({"offset": 5}, "leave out the offset"),
        ({"endpoints": [{"name": "e"}]}, "leave out the endpoints"),
        ({"inputs": {"key": "f"}}, "must be a list of objects"),
        ({"inputs": [{"key": "f", "targets": [1]}]}, "HELICS refuses .*must be string"),
        ({"period": "1 fortnight or so"}, "HELICS refuses .*period"),
        ({"helics": {"time_offset": "5 sec"}}, "leave out the offset"),
        ({"interfaces": {"endpoints": [{"name": "e"}]}}, "leave out the endpoints"),
        ({"inputs": [{"key": "f", "source_publicatons": "a"}]}, "did you mean 'sourcepublications'"),
        ({"inputs": [{"key": "f", "default": "fifty"}]}, "the default of f must be a number"),
        ({"inputs": [{"key": "f", "default": "50 kW"}]}, "HELICS cannot convert to Hz"),
        ({"inputs": [{"key": "P_upper", METHOD: "sum"}]}, "'sum' gives no P_upper; choose from min"),
        *(
            ({"inputs": [{"key": "P_set", "targets": ["a", "b"], METHOD: name}]}, f"'{name}' gives no P_set")
            for name in ("vectorize", "and", "or", "summ")
        ),
        ({"subscriptions": [{"key": "grid/load"}]}, "'grid/load' names none of the plant's quantities"),
        ({"subscriptions": [{"key": "a/f"}, {"key": "b/f"}]}, "f is given more than once"),
        ({"publications": [{"key": "P", "unit": "kWh"}]}, "P cannot be declared in 'kWh'"),
        ({"publications": [{"key": "P[MW]", "unit": "kW"}]}, "has two units"),
        ({"publications": [{"key": "P", "type": "complex"}]}, "cannot have the type 'complex'"),
        ({"coreInitString": "--broker_address=127.0.0.1:1"}, "and so does --broker"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, settings, message):
    with pytest.raises(InputError, match=f"plant.json.*{message}"):
        configured(tmp_path, settings, "127.0.0.1:2")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["fcr-day", "--step", "1.5s"], "the period (1.5 s) must be a whole number of steps of 1 s"),
        (["fcr-day", "--input", "f=grid/f"], "f has no use here: the service acts on the scenario's own"),
        (["fcr-day", "--input", "P=grid/P"], "unknown --input 'P'"),
        (["fcr-day", "--config", "none.json"], "none.json: no such file"),
        (["fcr-day", "--engine", "mosaik"], "--engine is for `fwsim run`"),
        (["fcr-day", "-o", "cut.h5"], "cut.h5.partial holds an unfinished run"),
        (["--input", "f=grid/f"], "give --duration"),
        (["--period", "60"], "the federate's period is --step"),
    ],
)
def test_wrong_flags_are_refused(cli, here, flags, message):
    (here / "cut.h5.partial").mkdir()
    assert message in cli("helics", "--broker", f"127.0.0.1:{free_ports(2)}", *flags, status=2).err


def test_every_quantity_is_documented():
    page = (ROOT / "docs/reference/helics.md").read_text()
    assert [name for name in (*INPUTS, *OUTPUTS) if f"`{name}`" not in page] == []

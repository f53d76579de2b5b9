"""Every released format stays readable."""

import hashlib
import tomllib
from pathlib import Path

import numpy as np
import pytest

import fwsim

FORMAT_1 = Path(__file__).parents[2] / "results" / "format-1.h5"


def test_the_sample_of_format_1_is_the_one_that_was_released():
    digest = hashlib.sha256(FORMAT_1.read_bytes()).hexdigest()
    assert digest == "e583ff18266c64ee39e5e373297280edf5cd20d26143e588fa5dded2964b6ce0"


def test_format_1_describes_its_run():
    with fwsim.open_archive(FORMAT_1) as archive:
        assert (archive.status, archive.format_version, archive.seed) == ("finished", 1, 1)
        assert (archive.units, archive.duration_s, archive.figures["slots"]) == (["small", "large"], 600, 600)
        assert archive.versions["fwsim"] == "0.1.0"
        assert "synthetic" in archive.notes[0]
        assert np.array_equal(archive.time_s(), np.arange(600))
        assert archive["inputs/frequency_hz"].min() == 49.964
        assert {path: (series.units, series.at) for path, series in archive.series.items()} == {
            "command_kw": ("kW", "mean"),
            "power_kw": ("kW", "mean"),
            "energy_kwh": ("kWh", "end"),
            "soc": ("1", "end"),
            "inputs/frequency_hz": ("Hz", "mean"),
        }


@pytest.mark.parametrize("unit", [0, 1])
def test_format_1_holds_what_its_commands_lead_to(unit):
    with fwsim.open_archive(FORMAT_1) as archive:
        plant = tomllib.loads(archive.scenario)["flywheel"][unit]
        spec = fwsim.FlywheelSpec(
            **{key: plant[key] for key in plant.keys() & fwsim.FlywheelSpec.model_fields}
        )
        trace = fwsim.simulate(spec, archive["command_kw"][:, unit], slot_s=1, soc=plant["soc"])
        for name in ("power_kw", "energy_kwh", "soc"):
            assert archive[name][:, unit] == pytest.approx(getattr(trace, name), abs=1e-8)
        events = archive.events(units=unit)
    assert len(events) > 0
    assert list(events["kind"]) == [event.kind for event in trace.events]
    assert events["time_s"] == pytest.approx([event.time_s for event in trace.events])

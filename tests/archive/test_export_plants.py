"""The tables of a run with several plants."""

import polars as pl
import pytest
from support import IDEAL

import fwsim


@pytest.fixture(autouse=True)
def run(here):
    """`south` takes 50 kW until it is full after 90 s, `cell` is a battery alone, and `north` gives 20 kW."""
    stores = {
        "south": (50, {"flywheel": IDEAL | {"name": "w", "capacity_kwh": 2.5}}),
        "cell": (5, {"battery": {"power_kw": 10, "capacity_kwh": 10}}),
        "north": (-20, {"flywheel": IDEAL | {"name": "w", "capacity_kwh": 1}}),
    }
    plants = [
        {"name": name, "signal": {"synthetic": "step", "peak_kw": kw, "at_s": 0}, **tables}
        for name, (kw, tables) in stores.items()
    ]
    fwsim.run({"plant": plants, "duration_s": 120}, "run.h5")


def exported(cli, *flags):
    cli("export", "run.h5", "--force", *flags)
    return pl.read_csv("run.csv")


@pytest.mark.parametrize("group", ["south", "plants/south"])
def test_a_plant_is_exported_by_its_name(cli, group):
    table = exported(cli, "--group", group, "--every", "1min")
    assert table["power_kw"].to_list() == pytest.approx([50, 25])
    assert table["request_kw"].to_list() == table["inputs/power_kw"].to_list() == [50, 50]


def test_a_plant_that_is_a_battery_alone(cli):
    assert exported(cli, "--group", "cell")["battery/power_kw"][-1] == pytest.approx(5)
    assert exported(cli, "--group", "cell/battery").columns == ["time_s", "power_kw", "soc"]
    with fwsim.open_archive("run.h5") as archive:
        assert archive.to_pandas("cell")["request_kw"].tolist() == [5] * 120
        assert archive.to_xarray("north")["power_kw"][0].item() == pytest.approx(-20)
        assert len(archive.time_s()) == len(archive.time_s("cell")) == archive.duration_s == 120


def test_events_name_the_plant_of_their_unit(cli):
    events = exported(cli, "--group", "events")
    assert sorted(events["unit", "kind"].rows()) == [("north.w", "empty"), ("south.w", "full")]
    assert exported(cli, "--group", "events", "--unit", "south.w")["time_s"].to_list() == pytest.approx([90])


def test_no_plant_is_picked_in_silence(cli):
    assert "several plants, so name one as the group" in cli("export", "run.h5", status=2).err
    assert "north" in cli("export", "run.h5", "--group", "nort", status=2).err

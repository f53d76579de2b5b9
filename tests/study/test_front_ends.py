"""A key figure does not depend on which front end ran the plant, or on how its units are written down."""

import numpy as np
import pytest
from simulators import feed, new_world
from support import signal_table

import fwsim

pytestmark = pytest.mark.usefixtures("here")

SLOTS = 240
ATTRS = {"frequency": ("f[Hz]", 1), "regulation": ("regulation", 1), "power": ("P_load[MW]", 1e-3)}
SERVICES = [
    ("frequency", {"name": "fcr", "reserve_kw": 200, "recharge": "operator"}),
    ("frequency", {"name": "inertia", "recharge": "steer"}),
    ("frequency", {"name": "fcr-d", "reserve_kw": 100, "direction": "up", "recharge": "operator"}),
    ("regulation", {"name": "regulation"}),
    ("power", {"name": "peak-shaving", "limit_kw": 64}),
    ("power", {"name": "follow", "recharge": "steer"}),
]


def random_case(seed):
    """Small wheels with auxiliaries, which meet their limits. Powers are whole, so that MW lose no bit."""
    random = np.random.default_rng(seed)
    kind, service = SERVICES[seed % len(SERVICES)]
    walk = np.cumsum(random.normal(size=SLOTS))
    walk /= np.abs(walk).max()
    values = {"frequency": 50 + 0.4 * walk, "regulation": walk, "power": 125 * np.round(4 * walk)}[kind]
    slot_s = float(random.choice([0.125, 1, 4]))
    wheel = {"capacity_kwh": 0.4 * slot_s, "aux_kw": 3, "soc": random.uniform(0.1, 0.9)}
    return kind, values, {"slot_s": slot_s, "service": service, "flywheel": wheel | {"count": 3}}


def through_plant_sim(scenario, values, attr, step_size=1):
    with new_world(time_resolution=scenario["slot_s"]) as world:
        plant = world.start("Plant", step_size=step_size).Plant(
            scenario=scenario, archive="fed.h5", force=True
        )
        feed(world, values, plant, attr, step_size)
        world.run(len(values) * step_size, print_progress=False)
    with fwsim.open_archive("fed.h5") as archive:
        return archive.figures


def assert_same_figures(one, other, but=()):
    assert one.keys() - {"notes"} == other.keys() - {"notes"}
    for name in one.keys() - {"notes", *but}:
        assert one[name] == other[name] or one[name] == pytest.approx(other[name], rel=1e-9, abs=1e-9), name


@pytest.mark.parametrize("seed", range(12))
def test_figures_are_the_same_from_every_front_end_and_for_count_and_copies(seed):
    kind, values, scenario = random_case(seed)
    from_file = scenario | {"signal": signal_table(".", kind, values, scenario["slot_s"])}
    expected = fwsim.run(from_file)
    attr, scale = ATTRS[kind]
    assert_same_figures(through_plant_sim(scenario, (values * scale).tolist(), attr), expected)
    assert_same_figures(fwsim.run(from_file | {"engine": "mosaik"}), expected)
    assert_same_figures(fwsim.run(from_file | {"remote": {}}), expected)

    copies = fwsim.run(from_file, overrides={"flywheel.count": 1, "flywheel.copies": 3})
    assert_same_figures(copies, expected, but=("full_events", "empty_events"))
    assert copies["empty_events"] == 3 * expected["empty_events"]  # Each unit's arrival counts.


@pytest.mark.parametrize("held", [1, 5, 20])
def test_a_ramp_has_its_own_rocof_however_long_each_value_stands(held):
    values = 50 - 0.5 * 0.1 * held * np.arange(4)
    scenario = {"slot_s": 0.1, "service": {"name": "fcr"}}
    from_file = fwsim.run(scenario | {"signal": signal_table(".", "frequency", values, 0.1 * held)})
    assert from_file["rocof_hz_per_s"] == pytest.approx(0.5)
    assert through_plant_sim(scenario, values.tolist(), "f[Hz]", held)["rocof_hz_per_s"] == pytest.approx(0.5)

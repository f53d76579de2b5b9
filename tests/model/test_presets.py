"""The presets behave as their sources say."""

import numpy as np
import pytest
from cycles import ROUND_TRIPS, full_cycle, on_regulation
from support import needs_data

import fwsim
from fwsim.model.presets import PRESETS


# The plant is the same device, and is held to the real plants below. Nothing in the curves is tuned.
@pytest.mark.parametrize("name", sorted(PRESETS.keys() - {"beacon-25-plant", "beacon-25-curves"}))
def test_a_full_cycle_returns_the_round_trip_of_the_source(name):
    assert ROUND_TRIPS[name].least < full_cycle(fwsim.preset(name)) < ROUND_TRIPS[name].most


def test_the_plant_differs_from_the_device_only_in_its_auxiliaries():
    assert fwsim.preset("beacon-25-plant", aux_kw=0) == fwsim.preset("beacon-25")


def test_the_curves_are_those_of_their_sources():
    spec = fwsim.preset("beacon-25-curves")
    assert [spec.rotor_kw(kw) / kw for kw in (1, 5, 100)] == pytest.approx([0.593, 0.876, 0.973])
    a, b = np.linalg.solve([[8, 8**3], [16, 16**3]], [0.408, 1.151])
    for rpm, loss_kw in spec.standing_loss_curve:
        assert loss_kw == pytest.approx(a * rpm / 1000 + b * (rpm / 1000) ** 3, abs=5e-4)


@needs_data
def test_200_units_on_a_year_of_regulation_return_what_the_real_plants_did():
    figures = on_regulation("beacon-25-plant", "365d")
    assert 0.69 < figures["delivered_kwh"] / figures["drawn_kwh"] < 0.72

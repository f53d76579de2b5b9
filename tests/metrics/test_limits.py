"""The figures of a range from outside, worked out by hand."""

import pytest
from support import IDEAL, arrays_of

from fwsim.report.summary import verdict
from fwsim.study.coupled_plant import CoupledPlant

pytestmark = pytest.mark.usefixtures("here")
HOUR = {"slot_s": 3600, "service": {"name": "follow"}, "flywheel": IDEAL | {"power_kw": 100, "aux_kw": 2}}


def one_hour(**given_kw):
    plant = CoupledPlant(HOUR, archive="hour.h5")
    plant.begin(1)
    plant.step(1, {f"P_{name}[MW]": kw / 1000 for name, kw in given_kw.items()})
    plant.close()
    return plant.figures, arrays_of("hour.h5")


@pytest.mark.parametrize(
    ("given_kw", "expected_kwh", "recorded_kw"),
    [
        ({"load": 80, "upper": 32}, (50, 0, 0), (-98, 32)),
        ({"load": 500, "upper": 32}, (70, 0, 0), (-98, 32)),  # The rating holds back the rest.
        ({"load": 80, "upper": -18}, (80, 18, 0), (-98, -18)),
        ({"load": -80, "lower": 10}, (80, 10, 0), (10, 102)),
        ({"load": -80, "upper": -18}, (0, 18, 0), (-98, -18)),
        ({"load": 0, "set": 60, "upper": 12}, (50, 0, 0), (-98, 12)),
        ({"load": 0, "upper": -150}, (0, 98, 52), (-150, -150)),
    ],
)
def test_what_is_held_back_what_is_relief_and_what_is_outside(given_kw, expected_kwh, recorded_kw):
    figures, arrays = one_hour(**given_kw)
    names = "curtailed_kwh", "relief_kwh", "outside_range_kwh"
    assert [figures[name] for name in names] == pytest.approx(expected_kwh, abs=1e-9)
    assert (arrays["control/lower_kw"][0], arrays["control/upper_kw"][0]) == pytest.approx(recorded_kw)
    assert [mark for mark, text in verdict(figures) if "range" in text] == [not expected_kwh[2]]


def test_a_plant_that_never_gets_a_range_has_no_figures_of_one():
    assert "curtailed_kwh" not in one_hour(load=80)[0]

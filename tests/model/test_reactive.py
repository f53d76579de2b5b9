import pytest

from fwsim.model.reactive import reactive_within


@pytest.mark.parametrize(
    ("command_kvar", "active_kw", "expected_kvar"),
    [(30, 60, 30), (90, 60, 80), (-90, -60, -80), (500, 0, 100), (50, 100, 0), (50, 100.000001, 0)],
)
def test_reactive_power_gets_what_the_active_power_leaves(command_kvar, active_kw, expected_kvar):
    assert reactive_within(float(command_kvar), 100.0, float(active_kw)) == expected_kvar

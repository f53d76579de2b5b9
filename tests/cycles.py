"""What the presets return of the energy that they draw, beside what their sources say."""

from typing import NamedTuple

from support import DATA

import fwsim

REGD_DAY = DATA / "pjm_regd_day_2s.csv"
FREQUENCY_DAY = DATA / "ce_day_1s.csv"


class RoundTrip(NamedTuple):
    published: str
    least: float
    most: float


# A plain figure is held to its last digit. Vycon publishes none, so that preset is held to what it assumes.
ROUND_TRIPS = {
    # The efficiencies alone give 84.6%. A measured cycle returned 83.2%, and that is the closer mark.
    "beacon-25": RoundTrip("about 85%; 83.2% measured", 0.827, 0.837),
    "amber-m32": RoundTrip("over 86%", 0.86, 0.865),
    "stornetic-240": RoundTrip("80%", 0.795, 0.805),
    "vycon-vdc": RoundTrip("none; 85% is assumed", 0.845, 0.855),
    "dea-162": RoundTrip("98%", 0.975, 0.985),
}


def full_cycle(spec):
    """The share returned at the meter, from empty to full and straight back, at the rated power."""
    (full,) = fwsim.simulate(spec, [spec.power_kw], "1d", soc=0).events
    (empty,) = fwsim.simulate(spec, [-spec.power_kw], "1d", soc=1).events
    (drawn_kw,) = fwsim.simulate(spec, [spec.power_kw], full.time_s, soc=0).power_kw
    (delivered_kw,) = -fwsim.simulate(spec, [-spec.power_kw], empty.time_s, soc=1).power_kw
    return delivered_kw * empty.time_s / (drawn_kw * full.time_s)


def on_containment(flywheel):
    """The figures of a unit that sells half its rating on the measured day of frequency."""
    service = {"name": "fcr", "reserve_kw": 50, "recharge": "operator"}
    return fwsim.run({"signal": {"file": str(FREQUENCY_DAY)}, "service": service, "flywheel": flywheel})


def on_regulation(preset, duration, **service):
    """The figures of 200 units that follow the measured day of RegD over and over."""
    return fwsim.run(
        {
            "slot_s": 2,
            "duration_s": duration,
            "signal": {"kind": "regulation", "file": str(REGD_DAY), "repeat": True},
            "service": {"name": "regulation", "manage_soc": True, **service},
            "flywheel": {"preset": preset, "count": 200},
        }
    )

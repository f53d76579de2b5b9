"""Where the plant's energy went."""

import numpy as np

from fwsim.jit import Floats, Records, lean, record_type
from fwsim.metrics.block import Block
from fwsim.metrics.figure import SHARE, Figure, Figures, Metric, declare, ratio
from fwsim.model.losses import full_cycles, unsettled_kwh
from fwsim.model.records import books_of
from fwsim.model.spec import SECONDS_PER_HOUR

_METER = record_type("imported", "exported", "circulated")  # sums of kW


@lean
def _add_slots(
    meters: Records, units: Records, meter_kw: Floats, power_kw: Floats, batteries_kw: Floats
) -> None:
    m = meters[0]
    for k in range(len(meter_kw)):
        m.imported += max(meter_kw[k], 0.0)
        m.exported += max(-meter_kw[k], 0.0)
        battery_kw = batteries_kw[k, 0] if batteries_kw.shape[1] else 0.0
        in_kw, out_kw = max(battery_kw, 0.0), max(-battery_kw, 0.0)
        for n in range(len(units)):
            unit_kw = power_kw[k, n] - units[n].aux_kw
            in_kw, out_kw = in_kw + max(unit_kw, 0.0), out_kw + max(-unit_kw, 0.0)
        m.circulated += min(in_kw, out_kw)


class Energy(Metric):
    """`units` and `batteries` are the plant's own records, which keep its books."""

    FIGURES = (
        declare(
            "Energy",
            rating_kw="Rating",
            capacity_kwh="Usable capacity",
            drawn_kwh="Energy in",
            delivered_kwh="Energy out",
            stored_kwh="Change in store",
            conversion_loss_kwh="Conversion loss",
            standing_loss_kwh="Standing loss",
            aux_kwh=Figure("Auxiliaries", silent_if_zero=True),
            loss_kwh="All losses",
            round_trip_efficiency=Figure("Round-trip efficiency", SHARE),
        )
        | declare("Flywheel", full_cycles="Equivalent full cycles")
        | declare("Battery", flywheel_standing_loss_kwh="Standing loss of the flywheels")
        | declare(meter_import_kwh="Import at the meter", meter_export_kwh="Export at the meter")
    )

    def __init__(self, units: Records, batteries: Records, slot_s: float) -> None:
        self._units, self._battery, self._slot_s = units, batteries[:1], slot_s
        self._meter = np.zeros(1, _METER)
        self.state = {"meter": self._meter, "slots": np.zeros(1, np.int64)}

    def add(self, block: Block, first: int) -> None:
        _add_slots(self._meter, self._units, block.meter_kw, block.power_kw, block.battery_kw)
        self.state["slots"] += block.slots

    def values(self) -> Figures:
        units, stores = self._units, np.concatenate([self._units, self._battery])
        meter, hours = self._meter[0], self._slot_s / SECONDS_PER_HOUR
        duration_s = int(self.state["slots"][0]) * self._slot_s
        books, (credit, debt) = books_of(stores, duration_s), unsettled_kwh(stores)
        figures: Figures = {}
        if "meter" in self.state:
            # What one store gives another, or holds for it, never passes the meter.
            inside_kwh = meter["circulated"] * hours
            delivered_kwh = max(books.delivered_kwh - inside_kwh, 0.0)
            books = books._replace(drawn_kwh=books.drawn_kwh - inside_kwh, delivered_kwh=delivered_kwh)
            credit, debt = credit - min(credit, debt), debt - min(credit, debt)
            figures["meter_import_kwh"] = meter["imported"] * hours
            figures["meter_export_kwh"] = meter["exported"] * hours
        if len(units):
            figures["full_cycles"] = full_cycles(units)
        if len(units) and len(self._battery):
            figures["flywheel_standing_loss_kwh"] = books_of(units, duration_s).standing_loss_kwh
        return {
            "rating_kw": stores["rating_kw"].sum(),
            "capacity_kwh": stores["capacity_kwh"].sum(),
            **books._asdict(),
            "loss_kwh": books.conversion_loss_kwh + books.standing_loss_kwh + books.aux_kwh,
            "round_trip_efficiency": ratio(books.delivered_kwh + credit, books.drawn_kwh + debt),
            **figures,
        }

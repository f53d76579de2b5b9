"""Where the plant's energy went."""

import numpy as np

from fwsim.jit import Floats, Records, lean, record_type
from fwsim.metrics.values import Figures, ratio
from fwsim.model.records import books_of
from fwsim.model.spec import SECONDS_PER_HOUR
from fwsim.planning.plan import Plan
from fwsim.plant.block import Block
from fwsim.plant.state import PlantState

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


class EnergyBooks:
    def __init__(self, plan: Plan, first: PlantState) -> None:
        self._plan, self._units = plan, first.units
        self.state = {"meter": np.zeros(1, _METER)}

    def add(self, block: Block) -> None:
        _add_slots(self.state["meter"], self._units, block.meter_kw, block.power_kw, block.battery_kw)

    def figures(self, now: PlantState, duration_s: float, metered: bool) -> Figures:
        """`metered` is False if the meter's sums do not cover the whole run."""
        units, stores = now.units, np.concatenate([now.units, now.batteries[:1]])
        meter, hours = self.state["meter"][0], self._plan.slot_s / SECONDS_PER_HOUR
        books = books_of(stores, duration_s)
        # What one unit gives another never passes the meter.
        inside_kwh = meter["circulated"] * hours if metered else 0.0
        drawn_kwh, delivered_kwh = books.drawn_kwh - inside_kwh, max(books.delivered_kwh - inside_kwh, 0.0)
        # Energy left in a store could still be delivered; energy missing from it must still be drawn.
        stored = stores["energy_kwh"] - stores["start_kwh"]
        credit = (np.maximum(stored, 0) / stores["gain_out"]).sum() / SECONDS_PER_HOUR
        debt = (np.maximum(-stored, 0) / stores["gain_in"]).sum() / SECONDS_PER_HOUR
        if metered:  # Nor does what has moved from one store to another.
            credit, debt = credit - min(credit, debt), debt - min(credit, debt)
        figures: Figures = {
            "rating_kw": stores["rating_kw"].sum(),
            "capacity_kwh": stores["capacity_kwh"].sum(),
            **books._replace(drawn_kwh=drawn_kwh, delivered_kwh=delivered_kwh)._asdict(),
            "loss_kwh": books.conversion_loss_kwh + books.standing_loss_kwh + books.aux_kwh,
            "round_trip_efficiency": ratio(delivered_kwh + credit, drawn_kwh + debt),
        }
        if metered:
            figures |= {
                "meter_import_kwh": meter["imported"] * hours,
                "meter_export_kwh": meter["exported"] * hours,
            }
        if len(units):
            figures["full_cycles"] = full_cycles(units)
        if len(units) < len(stores) and len(units):
            figures["flywheel_standing_loss_kwh"] = books_of(units, duration_s).standing_loss_kwh
        return figures


def full_cycles(stores: Records) -> float:
    """The energy taken from the stores by discharge, over their capacity."""
    return float((stores["delivered_kj"] * stores["gain_out"]).sum() / stores["capacity_kwh"].sum())

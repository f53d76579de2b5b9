"""What a drawing of the network needs, as the text that an archive keeps."""

import json
import math
from collections.abc import Iterable
from typing import Any

_LINKS = (
    ("impedance", "from_bus", "to_bus"),
    ("tcsc", "from_bus", "to_bus"),
    ("dcline", "from_bus", "to_bus"),
)


def topology(net: Any, plant_buses: Iterable[int]) -> str:
    """JSON in which a bus goes by its column among the voltages. docs/reference/network.md lists the keys."""
    column = {bus: k for k, bus in enumerate(net.bus.index)}

    def joined(table: Any, *ends: str) -> list[list[int]]:
        return [[column[bus] for bus in buses] for buses in table[list(ends)].to_numpy().tolist()]

    def in_service(table: str) -> Any:
        return net[table][net[table]["in_service"].astype(bool)]

    switch, closed = net.switch, net.switch["closed"].astype(bool)
    opened = net.line.index.isin(switch["element"][(switch["et"] == "l") & ~closed])
    links = joined(switch[(switch["et"] == "b") & closed], "bus", "element")
    links += [link for table, *ends in _LINKS for link in joined(in_service(table), *ends)]
    gens = in_service("gen")
    slack = [*in_service("ext_grid")["bus"], *gens["bus"][gens["slack"].astype(bool)]]
    described = {
        "positions": [_position(geo) for geo in net.bus.get("geo", [None] * len(net.bus))],
        "lines": joined(net.line, "from_bus", "to_bus"),
        "open_lines": (opened | ~net.line["in_service"].to_numpy(bool)).nonzero()[0].tolist(),
        "trafos": joined(net.trafo, "hv_bus", "lv_bus") + joined(net.trafo3w, "hv_bus", "mv_bus", "lv_bus"),
        "links": links,
        "slack": sorted({column[bus] for bus in slack}),
        "plant": sorted({column[bus] for bus in plant_buses}),
    }
    return json.dumps(described, separators=(",", ":"))


def _position(geo: Any) -> list[float] | None:
    """pandapower keeps a GeoJSON point, as text or as a dictionary."""
    try:
        x, y, *_ = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"])
    except (TypeError, ValueError, LookupError):
        return None
    return [x, y] if math.isfinite(x + y) else None

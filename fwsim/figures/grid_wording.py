"""The key figures of a network in words."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

NETWORK_LABELS = {
    "voltage_min_pu": "Lowest voltage",
    "voltage_max_pu": "Highest voltage",
    "voltage_violation_s": "Time outside the voltage band",
    "line_loading_max_percent": "Highest line loading",
    "trafo_loading_max_percent": "Highest transformer loading",
    "overload_s": "Time overloaded",
    "peak_import_kw": "Peak import",
    "peak_export_kw": "Peak export",
    "network_loss_kwh": "Network losses",
    "diverged_steps": "Power flows that diverged",
}


def network_verdict(
    figures: Mapping[str, Any], say: Callable[[str], str]
) -> Iterator[tuple[bool | None, str]]:
    """What the plant does to the network. Each sentence is marked as good, bad or neither."""
    if figures.get("voltage_min_without_pu") is not None:
        yield (
            None,
            f"The lowest voltage goes from {say('voltage_min_without_pu')} to {say('voltage_min_pu')}.",
        )

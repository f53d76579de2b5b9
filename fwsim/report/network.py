"""The charts of a run on a network."""

from typing import Any

from fwsim.archive.reading.archive import Archive


def network_plots(archive: Archive) -> dict[str, Any]:
    """Plotly figures by their heading."""
    return {}

"""Measurements on trajectories, with time on the first axis and nodes on the last.

Frequencies are angular. Sample finely enough that no phase turns by π between two times.
"""

from wetcow_torch.analysis.connectivity import connectivity_dynamics, functional_connectivity
from wetcow_torch.analysis.criticality import avalanches, power_law_exponent
from wetcow_torch.analysis.haemodynamics import bold
from wetcow_torch.analysis.trajectories import (
    Spikes,
    correlation_by_frequency,
    mean_frequency,
    order_parameter,
    spikes,
)

__all__ = [
    "Spikes",
    "avalanches",
    "bold",
    "connectivity_dynamics",
    "correlation_by_frequency",
    "functional_connectivity",
    "mean_frequency",
    "order_parameter",
    "power_law_exponent",
    "spikes",
]

"""Free-running networks. Private: import ``simulate`` from ``wetcow_torch``."""

"""Readers of users' series. Each fault is a one-line ValueError that names the file, place and cause.

The rest of the project uses only the names below, and never the modules behind them.
"""

from .recordings import Expected, Recordings, in_order_of_appearance, without_padding
from .series.read import read_series

__all__ = ["Expected", "Recordings", "in_order_of_appearance", "read_series", "without_padding"]

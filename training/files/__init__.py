"""Readers of users' series. Each fault is a one-line ValueError that names the file, place and cause.

The rest of the project uses only the names below, and never the modules behind them.
"""

from .doubts import plain_spelling
from .leaks import find_leaks
from .recordings import Expected, Recordings, in_order_of_appearance, without_padding
from .series.driven import read_driven, read_for_system
from .series.read import read_series
from .step_labels import MINUS_ONE

__all__ = [
    "MINUS_ONE",
    "Expected",
    "Recordings",
    "find_leaks",
    "in_order_of_appearance",
    "plain_spelling",
    "read_driven",
    "read_for_system",
    "read_series",
    "without_padding",
]

"""Lightning callbacks. `DynamicsLogger` is public; the others serve the command line."""

from .dynamics import DynamicsLogger

__all__ = ["DynamicsLogger"]

"""Data sets, held in memory. `SequenceData` is public; the modules beside it are private."""

from .module import SequenceData

__all__ = ["SequenceData"]

"""Data sets, held in memory. `ClassificationData` is public; the modules beside it are private."""

from .module import ClassificationData

__all__ = ["ClassificationData"]

"""Data sets, held in memory. `ClassificationData` is public; the modules beside it are private."""

from typing import TYPE_CHECKING

__all__ = ["ClassificationData"]

if TYPE_CHECKING:
    from .module import ClassificationData
else:

    def __getattr__(name: str) -> type:
        """Only the data module needs Lightning, which takes seconds to import."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .module import ClassificationData

        return ClassificationData

    def __dir__() -> list[str]:
        return sorted([*globals(), *__all__])

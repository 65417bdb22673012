"""Series that are scored although the model has seen their very values."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from .examples import Series
from .scattered import in_pieces


def duplicate_warnings(seen: Sequence[Series], scored: Mapping[str, Series]) -> list[str]:
    """A warning for each `scored` part with a series, whatever its label, that is `seen` or in one before."""
    known, warnings = np.concatenate([_hashes(part) for part in seen]), []
    for name, part in scored.items():
        known.sort()
        hashes = _hashes(part)
        if count := int((known.take(known.searchsorted(hashes), mode="clip") == hashes).sum()):
            warnings.append(
                f"warning: {count:,} of the {len(hashes):,} {name} series {'are' if count > 1 else 'is'} "
                "also in the training data, which flatters the score: remove the copies"
            )
        known = np.concatenate([known, hashes])
    return warnings


def _hashes(part: Series) -> np.ndarray:
    """One for each series, of its values and times. They hold for this process only."""
    arrays: list[Any] = [
        each.numpy() if isinstance(each, Tensor) else each
        for each in (part.values, part.dt)
        if each is not None
    ]

    def each_series() -> Iterator[int]:
        end = 0
        for length in part.lengths.numpy():
            start, end = end, end + int(length)
            pieces = (piece for array in arrays for piece in in_pieces(array, start, end))
            yield hash(tuple(hash(np.asarray(piece).tobytes()) for piece in pieces))

    return np.fromiter(each_series(), np.int64, len(part.lengths))

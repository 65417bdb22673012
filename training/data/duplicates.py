"""Series that are scored although the model has seen their very values."""

from collections.abc import Iterator, Sequence

import numpy as np

from .examples import Series


def duplicate_warnings(name: str, scored: Series, seen: Sequence[Series]) -> list[str]:
    """A warning if any of the `scored` series is among those `seen`, whatever its label, or else none."""
    known = np.concatenate([_hashes(part) for part in seen])
    known.sort()
    hashes = _hashes(scored)
    count = int((known.take(known.searchsorted(hashes), mode="clip") == hashes).sum())
    if not count:
        return []
    return [
        f"warning: {count:,} of the {len(hashes):,} {name} series {'are' if count > 1 else 'is'} also in the "
        "training data, which flatters the score: remove the copies"
    ]


def _hashes(part: Series) -> np.ndarray:
    """One for each series, of its values and times. They hold for this process only."""
    arrays = [each.numpy() for each in (part.inputs, part.dt) if each is not None]

    def each_series() -> Iterator[int]:
        end = 0
        for length in part.lengths.numpy():
            start, end = end, end + int(length)
            yield hash(tuple(array[start:end].tobytes() for array in arrays))

    return np.fromiter(each_series(), np.int64, len(part.lengths))

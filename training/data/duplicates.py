"""Series that share their values: copies, and windows that overlap."""

import copy
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.sparse import csgraph
from torch import Tensor

from .examples import Series
from .scattered import in_pieces

_PRINT, _LEVELS, _VARIED = (
    12,
    15,
    7,
)  # steps in a fingerprint, and the levels of each: in all, and that it must use
_MOST_STEPS = 2**20  # of the first series, which are searched for overlap
_PIECES = 12  # into which windows are cut if they all hang together


def duplicate_warnings(seen: Sequence[Series], scored: Mapping[str, Series]) -> list[str]:
    """A warning for each `scored` part with a series, whatever its label, that is `seen` or in one before."""
    known, found = np.concatenate([_hashes(part) for part in seen]), []
    for name, part in scored.items():
        known.sort()
        hashes = _hashes(part)
        if count := int((known.take(known.searchsorted(hashes), mode="clip") == hashes).sum()):
            found.append(
                f"warning: {count:,} of the {len(hashes):,} {name} series {'are' if count > 1 else 'is'} "
                "also in the training data, which flatters the score: remove the copies"
            )
        known = np.concatenate([known, hashes])
    return found


def _overlaps(part: Series) -> np.ndarray:
    """Pairs of series that share a stretch of their first channel, whatever its gain and offset."""
    lengths = part.lengths.numpy()[: int((part.lengths.cumsum(0) <= _MOST_STEPS).sum())]
    if (steps := int(lengths.sum())) < 4 * _PRINT:
        return np.zeros((2, 0), int)
    first = np.concatenate(
        [np.asarray(each)[:, 0].astype(float) for each in in_pieces(part.values, 0, steps)]
    )
    changes = np.nan_to_num(np.diff(first))
    # Irrational edges, so that no ratio of whole numbers lies on one.
    codes = (
        _LEVELS * changes[1:] / (abs(changes[1:]) + abs(changes[:-1]) + 1e-300) + _LEVELS + 2**-0.5
    ).astype(np.int64)
    prints, used = np.zeros((2, len(codes) - _PRINT + 1), np.int64)
    for own in sliding_window_view(codes, len(prints)):
        prints, used = prints * 32 + own, used | 1 << own
    varied = sum(used >> bit & 1 for bit in range(32)) >= _VARIED
    owners = np.arange(len(lengths)).repeat(lengths)
    varied &= (owners := owners[: len(prints)]) == np.arange(len(lengths)).repeat(lengths)[_PRINT + 1 :]
    order = prints[varied].argsort(kind="stable")
    prints, owners = prints[varied][order], owners[varied][order]
    same = (prints[1:] == prints[:-1]) & (owners[1:] != owners[:-1])
    pairs, counts = np.unique(owners[:-1][same] * len(lengths) + owners[1:][same], return_counts=True)
    pairs = np.stack(np.divmod(pairs, len(lengths)))
    return pairs[:, counts >= np.maximum(0.1 * lengths[pairs[0]], 4)]


def grouped_by_overlap(part: Series) -> Series:
    """If it has no groups: with those that keep a series from vouching for its own copy."""
    if part.groups is not None:
        return part
    _, firsts, places = np.unique(_hashes(part), return_index=True, return_inverse=True)
    pairs = np.hstack([_overlaps(part), [np.arange(part.size), firsts[places]]])
    graph = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs.astype(np.int32))), (part.size, part.size))
    count, groups = csgraph.connected_components(graph, directed=False)
    if count == part.size:
        return part
    shared = int((np.bincount(groups)[groups] > 1).sum())
    classes = np.zeros(part.size, int) if part.targets.numeric else part.labels.numpy()
    spread = np.bincount(np.unique(np.stack([classes, groups]), axis=1)[0])
    how = f"They are held out in {count:,} groups, so that confidence is not inflated"
    if count < 4 or (spread[classes][np.bincount(groups)[groups] > part.size / _PIECES] < 2).any():
        along = csgraph.reverse_cuthill_mckee(sparse.csr_array(graph + graph.T), True).argsort()
        groups, how = (
            places if count == len(firsts) else along * _PIECES // part.size,
            "Too few are independent, so the probabilities may be too sure",
        )
    if shared >= 0.1 * part.size:
        warnings.warn(
            f"{shared:,} of the {part.size:,} series overlap or repeat others. {how}. To overrule this, give "
            "each series' recording or subject as its group.",
            stacklevel=6,
        )
    part = copy.copy(part)
    part.groups = torch.from_numpy(groups).long()
    return part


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

"""Which recordings, or stretches of them, are held out when each step has a label."""

import contextlib

import numpy as np
import torch

from ..errors import InputError
from ..files import Recordings, in_order_of_appearance
from .splits import by_units
from .steps import StepSeries

_ENOUGH_RECORDINGS = 5
_BLOCKS = 20  # into which fewer recordings are cut, all together
_SHORTEST_BLOCK = 4


def hold_out(
    source: Recordings, whole: StepSeries, shares: dict[str, float], seed: int
) -> tuple[list[StepSeries], str]:
    """The part to train on, then one for each of the options in `shares`, and how they were found."""
    if source.groups:
        units = in_order_of_appearance(source.groups)
        found = _deal(source, whole, units, "groups", shares, seed)
        return [whole.only(rows) for rows in found], f"split by {units.max() + 1:,} groups"
    if whole.size >= _ENOUGH_RECORDINGS:
        with contextlib.suppress(InputError):  # which says that no recording can be spared whole
            found = _deal(source, whole, np.arange(whole.size), "recordings", shares, seed)
            return [whole.only(rows) for rows in found], f"split by {whole.size:,} recordings"
    return _by_stretches(source, whole, shares, seed)


def _deal(
    source: Recordings, whole: StepSeries, units: np.ndarray, kind: str, shares: dict[str, float], seed: int
) -> list[torch.Tensor]:
    """The rows of each part. Training keeps every class, and rows with no label are in no part."""
    starts, _, classes = whole.segments
    rows = (torch.searchsorted(whole.starts, starts, right=True) - 1).numpy()
    rows, classes = np.unique(np.stack([rows, classes.numpy()]), axis=1)  # type: ignore[assignment]
    found = by_units(
        source.path, in_order_of_appearance(units[rows]), kind, np.asarray(classes), shares, seed
    )
    return [torch.from_numpy(np.unique(rows[each])) for each in found]


def _by_stretches(
    source: Recordings, whole: StepSeries, shares: dict[str, float], seed: int
) -> tuple[list[StepSeries], str]:
    """Deal out blocks, join the neighbours within a part, and trim those that would touch another part."""
    size = max(int(whole.targets.known.sum()) // _BLOCKS, _SHORTEST_BLOCK)
    gap = max(min(whole.typical_segment, size // 4), 1)
    counts = (whole.lengths // size).clamp(min=1).tolist()
    starts = torch.cat(
        [x + n * torch.arange(k) // k for x, n, k in zip(whole.starts, whole.lengths, counts, strict=True)]
    )
    ends = torch.cat([starts[1:], torch.tensor([len(whole.labels)])])
    blocks = StepSeries(whole.values, whole.targets, ends - starts, whole.dt)
    begins_recording, parts = torch.isin(starts, whole.starts), []
    for rows in _deal(source, blocks, np.arange(blocks.size), "stretches", shares, seed):
        opens = begins_recording[rows] | ~torch.isin(rows - 1, rows)
        first, last = rows[opens], rows[opens.roll(-1)]
        start = starts[first] + gap * ~begins_recording[first]
        parts.append(whole.stretches(start, ends[last] - start))
    if not all(part.targets.known.any() for part in parts):
        raise InputError(
            f"{source.path}: has too few labelled steps to hold some out. Label more, or add recordings."
        )
    return parts, f"split into stretches of time, with {gap:,} step{'s' * (gap > 1)} left out between them"

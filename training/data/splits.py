"""Which series are held out, so that nothing in one part gives away another."""

from pathlib import Path

import numpy as np
import torch

from ..errors import InputError
from ..files import Recordings, in_order_of_appearance


def describe(source: Recordings) -> str:
    """How the series are split, if not one by one."""
    kind, units = source.units()
    if kind != "stretches":
        return "" if units is None else f"split by {units.max() + 1:,} {kind}"
    if source.spans:
        return "split into stretches of time, without the series that adjoin or overlap another part"
    return "split into stretches of time, with a window left out between them"


def hold_out(
    source: Recordings, classes: np.ndarray, shares: dict[str, float], seed: int
) -> list[np.ndarray]:
    """The rows to train on, and then those held out for each of the options in `shares`, in turn."""
    kind, units = source.units()
    if kind != "stretches":
        return by_units(source.path, units, kind, classes, shares, seed)
    spans = np.array(source.spans, np.int64).reshape(-1, 2)
    return _by_stretches(source.path, in_order_of_appearance(source.origins), spans, classes, shares, seed)


def by_units(
    path: Path, units: np.ndarray | None, kind: str, classes: np.ndarray, shares: dict[str, float], seed: int
) -> list[np.ndarray]:
    """Shuffle the units and sort them by class. Even steps through them then give each class its share."""
    count = len(classes) if units is None else int(units.max()) + 1
    order = torch.randperm(count, generator=torch.Generator().manual_seed(seed), dtype=torch.int32).numpy()
    if units is None:
        order = order[classes[order].argsort(kind="stable")]
        spare = np.append(False, np.diff(classes[order]) == 0)  # A class's first series always stays.
    else:
        order, spare = _sorted_units(order, units, classes)
    parts = []
    for option, share in shares.items():
        wanted, places = max(round(share * len(order)), 1), np.flatnonzero(spare)
        if wanted > len(places):
            lost = f"none of some of the {classes.max() + 1} classes" if classes.any() else "none"
            raise InputError(
                f"{path}: data.{option} {share} holds out {wanted} of {len(order)} {kind}, which leaves "
                f"{lost} to train on. {'Lower it, or add' if wanted > 1 else 'Add'} {kind}"
                f"{', or ignore them with --data.group_column 0' * (kind == 'groups')}."
            )
        held = np.zeros(len(order), bool)
        held[places[(2 * np.arange(wanted) + 1) * len(places) // (2 * wanted)]] = True
        parts.append(order[held])
        order, spare = order[~held], spare[~held]
    return [each if units is None else np.flatnonzero(np.isin(units, each)) for each in (order, *parts)]


def _sorted_units(order: np.ndarray, units: np.ndarray, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A unit sorts under its rarest class. It is spare if training keeps every class without it."""
    held: list[set[int]] = [set() for _ in order]
    for unit, each in zip(units, classes, strict=True):
        held[unit].add(int(each))
    spread = np.bincount([each for some in held for each in some])
    rarest = np.array([min(some, key=lambda each: (spread[each], each)) for some in held])
    order = order[rarest[order].argsort(kind="stable")]
    spare, kept = np.ones(len(order), bool), set[int]()
    for place in spread[rarest[order]].argsort(kind="stable"):
        spare[place] = held[order[place]] <= kept
        kept |= held[order[place]]
    return order, spare


def _overlapping(origins: np.ndarray, spans: np.ndarray, some: np.ndarray) -> np.ndarray:
    """Which windows share a step with `some`. They are in order of their recordings, then of their starts."""
    starts, ends = (spans + (origins.astype(np.int64) << 32)[:, None]).T
    reach = np.append(-1, np.maximum.accumulate(ends[some]))
    return reach[np.searchsorted(starts[some], ends)] > starts


def _by_stretches(
    path: Path,
    origins: np.ndarray,
    spans: np.ndarray,
    classes: np.ndarray,
    shares: dict[str, float],
    seed: int,
) -> list[np.ndarray]:
    """Hold out a run of each class's windows, and drop the windows that are next to it or overlap it.

    The runs begin equally far into every class, so where classes alternate they make one stretch.
    """
    joined = np.diff(origins) == 0

    def with_neighbours(some: np.ndarray) -> np.ndarray:
        near = some | np.append(some[1:] & joined, False) | np.append(False, some[:-1] & joined)
        return near | _overlapping(origins, spans, some) if len(spans) else near

    firsts = np.zeros(len(classes), bool)
    firsts[np.unique(classes, return_index=True)[1]] = True
    left, spare, parts = np.ones(len(classes), bool), ~with_neighbours(firsts), []
    for (option, share), drawn in zip(shares.items(), np.random.default_rng(seed).random(2), strict=False):
        held = np.zeros(len(classes), bool)
        for each in np.unique(classes):
            rows = np.flatnonzero(left & spare & (classes == each))
            count = min(max(round(share * (left & (classes == each)).sum()), 1), len(rows))
            # A stretch in the middle costs two windows, which a short recording can't spare.
            start = round((drawn if len(rows) >= 10 else 1) * (len(rows) - count))
            held[rows[start : start + count]] = True
        if not held.any():
            raise InputError(
                f"{path}: its {len(classes)} windows are too few to hold some out for data.{option}, apart "
                "from those to train on. Shorten --data.window, or add recordings."
            )
        parts.append(np.flatnonzero(held))
        left &= ~with_neighbours(held)
    return [np.flatnonzero(left), *parts]

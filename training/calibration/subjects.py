"""Subjects' recordings, read as their functional connectivity."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from wetcow_torch import analysis
from wetcow_torch._files import read_network

from ..errors import InputError

_FEWEST_SAMPLES = 10


class Subject(NamedTuple):
    file: str
    connectivity: np.ndarray  # NaN in the row and column of a region that never changes
    reading: str  # how the file was understood


def read_subject(file: str, regions: int, key: str | None, rows: str | None) -> Subject:
    """`rows` is "time" or "regions". With None, the axis that is as long as `regions` holds them."""
    try:
        network = read_network(Path(file).expanduser(), key, "matrix", None)
    except ValueError as error:
        message = str(error).replace("with key", "with --activity_key")
        raise InputError(message.replace(": key is", ": --activity_key is")) from error
    values = network.matrix
    if not isinstance(values, np.ndarray) or values.dtype.kind == "c":
        raise InputError(f"{file} is sparse or complex; expected a recording. Save a full, real array.")
    rows = _what_rows_are(file, values, regions, rows)
    x = (values if rows == "time" else values.T).astype(float)
    codes = x[0] if _begins_with_codes(x) else None
    x = x if codes is None else x[1:]
    _check_samples(file, x)

    connectivity = analysis.functional_connectivity(x).numpy()
    constant = (x == x[0]).all(0)
    if regions - constant.sum() < 3:
        raise InputError(f"{file} has {regions - constant.sum()} regions that vary; expected 3 or more.")
    connectivity[constant] = connectivity[:, constant] = np.nan
    notes = [
        f"{len(x):,} samples of {regions} regions, a row for each {'sample' if rows == 'time' else 'region'}"
    ]
    if codes is not None:
        notes.append(
            f"Its first {'row' if rows == 'time' else 'column'} ({codes[0]:.0f}, {codes[1]:.0f}, ..., "
            f"{codes[-1]:.0f}) is taken as the regions' numbers"
        )
    if constant.any():
        listed = ", ".join(map(str, np.flatnonzero(constant) + 1))
        notes.append(f"Regions that never change are left out of its pairs: {listed}, counting from 1")
    return Subject(file, connectivity, ". ".join([*notes, *network.notes]))


def check_distinct(subjects: list[Subject]) -> None:
    """A recording that is both fitted and scored would flatter the score."""
    for index, subject in enumerate(subjects):
        for earlier in subjects[:index]:
            if np.allclose(subject.connectivity, earlier.connectivity, rtol=0, atol=1e-5, equal_nan=True):
                raise InputError(
                    f"{earlier.file} and {subject.file} hold the same recording; expected each once, in "
                    "--activity or in --test_activity. Leave one out."
                )


def _what_rows_are(file: str, values: np.ndarray, regions: int, rows: str | None) -> str:
    fitting = [name for name, size in zip(("regions", "time"), values.shape, strict=True) if size == regions]
    shape = f"{file} has {values.shape[0]:,} rows and {values.shape[1]:,} columns of numbers"
    if not fitting:
        raise InputError(
            f"{shape}; expected {regions} of one or the other, as the connectome has regions. "
            "Keep the same regions in both, and remove any column of times."
        )
    if len(fitting) == 2 and np.allclose(values, values.T, equal_nan=True):
        raise InputError(
            f"{shape}, and is symmetric, like a connectivity matrix; expected each region's activity over "
            "time. Name the recording itself."
        )
    if rows is None and len(fitting) == 2:
        raise InputError(
            f"{shape}, so either may be time. Give --activity_rows time or --activity_rows regions."
        )
    if rows not in (None, *fitting):
        raise InputError(
            f"{shape}, which with --activity_rows {rows} is not the connectome's {regions} regions. "
            "Leave the flag out, or check the file."
        )
    return rows or fitting[0]


def _begins_with_codes(x: np.ndarray) -> bool:
    """Whether the first sample is an atlas's numbers: whole, distinct, and unlike the samples after it."""
    first, rest = x[0], x[1:]
    if len(rest) < 2 or len(first) < 3 or not np.isfinite(x).all() or len(set(first)) < len(first):
        return False
    if (first < 0).any() or (first != first.round()).any():
        return False
    outside = np.abs(first - rest.mean(0)) > 6 * rest.std(0)
    return bool((rest != rest.round()).mean() > 0.5 or outside.mean() > 0.5 or (np.diff(first) == 1).all())


def _check_samples(file: str, x: np.ndarray) -> None:
    if len(x) < _FEWEST_SAMPLES:
        raise InputError(
            f"{file} has {len(x)} samples; expected {_FEWEST_SAMPLES} or more. Name a longer recording."
        )
    if len(bad := np.argwhere(~np.isfinite(x))):
        sample, region = bad[0]
        raise InputError(
            f"{file} has {x[sample, region]} at sample {sample + 1} of region {region + 1}; expected finite "
            "numbers. Drop that sample, or write 0 throughout a region that was not recorded."
        )
    if len(rising := np.flatnonzero((np.diff(x, axis=0) > 0).all(0))):
        raise InputError(
            f"{file}: region {rising[0] + 1} only rises, like times or labels; expected activity. "
            "Remove it, and check that every region is there."
        )

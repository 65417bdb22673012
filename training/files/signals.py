"""One recording from one file, and the change of its sampling rate."""

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wetcow_torch._files.limits import FileError

MAX_RATE_TERM = 2**16  # The filter has twenty taps for each unit of the ratio's larger term.


class Signal(NamedTuple):
    values: np.ndarray  # (steps, channels)
    channels: Sequence[str] = ()  # their names, with any unit, if the file has names
    times: np.ndarray | None = None
    clock: str = ""  # the name of the column of times
    notes: Sequence[str] = ()
    labels: np.ndarray | None = None  # if asked for, each step's target or its place in `classes`
    classes: Sequence[str] = ()


class Extent(NamedTuple):
    """What a header says of a recording, before its samples are read."""

    rate: float
    steps: int
    channels: int


def hertz(rate: float) -> str:
    return f"{rate:,.8g} Hz"


def resample(place: str | Path, values: np.ndarray, rate: float, new_rate: float) -> np.ndarray:
    """Along the first axis, through a low-pass filter, so that what is too fast is removed and not folded."""
    if rate == new_rate:
        return values
    slower, faster = sorted((rate, new_rate))
    ratio = Fraction(slower / faster).limit_denominator(MAX_RATE_TERM)
    if abs(ratio * faster / slower - 1) > 1 / MAX_RATE_TERM or faster / slower > MAX_RATE_TERM:
        raise FileError(
            f"{place}: its {hertz(rate)} can't be converted to {hertz(new_rate)}, since their ratio is past "
            f"the limit of {MAX_RATE_TERM:,}. Check the rate in its header."
        )
    if not np.isfinite(values).all():
        raise FileError(
            f"{place}: has NaN or infinite samples, so its {hertz(rate)} can't be converted to "
            f"{hertz(new_rate)}. Fill them in."
        )
    from scipy.signal import resample_poly

    up, down = (ratio if new_rate < rate else 1 / ratio).as_integer_ratio()
    mean = values.mean(axis=0, dtype=np.float64)  # The filter's ripple would turn an offset into a tone.
    return resample_poly(values - mean, up, down, padtype="edge") + mean

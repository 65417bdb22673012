"""One recording from one file, and the change of its sampling rate.

A file's rate is its fastest channel's. Resampling uses SciPy's polyphase filter, and missing samples stay
missing.
"""

import re
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wetcow_torch._files.limits import FileError

MAX_RATE_TERM = 2**16  # The filter has twenty taps for each unit of the ratio's larger term.
_MICROVOLTS = {"V": 1e6, "v": 1e6, "mV": 1e3, "mv": 1e3, "uV": 1.0, "uv": 1.0, "UV": 1.0, "nV": 1e-3}
_MICRO = re.compile("Âµ|Î¼|\x83Ê|µ|μ")  # The first three are UTF-8 and Shift JIS, decoded as Latin-1.


class Clock(NamedTuple):
    """A table's column of times."""

    name: str = ""
    first: float | None = None  # unless the times are dates


class Signal(NamedTuple):
    values: np.ndarray  # (steps, channels)
    channels: Sequence[str] = ()  # their names, with any unit, if the file has names
    times: np.ndarray | None = None
    clock: Clock = Clock()
    stated_rate: float | None = None  # by a line above a table's samples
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


def decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def in_common_unit(label: str, unit: str, values: np.ndarray) -> tuple[str, np.ndarray]:
    """A channel's name with its unit, and its values. Voltages become microvolts."""
    unit = _MICRO.sub("u", unit.strip())
    values = values * _MICROVOLTS.get(unit, 1.0)
    unit = "uV" if unit in _MICROVOLTS else unit
    return label.strip() + f" [{unit}]" * bool(unit), values


def resample(place: str | Path, values: np.ndarray, rate: float, new_rate: float) -> np.ndarray:
    """Along the first axis, through a low-pass filter, so that what is too fast is removed and not folded.

    A new sample is missing if the nearest old one is.
    """
    if rate == new_rate:
        return values
    slower, faster = sorted((rate, new_rate))
    ratio = Fraction(slower / faster).limit_denominator(MAX_RATE_TERM)
    if abs(ratio * faster / slower - 1) > 1 / MAX_RATE_TERM or faster / slower > MAX_RATE_TERM:
        raise FileError(
            f"{place}: its {hertz(rate)} can't be converted to {hertz(new_rate)}, since their ratio is past "
            f"the limit of {MAX_RATE_TERM:,}. Check the rate in its header."
        )
    if np.isinf(values).any():
        raise FileError(
            f"{place}: has infinite samples, so its {hertz(rate)} can't be converted to "
            f"{hertz(new_rate)}. Write NaN for a missing value."
        )
    from scipy.signal import resample_poly

    up, down = (ratio if new_rate < rate else 1 / ratio).as_integer_ratio()
    if (missing := np.isnan(values)).any():
        values = np.apply_along_axis(_bridged, 0, values)
    mean = values.mean(axis=0, dtype=np.float64)  # The filter's ripple would turn an offset into a tone.
    new = resample_poly(values - mean, up, down, padtype="edge") + mean
    if missing.any():
        nearest = (np.arange(len(new)) * down + up // 2) // up
        new[missing[nearest.clip(max=len(values) - 1)]] = np.nan
    return new


def _bridged(channel: np.ndarray) -> np.ndarray:
    """With straight lines over what is missing, which the filter would spread."""
    known = np.flatnonzero(~np.isnan(channel))
    return np.interp(np.arange(len(channel)), known, channel[known]) if len(known) else np.zeros(len(channel))

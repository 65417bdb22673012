"""EDF, EDF+ and BDF files. edfio decodes them, but takes a cut file for a short one, so we check its size."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from wetcow_torch._files.formats import new_name
from wetcow_torch._files.limits import FileError, check_held, check_values, decoding

from ..events import Event
from ..signals import Extent, Signal, hertz, resample

_BLOCK = 256  # bytes in the fixed header, and in each signal's
_DAY = 86400
_PADDING = "BAD_ACQ_SKIP"  # MNE's mark on the steps with which it fills the last record
_UNSCORED = ("", "?", "Sleep stage ?", _PADDING, "BAD boundary", "EDGE boundary")
_BEFORE_COUNTS = 216  # bytes for each signal that precede the numbers of samples in a record
_MICROVOLTS = {"V": 1e6, "v": 1e6, "mV": 1e3, "mv": 1e3, "uV": 1.0, "uv": 1.0, "UV": 1.0, "nV": 1e-3}
_MICRO = re.compile("Âµ|Î¼|\x83Ê|µ")  # in UTF-8, Shift JIS and Latin-1, all decoded as Latin-1
TRIGGERS = re.compile(r"status|trig(?:gers?)?|(?:stim )?sti ?\d*|stim", re.I)  # as the names of channels


def edf_extent(path: Path) -> Extent:
    """At the rate of its fastest channel."""
    with _opened(path) as edf:
        fastest = max(_signals(edf), key=lambda signal: signal.sampling_frequency)
        steps = fastest.samples_per_data_record * edf.num_data_records
        extent = Extent(float(f"{fastest.sampling_frequency:.12g}"), steps, len(_signals(edf)))
    check_values(path, (extent.steps, extent.channels))
    return extent


def read_edf(path: Path, rate: float) -> Signal:
    """Every channel at `rate`, in physical units. Voltages are all in microvolts."""
    with _opened(path) as edf:
        if edf.reserved.startswith(("EDF+D", "BDF+D")) and not edf.is_continuous:
            raise FileError(
                f"{path}: is an {edf.reserved[:5]} recording with gaps; expected an unbroken one. Save each "
                "part as a file or, to join them and lose the annotations, replace it with the copy from "
                f"`{_rewrite(path, f'e = edfio.{type(edf).__name__}(e.signals)')}`."
            )
        rates = [float(f"{signal.sampling_frequency:.12g}") for signal in _signals(edf)]
        names, columns, notes = [], [], []
        if len(rates) < len(edf.signals):
            notes.append("left out the trigger channel 'Status'")
        for signal, own_rate in zip(_signals(edf), rates, strict=True):
            if signal.digital_min == signal.digital_max or signal.physical_min == signal.physical_max:
                raise FileError(
                    f"{path}: channel {signal.label!r} has the same minimum and maximum, so its scale is "
                    "unknown. Correct the header, or replace the file with the copy from "
                    f"`{_rewrite(path, f'e.drop_signals([{edf.signals.index(signal)}])')}`."
                )
            name, values = in_common_unit(signal.label, signal.physical_dimension, signal.data)
            names.append(name)
            columns.append(resample(path, values, own_rate, rate).astype(np.float32))
            if own_rate != max(rates):
                notes.append(f"channel {signal.label!r} resampled from {hertz(own_rate)}")
        with suppress(ValueError, IndexError):  # Damaged annotations do no harm to the signals.
            if any(each.text == _PADDING for each in edf.get_annotations(max(edf.duration - 1, 0))):
                notes.append(f"kept the padding with which MNE filled the last second ({_PADDING})")
    steps = min(map(len, columns))
    return Signal(np.stack([column[:steps] for column in columns], axis=1), names, notes=notes)


def _rewrite(path: Path, change: str) -> str:
    read = f"edfio.read_{path.suffix[1:].lower()}({str(path)!r})"
    return f"e = {read}; {change}; e.write({new_name(path, path.suffix)!r})"


def trigger_channel(path: Path) -> str | None:
    with _opened(path) as edf:
        return next((label for label in edf.labels if TRIGGERS.fullmatch(label)), None)


def in_common_unit(label: str, unit: str, values: np.ndarray) -> tuple[str, np.ndarray]:
    """A channel's name with its unit, and its values. Voltages become microvolts."""
    unit = _MICRO.sub("u", unit.strip())
    values = values * _MICROVOLTS.get(unit, 1.0)
    unit = "uV" if unit in _MICROVOLTS else unit
    return label.strip() + f" [{unit}]" * bool(unit), values


def edf_events(path: Path, recording: Path) -> list[Event]:
    """The annotations in `path`, in seconds from the start of `recording`, which may be the same file."""
    with _opened(path, signals=False) as edf:
        annotations, late = edf.annotations, 0.0
        if path != recording and recording.suffix.lower() in (".edf", ".bdf"):
            with _opened(recording) as other:  # Dates are often blanked, so only the clocks are compared.
                late = (_clock(edf) - _clock(other) + _DAY / 2) % _DAY - _DAY / 2
    return [
        Event(late + onset, late + onset + (duration or 0), text.strip())
        for onset, duration, text in annotations
        if text.strip() not in _UNSCORED
    ]


def _clock(edf: Any) -> float:
    time = edf.starttime
    return 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6


def _signals(edf: Any) -> list[Any]:
    """BioSemi's Status channel holds the triggers' codes, which would give the classes away."""
    bdf = type(edf).__name__ == "Bdf"
    return [each for each in edf.signals if not (bdf and each.label.strip() == "Status")]


@contextmanager
def _opened(path: Path, signals: bool = True) -> Iterator[Any]:
    import edfio

    bdf = path.suffix.lower() == ".bdf"
    with (
        path.open("rb") as file,
        decoding(path, "a BDF file" if bdf else "an EDF file"),
        warnings.catch_warnings(),
    ):
        header = file.read(_BLOCK)
        records, count = int(header[236:244]), int(header[252:256])
        if count < 1 or int(header[184:192]) != _BLOCK * (count + 1):
            raise ValueError("the header's size does not fit its number of channels")
        file.seek(_BLOCK + _BEFORE_COUNTS * count)
        samples = [int(file.read(8)) for _ in range(count)]
        if min(samples) < 1 or not float(header[244:252]) >= 0:
            raise ValueError("a record's duration or number of samples is not above 0")
        _check_size(
            path, records, (3 if bdf else 2) * sum(samples), path.stat().st_size - _BLOCK * (count + 1)
        )
        warnings.filterwarnings("ignore", module="edfio")  # of the sizes, which are checked by now
        edf: Any
        if bdf:  # which edfio loads whole
            check_values(path, ((path.stat().st_size - _BLOCK * (count + 1)) // 3,))
            edf = edfio.read_bdf(path, header_encoding="latin-1")
        else:
            edf = edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")
        if signals and not _signals(edf):
            raise FileError(
                f"{path}: holds only annotations, and no signal. Move it out of the folder, or name it in a "
                "file list's column events."
            )
        yield edf


def _check_size(path: Path, records: int, record_size: int, held: int) -> None:
    if records == -1:  # The recorder never filled it in.
        records = -(-held // record_size)
    check_held(path, records * record_size, held)
    if records < 1 or held // record_size > records:
        raise FileError(
            f"{path}: the header states {records:,} records and {held // record_size:,} follow; expected the "
            "same number, above 0. Export it again."
        )

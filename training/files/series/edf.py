"""The signals of EDF, EDF+ and BDF files, which edfio decodes."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from wetcow_torch._files.formats import new_name
from wetcow_torch._files.limits import FileError, check_values, decoding

from ..series.edf_annotations import LABELS, PADDING, annotations_of, layout_of
from ..signals import Extent, Signal, hertz, in_common_unit, resample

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
        rates = [float(f"{signal.sampling_frequency:.12g}") for signal in _signals(edf)]
        seconds = edf.data_record_duration
        if edf.reserved.startswith(("EDF+D", "BDF+D")):
            starts = np.array(annotations_of(path).starts)
            if (abs(starts - starts[:1] - seconds * np.arange(len(starts))) > 0.5 / max(rates)).any():
                joined = f"e = edfio.{type(edf).__name__}(e.signals, data_record_duration={seconds})"
                raise FileError(
                    f"{path}: is an {edf.reserved[:5]} recording with gaps; expected an unbroken one. Save "
                    "each part as a file or, to join them and lose the annotations, replace it with the copy "
                    f"from `{_rewrite(path, joined)}`."
                )
        names, columns, notes = [], [], []
        if len(rates) < sum(label not in LABELS for label in edf.labels):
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
        with suppress(FileError):  # Damaged annotations do no harm to the signals.
            last = annotations_of(path, slice(-math.ceil(1 / seconds), None))
            if any(text == PADDING.encode() for *_, text in last.texts):
                notes.append(f"kept the padding with which MNE filled the last second ({PADDING})")
    steps = min(map(len, columns))
    return Signal(np.stack([column[:steps] for column in columns], axis=1), names, notes=notes)


def _rewrite(path: Path, change: str) -> str:
    read = f"edfio.read_{path.suffix[1:].lower()}({str(path)!r})"
    return f"e = {read}; {change}; e.write({new_name(path, path.suffix)!r})"


def trigger_channel(path: Path) -> str | None:
    with _opened(path) as edf:
        return next((label for label in edf.labels if TRIGGERS.fullmatch(label)), None)


def _signals(edf: Any) -> list[Any]:
    """BioSemi's Status channel holds the triggers' codes, which would give the classes away."""
    others = (*LABELS, "Status") if type(edf).__name__ == "Bdf" else LABELS
    return [each for each in edf.signals if each.label.strip() not in others]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import edfio

    bdf, layout = path.suffix.lower() == ".bdf", layout_of(path)
    with decoding(path, "a BDF file" if bdf else "an EDF file"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="edfio")  # of the sizes, which are checked by now
        edf: Any
        if bdf:  # which edfio loads whole
            check_values(path, (layout.records * sum(layout.sizes) // 3,))
            edf = edfio.read_bdf(path, header_encoding="latin-1")
        else:
            edf = edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")
        if not _signals(edf):
            raise FileError(
                f"{path}: holds only annotations, and no signal. Move it out of the folder, or name it in a "
                "file list's column events."
            )
        yield edf

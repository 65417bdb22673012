"""WFDB records, which are named by their .hea files, and their annotations. The wfdb package decodes them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from wetcow_torch._files.formats import new_name
from wetcow_torch._files.limits import FileError, check_values, decoding

from ..events import Event
from ..series.edf import in_common_unit
from ..signals import Extent, Signal, resample

_BEATS = set("NLRBAaJSVrFejnE/fQ")


def is_signal_file(path: Path) -> bool:
    """Whether a header beside it says that it holds a record's samples."""
    header = path.with_suffix(".hea")
    line = rb"(?m)^" + re.escape(path.name.encode(errors="replace")) + rb"\s+\d"
    return header.is_file() and bool(re.search(line, header.read_bytes()))


def wfdb_extent(path: Path) -> Extent:
    header = _header(path)
    steps = header.sig_len or max((path.parent / name).stat().st_size for name in header.file_name)
    check_values(path, (steps, sum(header.samps_per_frame)))
    return Extent(float(header.fs), steps, header.n_sig)


def read_wfdb(path: Path, rate: float) -> Signal:
    """Every channel at `rate`, in physical units. Voltages are all in microvolts."""
    with decoding(path, "a WFDB record"):
        record = _wfdb(path).rdrecord(_stem(path))
    channels = zip(record.sig_name, record.units, record.p_signal.T, strict=True)
    names, columns = zip(*(in_common_unit(a or "", b or "", x) for a, b, x in channels), strict=True)
    notes = ["the faster channels' samples are averaged over each frame"] * (max(record.samps_per_frame) > 1)
    return Signal(resample(path, np.stack(columns, axis=1), float(record.fs), rate), names, notes=notes)


def wfdb_events(path: Path, record: Path, per_step: bool) -> tuple[list[Event], str]:
    """One sort of event, in seconds, and its name: waves, or beats, or rhythms, or else every mark."""
    header = _header(record)
    with decoding(path, "a WFDB annotation file"):
        if not path.read_bytes().endswith(b"\0\0"):
            raise ValueError("it lacks the mark of its end")
        read = _wfdb(path).rdann(_stem(path), path.suffix[1:])
    times = (read.sample / (read.fs or header.fs)).tolist()
    symbols, texts = list(map(str, read.symbol)), [(text or "").strip("\0 ") for text in read.aux_note]
    waves = [
        Event(times[i - 1], times[i + 1] + 1 / header.fs, symbols[i])
        for i in range(1, len(symbols) - 1)
        if (symbols[i - 1], symbols[i + 1]) == ("(", ")")
    ]
    marks = list(zip(times, symbols, texts, strict=True))
    beats = [Event(time, time, symbol) for time, symbol, _ in marks if symbol in _BEATS]
    changes = [(time, text[1:]) for time, symbol, text in marks if symbol == "+" and text.startswith("(")]
    ends = [*(time for time, _ in changes[1:]), wfdb_extent(record).steps / header.fs]
    rhythms = [Event(start, end, name) for (start, name), end in zip(changes, ends, strict=False)]
    sorts = {"waves": waves, "beats": [] if per_step and rhythms else beats, "rhythms": rhythms}
    for name, events in sorts.items():
        if events:
            return events, f"the {name} in {path.suffix} files"
    return [Event(time, time, text or symbol) for time, symbol, text in marks], f"{path.suffix} files"


def _header(path: Path) -> Any:
    wfdb = _wfdb(path)
    with decoding(path, "a WFDB header"):
        header = wfdb.rdheader(_stem(path))
        if isinstance(header, wfdb.MultiRecord):
            # The annotations count from the whole record's start, so they fit no segment but the first.
            folder, record = new_name(Path("joined"), ""), str(path.with_suffix(""))
            raise FileError(
                f"{path}: is a record of several segments; expected one. Join them in a new folder, and copy "
                f"any .atr file there: `os.mkdir({folder!r}); r = wfdb.rdrecord({record!r}); "
                f"wfdb.wrsamp({path.stem!r}, r.fs, r.units, r.sig_name, r.p_signal, fmt=['32'] * r.n_sig, "
                f"write_dir={folder!r})`."
            )
        if not (header.n_sig and header.fs > 0 and len(header.file_name) == header.n_sig):
            raise ValueError("it does not describe its signals")
    for name in header.file_name:
        if not (path.parent / name).is_file():
            raise FileError(f"{path}: its samples are in {name}, which is not there. Put it beside it.")
    return header


def _stem(path: Path) -> str:
    """Absolute, so that wfdb never takes it for an address."""
    return str(path.absolute().with_suffix(""))


def _wfdb(path: Path) -> Any:
    try:
        import wfdb
    except ImportError as error:
        raise FileError(
            f"{path}: is a WFDB record, which needs the wfdb package. Run pip install wfdb."
        ) from error
    return wfdb

"""WFDB records, which are named by their .hea files, and their annotations. The wfdb package decodes them."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wetcow_torch._files.formats import new_name
from wetcow_torch._files.limits import FileError, check_values, decoding

from ..events import Found
from ..series.wfdb_marks import Mark, sorts_of
from ..signals import Extent, Signal, decode, hertz, in_common_unit, resample


def is_signal_file(path: Path) -> bool:
    """Whether a header beside it says that it holds a record's samples."""
    header = path.with_suffix(".hea")
    line = rb"(?m)^[ \t]*" + re.escape(path.name.encode(errors="replace")) + rb"\s+\d"
    return header.is_file() and bool(re.search(line, header.read_bytes()))


def wfdb_extent(path: Path) -> Extent:
    """At the rate of its fastest channel."""
    header = _header(path)
    frames = header.sig_len or max((path.parent / name).stat().st_size for name in header.file_name)
    fastest = max(header.samps_per_frame)
    check_values(path, (frames * fastest, header.n_sig))
    return Extent(float(header.fs) * fastest, frames * fastest, header.n_sig)


def read_wfdb(path: Path, rate: float) -> Signal:
    """Every channel at `rate`, in physical units. Voltages are all in microvolts."""
    with _wfdb(path, "a WFDB record") as wfdb:
        record = wfdb.rdrecord(_stem(path), smooth_frames=False)
    channels = zip(_channels(path, record), record.e_p_signal, strict=True)
    names, columns = zip(*(in_common_unit(*channel, x) for channel, x in channels), strict=True)
    rates = [float(record.fs) * count for count in record.samps_per_frame]
    resampled: dict[int, np.ndarray] = {}
    for own_rate in set(rates):
        alike = [i for i, each in enumerate(rates) if each == own_rate]
        values = resample(path, np.stack([columns[i] for i in alike], axis=1), own_rate, rate)
        resampled |= zip(alike, values.T, strict=True)
    steps = min(map(len, resampled.values()))
    slower = [(name, each) for name, each in zip(names, rates, strict=True) if each != max(rates)]
    notes = [f"channel {name!r} resampled from {hertz(each)}" for name, each in slower]
    return Signal(np.stack([resampled[i][:steps] for i in range(len(names))], axis=1), names, notes=notes)


def wfdb_events(path: Path, record: Path) -> dict[str, Found]:
    """Each sort of event that `path` holds, in seconds."""
    header, extent = _header(record), wfdb_extent(record)
    with _wfdb(path, "a WFDB annotation file") as wfdb:
        if not path.read_bytes().endswith(b"\0\0"):
            raise ValueError("it lacks the mark of its end")
        read = wfdb.rdann(_stem(path), path.suffix[1:])
    times = (read.sample / (read.fs or header.fs)).tolist()
    texts = [(text or "").strip("\0 ") for text in read.aux_note]
    marks = list(map(Mark, times, map(str, read.symbol), texts, map(int, read.chan)))
    return sorts_of(marks, 1 / max(read.fs or 0, header.fs), extent.steps / extent.rate)


def _channels(path: Path, header: Any) -> list[tuple[str, str]]:
    """Each one's name and unit. wfdb 4 drops what is not ASCII, which turns µV into V."""
    lines = [line.strip() for line in path.read_bytes().removeprefix(b"\xef\xbb\xbf").splitlines()]
    lines = [line for line in lines if line and not line.startswith(b"#")]
    channels = []
    for line, name, unit in zip(lines[1:], header.sig_name, header.units, strict=False):
        if not line.isascii():
            fields = [*map(decode, line.split(maxsplit=8)), *[""] * 8]
            name, unit = fields[8], fields[2].partition("/")[2] or unit
        channels.append((name or "", unit or ""))
    return channels


def _header(path: Path) -> Any:
    with _wfdb(path, "a WFDB header") as wfdb:
        header = wfdb.rdheader(_stem(path))
        if isinstance(header, wfdb.MultiRecord):
            first = path.with_name(next(name for name in header.seg_name if name != "~") + ".hea")
            raise _in_segments(path, _channels(first, wfdb.rdheader(_stem(first))))
        if not (header.n_sig and header.fs > 0 and len(header.file_name) == header.n_sig):
            raise ValueError("it does not describe its signals")
    if header.sig_len == 0:
        raise FileError(f"{path}: its first line states 0 samples. Correct that, or end the line before it.")
    for name in header.file_name:
        if not (path.parent / name).is_file():
            raise FileError(f"{path}: its samples are in {name}, which is not there. Put it beside it.")
    return header


def _in_segments(path: Path, channels: list[tuple[str, str]]) -> FileError:
    """The annotations count from the whole record's start, so they fit no segment but the first."""
    folder, record = new_name(Path("joined"), ""), str(path.with_suffix(""))
    units = [unit.replace("µ", "u").replace("μ", "u") for _, unit in channels]
    gains = "[2**30 / float(abs(x[x == x]).max(initial=1)) for x in r.e_p_signal]"  # A channel may be empty.
    return FileError(
        f"{path}: is a record of several segments; expected one. Join them in a new folder, and copy any "
        f".atr file there: `os.mkdir({folder!r}); r = wfdb.rdrecord({record!r}, smooth_frames=False); "
        f"wfdb.wrsamp({path.stem!r}, r.fs, {units}, r.sig_name, e_p_signal=r.e_p_signal, "
        f"samps_per_frame=r.samps_per_frame, fmt=['32'] * r.n_sig, adc_gain={gains}, baseline=[0] * r.n_sig, "
        f"write_dir={folder!r})`."
    )


def _stem(path: Path) -> str:
    """Absolute, so that wfdb never takes it for an address."""
    return str(path.absolute().with_suffix(""))


@contextmanager
def _wfdb(path: Path, kind: str) -> Iterator[Any]:
    try:
        import wfdb
    except ImportError as error:
        raise FileError(
            f"{path}: is a WFDB record, which needs the wfdb package. Run pip install wfdb."
        ) from error
    with decoding(path, kind), warnings.catch_warnings():
        # wfdb 4 has only these names, and wfdb 6 still has them.
        warnings.filterwarnings("ignore", "rd(record|ann|header) is deprecated")
        yield wfdb

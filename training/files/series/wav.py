"""WAV and FLAC files. libsndfile trusts the size that they state, so we check it.

A WAV file whose header states too little is read to its end. If it was written to a pipe, a lost end can't be
seen.
"""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from wetcow_torch._files.limits import FileError, check_held, check_unpacked, check_values, decoding

from ..signals import Extent, Signal, resample

_MAX_CHUNKS = 1000
# What ffmpeg, arecord and others state when they write to a pipe. SoX rounds its own down to whole frames.
_OPEN_ENDED = (0xFFFFFFFF, 0x7FFFFFFF, 0x80000000)
_SOX_OPEN_ENDED = 0x7FFFF000
_UNKNOWN_LENGTH = 2**63 - 1  # libsndfile's, for a FLAC file that was written to a pipe
_BLOCK = 2**16
_TAIL = 4096  # Fewer zeros than this after the samples are padding.
_TAG = re.compile(rb"\0?(?:ID3[\2-\4]|TAG|APETAGEX|LIST)")
_CHUNK = re.compile(rb"[\w ]{4}(.{4})", re.DOTALL)


def wav_extent(path: Path) -> Extent:
    with _opened(path) as (sound, _):
        steps = sum(map(len, _blocks(path, sound))) if sound.frames == _UNKNOWN_LENGTH else sound.frames
        extent = Extent(float(sound.samplerate), steps, sound.channels)
    if not extent.steps:
        raise FileError(f"{path}: holds no samples. Record or copy it again, or remove it.")
    check_values(path, (extent.steps, extent.channels))
    return extent


def read_wav(path: Path, rate: float) -> Signal:
    """The samples at `rate`. Full scale is 1 in every encoding."""
    with _opened(path) as (sound, mended):
        values, own_rate, stated = np.concatenate(list(_blocks(path, sound))), sound.samplerate, sound.frames
    if path.suffix.lower() == ".flac" and len(values) < stated < _UNKNOWN_LENGTH:
        raise FileError(f"{path}: has {len(values):,} of the {stated:,} steps that it states. Copy it again.")
    doubt = "warning: some headers state fewer samples than follow, and those files are read to their end"
    return Signal(resample(path, values, own_rate, rate), notes=[doubt] * mended)


def _blocks(path: Path, sound: Any) -> Iterator[np.ndarray]:
    steps = 0
    while len(block := sound.read(min(_BLOCK, sound.frames - steps), "float32", always_2d=True)):
        check_values(path, (steps := steps + len(block), sound.channels))
        yield block


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, bool]]:
    """The sound, and whether its header had to be mended."""
    import soundfile

    class Stream(soundfile.SoundFile):
        def seekable(self) -> bool:  # soundfile seeks after each read, which fails if the length is unknown.
            return False

    with path.open("rb") as file, decoding(path, f"a {path.suffix[1:].upper()} file"):
        mended = _mended(path, file) if path.suffix.lower() == ".wav" else None
        file.seek(0)
        try:
            with Stream(mended or file) as sound:
                yield sound, mended is not None
        except soundfile.LibsndfileError as error:
            raise ValueError(error.error_string) from error


def _mended(path: Path, file: BinaryIO) -> io.BytesIO | None:
    """A copy with the true size, if samples follow those stated, as when a recorder lost its power."""
    total, start = path.stat().st_size, file.read(12)
    if start[8:] != b"WAVE":
        raise ValueError("it has no WAV header")
    order = ">" if start.startswith(b"RIFX") else "<"
    long_size, long_at, frame = 0, 0, 1
    for _ in range(_MAX_CHUNKS):
        if len(header := file.read(8)) < 8:
            break
        name, size = struct.unpack(f"{order}4sI", header)
        at = file.tell()
        if name == b"ds64":  # RF64 states the size here.
            long_at, long_size = at, struct.unpack("<QQ", file.read(16))[1]
        if name == b"fmt ":
            frame = struct.unpack(f"{order}12xH", file.read(14))[0] or 1
        if name == b"data":
            if not long_at and size in (*_OPEN_ENDED, _SOX_OPEN_ENDED, _SOX_OPEN_ENDED // frame * frame):
                return None
            check_held(path, size := long_size if long_at else size, total - at)
            file.seek(at + size)
            if (rest := total - at - size) < max(frame, 2) or not _are_samples(file.read(_TAIL), rest, order):
                return None
            check_unpacked(path, total)
            content = bytearray(path.read_bytes())
            if long_at:
                struct.pack_into("<QQQ", content, long_at, total - 8, total - at, (total - at) // frame)
            else:
                struct.pack_into(f"{order}I", content, 4, total - 8)
                struct.pack_into(f"{order}I", content, at - 4, total - at)
            return io.BytesIO(content)
        file.seek(at + size + size % 2)
    raise ValueError("no samples follow its header")


def _are_samples(start: bytes, size: int, order: str) -> bool:
    """Whether `size` bytes with this start are no chunk, tag or padding."""
    chunks = (_CHUNK.match(start, pad) for pad in (0, 1))
    if _TAG.match(start) or any(each and struct.unpack(f"{order}I", each[1])[0] <= size for each in chunks):
        return False
    return size >= _TAIL or any(start)

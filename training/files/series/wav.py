"""WAV and FLAC files. libsndfile takes a cut file for a short one, so we check the stated size."""

import struct
from pathlib import Path

from wetcow_torch._files.limits import FileError, check_held, check_values, decoding

from ..signals import Extent, Signal, resample

_MAX_CHUNKS = 1000
# What ffmpeg, arecord and others state when they write to a pipe. SoX rounds its own down to whole frames.
_OPEN_ENDED = (0xFFFFFFFF, 0x7FFFFFFF, 0x80000000)
_SOX_OPEN_ENDED = 0x7FFFF000


def wav_extent(path: Path) -> Extent:
    import soundfile

    with path.open("rb") as file, decoding(path, f"a {path.suffix[1:].upper()} file"):
        if path.suffix.lower() == ".wav":
            _check_whole(path)
        try:
            with soundfile.SoundFile(file) as sound:
                extent = Extent(float(sound.samplerate), sound.frames, sound.channels)
        except soundfile.LibsndfileError as error:
            raise ValueError(error.error_string) from error
    if not extent.steps:
        raise FileError(f"{path}: holds no samples. Record or copy it again, or remove it.")
    check_values(path, (extent.steps, extent.channels))
    return extent


def read_wav(path: Path, rate: float) -> Signal:
    """The samples at `rate`. Full scale is 1 in every encoding."""
    import soundfile

    with path.open("rb") as file, decoding(path, f"a {path.suffix[1:].upper()} file"):
        values, own_rate = soundfile.read(file, dtype="float32", always_2d=True)
    if path.suffix.lower() == ".flac" and len(values) < (stated := wav_extent(path).steps):
        raise FileError(f"{path}: has {len(values):,} of the {stated:,} steps that it states. Copy it again.")
    return Signal(resample(path, values, own_rate, rate))


def _check_whole(path: Path) -> None:
    total = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(12)
        if start[8:] != b"WAVE":
            raise ValueError("it has no WAV header")
        order = ">" if start.startswith(b"RIFX") else "<"
        long_size, frame = 0, 1
        for _ in range(_MAX_CHUNKS):
            if len(header := file.read(8)) < 8:
                break
            name, size = struct.unpack(f"{order}4sI", header)
            at = file.tell()
            if name == b"ds64":  # RF64 states the size here.
                _, long_size = struct.unpack("<QQ", file.read(16))
            if name == b"fmt ":
                frame = struct.unpack(f"{order}12xH", file.read(14))[0] or 1
            if name == b"data":
                piped = size in (*_OPEN_ENDED, _SOX_OPEN_ENDED, _SOX_OPEN_ENDED // frame * frame)
                check_held(path, long_size or (0 if piped else size), total - at)
                return
            file.seek(at + size + size % 2)
    raise ValueError("no samples follow its header")

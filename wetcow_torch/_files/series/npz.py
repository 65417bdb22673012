"""Series in NumPy's files: x, and in an archive also y, lengths, times and groups."""

import difflib
from pathlib import Path

import numpy as np

from wetcow_torch._files import limits
from wetcow_torch._files.arrays import NUMBERS, Archive, open_npz, read_npy
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.recordings import Recordings, label_name, without_padding

_KINDS = {"x": NUMBERS, "y": "biufUS", "lengths": "iuf", "times": "iufMm", "groups": "biufUS"}
_SUBJECTS = {"group", "subject", "subjects", "subject_id", "patient", "patients", "patient_id"}
_OTHER_NAMES = {"t": "times", "dt": "times", "timestamp": "times", "timestamps": "times", "lens": "lengths"}


def read_npy_series(path: Path) -> Recordings:
    return _gather(path, {"x": read_npy(path)})


def read_npz_series(path: Path, grouped: bool) -> Recordings:
    with open_npz(path) as archive:
        names = {key: name for key, name in _names(path, archive).items() if grouped or key != "groups"}
        arrays = {key: archive.read(name, _KINDS[key]) for key, name in names.items()}
    recordings = _gather(path, arrays)
    if unused := sorted(archive.shapes.keys() - names.values()):
        recordings.notes.append(f"{', '.join(unused):.200} not used")
    if (
        grouped
        and not recordings.groups
        and (meant := [name for name in unused if name.lower() in _SUBJECTS])
    ):
        recordings.warn(f"a subject may be on both sides of a split: save {meant[0]} as groups")
    return recordings


def _names(path: Path, archive: Archive) -> dict[str, str]:
    names = {name.lower(): name for name in archive.shapes if name.lower() in _KINDS}
    if "x" not in names or len(names) < sum(name.lower() in _KINDS for name in archive.shapes):
        raise FileError(
            f"{path}: holds {', '.join(archive.shapes) or 'nothing':.200}; expected one each of x, y, and "
            "optionally lengths, times and groups. Save it with numpy.savez(file, x=x, y=y)."
        )
    for name in archive.shapes.keys() - names.values():
        close = difflib.get_close_matches(name.lower(), ["lengths", "times"], 1, cutoff=0.8)
        if (meant := close[0] if close else _OTHER_NAMES.get(name.lower())) and meant not in names:
            raise FileError(f"{archive.place(name)}: would be ignored. Save it as {meant}, or leave it out.")
    return names


def _gather(path: Path, arrays: dict[str, np.ndarray]) -> Recordings:
    x = arrays["x"]
    if x.ndim not in (2, 3) or not x.size:
        raise FileError(
            f"{path}: x has shape {x.shape}; expected (series, steps) or (series, steps, channels)."
        )
    count, steps = x.shape[:2]
    if count > limits.MAX_LINES:
        raise FileError(f"{path}: x has {count:,} series, past the limit of {limits.MAX_LINES:,}. Split it.")
    shapes: dict[str, list[tuple[int, ...]]]
    shapes = {key: [(count,), (count, 1)] for key in ("y", "lengths", "groups")}
    shapes["times"] = [(steps,), (count, steps), (count, steps, 1)]
    for key, allowed in shapes.items():
        if key in arrays and arrays[key].shape not in allowed:
            raise FileError(
                f"{path}: {key} has shape {arrays[key].shape}; expected {allowed[0]}"
                f"{f' or {allowed[1]}' if key == 'times' else ''}, because x has {count} series of {steps} "
                "steps. The axes of x are (series, steps, channels)."
                f"{' To ignore the groups, give --data.group_column 0.' * (key == 'groups')}"
            )
    labels = _labels(arrays["y"]) if "y" in arrays else [""] * count
    lengths = _lengths(path, arrays["lengths"].ravel(), steps) if "lengths" in arrays else None
    times = (
        np.broadcast_to(_times(arrays["times"]).reshape(-1, steps), (count, steps))
        if "times" in arrays
        else None
    )

    recordings = Recordings(path)
    for i, values in enumerate(x.reshape(count, steps, -1)):
        values = without_padding(values) if lengths is None else values[: lengths[i]]
        recordings.add(f"x[{i}]", values, labels[i], None if times is None else times[i, : len(values)])
    if "groups" in arrays:
        recordings.groups = [label_name(group) for group in _labels(arrays["groups"])]
    return recordings


def _labels(y: np.ndarray) -> list[str]:
    if y.dtype.kind == "S":
        return [label.decode(errors="backslashreplace") for label in y.ravel()]
    return [str(label).encode(errors="backslashreplace").decode() for label in y.ravel()]


def _lengths(path: Path, lengths: np.ndarray, steps: int) -> np.ndarray:
    if len(wrong := np.flatnonzero(~((lengths >= 1) & (lengths <= steps) & (lengths == lengths.round())))):
        raise FileError(
            f"{path}: lengths[{wrong[0]}] is {lengths[wrong[0]]}; expected a whole number from 1 to {steps}. "
            "The axes of x are (series, steps, channels)."
        )
    return lengths.astype(np.int64)


def _times(times: np.ndarray) -> np.ndarray:
    """Dates and durations count in seconds."""
    if times.dtype.kind == "M":
        times = times - times[:, :1] if times.ndim > 1 else times - times[0]
    if times.dtype.kind == "m":
        uneven = np.datetime_data(times.dtype)[0] in ("Y", "M")
        return (times.astype("timedelta64[s]") if uneven else times) / np.timedelta64(1, "s")
    return times.astype(np.int64) if times.dtype.kind in "iu" else times

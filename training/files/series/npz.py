"""Series in NumPy's files: x, and in an archive also y, lengths, times and groups."""

import difflib
from pathlib import Path

import numpy as np

from wetcow_torch._files import limits
from wetcow_torch._files.arrays import NUMBERS, Archive, map_npy, open_npz
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.text.spelling import MISSING, label_name

from .. import step_labels
from ..recordings import Expected, Recordings, without_padding

_KINDS = {"x": NUMBERS, "y": "biufUS", "lengths": "iuf", "times": "iufMm", "groups": "biufUS"}
_SUBJECTS = {"group", "subject", "subjects", "subject_id", "patient", "patients", "patient_id"}
_OTHER_NAMES = {"t": "times", "dt": "times", "timestamp": "times", "timestamps": "times", "lens": "lengths"}


def read_npy_series(path: Path, expected: Expected) -> Recordings:
    return gather(path, {"x": map_npy(path)}, expected)


def read_npz_series(path: Path, expected: Expected) -> Recordings:
    grouped = expected.group_column != 0
    with open_npz(path) as archive:
        names = {key: name for key, name in _names(path, archive).items() if grouped or key != "groups"}
        arrays = {key: archive.read(name, _KINDS[key]) for key, name in names.items()}
    recordings = gather(path, arrays, expected)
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


def gather(path: Path, arrays: dict[str, np.ndarray], expected: Expected) -> Recordings:
    recordings = Recordings(path, limited=not isinstance(arrays["x"].base, np.memmap))
    if expected.per_step and _is_one_recording(arrays, expected):
        arrays = arrays | {key: arrays[key][None] for key in ("x", "y") if key in arrays}
        recordings.notes.append("x is one series of (steps, channels)")
    x = arrays["x"]
    if x.ndim not in (2, 3) or not x.size:
        raise FileError(
            f"{path}: x has shape {x.shape}; expected (series, steps) or (series, steps, channels)."
        )
    count, steps = x.shape[:2]
    if count > limits.MAX_LINES:
        raise FileError(f"{path}: x has {count:,} series, past the limit of {limits.MAX_LINES:,}. Split it.")
    step_y = _take_step_y(recordings, arrays, expected)
    shapes: dict[str, list[tuple[int, ...]]]
    shapes = {key: [(count,), (count, 1)] for key in ("lengths", "groups")}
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

    for i, values in enumerate(x.reshape(count, steps, -1)):
        values = without_padding(values) if lengths is None else values[: lengths[i]]
        recordings.add(f"x[{i}]", values, labels[i], None if times is None else times[i, : len(values)])
    if "groups" in arrays:
        recordings.groups = [label_name(group) for group in _labels(arrays["groups"])]
    if step_y is not None:
        _store_step_y(recordings, step_y[np.arange(steps) < recordings.values.lengths[:, None]], expected)
    return recordings


def _is_one_recording(arrays: dict[str, np.ndarray], expected: Expected) -> bool:
    """Whether x lacks the axis of series. The labels show it or, where they are optional, the channels."""
    x, y = arrays["x"], arrays.get("y")
    if x.ndim not in (1, 2) or any(arrays[key].size > 1 for key in ("lengths", "groups") if key in arrays):
        return False
    if expected.labels or expected.channels is None:
        several = y is not None and expected.task == "regression" and y.ndim == 2 and y.shape != x.shape
        return y is not None and (y.shape in ((len(x),), (len(x), 1)) or (several and len(y) == len(x)))
    return bool(expected.chosen_channels) or x[:1].size * (1 + (x.dtype.kind == "c")) == expected.channels


def _take_step_y(
    recordings: Recordings, arrays: dict[str, np.ndarray], expected: Expected
) -> np.ndarray | None:
    """Take y out of the arrays, unless it has a label for each series. Gives it as (series, steps)."""
    path, (count, steps) = recordings.path, arrays["x"].shape[:2]
    if (y := arrays.get("y")) is None:
        return None
    for_series, for_steps = y.shape in ((count,), (count, 1)), y.shape in ((count, steps), (count, steps, 1))
    several = expected.task == "regression" and y.dtype.kind in NUMBERS and y.ndim == 3 and y.shape[2] > 1
    if several and y.shape[:2] == (count, steps) and expected.per_step is not False:
        step_labels.check_no_window(path, expected)
        return arrays.pop("y")
    if for_series and not expected.per_step:
        return None
    del arrays["y"]
    if not for_steps or (steps == 1 and not expected.per_step):
        if expected.per_step and not expected.labels:
            recordings.notes.append(f"y not used, as its shape is {y.shape} and not {(count, steps)}")
            return None
        if for_series:
            raise step_labels.cannot_hold(path, f"y has shape {y.shape}, one label a series", expected)
        wanted = [f"{(count,)} for a label a series"] * (not expected.per_step)
        wanted += [f"{(count, steps)} for a label a step"] * (expected.per_step is not False)
        raise FileError(
            f"{path}: y has shape {y.shape}; expected {' or '.join(wanted)}, because x has {count} series of "
            f"{steps} steps. The axes of x are (series, steps, channels). If y is one-hot, save "
            f"y.argmax(-1). Several numbers for each step need --data.task regression."
        )
    if expected.per_step is False:
        raise FileError(
            f"{path}: y has shape {y.shape}, a label for each step; expected {(count,)}, one a series. "
            f"Save y so{', or give --data.per_step true' * (expected.channels is None)}."
        )
    step_labels.check_no_window(path, expected)
    y = y.reshape(count, steps)
    if y.dtype.kind in NUMBERS and ((y == 1).sum(1) == 1).all() and ((y == 0).sum(1) == steps - 1).all():
        recordings.warn("y is read as a label for each step, but may be one-hot: if so, save y.argmax(-1)")
    return y


def _store_step_y(recordings: Recordings, y: np.ndarray, expected: Expected) -> None:
    """`y` has the labels of every step that is not padding."""
    numeric, regression = y.dtype.kind in NUMBERS, expected.task == "regression"
    if numeric and regression:
        step_labels.store(recordings, y if y.dtype == np.float32 else y.astype(np.float64))
        return
    found, codes = np.unique(y, return_inverse=True)
    if numeric:  # before the naming, which would be slow for amounts
        step_labels.check_not_amounts(recordings.path, found[found != -1].astype(np.float64), expected)
    names = [label_name(label) for label in _labels(found)]
    step_labels.store(recordings, codes, ["" if regression and name in MISSING else name for name in names])
    if regression:
        step_labels.store(recordings, recordings.labels.as_numbers(recordings.where, expected.labels).values)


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

"""Series in MATLAB's files: one recording, or many in the variables that a .npz file would have."""

import math
from pathlib import Path

import numpy as np

from wetcow_torch._files.arrays import NotChosen
from wetcow_torch._files.formats import new_name
from wetcow_torch._files.limits import FileError, check_values
from wetcow_torch._files.matrices.matlab import read_mat

from ..recordings import Expected, Recordings, without_padding
from ..series.npz import gather
from ..signals import Extent, Signal, hertz, resample

_SAMPLES = ("data", "signal", "x")
RATES = ("fs", "srate", "sfreq", "rate", "samplerate", "sample_rate", "samplingrate", "sampling_rate")
_MANY = ("x", "y", "lengths", "times", "groups")


def holds_many_series(path: Path, expected: Expected) -> bool:
    """Whether it has x and y, or x alone for a model that was not trained on a file for each recording."""
    held = variables(path)
    shapes = {name.lower(): shape for name, shape in held.items()}
    if not (x := shapes.get("x")):
        if expected.labels and not expected.per_step:
            raise FileError(
                f"{path}: holds {_held(held)}; expected x, one array of (series, steps, channels), and "
                "the labels y. Save them under those names, with any short series padded with NaN. If it is "
                "one recording, name a folder that has a folder for each class."
            )
        return False
    return "y" in shapes or len(x) > 2 or not (expected.folder or min(x) == 1)


def read_mat_series(path: Path, expected: Expected) -> Recordings:
    shapes, arrays = variables(path), {}
    wanted = [key for key in _MANY if key != "groups" or expected.group_column != 0]
    for name, shape in shapes.items():
        if (key := name.lower()) not in wanted:
            continue
        if key in arrays:
            raise FileError(f"{path}: has {key} twice, in other cases; expected it once. Remove {name!r}.")
        if shape is None:
            raise FileError(
                f"{path}: variable {name!r} is not numbers; expected a numeric array. Convert the file, if "
                f"that is char or a cell array: `{_to_npz(path, shapes)}`. Or number it in MATLAB, by the "
                f"same names in every file: [~, {name}] = ismember(cellstr({name}), names)."
            )
        values = array(path, name)
        arrays[key] = values.ravel() if key != "x" and values.size == max(shape) else values
    x = arrays["x"]
    if "y" in arrays and len(x) == 1 < arrays["y"].size == x.shape[1]:  # the steps of a single series
        arrays["y"] = arrays["y"].reshape(1, -1)
    used, rate = {*arrays, *RATES}, _rate(path, shapes)
    if changed := bool(rate and expected.rate and rate != expected.rate):
        arrays["x"] = _at_rate(path, arrays, rate, expected.rate or 0)
    recordings = gather(path, arrays, expected)
    if rate:
        recordings.rate = expected.rate or rate
        recordings.notes.append(hertz(recordings.rate) + f", resampled from {hertz(rate)}" * changed)
    if unused := sorted(name for name in shapes if name.lower() not in used):
        recordings.notes.append(f"{', '.join(unused):.200} not used")
    return recordings


def _at_rate(path: Path, arrays: dict[str, np.ndarray], rate: float, new_rate: float) -> np.ndarray:
    if "lengths" in arrays or "times" in arrays or ("y" in arrays and arrays["y"].ndim > 1):
        raise FileError(
            f"{path}: is at {hertz(rate)}, but the training series are at {hertz(new_rate)}, and lengths, "
            "times and the labels of steps are not resampled. Save it at that rate."
        )
    return resample(path, arrays["x"].swapaxes(0, 1), rate, new_rate).swapaxes(0, 1)


def _to_npz(path: Path, shapes: dict[str, tuple[int, ...] | None]) -> str:
    cells = {name: f"m[{name!r}]" if shape else f"list(m[{name!r}])" for name, shape in shapes.items()}
    arrays = ", ".join(f"{name.lower()}={cell}" for name, cell in cells.items() if name.lower() in _MANY)
    load = f"scipy.io.loadmat({str(path)!r}, squeeze_me=True)"
    return f"m = {load}; numpy.savez({new_name(path, '.npz')!r}, {arrays})"


def mat_extent(path: Path) -> Extent:
    """Its rate is 0 if it states none."""
    shapes = variables(path)
    shape = shapes[_samples(path, shapes)] or ()
    return Extent(_rate(path, shapes), max(shape), min(shape))


def read_mat_recording(path: Path, rate: float) -> Signal:
    shapes = variables(path)
    values = array(path, name := _samples(path, shapes))
    notes = [f"samples in variable {name!r}"]
    if values.shape[1] > len(values):
        values = values.T
        doubt = "time is taken as the longer axis, the second: if it is not, save the recordings as .npy"
        notes += [doubt] * (values.shape[1] > 1)
    if unused := sorted(each for each in shapes if each != name and each.lower() not in RATES):
        notes.append(f"{', '.join(unused):.100} not used")
    return Signal(resample(path, without_padding(values), _rate(path, shapes), rate), notes=notes)


def variables(path: Path) -> dict[str, tuple[int, ...] | None]:
    try:
        read_mat(path, "")  # No variable has that name.
    except NotChosen as error:
        return error.shapes
    return {}


def array(path: Path, name: str) -> np.ndarray:
    values = read_mat(path, name)
    check_values(path, values.shape)
    return values if isinstance(values, np.ndarray) else values.toarray()


def _samples(path: Path, shapes: dict[str, tuple[int, ...] | None]) -> str:
    arrays = [name for name, shape in shapes.items() if shape and math.prod(shape) > 1]
    axes = {"y", "z"} & set(map(str.lower, arrays))  # Beside these, x is one channel of several.
    named = [name for name in arrays if name.lower() in _SAMPLES and not (axes and name.lower() == "x")]
    if len(found := named or arrays) == 1 and len(shapes[found[0]] or ()) == 2:
        return found[0]
    raise FileError(
        f"{path}: holds {_held(shapes)}; expected one recording of (steps, channels). Save that in a "
        "variable named data, and its rate in fs. Many series go in a file by itself, as x of (series, "
        "steps, channels) and the labels y."
    )


def _held(shapes: dict[str, tuple[int, ...] | None]) -> str:
    held = ", ".join(f"{name!r} {shape or '(not numbers)'}" for name, shape in shapes.items())
    return held[:200] or "nothing"


def _rate(path: Path, shapes: dict[str, tuple[int, ...] | None]) -> float:
    name = next((name for name, shape in shapes.items() if name.lower() in RATES and shape == (1, 1)), None)
    if name is None:
        return 0
    if not 0 < (rate := float(array(path, name).real.item())) < math.inf:
        raise FileError(f"{path}: {name} is {rate:g}; expected a sampling rate above 0. Correct it.")
    return rate

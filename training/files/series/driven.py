"""A system's input and output: two sets of a recording's channels, or of a file's arrays."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wetcow_torch._files.arrays import open_npz
from wetcow_torch._files.formats import check_format
from wetcow_torch._files.limits import FileError

from ..chosen import places_by_name
from ..labels import Labels
from ..recordings import Column, Expected, Recordings
from ..series import mat
from ..series.read import read_series

_PLAIN = (re.compile(rf"({x})[ _]?\d*( ?[(\[].*)?", re.IGNORECASE) for x in ("u|in|input", "y|out|output"))
_INPUT, _OUTPUT = _PLAIN
_STEPS = "dt", "ts"


class Driven(NamedTuple):
    u: np.ndarray  # (steps, inputs)
    y: np.ndarray
    inputs: list[str]  # their names
    outputs: list[str]
    dt: float | None


def read_driven(
    path: Path, inputs: Sequence[str], outputs: Sequence[str] | None, times: Column = None
) -> Driven:
    """Without names, it takes those such as u, u1 or input, and y or output. None reads no outputs."""
    arrays = path.suffix.lower() in (".npz", ".mat") and path.is_file()
    named, dt = _arrays(path) if arrays else _channels(path, times)
    u = _chosen(path, named, inputs, "inputs", _INPUT)
    y = {} if outputs is None else _chosen(path, named, outputs, "outputs", _OUTPUT)
    if both := u.keys() & y.keys():
        raise FileError(f"{path}: {min(both)!r} is both an input and an output. Give it as one.")
    if len(lengths := {len(x) for x in (u | y).values()}) > 1:
        raise FileError(f"{path}: its signals have {sorted(lengths)} steps. Give all the same length.")
    values = np.column_stack([*u.values(), *y.values()])
    return Driven(values[:, : len(u)], values[:, len(u) :], list(u), list(y), dt)


def read_for_system(path: Path, expected: Expected, outputs: Sequence[str]) -> Recordings:
    """A new record for a fitted system, by the names of its signals."""
    record = read_driven(
        path, expected.channel_names, outputs if expected.labels else None, expected.time_column
    )
    if record.dt and expected.rate and abs(record.dt * expected.rate - 1) > 0.01:
        raise FileError(
            f"{path}: its samples are {record.dt:g} apart, but the system runs at {1 / expected.rate:g}. "
            "Resample it."
        )
    found = Recordings(path)
    found.add("its record", record.u)
    found.notes.append(f"inputs {', '.join(record.inputs):.200}")
    if expected.labels:
        found.labels = Labels("steps", True, record.y[:, 0] if len(outputs) == 1 else record.y, outputs)
    return found


def _chosen(
    path: Path, named: dict[str, np.ndarray], given: Sequence[str], flag: str, plain: re.Pattern[str]
) -> dict[str, np.ndarray]:
    """Each channel by its name. An array's columns are named as in u1 and u2."""
    for name in {x.rstrip("0123456789") for x in given if x not in named} & named.keys():
        named = named | _columns(path, name, named[name])
    names = list(named)
    try:
        chosen = [names[i] for i in places_by_name(path, names, given)] or [*filter(plain.fullmatch, names)]
    except FileError as error:
        raise FileError(str(error).replace("--data.channels", f"--data.{flag}")) from error
    if not chosen:
        raise FileError(f"{path}: has {', '.join(names):.200}. Say which are the {flag} with --data.{flag}.")
    return {key: x for name in chosen for key, x in _columns(path, name, named[name]).items()}


def _columns(path: Path, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """Time is the longer axis. A complex signal gives two channels."""
    if values.ndim > 2 or values.size < 2:
        raise FileError(
            f"{path}: {name} has shape {values.shape}; expected (steps, channels). Give each record a file."
        )
    rows = np.atleast_2d(values)
    rows = rows.T if len(rows) > rows.shape[1] else rows
    rows = np.concatenate([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
    return {name + str(i + 1) * (len(rows) > 1): row for i, row in enumerate(rows)}


def _arrays(path: Path) -> tuple[dict[str, np.ndarray], float | None]:
    check_format(path, (".npz", ".mat"))
    if path.suffix.lower() == ".mat":
        named = {name: mat.array(path, name) for name, shape in mat.variables(path).items() if shape}
    else:
        with open_npz(path) as archive:
            named = {name: archive.read(name) for name, shape in archive.shapes.items() if shape is not None}
    for name, value in named.items():
        if value.size == 1 and name.lower() in (*mat.RATES, *_STEPS):
            if not 0 < (number := float(value.real.item())) < np.inf:
                raise FileError(f"{path}: {name} is {number:g}; expected a number above 0. Correct it.")
            return named, number if name.lower() in _STEPS else 1 / number
    return named, None


def _channels(path: Path, times: Column) -> tuple[dict[str, np.ndarray], float | None]:
    found = read_series(path, Expected(labels=False, column=0, time_column=times, folder=True))
    if len(found.values) > 1:
        raise FileError(f"{path}: holds {len(found.values)} recordings; expected one. Name each file.")
    values, dt = found.values[0], 1 / found.rate if found.rate else None
    if found.gaps and len(gaps := found.gaps[0][:-1]):
        dt = float(gaps.mean(dtype=float))
        if (odd := np.abs(gaps - dt) > 0.3 * dt).any():
            step = np.abs(gaps - dt).argmax()
            raise FileError(
                f"{path}: step {step + 1} lasts {gaps[step]:g}, but the mean is {dt:g}, and {odd.sum():,} "
                "are as uneven. Resample it, or cut it into files at its pauses."
            )
    names = found.channel_names or [str(i + 1) for i in range(values.shape[1])]
    return dict(zip(names, values.T, strict=True)), dt

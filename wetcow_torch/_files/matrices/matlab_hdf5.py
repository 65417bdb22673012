"""MATLAB's v7.3 files, which are HDF5. Every array is stored transposed."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from wetcow_torch._files.arrays import Shapes, checked_sparse, choose
from wetcow_torch._files.limits import FileError, check_unpacked, check_values, decoding

_NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)
}


def read_mat_hdf5(path: Path, key: str | None) -> Any:
    """The variable `key`, or the only matrix, as an array or a SciPy sparse matrix."""
    import h5py
    from scipy import sparse

    with path.open("rb") as stream, decoding(path, "a MATLAB v7.3 file"), h5py.File(stream, "r") as file:
        variables = {name: _member(file, name) for name in file if not name.startswith("#")}
        shapes: Shapes = {name: _shape(variable) for name, variable in variables.items()}
        name = choose(path, shapes, key)
        variable, place = variables[name], f"{path}, variable {name!r}"
        if isinstance(variable, h5py.Dataset):
            return _read(place, variable)[0].T
        if "data" not in variable:  # It has no entries.
            return sparse.coo_array(shapes[name])
        parts = _read(place, *(_member(variable, part) for part in ("data", "ir", "jc")))
        data, rows, starts = (part.ravel() for part in parts)
        indices = rows.astype(np.int64), starts.astype(np.int64)
        return checked_sparse(sparse.csc_array((data, *indices), shapes[name]))


def _member(group: Any, name: str) -> Any:
    """HDF5 can point to other files. MATLAB never does, and they are not followed."""
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name[:40]!r} is missing or a link")
    member = group[name]
    if isinstance(member, h5py.Dataset) and (member.external or member.is_virtual):
        raise ValueError(f"{name[:40]!r} is kept in another file")
    return member


def _shape(variable: Any) -> tuple[int, ...] | None:
    kind = variable.attrs.get("MATLAB_class", "")
    if (kind.decode() if isinstance(kind, bytes) else kind) not in _NUMERIC_CLASSES:
        return None
    if variable.attrs.get("MATLAB_empty", 0):  # Its data are its dimensions.
        return None
    if "MATLAB_sparse" in variable.attrs:
        return int(variable.attrs["MATLAB_sparse"]), _member(variable, "jc").size - 1
    return variable.shape[::-1]


def _read(place: str, *datasets: Any) -> list[np.ndarray]:
    for dataset in datasets:
        check_values(place, dataset.shape[::-1])
        check_unpacked(place, math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)
        if dataset.size and not dataset.id.get_storage_size():
            raise FileError(f"{place}: has a shape but no values, so it was never written. Save it again.")
    check_unpacked(place, sum(dataset.size * dataset.dtype.itemsize for dataset in datasets))
    return [_as_numbers(dataset[()]) for dataset in datasets]


def _as_numbers(stored: np.ndarray) -> np.ndarray:
    if stored.dtype.names is None:
        return stored
    values = stored["real"].astype(np.complex128)
    values.imag = stored["imag"]
    return values

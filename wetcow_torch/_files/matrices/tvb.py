"""The Virtual Brain's connectivity: a zip of text files, each of which may be packed again with bzip2."""

import bz2
import io
import re
import zipfile
from pathlib import Path

import numpy as np

from wetcow_torch._files import limits
from wetcow_torch._files.limits import FileError, decoding

_KEYS = ("weights", "tract_lengths")
_MEMBER = re.compile(r"(?:.*[/\\])?(?!\.)([^/\\]*)\.txt(?:\.bz2)?", re.IGNORECASE)
_CHUNK = 2**20


def read_tvb(path: Path, key: str | None) -> np.ndarray:
    """The weights, or the tract lengths. As here, its row i receives from column j."""
    if key not in (None, *_KEYS):
        raise FileError(
            f"{path}: has no matrix {key!r}; expected 'weights' or 'tract_lengths'. Choose one with key."
        )
    with path.open("rb") as file, decoding(path, "a zip archive"), zipfile.ZipFile(file) as archive:
        weights = _matrix(path, archive, "weights")
        if key != "tract_lengths":
            return weights
        lengths = _matrix(path, archive, key)
    if lengths.shape != weights.shape:
        raise FileError(
            f"{path}: has weights for {len(weights):,} regions and tract lengths for {len(lengths):,}; "
            "expected the same. Export it again."
        )
    return lengths


def _matrix(path: Path, archive: zipfile.ZipFile, key: str) -> np.ndarray:
    stems = {match[0]: match[1].lower() for match in map(_MEMBER.fullmatch, archive.namelist()) if match}
    weights = [name for name, stem in stems.items() if "weight" in stem]
    lengths = [
        name for name, stem in stems.items() if re.search("(?<!ex)tract", stem) and name not in weights
    ]
    names = weights if key == "weights" else lengths
    names = [name for name in names if stems[name] == key] or names
    if len(names) != 1:
        held = ", ".join(names or archive.namelist()) or "nothing"
        raise FileError(
            f"{path}: is a zip archive of {held:.200}; expected The Virtual Brain's, with one {key}.txt. "
            "Unpack it, and name the matrix's own file."
        )
    place = f"{path}, {names[0]}"
    with archive.open(names[0]) as member:
        stream = bz2.open(member) if names[0].lower().endswith(".bz2") else member  # noqa: SIM115
        size, filled = 0, False
        while chunk := stream.read(_CHUNK):  # bzip2 states no size, so it is counted first.
            size, filled = size + len(chunk), filled or bool(chunk.strip())
            if size > limits.MAX_TEXT_BYTES:
                raise FileError(
                    f"{place}: unpacks past the limit of {limits.MAX_TEXT_BYTES:,} bytes for text. "
                    "Save the matrix as .npz."
                )
        stream.seek(0)
        with decoding(Path(place), "rows of numbers with spaces between"):
            text = io.TextIOWrapper(stream, "utf-8-sig")  # type: ignore[type-var]
            matrix = np.loadtxt(text, ndmin=2) if filled else np.empty((0, 1))
    if matrix.shape[0] != matrix.shape[1]:
        raise FileError(
            f"{place}: has {len(matrix):,} rows of {matrix.shape[1]:,} numbers; expected a square. "
            "It looks cut short: export it again."
        )
    return matrix

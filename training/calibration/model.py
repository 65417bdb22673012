"""A noisy network of modes, and the file that keeps it: plain arrays in an .npz, with a version.

The file holds `wetcow_network_format`, each region's `gamma`, `omega`, `alpha`, `beta_a`, `beta_adag` and
`noise`, the `adjacency`, any `delays` in model time, `max_step` and `time_unit`.
"""

import io
import math
import zipfile
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from wetcow_torch import Mode, simulate
from wetcow_torch._files import Archive, open_npz

from ..errors import InputError
from ..outputs import write_whole

FORMAT = 1
_VERSION_KEY = "wetcow_network_format"
_CONSTANTS = tuple(field.name for field in fields(Mode))
_SETTLING = 40.0  # Model time, in which the start is forgotten.


@dataclass(frozen=True)
class NetworkModel:
    mode: Mode
    adjacency: Tensor  # dense
    noise: Tensor
    max_step: float
    time_unit: float  # milliseconds in one unit of model time
    delays: Tensor | None = None  # in model time

    def activity(self, duration: float, seed: int) -> Tensor:
        """Re z about once in each unit of time, after the start is forgotten."""
        gap = self.max_step * max(1, round(1 / self.max_step))
        settling = math.ceil((_SETTLING + (0 if self.delays is None else float(self.delays.max()))) / gap)
        t = gap * torch.arange(settling + math.ceil(duration / gap), dtype=torch.float64)
        z0 = torch.zeros(len(self.adjacency), dtype=torch.complex128)
        z = simulate(
            self.mode,
            z0,
            t,
            self.adjacency,
            delays=self.delays,
            noise=self.noise,
            seed=seed,
            max_step=self.max_step,
        )
        return z[settling:].real

    def save(self, path: Path) -> None:
        regions = len(self.adjacency)
        tensors = {name: getattr(self.mode, name).expand(regions) for name in _CONSTANTS}
        tensors |= {"adjacency": self.adjacency, "noise": self.noise.expand(regions)}
        if self.delays is not None:
            tensors["delays"] = self.delays
        numbers = {_VERSION_KEY: FORMAT, "max_step": self.max_step, "time_unit": self.time_unit}
        arrays = {name: tensor.numpy(force=True) for name, tensor in tensors.items()}
        np.savez(content := io.BytesIO(), **numbers, **arrays)  # type: ignore[arg-type]
        write_whole(path, content.getvalue())

    @classmethod
    def load(cls, path: Path) -> "NetworkModel":
        try:
            with open_npz(path) as archive:
                arrays = {name: archive.read(name) for name in _names(archive)}
        except ValueError as error:
            raise InputError(str(error)) from error
        _check(path, arrays)
        tensors = {name: torch.from_numpy(a.astype(np.result_type(a, float))) for name, a in arrays.items()}
        return cls(
            Mode(*(tensors[name] for name in _CONSTANTS)),
            tensors["adjacency"],
            tensors["noise"],
            float(arrays["max_step"]),
            float(arrays["time_unit"]),
            tensors.get("delays"),
        )


def is_model(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{_VERSION_KEY}.npy" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def _names(archive: Archive) -> list[str]:
    return [name for name, shape in archive.shapes.items() if shape is not None]


def _check(path: Path, arrays: dict[str, np.ndarray]) -> None:
    version = arrays.get(_VERSION_KEY, np.array(None)).tolist()
    if version != FORMAT:
        raise InputError(
            f"{path} is a model of format {version!s:.20}; expected {FORMAT}. Upgrade wetcow-torch."
        )
    regions = max(1, arrays["gamma"].size if "gamma" in arrays else 0)
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys((*_CONSTANTS, "noise"), (regions,))
    shapes |= {"adjacency": (regions, regions), "max_step": (), "time_unit": ()}
    if "delays" in arrays:
        shapes["delays"] = (regions, regions)
    for name, shape in shapes.items():
        array = arrays.get(name)
        if array is None or array.shape != shape:
            fault = f"is {'missing' if array is None else f'of shape {array.shape}'}; expected shape {shape}"
        elif not np.isfinite(array).all() or (array.dtype.kind == "c" and "beta" not in name):
            fault = "holds NaN, infinity or complex numbers; expected finite ones, real except for beta"
        elif (name in ("noise", "delays") and (array < 0).any()) or (shape == () and array <= 0):
            fault = f"holds {array.min():g}; expected {'more than 0' if shape == () else '0 or more'}"
        else:
            continue
        raise InputError(f"{path}: the model's {name!r} {fault}. Save it again with wetcow calibrate.")

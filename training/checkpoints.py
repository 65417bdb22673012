"""Reading the checkpoints that `wetcow fit` and `wetcow compare` write."""

from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .errors import InputError

BEST = "best"
_KEYS = ("hyper_parameters", "datamodule_hyper_parameters", "state_dict")


class Checkpoint(NamedTuple):
    model_options: dict[str, Any]
    data_options: dict[str, Any]
    weights: dict[str, Tensor]


def read_checkpoint(path: Path) -> Checkpoint:
    """Read a checkpoint file, or a run folder's best one, as tensors and primitives only."""
    if path.is_dir():
        path = path / f"{BEST}.ckpt"
    advice = f"Give the {BEST}.ckpt of a run of `wetcow fit` or `wetcow compare`."
    if not path.is_file():
        raise InputError(f"there is no checkpoint at {path}. {advice}")
    with path.open("rb") as file:
        try:
            content = torch.load(file, map_location="cpu", weights_only=True)
        except Exception as error:  # A damaged pickle can raise nearly anything.
            raise InputError(
                f"{path} is damaged, or holds more than weights and options. {advice}"
            ) from error
    if not (isinstance(content, dict) and all(isinstance(content.get(key), dict) for key in _KEYS)):
        raise InputError(f"{path} lacks one of {', '.join(_KEYS)}. {advice}")
    return Checkpoint(*(content[key] for key in _KEYS))

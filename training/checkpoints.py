"""The checkpoint format: Lightning's, holding tensors and primitives only, with a version."""

import bz2
import contextlib
import io
import lzma
import warnings
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .errors import InputError
from .outputs import write_whole
from .tasks import READ_AS

BEST, LAST = "best.ckpt", "last.ckpt"
FORMAT_KEY, FORMAT = "wetcow_format", 4
TASK_KEY = "wetcow_task"  # format 1 has none, and is for classification
_START = 2**20  # bytes, which hold a whole block of bzip2
_ADVICE = f"Give the {BEST} of a run of `wetcow fit` or `wetcow compare`, or of `wetcow one-pass` on series."


class Checkpoint(NamedTuple):
    model_options: dict[str, Any]
    data_options: dict[str, Any]
    data_facts: dict[str, Any]  # `ClassificationData.state_dict()`
    weights: dict[str, Tensor]
    task: str


def content(checkpoint: Checkpoint) -> dict[str, Any]:
    """What `read_checkpoint` reads, for a model that no trainer has saved."""
    keys = "hyper_parameters", "datamodule_hyper_parameters", "ClassificationData", "state_dict", TASK_KEY
    return {FORMAT_KEY: FORMAT, **dict(zip(keys, checkpoint, strict=True))}


def plain(options: Any) -> Any:
    """With Python's own numbers and strings for NumPy's, which a safe loader refuses."""
    if isinstance(options, dict):
        return {key: plain(value) for key, value in options.items()}
    if isinstance(options, list | tuple):
        return [plain(each) for each in options]
    return options.item() if isinstance(options, np.generic) else options


def save(content: dict[str, Any], path: Path) -> None:
    buffer = io.BytesIO()
    torch.save(content, buffer)
    write_whole(path, buffer.getvalue())


def load(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"there is no checkpoint at {path}. {_ADVICE}")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Detected pickle protocol")
        try:
            content = torch.load(file, map_location="cpu", weights_only=True)
        except Exception as error:  # A damaged pickle can raise nearly anything.
            if _holds_estimator(path):
                raise InputError(
                    f"{path} is a pickled estimator, which the commands don't open, since a pickle can run "
                    "code. If you trust it, load it in Python as it was saved, such as with "
                    f"`joblib.load({str(path)!r})`, and call its predict, or its save to get a checkpoint. "
                    f"{_ADVICE.replace('Give', 'Or give')}"
                ) from error
            raise InputError(
                f"{path} is damaged, or holds more than weights and options. {_ADVICE}"
            ) from error
    check_format(content, str(path))
    return content


def _holds_estimator(path: Path) -> bool:
    """By the names in its first bytes, which joblib may have compressed. Nothing is unpickled."""
    with path.open("rb") as file:
        start = file.read(_START)
    for packed in zlib.decompressobj(32 + zlib.MAX_WBITS), bz2.BZ2Decompressor(), lzma.LZMADecompressor():
        with contextlib.suppress(zlib.error, OSError, lzma.LZMAError):
            start = packed.decompress(start, _START) or start
    return start.startswith((b"\x80", b"PK")) and b"wetcow_training.estimators" in start


def check_format(content: Any, name: str) -> None:
    keys = {FORMAT_KEY: int, "hyper_parameters": dict, "state_dict": dict}
    version = content.get(FORMAT_KEY) if isinstance(content, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{name} has format {version}, but this version reads up to {FORMAT}. Upgrade wetcow-torch."
        )
    if version is None or not all(isinstance(content.get(key), kind) for key, kind in keys.items()):
        raise InputError(f"{name} lacks one of {', '.join(keys)}. {_ADVICE}")


def read_checkpoint(path: Path) -> Checkpoint:
    """Read a checkpoint file, or a run folder's best one."""
    content = load(path / BEST if path.is_dir() else path)

    def section(key: str) -> dict[str, Any]:
        # LightningCLI adds keys such as `_instantiator`, which name something to import.
        values = content.get(key)
        return {k: v for k, v in values.items() if str(k)[:1] != "_"} if isinstance(values, dict) else {}

    model, data = section("hyper_parameters"), section("datamodule_hyper_parameters")
    if (task := content.get(TASK_KEY, "classification")) not in tuple(READ_AS):
        raise InputError(f"{path} is for an unknown task, {task!r:.40}. {_ADVICE}")
    return Checkpoint(model, data, section("ClassificationData"), content["state_dict"], task)

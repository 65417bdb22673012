"""How series are trained on where the user does not say, by the estimators and the commands alike.

A network's fixed defaults are in the config that it names. Those that follow the data are here.
"""

from __future__ import annotations

import math
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

if TYPE_CHECKING:
    from .data.examples import Series

LONGEST_GRADIENT = 1.0  # the norm that it is clipped to
_VALIDATIONS = 20  # in a run, about
_FEWEST_STEPS, _MOST_STEPS = 1500, 3000
_PASSES = 100  # over the training set, between those limits
_MOST_SAMPLES = 80_000_000  # in all steps together, so that very long series take minutes and not hours


def defaults(config: str | None) -> dict[str, Any]:
    """The sections `data`, `model` and `trainer` of a config that ships with the package."""
    text = files("wetcow_training.configs").joinpath(f"{config}.yaml").read_bytes() if config else b"{}"
    return {"data": {}, "model": {}, "trainer": {}} | yaml.safe_load(text)


def typical_steps(part: Series) -> int:
    return int(part.lengths.median())


def batch_size(part: Series) -> int:
    """About 16 series, or 32 from a large set of short ones, with no small batch left over."""
    count = len(part.labels)
    batches = max(round(count / (16 if count < 2000 or typical_steps(part) > 512 else 32)), 1)
    return -(-count // batches)


def epochs(part: Series, batch: int) -> int:
    """A small set needs as many steps as a larger one, however many epochs that makes."""
    count = len(part.labels)
    steps = min(max(_PASSES * count // batch, _FEWEST_STEPS), _MOST_STEPS)
    steps = max(min(steps, _MOST_SAMPLES * count // (min(batch, count) * len(part.inputs))), 100)
    whole = math.ceil(steps / math.ceil(count / batch))
    return whole - whole % epochs_between_validations(whole)


def epochs_between_validations(epochs: int) -> int:
    return max(math.ceil(epochs / _VALIDATIONS), 1)


def step_seed(seed: int, epoch: int, batch: int, process: int = 0) -> int:
    """Dropout and augmentation depend on this alone, so a checkpoint needs no generator's state."""
    return int(np.random.SeedSequence([seed, epoch, batch, process, 1]).generate_state(1)[0])

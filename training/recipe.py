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
    from .data.steps import Crops, StepSeries

LONGEST_GRADIENT = 1.0  # the norm that it is clipped to
MUON_BOOST = 3.0  # the learning rate of the inner matrices, over the others'
_VALIDATIONS = 20  # in a run, about
_FEWEST_STEPS, _MOST_STEPS = 500, 1000
_PASSES = 35  # over the training set, between those limits
_SOLVED, _STEPS_IF_SOLVED = 0.015, 100  # A solved head that gets less wrong leaves next to nothing to learn.
_MOST_SAMPLES = 30_000_000  # in all steps together, so that very long series take minutes and not hours

# Where each step has a label:
FEWEST_CROPS, _MOST_CROPS = 4, 64  # in a batch
_FRAMES_IN_SEGMENT = 6  # at least, in a typical one of the briefest class
_CROP_FRAMES, _LONGEST_CROP = 1024, 2**16
_CROP_STEPS = {"encoder": (800, 2500), "recurrent": (2000, 5000)}  # the fewest and the most
_CROP_PASSES, _MOST_CROP_SAMPLES = 6, 80_000_000


def defaults(config: str | None) -> dict[str, Any]:
    """The sections `data`, `model` and `trainer` of a config that ships with the package."""
    text = files("wetcow_training.configs").joinpath(f"{config}.yaml").read_bytes() if config else b"{}"
    return {"data": {}, "model": {}, "trainer": {}} | yaml.safe_load(text)


def typical_steps(part: Series) -> int:
    return int(part.lengths.median())


def batch_size(part: Series) -> int:
    """About 16 series, or 32 from a large set of short ones, with no small batch left over."""
    count = part.size
    batches = max(round(count / (16 if count < 2000 or typical_steps(part) > 512 else 32)), 1)
    return -(-count // batches)


def epochs(part: Series, batch: int, shortfall: float) -> int:
    """A small set needs as many steps as a larger one, however many epochs that makes.

    `shortfall` is what `Network.solve_on` returns.
    """
    count = part.size
    steps = min(max(_PASSES * count // batch, _FEWEST_STEPS), _MOST_STEPS)
    steps = max(min(steps, _MOST_SAMPLES * count // (min(batch, count) * len(part.values))), 100)
    steps = _STEPS_IF_SOLVED if shortfall < _SOLVED else steps
    return _epochs_for(steps, math.ceil(count / batch))


def _epochs_for(steps: int, batches: int) -> int:
    """About so many steps, in epochs that end on a validation."""
    whole = math.ceil(steps / batches)
    return whole - whole % epochs_between_validations(whole)


def frame(typical_segment: int, causal: bool = False) -> int:
    """How many samples a network for steps takes in at once: a power of two, well short of a label.

    A causal network hears of a change only when its frame ends, so its frames are shorter.
    """
    return 2 ** max((typical_segment // _FRAMES_IN_SEGMENT).bit_length() - 1 - 2 * causal, 0)


def crop(part: StepSeries) -> int:
    """The length of a training crop. Series that are not much longer are taken whole."""
    lengths = part.lengths.sort().values
    usual = int(lengths[(2 * lengths.cumsum(0) < lengths.sum()).sum()])  # of the median step's series
    size = frame(part.typical_segment)
    size = min(max(_CROP_FRAMES * min(size, 8), _CROP_FRAMES * size // 4), _LONGEST_CROP)
    return usual if usual <= 1.5 * size else size


def crops_in_batch(part: StepSeries, crop: int) -> int:
    frames = math.ceil(crop / min(frame(part.typical_segment), 8))  # A longer frame costs as much as several.
    return min(max(FEWEST_CROPS * _CROP_FRAMES // frames, FEWEST_CROPS), _MOST_CROPS)


def crop_epochs(crops: Crops, batch: int, network: str) -> int:
    batches, (fewest, most) = math.ceil(crops.size / batch), _CROP_STEPS[network]
    steps = min(
        max(_CROP_PASSES * batches, fewest), most, max(_MOST_CROP_SAMPLES // (batch * crops.steps), 300)
    )
    return _epochs_for(steps, batches)


def epochs_between_validations(epochs: int) -> int:
    return max(math.ceil(epochs / _VALIDATIONS), 1)


def step_seed(seed: int, epoch: int, batch: int, process: int = 0) -> int:
    """Dropout and augmentation depend on this alone, so a checkpoint needs no generator's state."""
    return int(np.random.SeedSequence([seed, epoch, batch, process, 1]).generate_state(1)[0])

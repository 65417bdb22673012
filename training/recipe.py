"""Every default that training has beyond the public signatures. `plan.py` merges them with the options.

Each network for series names its recipe. The functions give the defaults that follow the data.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

LONGEST_GRADIENT = 1.0  # the norm that it is clipped to
MUON_BOOST = 3.0  # the learning rate of the inner matrices, over the others'
USUAL_WARP = 0.2  # of an encoder's training series, if it leaves their targets as they are
BLOCK_DROPOUT = 0.15  # in an encoder for steps
EVENT_STEPS = 2**17  # that are held out at most, to score a step estimator and to choose how events are found
FOR_SERIES: dict[str, Any] = {"threads": 1, "data": {"val_fraction": 0.15}}  # whatever the network


class Recipe(NamedTuple):
    options: dict[str, Any]  # laid out as a config, which `--config` takes by the recipe's name
    width: int | None = None  # of wetcow layers with no budget. Other layers then get as many parameters.
    steps: tuple[int, int] | None = None  # the fewest and the most, if the run's length follows the data


def _layers(mixing: int, wetcow: float, **others: float) -> dict[str, dict[str, Any]]:
    """From each layer's time scale."""
    scales = {layer: {"time_scale": scale} for layer, scale in others.items()}
    return scales | {"wetcow": {"time_scale": wetcow, "mixing": mixing}}


# The learning rates and time scales for steps are from the tuning in benchmarks/steps.py.
RECIPES = {
    "series": Recipe(
        {
            "data": {"batch_size": 16},
            "model": {
                "network": "recurrent",
                "parameter_budget": 8000,
                "readout": "summary",
                "learning_rate": 0.007,
                "label_smoothing": 0.1,
            },
            "trainer": {"max_epochs": 60},
        }
    ),
    "encoder": Recipe(
        {
            "data": {"join_validation": 0.4},
            "model": {
                "network": "encoder",
                "parameter_budget": None,
                "learning_rate": 0.01,
                "label_smoothing": 0.1,
                "solved_head": True,
            },
        },
        width=64,
        steps=(500, 1000),
    ),
    "step-layer": Recipe(
        {
            "model": {
                "network": "recurrent",
                "parameter_budget": 8000,
                "learning_rate": {"wetcow": 0.01, "kuramoto": 0.03, "lif": 0.01, "gru": 0.03, "lstm": 0.03},
                "layer_options": _layers(mixing=5, wetcow=16, kuramoto=48, lif=2, gru=16, lstm=6),
            }
        },
        steps=(2000, 5000),
    ),
    "step-encoder": Recipe(
        {
            "model": {
                "network": "encoder",
                "parameter_budget": None,
                "learning_rate": {"wetcow": 0.01, "kuramoto": 0.03, "lif": 0.01, "gru": 0.03, "lstm": 0.03},
                "layer_options": _layers(mixing=True, wetcow=16, kuramoto=48, lif=16, gru=16, lstm=2),
                "label_smoothing": 0.05,
                "augment": {"jitter": 0.15},
                "rhythm_bank": True,
            }
        },
        width=28,
        steps=(800, 2500),
    ),
}

_VALIDATIONS = 20  # in a run, about
_PASSES = 35  # over the training set, between a recipe's limits
_SOLVED, _STEPS_IF_SOLVED = 0.015, 100  # A solved head that gets less wrong leaves next to nothing to learn.
_MOST_SAMPLES = 30_000_000  # in all steps together, so that very long series take minutes and not hours

# Where each step has a label:
FEWEST_CROPS, _MOST_CROPS = 4, 64  # in a batch
_FRAMES_IN_SEGMENT = 6  # at least, in a typical one of the briefest class
_CROP_FRAMES, _LONGEST_CROP = 1024, 2**16
_CROP_PASSES, _MOST_CROP_SAMPLES = 6, 80_000_000


def batch_size(lengths: Tensor) -> int:
    """About 16 series, or 32 from a large set of short ones, with no small batch left over."""
    count = len(lengths)
    batches = max(round(count / (16 if count < 2000 or lengths.median() > 512 else 32)), 1)
    return -(-count // batches)


def training_steps(lengths: Tensor, batch: int, limits: tuple[int, int], shortfall: float) -> int:
    """A small set needs as many steps as a larger one, however many epochs that makes.

    `shortfall` is what `Network.solve_on` returns.
    """
    count = len(lengths)
    steps = min(max(_PASSES * count // batch, limits[0]), limits[1])
    steps = max(min(steps, _MOST_SAMPLES * count // (min(batch, count) * int(lengths.sum()))), 100)
    return _STEPS_IF_SOLVED if shortfall < _SOLVED else steps


def epochs_for(steps: int, batches: int) -> int:
    """About so many steps, in epochs that end on a validation."""
    whole = math.ceil(steps / batches)
    return whole - whole % epochs_between_validations(whole)


def frame(typical_segment: int, causal: bool = False) -> int:
    """How many samples a network for steps takes in at once: a power of two, well short of a label.

    A causal network hears of a change only when its frame ends, so its frames are shorter.
    """
    return 2 ** max((typical_segment // _FRAMES_IN_SEGMENT).bit_length() - 1 - 2 * causal, 0)


def crop(lengths: Tensor, typical_segment: int) -> int:
    """The length of a training crop. Series that are not much longer are taken whole."""
    lengths = lengths.sort().values
    usual = int(lengths[(2 * lengths.cumsum(0) < lengths.sum()).sum()])  # of the median step's series
    size = frame(typical_segment)
    size = min(max(_CROP_FRAMES * min(size, 8), _CROP_FRAMES * size // 4), _LONGEST_CROP)
    return usual if usual <= 1.5 * size else size


def crops_in_batch(crop: int, typical_segment: int) -> int:
    frames = math.ceil(crop / min(frame(typical_segment), 8))  # A longer frame costs as much as several.
    return min(max(FEWEST_CROPS * _CROP_FRAMES // frames, FEWEST_CROPS), _MOST_CROPS)


def batches_of_crops(lengths: Tensor, crop: int, batch: int) -> int:
    """In an epoch, which sees about every step once."""
    return math.ceil(int(((lengths + crop // 2) // crop).clamp(min=1).sum()) / batch)


def crop_steps(batches: int, samples_in_batch: int, limits: tuple[int, int]) -> int:
    return min(
        max(_CROP_PASSES * batches, limits[0]), limits[1], max(_MOST_CROP_SAMPLES // samples_in_batch, 300)
    )


def epochs_between_validations(epochs: int) -> int:
    return max(math.ceil(epochs / _VALIDATIONS), 1)


def step_seed(seed: int, epoch: int, batch: int, process: int = 0) -> int:
    """Dropout and augmentation depend on this alone, so a checkpoint needs no generator's state."""
    return int(np.random.SeedSequence([seed, epoch, batch, process, 1]).generate_state(1)[0])

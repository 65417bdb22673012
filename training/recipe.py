"""How long the encoder network trains, and in what batches, where the user does not say."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .data.examples import Series

LEARNING_RATE, LABEL_SMOOTHING, WARP = 0.01, 0.1, 0.2  # the first two as in configs/encoder.yaml
_FEWEST_STEPS, _MOST_STEPS = 1500, 3000
_PASSES = 100  # over the training set, between those limits
_MOST_SAMPLES = 80_000_000  # in all steps together, so that very long series take minutes and not hours


def typical_steps(part: Series) -> int:
    return int(part.lengths.median())


def batch_size(part: Series) -> int:
    """About 16 series, or 32 from a large set of short ones, with no small batch left over."""
    count = len(part.labels)
    batches = max(round(count / (16 if count < 2000 or typical_steps(part) > 512 else 32)), 1)
    return -(-count // batches)


def training_steps(part: Series, batch: int) -> int:
    """A small set needs as many steps as a larger one, however many passes that makes."""
    count = len(part.labels)
    steps = min(max(_PASSES * count // batch, _FEWEST_STEPS), _MOST_STEPS)
    return max(min(steps, _MOST_SAMPLES * count // (min(batch, count) * len(part.inputs))), 100)

"""Runs of one label."""

import torch
from torch import Tensor

from .targets import is_labelled


def count_segments(true: Tensor, predicted: Tensor) -> Tensor:
    """How many true segments were found, and how many true and predicted ones there are together.

    A segment is a run of one label in a row of `(batch, steps)`, and a step with no true label ends both
    kinds. One is found if a predicted segment of its class shares more than half of their joint stretch.
    """
    known = is_labelled(true)
    true_first, predicted_first = (
        torch.cat([torch.ones_like(known[:, :1]), (x[:, 1:] != x[:, :-1]) | ~known[:, :-1]], 1)[known]
        for x in (true, predicted)
    )

    def run_lengths(first: Tensor) -> Tensor:
        """For each labelled step, the length of its run."""
        numbers = first.cumsum(0)
        return numbers.bincount()[numbers]

    shared_first = true_first | predicted_first
    shared = run_lengths(shared_first)
    joint = run_lengths(true_first) + run_lengths(predicted_first) - shared
    found = shared_first & (true == predicted)[known] & (2 * shared > joint)
    return torch.stack([found.sum(), true_first.sum() + predicted_first.sum()])

"""A network's width at a given parameter count."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import torch
from torch import nn

from wetcow_torch.layers.recurrent import features_per_unit

from ..errors import InputError
from ..randomness import drawing_from
from .layers import RECURRENT_LAYERS, LayerName


def count_parameters(module: nn.Module) -> int:
    if fitted := getattr(getattr(module, "network", None), "fitted_count", 0):
        return fitted
    return sum(parameter.numel() for parameter in module.parameters() if parameter.requires_grad)


def size_of(build: Callable[[], nn.Module]) -> int:
    """The parameters of what `build` returns. Draws no random numbers."""
    with drawing_from(torch.Generator()):
        return count_parameters(build())


def match_hidden_size(layer: LayerName, build: Callable[[int], nn.Module], budget: int) -> int:
    """The hidden size at which `build` comes nearest to `budget` parameters. Draws no random numbers."""
    step = features_per_unit(RECURRENT_LAYERS[layer]) if layer in RECURRENT_LAYERS else 1

    @cache
    def count(hidden_size: int) -> int:
        return size_of(lambda: build(hidden_size))

    if budget < count(step):
        raise InputError(
            f"model.parameter_budget is {budget}; the smallest {layer} classifier needs {count(step)}."
        )
    limit = step
    while count(limit) < budget:
        limit *= 2
    sizes = range(step, limit + 1, step)
    above = bisect_left(sizes, budget, key=count)
    return min(sizes[max(above - 1, 0) : above + 1], key=lambda size: abs(count(size) - budget))

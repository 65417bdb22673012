"""Which training series come first, and which are left out together."""

import torch
from torch import Tensor

FOLDS = 4


def mixed(labels: Tensor, generator: torch.Generator) -> Tensor:
    """A random order in which every class comes early, however rare."""
    order = torch.randperm(len(labels), generator=generator)
    if labels.is_floating_point():
        return order
    order = order[labels[order].argsort(stable=True)]
    sizes = labels.bincount()
    turn = torch.arange(len(order)) - (sizes.cumsum(0) - sizes)[labels[order]]
    return order[(turn / sizes[labels[order]].sqrt()).argsort(stable=True)]


def folds_of(labels: Tensor, groups: Tensor | None) -> Tensor:
    """A fold for each series. A group stays whole, and otherwise each class is spread evenly."""
    if groups is not None:
        return groups.unique(return_inverse=True)[1] % FOLDS
    return labels.argsort(stable=True).argsort() % FOLDS

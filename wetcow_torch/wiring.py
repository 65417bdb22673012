"""Boolean masks for a layer's ``wiring``, or to multiply an adjacency by.

``mask[i, j]`` says that node i receives from node j. The diagonal is always False.
"""

import math

import torch
from torch import Tensor

from wetcow_torch._checks import count, probability

__all__ = ["lattice", "random", "ring", "small_world"]


def ring(nodes: int, neighbors: int = 1) -> Tensor:
    """Each node on a circle is joined both ways to ``neighbors`` nodes on each side."""
    distance = _distances(count("nodes", nodes), periodic=True)
    return (distance > 0) & (distance <= count("neighbors", neighbors))


def lattice(*shape: int, periodic: bool = False) -> Tensor:
    """A grid such as ``lattice(8, 8)``, numbered row by row, with nearest neighbours joined both ways."""
    if not shape:
        raise TypeError("lattice needs at least one side length, as in lattice(8, 8).")
    sides = [count("each side of the lattice", side) for side in shape]
    places = torch.unravel_index(torch.arange(math.prod(sides)), sides)
    steps = [_distances(side, periodic)[place][:, place] for side, place in zip(sides, places, strict=True)]
    return sum(steps[1:], steps[0]) == 1


def small_world(nodes: int, neighbors: int = 2, rewire: float = 0.1, *, seed: int | None = None) -> Tensor:
    """Watts and Strogatz's graph: a ring whose edges each move one end with probability ``rewire``.

    With no ``seed``, it draws from torch's global generator.
    """
    mask, generator = ring(nodes, neighbors), _generator(seed)
    moves = torch.rand(min(neighbors, nodes // 2), nodes, generator=generator) < probability("rewire", rewire)
    for offset, node in moves.nonzero().tolist():
        old, free = (node + offset + 1) % nodes, ~mask[node]
        free[node] = False
        if mask[node, old] and free.any():
            new = int(torch.multinomial(free.float(), 1, generator=generator))
            mask[node, old] = mask[old, node] = False
            mask[node, new] = mask[new, node] = True
    return mask


def random(nodes: int, density: float, *, seed: int | None = None) -> Tensor:
    """Each directed edge is present with probability ``density``. ``seed`` is as in ``small_world``."""
    draws = torch.rand(count("nodes", nodes), nodes, generator=_generator(seed))
    return (draws < probability("density", density)).fill_diagonal_(False)


def _distances(length: int, periodic: bool) -> Tensor:
    distance = (torch.arange(length)[:, None] - torch.arange(length)).abs()
    return torch.minimum(distance, length - distance) if periodic else distance


def _generator(seed: int | None) -> torch.Generator | None:
    return None if seed is None else torch.Generator().manual_seed(seed)

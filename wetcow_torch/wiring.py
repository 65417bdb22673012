"""Boolean masks for a layer's ``wiring``, or to multiply an adjacency by.

``mask[i, j]`` says that node i receives from node j. The diagonal is always False.

With ``sparse=True`` a mask is a coalesced sparse COO tensor, made in time and memory that follow its edges.
A mask is on the default device, or on the CPU if that is ``meta``: a model built there needs real wiring.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import torch
from torch import Tensor

from wetcow_torch._checks import count, flag, probability

__all__ = ["lattice", "random", "ring", "small_world"]

# A dense mask draws a number for every node, in each row or for each edge that moves. A sparse one repeats
# those draws, and so equals it, where rows are this short or this full.
_SHORT_ROW, _FULL_ROW = 2048, 1 / 32


def ring(nodes: int, neighbors: int = 1, *, sparse: bool = False) -> Tensor:
    """Each node on a circle is joined both ways to ``neighbors`` nodes on each side.

    ``sparse`` gives the same mask as a sparse COO tensor.

    >>> from wetcow_torch import wiring
    >>> wiring.ring(5)[0].tolist()  # what node 0 receives from
    [False, True, False, False, True]
    """
    nodes, neighbors = count("nodes", nodes), count("neighbors", neighbors)
    with _building(sparse) as device:
        if sparse:
            return _mask(_ring_edges(nodes, neighbors), nodes, device)
        distance = _distances(nodes, periodic=True)
        return (distance > 0) & (distance <= neighbors)


def lattice(*shape: int, periodic: bool = False, sparse: bool = False) -> Tensor:
    """A grid such as ``lattice(8, 8)``, numbered row by row, with nearest neighbours joined both ways.

    ``sparse`` gives the same mask as a sparse COO tensor.

    >>> from wetcow_torch import wiring
    >>> wiring.lattice(3, 3).sum(1).tolist()  # each node's number of neighbours
    [2, 3, 2, 3, 4, 3, 2, 3, 2]
    """
    if not shape:
        raise TypeError("lattice needs at least one side length, as in lattice(8, 8).")
    sides = [count("each side of the lattice", side) for side in shape]
    nodes = math.prod(sides)
    with _building(sparse) as device:
        if sparse:
            return _mask(_lattice_edges(sides, periodic), nodes, device)
        places = torch.unravel_index(torch.arange(nodes), sides)
        steps = [_distances(side, periodic)[at][:, at] for side, at in zip(sides, places, strict=True)]
        return sum(steps[1:], steps[0]) == 1


def small_world(
    nodes: int, neighbors: int = 2, rewire: float = 0.1, *, seed: int | None = None, sparse: bool = False
) -> Tensor:
    """Watts and Strogatz's graph: a ring whose edges each move one end with probability ``rewire``.

    With no ``seed``, it draws from torch's global generator.

    ``sparse`` gives a sparse COO tensor. Up to 2,048 nodes, it equals the CPU's dense mask of the same seed.
    With more, it is another graph from the same distribution: the edges that move go elsewhere.

    >>> from wetcow_torch import wiring
    >>> mask = wiring.small_world(20, neighbors=2, rewire=0.3, seed=0)
    >>> mask.sum().item(), wiring.ring(20, neighbors=2).sum().item()  # Edges move, and none is lost.
    (80, 80)
    """
    nodes, neighbors = count("nodes", nodes), count("neighbors", neighbors)
    rewire = probability("rewire", rewire)
    with _building(sparse) as device:
        generator = _generator(seed)
        moves = (torch.rand(min(neighbors, nodes // 2), nodes, generator=generator) < rewire).nonzero()
        if sparse:
            return _mask(_rewired_edges(nodes, neighbors, moves, generator), nodes, device)
        mask = ring(nodes, neighbors)
        for offset, node in moves.tolist():
            old, free = (node + offset + 1) % nodes, ~mask[node]
            free[node] = False
            if mask[node, old] and free.any():
                new = int(torch.multinomial(free.float(), 1, generator=generator))
                mask[node, old] = mask[old, node] = False
                mask[node, new] = mask[new, node] = True
        return mask


def random(nodes: int, density: float, *, seed: int | None = None, sparse: bool = False) -> Tensor:
    """Each directed edge is present with probability ``density``. ``seed`` is as in ``small_world``.

    ``sparse`` gives a sparse COO tensor. Up to 2,048 nodes, or from a density of 1/32, it equals the CPU's
    dense mask of the same seed. Otherwise it is another graph from the same distribution.

    >>> from wetcow_torch import wiring
    >>> round(wiring.random(200, density=0.1, seed=0).float().mean().item(), 1)
    0.1
    """
    nodes, density = count("nodes", nodes), probability("density", density)
    with _building(sparse) as device:
        generator = _generator(seed)
        if sparse:
            draw = _edges_by_rows if nodes <= _SHORT_ROW or density >= _FULL_ROW else _edges_by_gaps
            return _mask(draw(nodes, density, generator), nodes, device)
        return (torch.rand(nodes, nodes, generator=generator) < density).fill_diagonal_(False)


@contextmanager
def _building(sparse: bool) -> Iterator[torch.device]:
    """Gives the device that the mask belongs on. A sparse one is worked out on the CPU and then moved."""
    sparse, default, cpu = flag("sparse", sparse), torch.empty(0).device, torch.device("cpu")
    meta = default.type == "meta"
    with cpu if meta or (sparse and default != cpu) else nullcontext():
        yield cpu if meta else default


def _distances(length: int, periodic: bool) -> Tensor:
    distance = (torch.arange(length)[:, None] - torch.arange(length)).abs()
    return torch.minimum(distance, length - distance) if periodic else distance


def _generator(seed: int | None) -> torch.Generator | None:
    return None if seed is None else torch.Generator().manual_seed(seed)


# Below, the edge from j to i is the number i * nodes + j, and each function gives them once each, in order.


def _mask(edges: Tensor, nodes: int, device: torch.device) -> Tensor:
    indices = edges.new_empty(2, len(edges))
    torch.floor_divide(edges, nodes, out=indices[0])
    torch.remainder(edges, nodes, out=indices[1])
    values = torch.ones(len(edges), dtype=torch.bool)
    return torch.sparse_coo_tensor(
        indices, values, (nodes, nodes), device=device, is_coalesced=True, check_invariants=False
    )


def _ring_edges(nodes: int, neighbors: int) -> Tensor:
    ahead, rows = torch.arange(1, min(neighbors, nodes // 2) + 1), torch.arange(nodes)[:, None]
    offsets = torch.cat([ahead, nodes - ahead]).unique()  # The opposite node is on both sides.
    return (rows + offsets).remainder_(nodes).sort().values.add_(rows * nodes).flatten()


def _lattice_edges(sides: list[int], periodic: bool) -> Tensor:
    grid, edges = torch.arange(math.prod(sides)).view(sides), []
    for axis, side in enumerate(sides):
        links = side if periodic and side > 2 else side - 1
        here, there = (each.narrow(axis, 0, links).flatten() for each in (grid, grid.roll(-1, axis)))
        edges += [here * grid.numel() + there, there * grid.numel() + here]
    return torch.cat(edges).sort().values


def _rewired_edges(nodes: int, neighbors: int, moves: Tensor, generator: torch.Generator | None) -> Tensor:
    changed: defaultdict[int, set[int]] = defaultdict(set)  # where each row differs from the ring's
    degrees = [min(2 * neighbors, nodes - 1)] * nodes

    def taken(node: int, other: int) -> bool:
        """Whether the two are joined, or are one node."""
        return (neighbors >= min((node - other) % nodes, (other - node) % nodes)) != (other in changed[node])

    def any_nodes() -> Iterator[int]:
        while True:
            yield from torch.randint(nodes, (4096,), generator=generator).tolist()

    candidates = any_nodes()

    def free_node(node: int) -> int:
        if nodes > _SHORT_ROW:
            return next(other for other in candidates if not taken(node, other))
        distance = (torch.arange(nodes) - node).abs()
        free = torch.minimum(distance, nodes - distance) > neighbors
        free[list(changed[node])] ^= True
        return int(torch.multinomial(free.float(), 1, generator=generator))

    for offset, node in zip(*moves.T.tolist(), strict=True):
        old = (node + offset + 1) % nodes
        if taken(node, old) and degrees[node] < nodes - 1:
            new = free_node(node)
            for other, gain in ((old, -1), (new, 1)):
                changed[node] ^= {other}
                changed[other] ^= {node}
                degrees[other] += gain

    flipped = torch.tensor([i * nodes + j for i, row in changed.items() for j in row], dtype=torch.int64)
    changed.clear()
    edges = _ring_edges(nodes, neighbors)
    places = torch.searchsorted(edges, flipped).clamp_(max=len(edges) - 1)
    removed, kept = edges[places] == flipped, torch.ones_like(edges, dtype=torch.bool)
    kept[places[removed]] = False
    edges = torch.cat([edges[kept], flipped[~removed]])
    return edges.sort().values


def _edges_by_rows(nodes: int, density: float, generator: torch.Generator | None) -> Tensor:
    edges = []
    for row in range(nodes):
        present = torch.rand(nodes, generator=generator) < density
        present[row] = False
        edges.append(row * nodes + present.nonzero().flatten())
    return torch.cat(edges)


def _edges_by_gaps(nodes: int, density: float, generator: torch.Generator | None) -> Tensor:
    """Draws only the distance from each edge to the next, which is geometric."""
    edges, last = [torch.empty(0, dtype=torch.int64)], -1.0
    while density and last < nodes**2:
        gaps = torch.empty(2**14, dtype=torch.float64).geometric_(density, generator=generator)
        places = last + gaps.cumsum(0)
        found, last = places[places < nodes**2].long(), places[-1].item()
        edges.append(found[found % (nodes + 1) != 0])  # off the diagonal
    return torch.cat(edges)

"""Wiring masks, against SciPy's graph distances, and their effect on a layer."""

from functools import partial

import numpy as np
import pytest
import torch
from layer_kit import every_layer, lively
from scipy.sparse.csgraph import shortest_path

from wetcow_torch import LIFLayer, wiring


def test_a_ring_joins_neighbours_round_the_circle():
    assert wiring.ring(7, 2)[0].nonzero().flatten().tolist() == [1, 2, 5, 6]
    assert torch.equal(wiring.ring(7), wiring.lattice(7, periodic=True))
    assert wiring.ring(1).tolist() == [[False]]


def test_paths_on_a_lattice_have_manhattan_length():
    places = np.indices((3, 4)).reshape(2, -1).T
    assert (shortest_path(wiring.lattice(3, 4).numpy()) == np.abs(places[:, None] - places).sum(-1)).all()
    assert wiring.lattice(3, 4, periodic=True).sum(1).tolist() == [4] * 12


def test_a_small_world_keeps_the_edge_count_and_shortens_paths():
    ring, mask = wiring.ring(200, 3), wiring.small_world(200, 3, 0.1, seed=0)
    assert torch.equal(mask, mask.T)
    assert torch.equal(mask, wiring.small_world(200, 3, 0.1, seed=0))
    assert mask.sum() == ring.sum()
    assert not mask.diagonal().any()
    assert (mask & ~ring).sum() / ring.sum() == pytest.approx(0.1, abs=0.04)
    assert shortest_path(mask.numpy()).mean() < 0.4 * shortest_path(ring.numpy()).mean()


def test_a_random_wiring_has_the_density_asked_for():
    mask = wiring.random(200, 0.2, seed=1)
    assert not mask.diagonal().any()
    assert mask.float().mean() == pytest.approx(0.2, abs=0.01)
    with pytest.raises(ValueError, match="density must be a probability"):
        wiring.random(5, 20)


def test_a_seed_gives_the_released_mask():
    edges = [[0, 2], [0, 7], [1, 2], [1, 4], [2, 3], [2, 5], [4, 6], [5, 6]]
    assert wiring.small_world(8, 1, 0.5, seed=0).triu().nonzero().tolist() == edges
    edges = [[0, 2], [0, 3], [1, 0], [3, 0], [3, 1], [3, 2]]
    assert wiring.random(4, 0.4, seed=0).nonzero().tolist() == edges


def edges_of(mask):
    """A sparse mask's rows and columns, once torch has checked that they are in order and in range."""
    assert (mask.layout, mask.dtype, mask.is_coalesced()) == (torch.sparse_coo, torch.bool, True)
    assert mask.values().all()
    parts = mask.indices(), mask.values(), mask.shape
    return torch.sparse_coo_tensor(*parts, is_coalesced=True, check_invariants=True).indices()


def test_a_sparse_mask_equals_the_dense_one():
    makers = [partial(wiring.random, 2048, 0.001, seed=0), partial(wiring.random, 2049, 1 / 32, seed=0)]
    makers += [partial(wiring.small_world, 2048, 2, 0.01, seed=0)]
    for nodes in (1, 2, 3, 4, 5, 8, 21):
        makers += [partial(wiring.ring, nodes, neighbors) for neighbors in (1, 2, 30)]
        makers += [partial(wiring.random, nodes, density, seed=nodes) for density in (0, 0.3, 1)]
        makers += [partial(wiring.small_world, nodes, k, p, seed=k) for k in (1, 3, 9) for p in (0, 0.4, 1)]
    for shape in ((1,), (2,), (5,), (3, 4), (2, 1, 3), (3, 3, 3)):
        makers += [partial(wiring.lattice, *shape, periodic=periodic) for periodic in (False, True)]
    for make in makers:
        dense, sparse = make(), make(sparse=True)
        assert sparse.shape == dense.shape
        assert torch.equal(edges_of(sparse), dense.nonzero().T), make


def test_sparse_masks_reach_sizes_that_no_dense_one_could():
    nodes = 500 * 500
    assert edges_of(wiring.ring(nodes, sparse=True)).shape[1] == 2 * nodes
    assert edges_of(wiring.lattice(500, 500, sparse=True)).shape[1] == 4 * 500 * 499
    assert edges_of(wiring.small_world(nodes, 1, 0.01, sparse=True)).shape[1] == 2 * nodes
    assert edges_of(wiring.random(nodes, 1 / nodes, sparse=True)).shape[1] == pytest.approx(nodes, rel=0.02)
    for density in (0, 1e-300):
        assert edges_of(wiring.random(nodes, density, sparse=True)).shape[1] == 0


def test_a_large_sparse_small_world_moves_its_share_of_edges_anywhere():
    mask = wiring.small_world(10_000, 10, 0.1, seed=0, sparse=True)
    rows, columns = edges = edges_of(mask)
    assert torch.equal(edges, mask.T.coalesce().indices())
    assert torch.equal(edges, wiring.small_world(10_000, 10, 0.1, seed=0, sparse=True).indices())
    distance = torch.minimum((rows - columns) % 10_000, (columns - rows) % 10_000).float()
    assert (len(rows), distance.min()) == (200_000, 1)
    assert (distance > 10).float().mean() == pytest.approx(0.1, abs=0.005)
    assert distance[distance > 10].mean() == pytest.approx(2500, rel=0.03)


def test_a_large_sparse_random_wiring_has_binomial_degrees():
    rows, columns = edges = edges_of(wiring.random(10_000, 0.002, seed=0, sparse=True))
    assert torch.equal(edges, wiring.random(10_000, 0.002, seed=0, sparse=True).indices())
    assert (rows != columns).all()
    for ends in edges:
        degrees = ends.bincount(minlength=10_000).float()
        assert degrees.mean() == pytest.approx(20, abs=0.2)
        assert degrees.var() == pytest.approx(20, abs=1.2)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("seed", [None, 3])
def test_masks_made_under_the_meta_device_are_real(sparse, seed):
    def masks():
        torch.manual_seed(0)
        return [
            wiring.ring(9, 2, sparse=sparse),
            wiring.lattice(3, 4, sparse=sparse),
            wiring.small_world(20, 2, 0.5, seed=seed, sparse=sparse),
            wiring.random(9, 0.3, seed=seed, sparse=sparse),
        ]

    with torch.device("meta"):
        found = masks()
        assert torch.empty(0).is_meta
    for mask, expected in zip(found, masks(), strict=True):
        assert (mask.device.type, mask.is_sparse) == ("cpu", sparse)
        assert torch.equal(mask.to_dense(), expected.to_dense())


@every_layer
def test_absent_edges_stay_exactly_zero_through_training(kind):
    mask = wiring.random(6, 0.4, seed=0)
    layer = lively(kind, 2, 6 if kind is LIFLayer else 12, wiring=mask)
    optimizer = torch.optim.AdamW(layer.parameters(), 0.05)
    for _ in range(5):
        layer(3 * torch.randn(8, 4, 2))[0].sin().sum().backward()
        optimizer.step()
    assert torch.equal((layer.cells[0]._network().coupling != 0).any(0), mask)


@every_layer
def test_a_row_receives_from_a_column(kind):
    layer = lively(
        kind, 1, 2 if kind is LIFLayer else 4, wiring=torch.tensor([[False, False], [True, False]])
    )
    if layer.cells[0].mixing:  # Its terms reach every mode.
        layer.cells[0].term_weight.data.zero_()
    hx = torch.rand(1, layer.hidden_size)
    influence = torch.autograd.functional.jacobian(lambda hx: layer(torch.ones(2, 1), hx)[1], hx)[0, :, 0]
    assert influence[1, 0] != 0
    assert influence[0, 1] == 0

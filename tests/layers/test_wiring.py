"""Wiring masks, against SciPy's graph distances, and their effect on a layer."""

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
    hx = torch.rand(1, layer.hidden_size)
    influence = torch.autograd.functional.jacobian(lambda hx: layer(torch.ones(2, 1), hx)[1], hx)[0, :, 0]
    assert influence[1, 0] != 0
    assert influence[0, 1] == 0

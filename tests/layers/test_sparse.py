"""A sparse wiring gives what the same dense one does, and holds only its edges."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from layer_kit import assert_same, every_layer, lively, results

from wetcow_torch import LIFLayer, Mode, WetcowCell, WetcowLayer, wiring


def twins(kind, mask, **options):
    hidden = len(mask) * (1 if kind is LIFLayer else 2)
    dense, sparse = (lively(kind, 3, hidden, wiring=each, **options) for each in (mask, mask.to_sparse()))
    sparse.load_state_dict(dense.state_dict())
    return dense, sparse


@every_layer
@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(
    units=st.sampled_from([1, 2, 7, 16, 35]),
    density=st.sampled_from([0.0, 0.2, 1.0]),
    steps=st.integers(1, 6),
    batch=st.sampled_from([1, 7, 8, 9, 43]),
    seed=st.integers(0, 1000),
)
def test_fused_edges_equal_the_dense_reference(kind, units, density, steps, batch, seed):
    mask = torch.rand(units, units, generator=torch.Generator().manual_seed(seed)) < density
    dense, sparse = twins(kind, mask, dtype=torch.float64)
    dense.backend, sparse.backend = "reference", "fused"
    x = torch.randn(steps, batch, 3, dtype=torch.float64, requires_grad=True)
    expected, edges = results(dense, x), mask.clone().fill_diagonal_(False)
    expected[5] = expected[5][:, edges]  # the coupling's gradient
    assert_same(results(sparse, x), expected, 1e-9)


@pytest.mark.parametrize("options", [{"backend": "reference"}, {"solver": "rk4"}, {"substeps": 2}], ids=str)
def test_every_solver_takes_edges(options):
    dense, sparse = twins(WetcowLayer, wiring.random(6, 0.4, seed=0), bidirectional=True, **options)
    x, dt = torch.randn(4, 2, 3), torch.rand(4, 2)
    assert_same(sparse(x, dt=dt), dense(x, dt=dt), 1e-5)


def test_it_compiles_to_one_graph():
    _, layer = twins(WetcowLayer, wiring.random(6, 0.4, seed=0))
    x, compiled = torch.randn(4, 2, 3), torch.compile(layer, fullgraph=True, backend="aot_eager")
    assert_same(results(layer, x, run=compiled), results(layer, x), 1e-5)


def test_a_network_too_large_to_be_dense_trains_and_keeps_its_edges_in_half_precision():
    mask = wiring.ring(200_000, sparse=True)
    cell = WetcowCell(1, 400_000, wiring=mask)
    assert cell.coupling.shape == (2, 400_000)
    cell(torch.ones(1), torch.ones(400_000)).sum().backward()
    assert cell.coupling.grad.count_nonzero() > 790_000
    assert torch.equal(cell.bfloat16().wiring.indices(), mask.indices())


def test_a_sparse_network_is_loaded_and_read_back():
    mask = wiring.ring(5, sparse=True)
    cell, adjacency = (
        WetcowCell(1, 10, wiring=mask, dt=0.5),
        torch.randn(5, 5, dtype=torch.cfloat) * mask.to_dense(),
    )
    for each in adjacency, adjacency.to_sparse():
        cell.load_network(Mode(0.1, 1, 3, 0, 0), each)
        assert cell.adjacency.is_sparse
        torch.testing.assert_close(cell.adjacency.to_dense(), adjacency)
    with pytest.raises(ValueError, match=r"edge at \(0, 2\)"):
        cell.load_network(Mode(0.1, 1, 3, 0, 0), torch.ones(5, 5))

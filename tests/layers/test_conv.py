"""The lattice layer: nn.Conv2d's shapes, the recurrent layer's step, and fused equal to reference."""

import copy

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from layer_kit import assert_same, every_backend, lively, results
from torch import nn

from wetcow_torch import Mode, WetcowCell, WetcowConv2d
from wetcow_torch.layers.conv import KuramotoConv2d


def everything(layer, x, run=None):
    def twice(x):
        output = (layer if run is None else run)(x)
        return output, output

    return results(layer, x, run=twice)


@pytest.mark.parametrize(
    "arguments", [(3, 8, 3), (3, 5, 5, 2, 1), (3, 1, (1, 3), (2, 1), (0, 2)), (3, 4, 3, 1, "same")]
)
@pytest.mark.parametrize("shape", [(2, 3, 9, 11), (3, 9, 11), (0, 3, 9, 11)])
def test_shapes_and_layouts_are_those_of_conv2d(arguments, shape):
    x = torch.randn(shape)
    output = WetcowConv2d(*arguments)(x)
    assert output.shape == nn.Conv2d(*arguments)(x).shape
    assert output.is_contiguous()


@every_backend
def test_it_is_a_cell_whose_adjacency_is_the_lattice(backend):
    height, width, sites = 3, 4, 12
    layer = lively(WetcowConv2d, 1, 2, 1, steps=4, backend=backend, dtype=torch.float64)
    x = torch.randn(1, height, width, dtype=torch.float64)
    adjacency = torch.zeros(height, width, height + 2, width + 2, dtype=torch.complex128)
    for i in range(height):
        for j in range(width):
            adjacency[i, j, i : i + 3, j : j + 3] = layer.kernel[0].detach()
    cell = WetcowCell(1, 2 * sites, bias=False, backend="reference", dtype=torch.float64)
    with torch.no_grad():
        forcing, (_, (gain, _, shift_gain), _) = layer.forcing(x).flatten(1), cell._derived()
        gain = torch.stack([gain, gain, torch.full_like(gain, shift_gain)])
        cell.input_weight.copy_((forcing[[0, 1, 0]] / gain)[..., None])
        cell.defaults[2] *= layer._constants()[-1] / cell._network().constants[-1]
        cell.load_network(Mode(*vars(layer.mode).values()), adjacency[:, :, 1:-1, 1:-1].reshape(sites, sites))
        state = None
        for _ in range(4):
            state = cell(torch.ones(1).double(), state)
        assert_same([layer(x).flatten()], [state], 1e-10)


@pytest.mark.parametrize("kind", [WetcowConv2d, KuramotoConv2d])
@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    st.integers(1, 3),
    st.integers(1, 5),
    st.integers(1, 5),
    st.sampled_from([1, 2, 15, 16, 34]),
    st.integers(1, 4),
)
def test_fused_equals_reference_at_awkward_sizes(kind, batch, height, width, channels, steps):
    layer = lively(kind, 2, channels, 1, steps=steps, backend="fused", dtype=torch.float64)
    x = torch.randn(batch, 2, height, width, dtype=torch.float64, requires_grad=True)
    reference = copy.deepcopy(layer)
    reference.backend = "reference"
    assert_same(everything(layer, x), everything(reference, x), 1e-9)


def test_single_precision_threads_and_channels_last():
    layer, x = lively(WetcowConv2d, 3, 40, 3, steps=3), torch.randn(9, 3, 20, 20)
    reference = lively(WetcowConv2d, 3, 40, 3, steps=3, backend="reference")
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        found = everything(layer, x.contiguous(memory_format=torch.channels_last))
    finally:
        torch.set_num_threads(before)
    assert found[0].is_contiguous(memory_format=torch.channels_last)
    assert_same(found, everything(reference, x), 1e-4)


def test_gradcheck_and_opcheck():
    layer, x = lively(WetcowConv2d, 1, 4, 2, steps=3, dtype=torch.float64), torch.randn(2, 1, 4, 3).double()
    assert torch.autograd.gradcheck(layer, x.requires_grad_(), fast_mode=True)
    constants = torch.cat([layer._constants(), layer.coupling.flatten(0, 1)]).detach().requires_grad_()
    forcing = torch.randn(2, 3, 3, 4, dtype=torch.float64, requires_grad=True)
    assert set(torch.library.opcheck(torch.ops.wetcow.relax, ("wetcow", forcing, constants, 2)).values()) == {
        "SUCCESS"
    }


def test_compile_autocast_and_in_place_use():
    layer, x = lively(WetcowConv2d, 2, 6, 3), torch.randn(2, 2, 6, 6)
    expected = everything(layer, x)
    assert_same(
        everything(layer, x, torch.compile(layer, fullgraph=True, backend="aot_eager")), expected, 1e-5
    )
    assert_same(
        [y.float() for y in everything(layer, x, torch.autocast("cpu")(layer))][:1], expected[:1], 0.05
    )
    assert_same(everything(layer, x, lambda x: layer(x).mul_(1)), expected, 0)


@every_backend
@pytest.mark.parametrize("size", [0.0, 1e6])
def test_zero_and_huge_input_stay_finite(backend, size):
    torch.manual_seed(0)
    layer = WetcowConv2d(2, 8, 3, steps=20, bias=False, backend=backend)
    assert all(y.isfinite().all() for y in everything(layer, size * torch.randn(2, 2, 6, 6)))


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="steps must be 1 or more"):
        WetcowConv2d(1, 2, 3, steps=0)
    with pytest.raises(ValueError, match=r"\(batch, 3, height, width\).*got \(2, 5, 5, 3\)"):
        WetcowConv2d(3, 2, 3)(torch.ones(2, 5, 5, 3))
    with pytest.raises(ValueError, match=r"dtype torch\.uint8"):
        WetcowConv2d(3, 2, 3)(torch.ones(3, 5, 5, dtype=torch.uint8))

"""`ModeCoherence` against NumPy, and the block's compiled features against plain torch."""

import copy

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch._subclasses.fake_tensor import FakeTensorMode

from wetcow_torch import ModeCoherence, WetcowEncoder, as_complex


@settings(max_examples=20, deadline=None, derandomize=True)
@given(size=st.sampled_from([1, 2, 3, 6]), length=st.integers(1, 9), timed=st.booleans())
def test_the_features_are_weighted_means_of_products(size, length, timed):
    output, dt = torch.randn(2, 9, 12).double(), torch.rand(2, 9).double() + 0.1
    z, weights = as_complex(output[1, :length]).numpy(), dt[1, :length].numpy() if timed else np.ones(length)
    output[1, length:] = torch.nan
    expected, pairs = [], np.triu_indices(size, 1)
    for group in np.split(z, 6 // size, 1):
        products = (group.T * weights) @ group.conj() / weights.sum()
        power = products.diagonal().real + 1e-6
        coherence = (products / np.sqrt(np.outer(power, power)))[pairs]
        expected += [*np.log(power), *coherence.real, *coherence.imag]
    pooling = ModeCoherence(12, size)
    np.testing.assert_allclose(pooling(output, torch.tensor([9, length]), dt if timed else None)[1], expected)
    assert pooling.out_features == len(expected)


def test_its_gradient_is_right_and_finite_in_silence():
    torch.autograd.gradcheck(
        ModeCoherence(8, 2), torch.randn(2, 5, 8, dtype=torch.float64, requires_grad=True)
    )
    silence = torch.zeros(1, 5, 8, requires_grad=True)
    ModeCoherence(8)(silence).sum().backward()
    assert silence.grad.isfinite().all()


def test_it_stays_on_the_device_and_names_a_wrong_size():
    with FakeTensorMode():
        assert ModeCoherence(8, 2)(torch.ones(3, 4, 8, device="cuda"), torch.tensor([4, 2, 1])).is_cuda
    with pytest.raises(ValueError, match="twice a multiple of group_size"):
        ModeCoherence(8, 3)
    with pytest.raises(ValueError, match="hidden_size"):
        ModeCoherence(8)(torch.ones(1, 5, 16))


@pytest.mark.parametrize(("causal", "threads"), [(False, 3), (True, 1)])
def test_a_blocks_compiled_features_are_the_plain_ones(causal, threads):
    torch.set_num_threads(threads)
    encoder, x, found = WetcowEncoder(3, 38, 2, causal=causal), torch.randn(40, 90, 3), []
    for each in encoder, copy.deepcopy(encoder).double():  # float64 takes the plain way
        output = each(x.to(each.embed.weight))
        found.append([output, *torch.autograd.grad(output.sin().mean(), each.parameters())])
    torch.testing.assert_close(*found, atol=1e-4, rtol=1e-3, check_dtype=False)

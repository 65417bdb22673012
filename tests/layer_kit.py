"""What the layers' tests share."""

import pytest
import torch

from wetcow_torch import KuramotoLayer, LIFLayer, WetcowLayer


class MixingLayer(WetcowLayer):
    def __init__(self, *args, **options):
        super().__init__(*args, **{"mixing": 3, "frequency_shift": True} | options)


every_layer = pytest.mark.parametrize("kind", [WetcowLayer, MixingLayer, KuramotoLayer, LIFLayer])
smooth_layers = pytest.mark.parametrize("kind", [WetcowLayer, MixingLayer, KuramotoLayer])
every_backend = pytest.mark.parametrize("backend", ["fused", "reference"])


def lively(kind, *args, seed=0, **kwargs):
    """A layer moved off its start values, so that no term of its equation is too small to be missed."""
    torch.manual_seed(seed)
    layer = kind(*args, **kwargs)
    with torch.no_grad():
        for name, parameter in layer.named_parameters():
            if name.endswith("rate_offset"):
                usual = layer.get_buffer(name.replace("rate_offset", "defaults"))[0]
                parameter.uniform_(-0.2, -0.07).sub_(usual)
            else:
                parameter.add_(0.1 * torch.randn_like(parameter) / parameter.shape[-1] ** 0.5)
    return layer


def results(layer, *inputs, run=None):
    """The output, the last state, and the gradient of a loss on both for all that requires one."""
    output, h_n = (layer if run is None else run)(*inputs)
    weights = torch.arange(output.numel()).reshape(output.shape).to(output).sin()
    leaves = [x for x in (*inputs, *layer.parameters()) if torch.is_tensor(x) and x.requires_grad]
    return [output, h_n, *torch.autograd.grad((weights * output).sum() + h_n.cos().sum(), leaves)]


def assert_same(actual, expected, tolerance):
    """Each tensor agrees to a fraction of its own largest entry."""
    for a, b in zip(actual, expected, strict=True):
        scale = b.abs().max().item() if b.numel() else 0.0
        torch.testing.assert_close(a, b, rtol=0, atol=tolerance * (scale + 1e-3))

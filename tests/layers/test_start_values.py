"""The defaults train in a plain Adam loop, on short sequences and on long ones."""

import pytest
import torch
from torch import nn

from wetcow_torch import KuramotoLayer, LIFLayer, WetcowLayer


@pytest.mark.parametrize("steps", [8, 784])
def test_it_learns_to_recall_the_first_sample_through_noise(steps):
    torch.manual_seed(0)
    layer, head = WetcowLayer(5, 64), nn.Linear(64, 4)
    optimizer = torch.optim.Adam([*layer.parameters(), *head.parameters()], lr=1e-3 if steps > 8 else 1e-2)

    def batch(size):
        labels, x = torch.randint(4, (size,)), torch.zeros(steps, size, 5)
        x[0, :, :4] = 10 * nn.functional.one_hot(labels, 4)
        x[:, :, 4] = 0.3 * torch.randn(steps, size)
        return head(layer(x)[1][0]), labels

    for _ in range(150):
        optimizer.zero_grad()
        nn.functional.cross_entropy(*batch(16)).backward()
        optimizer.step()
    scores, labels = batch(200)
    assert (scores.argmax(1) == labels).float().mean() > 0.9


@pytest.mark.parametrize("kind", [WetcowLayer, KuramotoLayer, LIFLayer])
@pytest.mark.parametrize("inputs", [1, 8])
def test_the_first_gradient_is_modest_on_a_long_sequence(kind, inputs):
    torch.manual_seed(0)
    layer, head = kind(inputs, 128), nn.Linear(128, 4)
    nn.functional.cross_entropy(
        head(layer(torch.randn(5000, 8, inputs))[1][0]), torch.arange(8) % 4
    ).backward()
    assert nn.utils.get_total_norm([parameter.grad for parameter in layer.parameters()]) < 200


@pytest.mark.parametrize("hidden_size", [54, 150, 256, 512])
def test_rk4_is_stable_at_the_start_values(hidden_size):
    torch.manual_seed(0)
    with torch.no_grad():
        assert WetcowLayer(1, hidden_size, solver="rk4")(torch.randn(60, 2, 1))[0].abs().max() < 100

"""The encoder's second head, which is solved in closed form."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from estimator_kit import rhythms, small
from torch._subclasses.fake_tensor import FakeTensorMode

from wetcow_torch.one_pass.series.families.rhythms import Rhythms
from wetcow_torch.one_pass.series.portable import PaddedBatch
from wetcow_training.classifier import Classifier
from wetcow_training.estimators import WetcowRegressor


def flickers(count, seed=0):
    """Two faint tones that are a tenth apart, in noise."""
    rng, y = np.random.default_rng(seed), np.arange(count) % 2
    tone = np.sin((1 + 0.1 * y[:, None]) * np.arange(400) + rng.uniform(0, 7, (count, 1)))
    return rng.normal(size=(count, 400, 3)) + 0.5 * tone[..., None] * [1, -1, 0], y


def test_it_hears_what_the_encoder_has_had_no_time_to_learn():
    (x, y), new = flickers(30), flickers(60, 1)
    with_it, without = (
        small("trained", max_steps=5, model_options={"solved_head": each}) for each in (True, False)
    )
    assert with_it.fit(x, y).score(*new) > 0.9 > 0.7 > without.fit(x, y).score(*new)


def test_each_band_rings_loudest_at_its_own_frequency():
    family, noise = Rhythms(), PaddedBatch(torch.randn(4, 512, 1), torch.full((4,), 512), None)
    family.fit(noise, 1, torch.Generator())
    tones = torch.sin(2 * torch.pi * family.frequencies[-36:, None] * torch.arange(512))[..., None]
    power = family._products(PaddedBatch(tones, torch.full((36,), 512), None))[0][:, -36:, 0, 0]
    assert power.argmax(1).tolist() == list(range(36))


def test_the_whole_network_is_differentiable_and_stays_on_its_device(monkeypatch):
    x, y = flickers(12)
    network = small("trained", max_steps=1).fit(x, y).network_
    network.trained_share.zero_()
    inputs, change = torch.tensor(x[:2]).float().requires_grad_(), 0.01 * torch.randn(2, 400, 3)
    network(inputs)[:, 0].sum().backward()
    measured = (network(inputs + change) - network(inputs - change))[:, 0].sum() / 2
    assert (inputs.grad * change).sum().item() == pytest.approx(measured.item(), rel=0.1)
    for module in "series", "encoder":  # A fake tensor has no values to look at.
        monkeypatch.setattr(f"wetcow_training.networks.{module}.may_be", lambda condition: True)
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        state = {name: torch.empty_like(each, device="cuda") for name, each in network.state_dict().items()}
        given = torch.ones(2, 9, 3, device="cuda"), torch.tensor([9, 4])
        assert torch.func.functional_call(network, state, given).is_cuda


def test_a_poor_solved_head_does_not_pull_a_regressor_to_the_mean():
    x = np.random.default_rng(0).normal(size=(100, 30))
    model = small("trained", WetcowRegressor, max_steps=1).fit(x, np.random.default_rng(1).normal(size=100))
    assert model.network_.trained_share > 0.99


def test_an_easy_set_gets_a_short_run_and_the_last_model_has_solved_on_the_validation_series(wetcow):
    x, y = rhythms(200, 20)
    np.savez("easy.npz", x=x, y=y)
    wetcow("fit", "--data.source=easy.npz", "--model.hidden_size=4", "--trainer.logger=false", "--out=run")
    assert torch.load("run/last.ckpt")["global_step"] < 120
    assert json.loads(Path("run/results.json").read_text())[0]["val_accuracy"] == 1
    read_outs = Classifier.load_from_checkpoint("run").network.solved.read_outs
    assert max(len(each.centres) for each in read_outs.values()) == 160

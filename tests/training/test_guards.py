"""Half precision, and gradients that overflow."""

import numpy as np
import pytest
import torch
from estimator_kit import rhythms, small
from series_kit import results_in
from torch._subclasses.fake_tensor import FakeTensorMode

from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData
from wetcow_training.errors import DivergedError
from wetcow_training.networks.encoder import EncoderNetwork

FIT = "fit", "--data.source=waves.npz", "--model.hidden_size=8", "--trainer.logger=false", "--out=run"


@pytest.mark.parametrize("network", ["encoder", "recurrent"])
def test_half_precision_rounds_inputs_only_after_it_has_standardised_them(wetcow, network):
    x, y = rhythms(60)
    np.savez("waves.npz", x=1000 + x, y=y)
    wetcow(*FIT, "--trainer.max_steps=60", "--trainer.precision=bf16-true", f"--model.network={network}")
    assert results_in("run")[0]["val_accuracy"] == 1
    assert Classifier.load_from_checkpoint("run").network.mean.item() == pytest.approx(1000, abs=0.1)
    assert "accuracy 1.0000" in wetcow("test", "--ckpt_path=run", "--trainer.precision=16-true")


def test_half_precision_keeps_targets_on_an_offset(wetcow):
    x, y = rhythms(60)
    np.savez("waves.npz", x=x, y=1001.0 + y)
    wetcow(*FIT, "--trainer.max_steps=60", "--trainer.precision=bf16-true", "--data.task=regression")
    (result,) = results_in("run")
    assert result["val_rmse_of_mean"] == pytest.approx(0.5, abs=0.1)
    assert result["val_rmse"] < 0.2


@pytest.fixture
def overflow_at(monkeypatch):
    """Makes the gradient infinite at some steps, while the loss stays as it is."""

    def arrange(steps):
        each, count = EncoderNetwork.each, iter(range(10**6))

        def spoilt(network, *batch):
            scores = each(network, *batch)
            if scores.requires_grad and next(count) in steps:
                scores.register_hook(lambda gradient: gradient * torch.inf)
            return scores

        monkeypatch.setattr(EncoderNetwork, "each", spoilt)

    return arrange


def test_the_estimator_survives_a_gradient_that_overflows(overflow_at):
    x, y = rhythms(20)
    overflow_at({5})
    with pytest.warns(RuntimeWarning, match="overflowed at step 5"):
        assert small("trained").fit(x, y).score(x, y) == 1


def test_the_command_survives_a_gradient_that_overflows(overflow_at, wetcow):
    np.savez("waves.npz", **dict(zip("xy", rhythms(60), strict=True)))
    overflow_at({9})
    with pytest.warns(RuntimeWarning, match="step was skipped"):
        wetcow(*FIT, "--trainer.max_steps=40")
    assert results_in("run")[0]["val_accuracy"] == 1


@pytest.mark.filterwarnings("ignore:The gradient overflowed")
def test_a_network_that_stays_chaotic_is_not_returned_as_trained(overflow_at):
    overflow_at(range(3, 99))
    with pytest.raises(DivergedError, match="50 steps in a row"):
        small("trained", hidden_size=2, max_steps=60).fit(*rhythms(4))


@pytest.mark.parametrize(
    ("offsets", "what"), [((1e9, 0), "values"), ((0, 1e9), "targets"), ((1000, 1000), "")]
)
def test_a_file_that_float32_would_blur_gets_a_warning(offsets, what):
    x, y = rhythms(20)
    np.savez("waves.npz", x=offsets[0] + x, y=offsets[1] + y)
    summary = ClassificationData("waves.npz", task="regression").summary
    assert (f"warning: {what}" in summary) == ("lose detail in float32" in summary) == bool(what)


@pytest.mark.parametrize("network", ["encoder", "recurrent"])
def test_lengths_may_stay_on_the_cpu(network, monkeypatch):
    for module in "series", "encoder", "recurrent":  # A fake tensor has no values to look at.
        monkeypatch.setattr(f"wetcow_training.networks.{module}.may_be", lambda condition: True)
    with FakeTensorMode(), torch.no_grad():
        with torch.device("cuda"):
            model = Classifier(2, 3, hidden_size=4, network=network, readout="summary")
            inputs = torch.ones(3, 5, 2)
        assert model.network(inputs, torch.tensor([5, 2, 1])).device.type == "cuda"

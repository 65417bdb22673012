"""Lattice classifiers, ablations and the one-pass command."""

import json
from pathlib import Path

import pytest
import torch

from wetcow_torch import OnePassClassifier
from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData
from wetcow_training.data.augment import augmentation

LATTICE = ["--data.order=image", "--model.network=lattice", "--model.readout=final", "--model.hidden_size=8"]


def test_every_lattice_learns_the_digits_and_its_checkpoint_scores_the_same(wetcow):
    options = ["--trainer.max_epochs=3", "--model.learning_rate=0.01", "--model.augment={degrees: 5}"]
    wetcow("compare", *LATTICE, *options, "--out=out")
    results = json.loads(Path("out/results.json").read_text())
    assert [run["model"] for run in results] == ["wetcow", "kuramoto", "lif", "relu"]
    assert min(run["test_accuracy"] for run in results) > 0.85
    assert f"{results[0]['test_accuracy']:.4f}" in wetcow("test", "--ckpt_path=out/wetcow-seed0")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--data.order=image"], "A lattice needs the order image"),
        (["--model.layer=relu"], "expected one of wetcow, kuramoto, lif, gru, lstm"),
        (["--model.augment={flip: 0.5}"], "needs model.network lattice"),
        ([*LATTICE, "--model.augment={spin: 1}"], "names 'spin'"),
        (["--model.layer=gru", "--model.ablation=real"], "expected the wetcow layer"),
    ],
)
def test_options_that_do_not_go_together_are_refused(wetcow, flags, message):
    assert message in wetcow("fit", *flags, status=2)


def test_augmentation_flips_and_moves_but_keeps_the_shape():
    torch.manual_seed(0)
    images = torch.rand(20, 1, 9, 9)
    assert torch.equal(augmentation({"flip": 1})(images), images.flip(-1))
    moved = augmentation({"shift": 0.3, "degrees": 10})(images)
    assert moved.shape == images.shape
    assert not torch.equal(moved, images)


def trained(ablation, network="recurrent"):
    torch.manual_seed(0)
    model = Classifier(1, 3, hidden_size=8, ablation=ablation, network=network)
    inputs = torch.randn(6, 1, 4, 4) if network == "lattice" else torch.randn(6, 5, 1)
    optimizer = torch.optim.Adam(model.parameters(), 0.05)
    for _ in range(3):
        model(inputs).square().mean().backward()
        optimizer.step()
    return model.network


@pytest.mark.parametrize("ablation", [None, "uncoupled", "real"])
def test_an_ablated_coupling_stays_ablated(ablation):
    for r in trained(ablation).layer.cells[0].adjacency, trained(ablation, "lattice").lattices[1].kernel:
        assert (bool(r.real.any()), bool(r.imag.any())) == (ablation != "uncoupled", ablation is None)


@pytest.mark.parametrize("ablation", [None, "gate-only", "linear"])
def test_only_the_linear_ablation_is_affine_in_its_input(ablation):
    layer, (a, b) = trained(ablation).layer, torch.randn(2, 4, 9, 1)
    gap = (layer(a)[0] + layer(b)[0] - 2 * layer((a + b) / 2)[0]).abs().max()
    assert (gap < 1e-4) == (ablation == "linear")
    assert (layer.cells[0].mode.alpha.max() < 1e-8) == (ablation is not None)


def test_one_pass_writes_a_model_that_gives_its_score(wetcow):
    wetcow("one-pass", "--model.wave_numbers=[0.7]", "--out=out")
    (result,) = json.loads(Path("out/results.json").read_text())
    model, test = OnePassClassifier(10, wave_numbers=[0.7]), ClassificationData(order="image").parts.test
    model.load_state_dict(torch.load("out/model.pt", weights_only=True))
    assert (model(test.inputs).argmax(1) == test.labels).double().mean() == result["test_accuracy"] > 0.97
    assert "ridge must be positive" in wetcow(
        "one-pass", "--config=out/config.yaml", "--model.ridge=0", status=2
    )

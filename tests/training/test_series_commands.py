"""The encoder and the one-pass network from the command line."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest
import torch
from matplotlib import pyplot
from sklearn.metrics import balanced_accuracy_score, confusion_matrix

from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData

SMALL = ["--data.source=x.npz", "--model.hidden_size=8", "--trainer.max_steps=20", "--trainer.logger=false"]


@pytest.fixture(autouse=True)
def series(wetcow):
    rng, y = np.random.default_rng(0), np.arange(60) % 5 // 2
    x = np.sin((0.3 + 0.5 * y[:, None]) * np.arange(30) + rng.uniform(0, 7, (60, 1))) + rng.normal(
        0, 0.5, (60, 30)
    )
    x[:, 0] = np.arange(60) / 60  # tells which series a batch holds
    np.savez("x.npz", x=x, y=y)


def results(folder):
    return json.loads(Path(folder, "results.json").read_text())


def test_compare_reports_what_scikit_learn_does(wetcow):
    printed = wetcow("compare", *SMALL, "--layers", "wetcow", "--seeds", "0", "1", "--out=run")
    result = results("run")[0]
    inputs, labels, *timing = ClassificationData("x.npz").parts.test.take(torch.arange(12))
    found = Classifier.load_from_checkpoint("run/wetcow-seed0")(inputs, *timing).argmax(-1)
    assert result["network"] == "encoder"
    assert result["confusion"] == confusion_matrix(labels, found).tolist()
    assert result["test_balanced_accuracy"] == pytest.approx(balanced_accuracy_score(labels, found))
    assert printed.count("±") == 3
    assert pyplot.imread("run/confusion.png").std() > 0.1


@pytest.mark.parametrize("test", [False, True])
def test_no_series_is_scored_after_it_was_trained_on(wetcow, monkeypatch, test):
    seen, step = {"train": set(), "val": set(), "test": set()}, Classifier._step

    def watch(self, batch, part, *args):
        rows = set(batch[0][:, 0, 0].tolist())
        assert part == "train" or not rows & seen["train"]
        seen[part] |= rows
        return step(self, batch, part, *args)

    monkeypatch.setattr(Classifier, "_step", watch)
    wetcow("compare", *SMALL, "--layers", "wetcow", f"--test={test}", "--out=run")
    assert [len(seen["val"]), len(seen["test"]), len(seen["train"] - seen["val"])] == [7, 12 * test, 41]
    assert bool(seen["train"] & seen["val"]) == test
    assert ("test_accuracy" in results("run")[0]) == test


@pytest.mark.parametrize("stop", [4, 16, 19])
def test_a_run_stopped_before_or_after_the_joining_goes_on_to_the_same_model(wetcow, monkeypatch, stop):
    wetcow("fit", *SMALL, "--out=whole")
    with monkeypatch.context() as patch:
        patch.setattr(
            Classifier,
            "on_train_batch_start",
            lambda self, *_: (self.global_step == stop and signal.raise_signal(signal.SIGTERM)) or None,
        )
        wetcow("fit", *SMALL, "--out=parts", status=143)
    wetcow("fit", *SMALL, "--out=parts")
    torch.testing.assert_close(*(Classifier.load_from_checkpoint(x).state_dict() for x in ("whole", "parts")))
    assert results("whole")[0]["val_curve"] == results("parts")[0]["val_curve"]


@pytest.mark.parametrize("option", ["--model.network=recurrent", "--model.readout=mean", "--config=series"])
def test_the_single_layer_is_still_there(wetcow, option):
    assert "a single layer" in wetcow("fit", *SMALL, option, "--out=run")
    assert results("run")[0]["network"] == "recurrent"


def test_test_and_predict_take_what_one_pass_saves(wetcow):
    wetcow("one-pass", "--data.source=x.npz", "--model.hidden_size=256", "--out=run")
    accuracy = results("run")[0]["test_accuracy"]
    assert accuracy > 0.9
    assert f"test accuracy {accuracy:.4f}" in wetcow("test", "--ckpt_path=run")
    wetcow("predict", "--ckpt_path=run", "--data.source=x.npz", "--out=p.csv")
    table = np.loadtxt("p.csv", delimiter=",", skiprows=1, quotechar='"')
    assert (table[:, 1] == np.load("x.npz")["y"]).mean() > 0.95
    np.testing.assert_allclose(table[:, 2:-1].sum(1), 1, atol=1e-5)
    assert "for images only" in wetcow("one-pass", "--data.source=x.npz", "--model.steps=3", status=2)


def test_steps_after_the_last_validation_are_not_lost(wetcow):
    """One epoch, which is validated, and then nearly another."""
    flags = ["--data.batch_size=1", "--trainer.max_steps=80", "--model.label_smoothing=0", "--test=false"]
    wetcow("fit", *SMALL, *flags, "--out=run")
    assert len(results("run")[0]["val_curve"]) == 1
    assert torch.load("run/best.ckpt", weights_only=True)["global_step"] == 80

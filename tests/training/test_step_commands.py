"""The commands, where each step has a label or a number."""

import csv
import signal
from pathlib import Path

import numpy as np
import pytest
import torch
from estimator_kit import spells
from matplotlib import pyplot
from series_kit import results_in
from sklearn.metrics import f1_score
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData
from wetcow_training.estimators import WetcowStepClassifier

SMALL = "--data.source=x.npz", "--model.hidden_size=8", "--trainer.logger=false"


@pytest.fixture(autouse=True)
def files(offline_in_empty_folder):
    for name, count, seed in ("x", 12, 0), ("new", 2, 1):
        x, y = spells(count, seed=seed)
        y[:, :7] = -1
        np.savez(name, x=x, y=y)


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_fit_test_and_predict_agree(wetcow):
    assert "two-way encoder on frames of 8" in wetcow(
        "fit", *SMALL[:2], "--trainer.max_steps=60", "--out=run"
    )
    assert "labels/validation" in EventAccumulator("run").Reload().Tags()["images"]
    assert "786 steps" in wetcow("test", "--ckpt_path=run", "--data.source=new.npz", "--out=scores")
    wetcow("predict", "--ckpt_path=run", "--data.source=new.npz", "--out=labels")
    true, (result,) = np.load("new.npz")["y"].ravel(), results_in("scores")
    found = np.array([int(row["label"]) for row in table("labels/predictions.csv")])
    assert result["test_accuracy"] == pytest.approx((found == true)[true >= 0].mean())
    assert result["test_macro_f1"] == pytest.approx(
        f1_score(true[true >= 0], found[true >= 0], average="macro")
    )
    assert result["test_accuracy"] > 0.85
    assert pyplot.imread("labels/labels.png").std() > 0.1
    wetcow("predict", "--ckpt_path=run", "--data.source=new.npz", "--out=runs.csv", "--segments=true")
    assert (rows := table("runs.csv")) == table("labels/segments.csv")
    assert [int(x["label"]) for x in rows for _ in range(int(x["start"]), int(x["end"]))] == found.tolist()


@pytest.mark.parametrize("flags", [["--model.causal=true", "--model.network=recurrent"], []])
def test_every_layer_is_compared(wetcow, flags):
    printed = wetcow("compare", *SMALL, *flags, "--trainer.max_steps=2", "--data.batch_size=2", "--out=run")
    assert [each["model"] for each in results_in("run")] == ["wetcow", "kuramoto", "lif", "gru", "lstm"]
    assert "test segment f1" in printed and Path("run/confusion.png").exists()


def test_one_table_with_a_row_for_each_step(wetcow):
    (x,), (y,) = spells(1, 4000)
    names = np.array(["still", "slow", "fast"])[y]
    rows = (
        f"{i / 50},{value:.4f},{name}\n" for i, (value, name) in enumerate(zip(x[:, 0], names, strict=True))
    )
    Path("day.csv").write_text("time,signal,label\n" + "".join(rows))
    flags = (
        "--data.source=day.csv",
        "--data.per_step=true",
        "--data.crop=256",
        "--model.frame=4",
        "--trainer.max_steps=60",
    )
    assert "stretches of time" in wetcow("fit", *SMALL[1:], *flags, "--out=run")
    assert "held-out part" in wetcow("test", "--ckpt_path=run")
    wetcow("predict", "--ckpt_path=run", "--data.source=day.csv", "--out=labels.csv")
    assert np.mean([row["label"] for row in table("labels.csv")] == names) > 0.85


def test_a_number_for_each_step(wetcow):
    level = np.sin(np.arange(300) / 30 + np.arange(12)[:, None])
    y = 1000 + 5 * level
    y[:, ::2] = np.nan
    np.savez("x.npz", x=level + 0.5 * np.random.default_rng(0).normal(size=level.shape), y=y)
    wetcow("fit", *SMALL[:2], "--data.task=regression", "--trainer.max_steps=80", "--out=run")
    wetcow("predict", "--ckpt_path=run", "--data.source=x.npz", "--out=found")
    found = np.array([float(row["prediction"]) for row in table("found/predictions.csv")])
    assert np.abs(found - 1000 - 5 * level.ravel()).mean() < 1  # A lone sample is off by 2.
    assert results_in("run")[0]["val_rmse"] < 0.4 * results_in("run")[0]["val_rmse_of_mean"]


CAUSAL = *SMALL, "--model.causal=true", "--data.crop=64", "--trainer.max_steps=7"


def test_a_stopped_causal_run_ends_as_an_unbroken_one(wetcow, monkeypatch):
    wetcow("fit", *CAUSAL, "--data.batch_size=16", "--out=whole")
    step = Classifier.training_step

    def stopping(self, batch):
        if self.global_step == 2:
            signal.raise_signal(signal.SIGTERM)
        return step(self, batch)

    with monkeypatch.context() as patch:
        patch.setattr(Classifier, "training_step", stopping)
        wetcow("fit", *CAUSAL, "--data.batch_size=16", "--out=broken", status=128 + signal.SIGTERM)
    wetcow("fit", *CAUSAL, "--data.batch_size=16", "--out=broken")
    whole, broken = (
        Classifier.load_from_checkpoint(f"{x}/last.ckpt").state_dict() for x in ("whole", "broken")
    )
    torch.testing.assert_close(broken, whole, rtol=0, atol=0)


def test_the_estimator_and_the_command_train_alike(wetcow):
    wetcow("fit", *CAUSAL, f"--seed_everything={np.random.RandomState(3).randint(2**31 - 1)}", "--out=run")
    train = ClassificationData.load_from_checkpoint("run").parts.train
    model = WetcowStepClassifier(
        True,
        random_state=3,
        hidden_size=8,
        max_steps=7,
        validation_fraction=0,
        model_options={"typical_steps": 64},
    )
    model.fit(train.inputs.view(-1, 400), train.labels.view(-1, 400).clamp(min=-1))
    expected = Classifier.load_from_checkpoint("run/last.ckpt").network.state_dict()
    expected["event_rule"] = model.network_.event_rule  # which the command chose on its validation part
    torch.testing.assert_close(model.network_.state_dict(), expected, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["fit", "--model.causal=true"], "needs data with a label for each step"),
        (["fit", *SMALL, "--model.network=lattice"], "lattice"),
        (["fit", *SMALL, "--data.join_validation=0.3"], "Set it to 0"),
        (["fit", *SMALL, "--model.layer_options={bidirectional: true}"], "Use model.causal"),
        (["one-pass", SMALL[0]], "Use wetcow fit"),
    ],
)
def test_options_that_do_not_go_together_are_refused(wetcow, args, message):
    assert message in wetcow(*args, status=2)

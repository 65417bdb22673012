"""From a user's file to a trained model, its score and its predictions."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from series_kit import NAMES, results_in, waves, write_csv

from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData
from wetcow_training.main import main
from wetcow_training.networks import LAYERS_OF

QUICK = [
    "--trainer.accelerator=cpu",
    "--trainer.logger=false",
    "--model.hidden_size=8",
    "--trainer.max_epochs=2",
]


def predictions(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    write_csv(folder / "train.csv", *waves())
    flags = [f"--data.source={folder}/train.csv", f"--out={folder}/run", "--model.layer=wetcow"]
    assert main(["compare", *QUICK, *flags, "--trainer.max_epochs=20", "--model.hidden_size=32"]) == 0
    return folder / "run" / "wetcow-seed0"


def test_the_defaults_learn_untidy_series(wetcow):
    rng = np.random.default_rng(0)
    x, y = waves(150, 24, 2)
    x = x * [1e4, 1e-3] + [1e5, 0]
    x[rng.random(x.shape) < 0.1] = np.nan
    np.savez("mine.npz", x=x, y=y, lengths=rng.integers(12, 25, 150))
    printed = wetcow(
        "compare",
        "--data.source=mine.npz",
        "--layers=wetcow",
        "--trainer.logger=false",
        "--out=run",
        "--trainer.max_steps=150",
    )
    assert "12 to 24 steps × 2 channels, 3 classes; 102 training, 18 validation and 30 test" in printed
    assert results_in("run")[0]["test_accuracy"] >= 0.9


def test_times_reach_the_layer_as_dt_whatever_their_unit(wetcow):
    """The classes have the same values, and differ only in how long these last."""
    classes = np.arange(60) % 2
    x, times = np.tile(np.sin(np.arange(10.0)), (60, 1)), np.arange(10.0) * (1 + classes[:, None])
    for name, unit in (("s", 1), ("ms", 1024)):
        np.savez(f"{name}.npz", x=x, y=classes, times=1e9 + unit * times)
        flags = ["--layers", "wetcow", "gru", "--trainer.max_epochs=8", "--model.learning_rate=0.03"]
        wetcow("compare", *QUICK, f"--data.source={name}.npz", *flags, f"--out={name}")
        assert [run["test_accuracy"] for run in results_in(name)] == [1, 1]
    first, second = (Classifier.load_from_checkpoint(f"{name}/wetcow-seed0").network for name in ("s", "ms"))
    assert torch.equal(first.members[0].head.weight, second.members[0].head.weight)
    np.savez("untimed.npz", x=x)
    error = wetcow("predict", "--ckpt_path=s/wetcow-seed0", "--data.source=untimed.npz", status=2)
    assert "has no times, but the training series do" in error


def test_the_parts_are_stratified_and_apart_and_only_training_sets_the_scale():
    x, y = waves(90, 5, 2)
    x[:, 0, 0], x[::7, 1, 1] = np.arange(90), np.nan
    np.savez("mine.npz", x=x, y=y)
    data = ClassificationData("mine.npz", val_fraction=1 / 6)
    assert [part.labels.bincount().tolist() for part in data.parts] == [[20] * 3, [4] * 3, [6] * 3]
    rows = [part.inputs[::5, 0].long() for part in data.parts]
    assert sorted(torch.cat(rows).tolist()) == list(range(90))
    assert [data.class_names[label] for label in data.parts.test.labels] == y[rows[2]].tolist()
    network = Classifier(2, 3, hidden_size=4).network
    network.standardise_on(data.parts.train)
    np.testing.assert_allclose(network.mean, np.nanmean(x[rows[0]], (0, 1)), rtol=1e-4)
    np.testing.assert_allclose(network.std, np.nanstd(x[rows[0]], (0, 1)), rtol=1e-4)


@pytest.mark.parametrize("layer", LAYERS_OF["recurrent"])
@pytest.mark.parametrize("bidirectional", [False, True])
@pytest.mark.parametrize("timed", [False, True])
def test_padding_changes_no_score(layer, bidirectional, timed):
    options = {"readout": "summary", "timed": timed, "layer_options": {"bidirectional": bidirectional}}
    model = Classifier(2, 3, layer, hidden_size=6, **options)
    x, lengths, dt = 3 * torch.randn(3, 7, 2), torch.tensor([4, 6, 1]), 2 * torch.rand(3, 7)
    x[0, 4:], dt[0, 4:] = torch.inf, -1
    scores = model(x, lengths, dt if timed else None)
    for i, length in enumerate(lengths):
        alone = model(x[i, None, :length], dt=dt[i, None, :length] if timed else None)
        torch.testing.assert_close(scores[i], alone[0], atol=1e-4, rtol=1e-4)


def test_a_missing_value_is_the_last_one_or_the_mean():
    model = Classifier(1, 2, hidden_size=4)
    model.network.mean.fill_(5)
    gaps, filled = torch.tensor([[torch.nan, 1, torch.nan, torch.nan, 2], [5, 1, 1, 1, 2]])[:, None, :, None]
    assert torch.equal(model(gaps), model(filled))


def test_test_scores_the_held_out_part_or_the_whole_of_another_file(wetcow, fitted):
    accuracy = results_in(fitted.parent)[0]["test_accuracy"]
    shutil.copy(fitted.parents[1] / "train.csv", "moved.csv")
    for flags in ([], ["--data.source=moved.csv"]):
        printed = wetcow("test", "--ckpt_path", fitted, *flags)
        assert f"accuracy {accuracy:.4f}" in printed and "over 12 examples" in printed
    x, y = waves(30, seed=1)
    np.savez("two-classes.npz", x=x[y != "=1+1"], y=y[y != "=1+1"])
    for flag in ("source", "test_source"):
        assert "over 20 ex" in wetcow(
            "test", "--ckpt_path", fitted, f"--data.{flag}=two-classes.npz", f"--out={flag}"
        )
        assert results_in(flag)[0]["test_accuracy"] >= 0.9
    assert "would score seen series" in wetcow("test", "--ckpt_path", fitted, "--data.split_seed=1", status=2)


def test_a_test_file_is_kept_whole_and_a_changed_source_is_noticed(wetcow):
    write_csv("train.csv", *waves())
    write_csv("test.csv", *waves(9, seed=1))
    flags = ["--data.source=train.csv", "--model.layer=gru", *QUICK]
    assert "51 training, 9 validation and 9 test" in wetcow(
        "fit", *flags, "--data.test_source=test.csv", "--out=a"
    )
    wetcow("fit", *flags, "--out=b")
    write_csv("train.csv", *waves(seed=2))
    assert "over 9 examples" in wetcow("test", "--ckpt_path=a")
    assert "has changed since training" in wetcow("test", "--ckpt_path=b", status=2)
    assert "has changed" in wetcow("test", "--ckpt_path=b", "--data.source=train.csv", status=2)
    printed = wetcow("predict", "--ckpt_path=a", "--data.test_source=test.csv", "--data.source=train.csv")
    assert "60 predictions for train.csv" in printed
    assert "holds a run on other data" in wetcow("fit", *flags, "--out=b", status=2)


def test_predict_writes_the_users_labels_as_text_with_their_probabilities(wetcow, fitted):
    x, y = waves(9, seed=1)
    write_csv("bare.csv", x)
    write_csv("labelled.csv", x, y)
    np.save("bare.npy", x)
    shutil.copy(fitted / "best.ckpt", "alone.ckpt")
    wetcow("predict", "--ckpt_path=alone.ckpt", "--data.source=bare.csv")
    rows = predictions("runs/predict-1/predictions.csv")
    assert [row["label"] for row in rows] == ["slow", "'=1+1", "café"] * 3
    assert list(rows[0]) == ["series", "label", *(f"p({name})" for name in sorted(NAMES))]
    expected = Classifier.load_from_checkpoint(fitted)(torch.tensor(x).float()).softmax(-1).detach()
    np.testing.assert_allclose(
        [[float(p) for p in list(row.values())[2:]] for row in rows], expected, atol=1e-6
    )
    for name in ("labelled.csv", "bare.npy"):
        wetcow("predict", "--ckpt_path=alone.ckpt", "--data.source", name, "--out", f"{name}.csv")
        assert predictions(f"{name}.csv") == rows
    assert "never overwritten" in wetcow(
        "predict", "--ckpt_path", fitted, "--data.source=bare.csv", "--out=bare.csv", status=2
    )


def test_predict_keeps_the_series_names_and_none_of_them_is_a_formula(wetcow, fitted):
    write_csv("named.csv", waves(5)[0], ["@SUM(A1)", "+x", "-y", "'z", "plain"])
    wetcow("predict", "--ckpt_path", fitted, "--data.source=named.csv", "--out=out.csv")
    assert [row["series"] for row in predictions("out.csv")] == ["'@SUM(A1)", "'+x", "'-y", "''z", "plain"]


def test_predict_reads_images_as_the_training_images_were(wetcow):
    wetcow("fit", *QUICK, "--model.layer=gru", "--data.order=permuted", "--data.size=4", "--out=run")
    images = ClassificationData().parts.test.inputs[:5].numpy()
    np.save("images.npy", images)
    np.save("bytes.npy", 255 * images)
    wetcow("predict", "--ckpt_path=run", "--data.source=images.npy", "--out=out.csv")
    inputs = ClassificationData(order="permuted", size=4).parts.test.inputs[:5]
    expected = Classifier.load_from_checkpoint("run")(inputs).softmax(-1)[:, 3].tolist()
    assert [float(row["p(3)"]) for row in predictions("out.csv")] == pytest.approx(expected, abs=1e-6)
    assert "from 0 to 1" in wetcow("predict", "--ckpt_path=run", "--data.source=bytes.npy", status=2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--data.source=absent.csv"], "absent.csv: no such file"),
        (["--data.source=one.csv"], "have 1 different labels"),
        (["--data.source=train.csv", "--data.test_source=one.csv"], "line 1: the label 'odd' is not among"),
        (
            ["--data.source=train.csv", "--data.test_source=wide.npz"],
            "has 2 channels, but the training series have 1",
        ),
        (["--data.source=train.csv", "--data.val_fraction=0.99"], "leaves none of some of the 3 classes"),
        (["--data.source=train.csv", "--data.size=4"], "which are for images"),
        (["--data.test_source=train.csv"], "go with a file of series"),
    ],
)
def test_data_that_cannot_be_used_gets_one_line_and_nothing_is_written(wetcow, flags, message):
    x, y = waves(12)
    write_csv("train.csv", x, y)
    write_csv("one.csv", x, ["odd"] * 12)
    np.savez("wide.npz", x=x.repeat(2, 2), y=y)
    (line,) = wetcow("fit", *flags, status=2).splitlines()
    assert message in line
    assert not Path("runs").exists()

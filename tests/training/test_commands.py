import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import torch
from idx_kit import write_idx_folder
from series_kit import results_in

from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData
from wetcow_training.main import main

SMALL = ["--model.parameter_budget=600", "--trainer.max_epochs=2", "--trainer.accelerator=cpu"]
CONFIGS = sorted(entry.name for entry in files("wetcow_training.configs").iterdir() if ".yaml" in entry.name)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A GRU's run, with options that `wetcow test` can only know from the checkpoint."""
    folder = tmp_path_factory.mktemp("fit")
    flags = ["--model.layer=gru", "--model.readout=mean", "--data.size=4", "--data.order=permuted"]
    assert main(["fit", f"--out={folder}", *SMALL, *flags]) == 0
    return folder


def test_help_does_not_import_torch():
    command = [sys.executable, "-X", "importtime", "-m", "wetcow_training", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "compare" in done.stdout
    assert "torch" not in {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_compare_runs_each_layer_and_seed_and_repeats_from_its_saved_config(wetcow):
    wetcow("compare", *SMALL, "--layers", "gru", "lstm", "--seeds", 3, 4, "--out", "first")
    first = results_in("first")
    assert [(run["model"], run["seed"]) for run in first] == [
        ("gru", 3),
        ("lstm", 3),
        ("gru", 4),
        ("lstm", 4),
    ]
    assert first[0]["val_curve"] != first[2]["val_curve"]
    assert [epoch for epoch, _ in first[0]["val_curve"]] == [1, 2]

    wetcow("compare", "--config", "first/config.yaml", "--layers", "lstm", "--seeds", 4, "--out", "again")
    (again,) = results_in("again")
    assert again | {"train_seconds": 0} == first[3] | {"train_seconds": 0}


def test_compare_scores_the_test_set_once_with_the_best_validation_epoch(wetcow, monkeypatch):
    tested = []
    monkeypatch.setattr(Classifier, "on_test_start", lambda self: tested.append(self.hparams.layer))

    def spoil_the_last_epoch(self, *args):
        if self.current_epoch == 1:
            self.network.head.weight.data.zero_()

    monkeypatch.setattr(Classifier, "on_train_batch_end", spoil_the_last_epoch)
    wetcow("compare", *SMALL, "--model.layer=gru", "--out=run")
    (run,) = results_in("run")
    (_, best), (_, last) = run["val_curve"]
    assert tested == ["gru"]
    assert run["val_accuracy"] == best > 0.25 > last
    assert f"test accuracy {run['test_accuracy']:.4f}" in wetcow("test", "--ckpt_path=run/gru-seed0")


def test_the_thread_count_is_set_before_training(wetcow, monkeypatch):
    asked = []
    monkeypatch.setattr(torch, "set_num_threads", asked.append)
    wetcow("fit", *SMALL, "--model.layer=gru", "--threads=3")
    assert set(asked) == {3}


def test_fit_leaves_the_test_set_alone(fitted):
    (run,) = results_in(fitted)
    assert run["model"] == "gru"
    assert "test_accuracy" not in run


@pytest.mark.parametrize("with_config", [False, True])
def test_a_checkpoint_carries_its_model_and_preprocessing(wetcow, fitted, with_config):
    config = ["--config", fitted / "config.yaml"] if with_config else []
    wetcow("test", "--ckpt_path", fitted / "best.ckpt", "--out=scored", *config)
    model = Classifier.load_from_checkpoint(fitted / "best.ckpt", "cpu", weights_only=True)
    inputs, labels = ClassificationData(order="permuted", size=4).parts.test
    expected = torch.nn.functional.cross_entropy(model(inputs), labels).item()
    assert results_in("scored")[0]["test_loss"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--model.layer=lstm", "trained with layer gru, but the options give lstm"),
        ("--data.order=rows", "trained with input_size 1, but the options give 4"),
        ("--model.layer_options.num_layers=2", "don't fit the model"),
    ],
)
def test_options_that_contradict_the_checkpoint_are_refused(wetcow, fitted, flag, message):
    assert message in wetcow("test", "--ckpt_path", fitted, flag, status=2)


def test_a_file_that_is_not_a_checkpoint_is_refused(wetcow, fitted):
    Path("cut.ckpt").write_bytes((fitted / "best.ckpt").read_bytes()[:1000])
    torch.save(torch.nn.Linear(1, 1), "module.ckpt")
    torch.save({"weight": torch.zeros(1)}, "weights.ckpt")
    assert "no checkpoint at absent.ckpt" in wetcow("test", "--ckpt_path=absent.ckpt", status=2)
    assert "cut.ckpt is damaged" in wetcow("test", "--ckpt_path=cut.ckpt", status=2)
    assert "more than weights and options" in wetcow("test", "--ckpt_path=module.ckpt", status=2)
    assert "weights.ckpt lacks" in wetcow("test", "--ckpt_path=weights.ckpt", status=2)


def test_earlier_output_is_never_overwritten(wetcow):
    Path("runs/fit-1").mkdir(parents=True)
    Path("runs/fit-1/results.json").write_text("[1]")
    assert "never overwritten" in wetcow("fit", *SMALL, "--model.layer=gru", "--out=runs/fit-1", status=2)
    wetcow("fit", *SMALL, "--model.layer=gru")
    assert results_in("runs/fit-1") == [1]
    assert results_in("runs/fit-2")[0]["model"] == "gru"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_file_is_read_as_windows_saves_it(wetcow, encoding):
    text = "# 8×8\r\nmodel:\r\n  layer: lstm\r\n  learning_rate: 1e-2\r\n"
    Path("mine.yaml").write_bytes(text.encode(encoding))
    wetcow("fit", *SMALL, "--config=mine.yaml", "--out=run")
    (run,) = results_in("run")
    assert (run["model"], run["learning_rate"]) == ("lstm", 0.01)


@pytest.mark.parametrize("config", CONFIGS)
def test_every_shipped_config_runs_and_yields_to_flags(wetcow, tmp_path, config):
    write_idx_folder(tmp_path / "idx")
    name = config.removesuffix(".yaml")
    flags = ["--data.source=idx", "--data.size=2", "--config", name, "--out=run"]
    if name.startswith("one-pass"):
        wetcow("one-pass", *flags, "--model.directions=1", "--model.wave_numbers=[1]")
        assert results_in("run")[0]["parameters"] == 3 * 197
        return
    if name.endswith(("encoder", "layer")):
        y = np.arange(40) % 2 if name == "encoder" else np.arange(200).reshape(40, 5) % 2
        np.savez("x.npz", x=np.random.default_rng(0).normal(size=(40, 5)), y=y)
        flags = ["--data.source=x.npz", *flags[2:]]
    one_process = ["--trainer.devices=1", "--trainer.num_nodes=1", "--trainer.strategy=auto"]
    wetcow("fit", *SMALL, *flags, *one_process, "--trainer.sync_batchnorm=false", "--model.hidden_size=6")
    (run,) = results_in("run")
    assert (len(run["val_curve"]), run["hidden_size"]) == (2, 6)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["fit", "--config=digit"], "expected a YAML file or one of digits, encoder"),
        (["fit", "--model.layr=gru"], "--model.layr"),
        (["fit", "--trainer.max_epoch=1"], "--trainer.max_epoch"),
        (["fit", "--config=twice.yaml"], "twice.yaml, line 3: model is given twice"),
        (["fit", "--trainer.strategy=ddp_spawn"], "must be auto or ddp"),
        (["fit", "--seed_everything=false"], "the seed is False"),
        (["fit", "--config=typo.yaml"], "layr"),
        (["fit", "--config=broken.yaml"], 'in "broken.yaml", line 2'),
        (["fit", "--config=empty.yaml"], "empty.yaml holds no options"),
        (["fit", "--model.layer=rnn"], "rnn"),
        (["fit", "--trainer.accelerator=abacus"], "abacus"),
        (["fit", "--trainer.max_epochs=-1"], "Set trainer.max_epochs"),
        (["fit", "--data.source=mnist"], "Put train-images-idx3-ubyte"),
        (["compare", "--model.layer_options.solver=rk4"], "layer can't be built"),
        (["compare", "--seeds", "1", "1"], "--seeds is 1 1"),
        (["compare", "--seeds", "-1"], "the seed is -1"),
        (["test"], "ckpt_path"),
    ],
)
def test_a_bad_command_line_gets_a_short_error_and_writes_nothing(wetcow, args, message):
    Path("typo.yaml").write_text("model:\n  layr: gru\n")
    Path("broken.yaml").write_text("model:\n\tlayer: gru\n")
    Path("twice.yaml").write_text("model:\n  layer: gru\nmodel:\n  hidden_size: 4\n")
    Path("empty.yaml").touch()
    error = wetcow(*args, status=2)
    assert error.startswith(f"wetcow {args[0]}: error: ")
    assert message in error
    assert len(error.splitlines()) < 10
    assert not Path("runs").exists()

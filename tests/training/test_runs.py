"""A run survives signals, crashes and full disks, and goes on to the same weights."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from filelock import FileLock
from idx_kit import write_idx_folder
from lightning.pytorch import Trainer
from series_kit import results_in, waves, write_csv
from torch.utils.data import DataLoader

from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData
from wetcow_training.errors import DivergedError
from wetcow_training.main import main

# Three steps an epoch, with dropout so that the random numbers count too.
RUN = [
    "--data.source=mine.csv", "--model.hidden_size=6", "--model.layer_options={num_layers: 2, dropout: 0.3}",
    "--trainer.max_epochs=4", "--trainer.accelerator=cpu", "--trainer.logger=false",
    "--model.network=recurrent",
]  # fmt: skip
LATTICE = [
    "--config=lattice-mnist", "--data.source=idx", "--data.batch_size=20", "--model.hidden_size=2",
    "--trainer.max_epochs=4", "--trainer.accelerator=cpu", "--trainer.logger=false",
]  # fmt: skip


@pytest.fixture(autouse=True)
def data(offline_in_empty_folder):
    write_csv("mine.csv", *waves(60, 6))
    write_idx_folder(Path("idx"))


@pytest.fixture
def at_step(monkeypatch):
    """Does something once, in the given training step of the given layer."""

    def arrange(step, action, layer="wetcow"):
        def hook(self, *args):
            if self.global_step == step and self.hparams.layer == layer and pending:
                pending.pop()(self)

        pending = [action]
        monkeypatch.setattr(Classifier, "on_train_batch_start", hook)

    return arrange


def checkpoint(path):
    return torch.load(path, weights_only=True)


def assert_same_run(first, second):
    for name in ("last.ckpt", "best.ckpt"):
        a, b = (checkpoint(Path(folder, name)) for folder in (first, second))
        assert a["global_step"] == b["global_step"]
        torch.testing.assert_close(a["state_dict"], b["state_dict"], rtol=0, atol=0)


def without_times(folder):
    return [run | {"train_seconds": 0} for run in results_in(folder)]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("flags", "step", "number", "saved"),
    [
        (RUN, 5, signal.SIGTERM, 6),
        (RUN, 3, signal.SIGINT, 4),
        (RUN, 11, signal.SIGTERM, 12),
        (
            [
                *RUN,
                "--data.batch_size=7",
                "--trainer.accumulate_grad_batches=2",
                "--trainer.gradient_clip_val=null",
            ],
            4,
            signal.SIGTERM,
            5,
        ),
        (LATTICE, 4, signal.SIGTERM, 5),
    ],
    ids=["end of an epoch", "within an epoch", "last step", "accumulating", "lattice"],
)
def test_a_signal_saves_and_the_run_goes_on_to_the_same_weights(wetcow, at_step, flags, step, number, saved):
    wetcow("fit", *flags, "--out=whole")
    handler = signal.getsignal(number)
    at_step(step, lambda _: os.kill(os.getpid(), number))
    error = wetcow("fit", *flags, "--out=broken", status=128 + number)
    assert signal.getsignal(number) == handler
    assert checkpoint("broken/last.ckpt")["global_step"] == saved
    assert "Going on from" in wetcow(*error.partition("To go on: wetcow ")[2].split())
    assert_same_run("whole", "broken")
    assert without_times("whole") == without_times("broken")


KILLED_IN_A_SAVE = """
import os, sys
from wetcow_training.main import main

def kill_in_a_later_save(descriptor):
    if os.path.exists("broken/last.ckpt") and os.path.exists("broken/last.ckpt.part"):
        os.ftruncate(descriptor, 100)
        os.kill(os.getpid(), 9)

os.fsync = kill_in_a_later_save
main(sys.argv[1:])
"""


def test_kill_9_in_a_save_leaves_a_checkpoint_that_opens_and_goes_on(wetcow):
    flags = ["fit", *RUN, "--model.layer=gru"]
    killed = subprocess.run([sys.executable, "-c", KILLED_IN_A_SAVE, *flags, "--out=broken"], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert checkpoint("broken/last.ckpt")["global_step"] == 3
    wetcow(*flags, "--out=broken")
    wetcow(*flags, "--out=whole")
    assert_same_run("whole", "broken")


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EACCES])
def test_a_failed_save_is_loud_and_leaves_the_earlier_checkpoint(wetcow, at_step, monkeypatch, code):
    def fail(descriptor):
        raise OSError(code, os.strerror(code))

    at_step(7, lambda _: monkeypatch.setattr(os, "fsync", fail))
    assert f".ckpt can't be saved ({os.strerror(code)})" in wetcow("fit", *RUN, "--out=run", status=2)
    assert checkpoint("run/last.ckpt")["global_step"] == 6
    assert not list(Path("run").glob("*.part"))


def test_compare_goes_on_without_repeating_finished_runs(wetcow, at_step):
    flags = ["compare", *RUN, "--layers", "gru", "lstm"]
    wetcow(*flags, "--out=whole")
    at_step(4, lambda _: os.kill(os.getpid(), signal.SIGTERM), "lstm")
    wetcow(*flags, "--out=broken", status=143)
    finished = contents("broken/gru-seed0")
    at_step(0, lambda _: pytest.fail("the GRU trains again"), "gru")
    wetcow(*flags, "--out=broken")
    assert contents("broken/gru-seed0") == finished
    assert without_times("broken") == without_times("whole")


def test_a_finished_or_different_or_running_command_changes_nothing(wetcow):
    flags = [*RUN, "--model.layer=gru", "--out=run"]
    wetcow("fit", *flags)
    before = contents("run")
    assert "had already finished" in wetcow("fit", *flags)
    assert "with trainer.max_epochs 4, not 5" in wetcow("fit", *flags, "--trainer.max_epochs=5", status=2)
    assert "max_steps -1, not 5" in wetcow("fit", *flags, "--trainer.max_steps=5", status=2)
    assert "clip_val 1.0, not None" in wetcow("fit", *flags, "--trainer.gradient_clip_val=null", status=2)
    assert "a run of `wetcow fit`" in wetcow("compare", *flags, status=2)
    with FileLock("run/.lock"):
        assert "still running" in wetcow("fit", *flags, status=2)
    assert {path: content for path, content in contents("run").items() if path in before} == before


def test_a_nan_loss_stops_the_run_with_a_cause_and_spares_the_checkpoint(wetcow, at_step):
    at_step(7, lambda model: model.network.head.weight.data.fill_(torch.inf))
    error = wetcow("fit", *RUN, "--out=run", status=1)
    assert "training loss is NaN or infinite at step 7. Most likely model.learning_rate 0.007" in error
    assert all(value.isfinite().all() for value in checkpoint("run/last.ckpt")["state_dict"].values())
    assert "learning_rate 1e+30 is too high" in wetcow("fit", *RUN, "--model.learning_rate=1e30", status=1)


def test_a_diverged_run_does_not_hold_up_the_rest_of_a_comparison(wetcow):
    rates = "--model.learning_rate={wetcow: 1e30, gru: 0.01}"
    assert "wetcow seed 0: " in wetcow(
        "compare", *RUN, rates, "--layers", "wetcow", "gru", "--out=run", status=1
    )
    assert [run["model"] for run in results_in("run")] == ["gru"]


def test_bad_input_is_named_as_the_cause_of_a_nan_loss():
    trainer = Trainer(accelerator="cpu", max_epochs=1, logger=False, enable_checkpointing=False)
    batch = torch.full((2, 3, 1), torch.inf), torch.tensor([0, 1])
    with pytest.raises(DivergedError, match="values that are not finite"):
        trainer.fit(Classifier(1, 2, hidden_size=4), DataLoader([batch], None))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    assert main(["fit", *RUN[1:], "--model.layer=gru", "--trainer.max_epochs=1", f"--out={folder}"]) == 0
    return folder / "best.ckpt"


@pytest.mark.parametrize("section", ["hyper_parameters", "datamodule_hyper_parameters"])
@pytest.mark.parametrize("key", ["_instantiator", "_class_path", "layer_options", "source", "class_path"])
def test_a_checkpoint_imports_nothing_that_it_names(saved, monkeypatch, tmp_path, section, key):
    Path("planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    content = checkpoint(saved)
    content[section][key] = "planted.Thing" if key[0] == "_" else {"a": {"class_path": "planted.Thing"}}
    torch.save(content, "planted.ckpt")
    assert main(["test", "--ckpt_path=planted.ckpt"]) == (0 if key[0] == "_" else 2)
    if key[0] == "_":
        Classifier.load_from_checkpoint("planted.ckpt")
        ClassificationData.load_from_checkpoint("planted.ckpt")
    assert "planted" not in sys.modules


def test_a_checkpoint_of_a_later_format_is_refused(wetcow, saved):
    content = checkpoint(saved)
    assert content["wetcow_format"] == 4
    torch.save(content | {"wetcow_format": 5}, "later.ckpt")
    assert "has format 5, but this version reads up to 4" in wetcow(
        "test", "--ckpt_path=later.ckpt", status=2
    )

"""What the machine must not change: which model is used, the device, and what the clock counts."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from idx_kit import write_idx_folder
from lightning.pytorch import Callback
from series_kit import results_in, waves, write_csv

from wetcow_training.callbacks import history
from wetcow_training.classifier import Classifier
from wetcow_training.commands import runs
from wetcow_training.commands.trainer import settled

SHORT = ["--trainer.max_epochs=2", "--trainer.logger=false"]
SERIES = [
    "--model.network=recurrent",
    "--data.source=mine.csv", "--model.layer=gru", "--model.hidden_size=4", *SHORT,
    "--model.layer_options={num_layers: 2, dropout: 0.3}",
]  # fmt: skip
LATTICE = [
    "--config=lattice-mnist", "--data.source=idx", "--data.batch_size=20", "--model.layer=relu",
    "--model.hidden_size=2", *SHORT,
]  # fmt: skip


@pytest.fixture(autouse=True)
def data_and_no_cuda(offline_in_empty_folder, monkeypatch):
    write_csv("mine.csv", *waves(60, 6))
    write_idx_folder(Path("idx"))
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr("wetcow_training.commands.compare.save_plot", lambda *args: None)


def outcome(folder):
    weights = torch.load(next(Path(folder).rglob("last.ckpt")), weights_only=True)["state_dict"]
    results = [run | {"train_seconds": 0} for run in results_in(folder)]
    return results, {name: value.tolist() for name, value in weights.items()}


def test_a_stray_slurm_checkpoint_is_neither_scored_nor_resumed(wetcow, monkeypatch):
    wetcow("compare", *SERIES, "--out=clean")
    scores = wetcow("test", "--ckpt_path=clean/gru-seed0")
    stray = torch.load("clean/gru-seed0/last.ckpt", weights_only=True)
    stray["state_dict"]["network.head.bias"][0] += 100
    torch.save(stray, "hpc_ckpt_1.ckpt")
    Path("requeued/gru-seed0").mkdir(parents=True)
    shutil.copy("clean/run.json", "requeued")
    shutil.copy("hpc_ckpt_1.ckpt", "requeued/gru-seed0")
    for name, value in {"NTASKS": 1, "JOB_NAME": "job", "PROCID": 0, "LOCALID": 0, "NODEID": 0}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))

    assert wetcow("test", "--ckpt_path=clean/gru-seed0") == scores
    wetcow("compare", *SERIES, "--out=requeued")
    assert outcome("requeued") == outcome("clean")
    wetcow("fit", *SERIES, "--out=fit")
    assert results_in("fit")[0]["val_accuracy"] == results_in("clean")[0]["val_accuracy"]


def test_a_mac_runs_on_its_cpu_and_says_so(wetcow, monkeypatch):
    for package in ("fabric", "pytorch"):
        available = f"lightning.{package}.accelerators.mps.MPSAccelerator.is_available"
        monkeypatch.setattr(available, staticmethod(lambda: True))
    for command in (
        ["fit", *SERIES, "--out=run"],
        ["compare", *SERIES, "--trainer.accelerator=auto"],
        ["test", "--ckpt_path=run"],
        ["predict", "--ckpt_path=run", "--data.source=mine.csv"],
    ):
        assert wetcow(*command).count("Device: cpu. --trainer.accelerator chooses another.") == 1
    assert "accelerator: auto" in Path("run/config.yaml").read_text()  # It may go on elsewhere.


def test_cuda_is_taken_if_present_unless_another_is_named(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert [settled(name) for name in ("auto", "cpu", "mps")] == ["cuda", "cpu", "mps"]


@pytest.mark.parametrize(
    "flags", [[*SERIES, "--trainer.precision=64-true"], LATTICE], ids=["series", "lattice"]
)
def test_compilation_is_not_timed_and_warming_up_changes_nothing(wetcow, monkeypatch, flags):
    """On this clock a pass takes 1 s, and 1,000 s more the first time for its direction and type."""
    clock, compiled, forward = SimpleNamespace(now=0), set(), Classifier.forward

    def tick(*kind):
        clock.now += 1 if kind in compiled else 1001
        compiled.add(kind)

    def compiling(self, inputs, *timing):
        scores = forward(self, inputs, *timing)
        tick("forward", inputs.dtype, scores.requires_grad)
        if scores.requires_grad:
            scores.register_hook(lambda _: tick("backward", inputs.dtype))
        return scores

    monkeypatch.setattr(Classifier, "forward", compiling)
    monkeypatch.setattr(history, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    wetcow("fit", *flags, "--out=warm")
    steps = torch.load("warm/last.ckpt", weights_only=True)["global_step"]
    assert results_in("warm")[0]["train_seconds"] == 2 * steps

    monkeypatch.setattr(runs, "WarmUp", Callback)
    wetcow("fit", *flags, "--out=cold")
    assert outcome("warm") == outcome("cold")

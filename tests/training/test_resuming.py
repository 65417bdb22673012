"""Wherever a run stops and whatever sets its length, it goes on to the same weights and the same joining."""

import signal

import pytest
import torch
from series_kit import results_in, waves, write_csv

from wetcow_training.classifier import Classifier

# Four batches an epoch.
RUN = [
    "fit", "--data.source=mine.csv", "--data.batch_size=11", "--model.network=recurrent", "--model.layer=gru",
    "--model.hidden_size=3", "--trainer.accelerator=cpu", "--trainer.logger=false",
    "--trainer.enable_progress_bar=false", "--trainer.max_epochs=-1",
]  # fmt: skip
JOIN = "--data.join_validation=0.5"
EVERY_THIRD_STEP = ["--trainer.check_val_every_n_epoch=null", "--trainer.val_check_interval=3"]


def early_stopping(patience):
    """No loss improves by so much, so it stops after `patience` validations beyond the first."""
    arguments = f"{{monitor: val_loss, min_delta: 100, patience: {patience}}}"
    return f"--trainer.callbacks=[{{class_path: EarlyStopping, init_args: {arguments}}}]"


@pytest.fixture(autouse=True)
def data(offline_in_empty_folder):
    write_csv("mine.csv", *waves(60, 6))


def saved(folder, name="last.ckpt"):
    return torch.load(f"{folder}/{name}", weights_only=True)


@pytest.mark.parametrize(
    ("flags", "stops"),
    [
        (["--trainer.max_steps=10"], [1, 3, 7, 9]),
        (["--trainer.max_steps=14", "--trainer.check_val_every_n_epoch=2", JOIN], [3, 7, 8, 11]),
        (["--trainer.max_epochs=4", "--trainer.limit_train_batches=3", JOIN], [0, 5, 6, 8]),
        (["--trainer.max_steps=8", "--trainer.limit_train_batches=0.5", JOIN], [1, 3, 4]),
        (["--trainer.max_steps=7", "--trainer.accumulate_grad_batches=3", JOIN], [0, 3, 4]),
        (["--trainer.max_steps=10", *EVERY_THIRD_STEP], [3, 5]),
        (["--trainer.max_epochs=4", early_stopping(1)], [7]),
        (["--trainer.max_steps=6", early_stopping(9)], [3]),
        (["--trainer.max_epochs=4", early_stopping(2), JOIN], [7, 9]),
    ],
    ids=[
        "steps", "rare validation", "few batches", "a share of the batches", "accumulating",
        "validation by steps", "stopped early", "no validation left", "monitored and joined",
    ],
)  # fmt: skip
def test_a_run_that_stops_again_and_again_ends_as_an_unbroken_one(wetcow, monkeypatch, flags, stops):
    def hook(self, batch, index):
        batches.append(batch[0].sum().item())
        if pending and self.global_step == pending[0]:
            pending.pop(0)
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Classifier, "on_train_batch_start", hook)
    batches, pending = [], []
    wetcow(*RUN, *flags, "--out=whole")
    expected, batches, pending = batches, [], list(stops)
    while pending:
        wetcow(*RUN, *flags, "--out=broken", status=143)
    wetcow(*RUN, *flags, "--out=broken")

    assert batches == expected
    for name in ("last.ckpt", "best.ckpt"):
        torch.testing.assert_close(
            *(saved(x, name)["state_dict"] for x in ("whole", "broken")), rtol=0, atol=0
        )
    whole, broken = (results_in(x)[0] | {"train_seconds": 0} for x in ("whole", "broken"))
    assert whole == broken


@pytest.mark.parametrize("limit", [2, 0.5])
def test_the_joining_counts_the_batches_that_an_epoch_really_has(wetcow, limit):
    wetcow(*RUN, JOIN, "--trainer.max_steps=12", f"--trainer.limit_train_batches={limit}", "--out=run")
    assert results_in("run")[0]["validation_joined_at_epoch"] == 3


@pytest.mark.parametrize(("patience", "steps", "joined"), [(2, 16, 2), (1, 8, None)])
def test_early_stopping_judges_only_real_validations(wetcow, patience, steps, joined):
    wetcow(*RUN, JOIN, "--trainer.max_epochs=4", early_stopping(patience), "--out=run")
    assert saved("run")["global_step"] == steps
    assert results_in("run")[0]["validation_joined_at_epoch"] == joined

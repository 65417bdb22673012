"""Two gloo processes on loopback do what one process does."""

import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import torch
from series_kit import results_in, waves

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """33 training series in batches of 16 leave one process without a share of the last batch."""
    folder = tmp_path_factory.mktemp("ddp")
    x, y = waves(49, 8, 2)
    np.savez(folder / "mine.npz", x=x, y=y, lengths=3 + np.arange(49) % 6)
    flags = [
        "--data.source=mine.npz", "--model.network=recurrent",
        "--data.test_fraction=0.225", "--data.val_fraction=0.13", "--layers=wetcow",
        "--model.hidden_size=6", "--trainer.max_epochs=2", "--trainer.accelerator=cpu",
    ]  # fmt: skip
    loopback = "lo0" if sys.platform == "darwin" else "lo"
    environment = os.environ | {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": loopback}
    printed = {}
    for name, devices in (("one", 1), ("two", 2)):
        command = [
            sys.executable,
            Path(__file__).with_name("ddp_script.py"),
            name,
            f"--trainer.devices={devices}",
        ]
        done = subprocess.run(
            [*command, *flags], cwd=folder, env=environment, capture_output=True, text=True, timeout=240
        )
        assert done.returncode == 0, done.stderr
        printed[name] = done.stdout
    return folder, printed, *(torch.load(folder / f"{name}.pt") for name in ("one-0", "two-0", "two-1"))


def test_gradients_equal_one_process_before_and_after_a_signal_to_the_second(runs):
    *_, one, first, second = runs
    assert one["statuses"] == first["statuses"] == second["statuses"] == [143, 0, 0]
    assert len(one["gradients"]) == 6
    torch.testing.assert_close(first["gradients"], second["gradients"], rtol=0, atol=0)
    torch.testing.assert_close(first["gradients"], one["gradients"], rtol=1e-3, atol=1e-5)


def test_no_example_is_counted_twice_and_the_metrics_are_the_same(runs):
    folder, _, one, first, second = runs
    counts = {"train": 2 * 33, "val": 3 * 5, "test": 2 * 11}
    assert Counter(one["labels"]) == Counter(first["labels"] + second["labels"]) == counts
    assert second["labels"]
    (alone,), (together,) = (results_in(folder / f"output-{name}-test") for name in ("one", "two"))
    assert together == alone | {"test_loss": pytest.approx(alone["test_loss"], rel=1e-5)}
    (alone,), (together,) = (results_in(folder / f"output-{name}") for name in ("one", "two"))
    assert together | {"train_seconds": 0} == alone | {"train_seconds": 0}


def test_only_the_first_process_writes_and_prints(runs):
    _, printed, _, first, second = runs
    assert any(path.endswith("last.ckpt.part") for path in first["writes"])
    assert second["writes"] == []
    ours = [line for line in printed["two"].splitlines() if line.strip() and "Gloo" not in line]  # torch's
    assert len(ours) == len([line for line in printed["one"].splitlines() if line.strip()])

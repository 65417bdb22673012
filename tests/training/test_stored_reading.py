"""A stored run reads a file as it read its training data."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from compat.stored import FIT
from compat.test_stored import whole_values

from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData


def predictions(wetcow, source, out, *options):
    wetcow("predict", "--ckpt_path=run", f"--data.source={source}", f"--out={out}", *options)
    rows = list(csv.reader(Path(out).read_text().splitlines()))[1:]
    return {name: float(chance) for name, _, chance, _ in rows}


@pytest.mark.parametrize(("suffix", "save"), [("csv", np.savetxt), ("npy", np.save)])
def test_after_a_folder_a_lone_file_is_one_recording(wetcow, suffix, save):
    rng = np.random.default_rng(0)
    for i in range(12):
        Path("data", "ab"[i % 2]).mkdir(parents=True, exist_ok=True)
        save(f"data/{'ab'[i % 2]}/{i}.{suffix}", rng.normal(i % 2, 1, (30, 1)))
    wetcow(
        "fit",
        "--data.source=data",
        *FIT[2:],
        "--model.network=recurrent",
        "--trainer.max_epochs=1",
        "--out=run",
    )
    name = f"0.{suffix}"
    among_others = predictions(wetcow, "data/a", "all.csv")[name]
    assert predictions(wetcow, f"data/a/{name}", "one.csv") == {name: pytest.approx(among_others, abs=1e-5)}
    refusal = wetcow("test", "--ckpt_path=run", f"--data.test_source=data/a/{name}", status=2)
    assert "is one recording, with no label" in refusal
    save(f"rows.{suffix}", rng.normal(size=(3, 30)))
    assert list(predictions(wetcow, f"rows.{suffix}", "three.csv", "--data.id_column=0")) == ["1", "2", "3"]


def test_a_run_that_ignored_groups_keeps_its_split_and_goes_on(wetcow):
    shutil.copytree(Path(__file__).parents[1] / "compat" / "format-1", ".", dirs_exist_ok=True)
    scores = wetcow("test", "--ckpt_path=best.ckpt")
    held_out = ClassificationData.load_from_checkpoint("best.ckpt").parts.test.inputs
    with np.load("series.npz") as file:
        arrays = dict(file)
    np.savez("series.npz", **arrays, groups=np.arange(24) // 4)

    assert wetcow("test", "--ckpt_path=best.ckpt") == scores
    assert "Going on from" in wetcow(*FIT, "--out=stopped")
    found, expected = (Classifier.load_from_checkpoint("stopped/last.ckpt") for _ in range(2))
    expected.load_state_dict(torch.load("last_weights.pt", weights_only=True))
    torch.testing.assert_close(whole_values(found), whole_values(expected), rtol=1e-3, atol=1e-3)
    assert "over 5 examples" in wetcow("test", "--ckpt_path=stopped/last.ckpt")
    for checkpoint in ("best.ckpt", "stopped/last.ckpt"):
        part = ClassificationData.load_from_checkpoint(checkpoint).parts.test
        np.testing.assert_array_equal(part.inputs, held_out)
    assert "split by 6 groups" in ClassificationData("series.npz").summary

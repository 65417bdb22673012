"""What a release stored opens in this one, and gives the same results."""

import csv
import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch
from compat.stored import FIT, MODELS, OTHERS, outputs, source_for
from torch.nn.utils import prune

from wetcow_training.checkpoints import FORMAT
from wetcow_training.classifier import Classifier
from wetcow_training.main import main

# The first format whose folder has each of these. Whatever else a folder lacks fails its test.
SINCE = dict.fromkeys(["sparse", "encoder", "bank", "regression"], 2)
SINCE |= dict.fromkeys(["steps", "live", "live-layer", "step-numbers", "chosen"], 3)
SINCE |= dict.fromkeys(["mixing", "more", "several", "system"], 4)
each_format = pytest.mark.parametrize("in_a_copy", range(1, FORMAT + 1), indirect=True)


def each_stored(names):
    cases = [(number, name) for name in names for number in range(SINCE.get(name, 1), FORMAT + 1)]
    return pytest.mark.parametrize(("in_a_copy", "name"), cases, indirect=["in_a_copy"])


@pytest.fixture(autouse=True)
def in_a_copy(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name(f"format-{request.param}"), tmp_path / "copy"))


@each_stored(MODELS)
@pytest.mark.parametrize("plain", [False, True])
def test_a_state_dict_gives_its_outputs(name, plain):
    stored, model = torch.load("state_dicts.pt", weights_only=True)[name], MODELS[name]()
    model.load_state_dict(dict(stored["state_dict"]) if plain else stored["state_dict"], assign=plain)
    for arguments, expected in stored["calls"]:
        torch.testing.assert_close(outputs(model, arguments), expected, rtol=1e-3, atol=1e-4)


@each_format
def test_a_checkpoint_gives_its_predictions_and_knows_its_test_set(capsys):
    assert main(["predict", "--ckpt_path=best.ckpt", "--data.source=series.npz", "--out=now.csv"]) == 0
    then, now = (
        list(csv.reader(Path(name).read_text().splitlines())) for name in ("predictions.csv", "now.csv")
    )
    assert [now[0], *(row[:2] for row in now[1:])] == [then[0], *(row[:2] for row in then[1:])]
    assert [float(row[2]) for row in now[1:]] == pytest.approx([float(row[2]) for row in then[1:]], abs=1e-4)
    assert main(["test", "--ckpt_path=best.ckpt"]) == 0
    assert "over 5 examples" in capsys.readouterr().out


@each_stored(OTHERS)
def test_other_checkpoints_give_their_predictions(name):
    assert main(["predict", f"--ckpt_path={name}.ckpt", source_for(name), "--out=now.csv"]) == 0
    then, now = (pd.read_csv(file).select_dtypes("number") for file in (f"{name}.csv", "now.csv"))
    pd.testing.assert_frame_equal(now, then, rtol=1e-3, atol=1e-3)


@each_format
def test_a_pruned_rate_gives_its_outputs():
    stored, model = torch.load("state_dicts.pt", weights_only=True)["lif"], MODELS["lif"]()
    prune.identity(model.cells[0], "rate_offset")
    tensors = dict(stored["state_dict"])
    key = next(key for key in tensors if "rate" in key)
    tensors[f"{key}_orig"], tensors[f"{key}_mask"] = tensors.pop(key), torch.ones(5)
    model.load_state_dict(tensors)
    arguments, expected = stored["calls"][0]
    torch.testing.assert_close(outputs(model, arguments), expected, rtol=1e-3, atol=1e-4)


@each_format
def test_a_stopped_run_goes_on_to_its_weights(capsys):
    assert main([*FIT, "--out=stopped"]) == 0
    assert "Going on from" in capsys.readouterr().out
    found, expected = (Classifier.load_from_checkpoint("stopped/last.ckpt") for _ in range(2))
    expected.load_state_dict(torch.load("last_weights.pt", weights_only=True))
    torch.testing.assert_close(whole_values(found), whole_values(expected), rtol=1e-3, atol=1e-3)


def whole_values(model):
    """The state dict with each offset added to its default: only their sum counts."""
    tensors = {key: value.clone() for key, value in model.state_dict().items()}
    for prefix, module in model.named_modules():
        for row, name in enumerate(getattr(module, "_offsets", ())):
            tensors[f"{prefix}.defaults"][row] += tensors.pop(f"{prefix}.{name}")
    return tensors

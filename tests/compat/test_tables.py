"""A run of format 1 still reads its table as it did."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from compat.tables import TABLES, fit

from wetcow_training.data import ClassificationData
from wetcow_training.main import main

each_table = pytest.mark.parametrize("name", TABLES)


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("tables-1"), tmp_path / "copy"))


@each_table
def test_its_predictions_and_its_test_score_are_the_same(name):
    assert main(["predict", f"--ckpt_path={name}", f"--data.source={name}.csv", "--out=now.csv"]) == 0
    then, now = (
        np.loadtxt(file, delimiter=",", skiprows=1, quotechar='"') for file in (f"{name}/then.csv", "now.csv")
    )
    np.testing.assert_allclose(now, then, atol=1e-4)
    assert main(["test", f"--ckpt_path={name}", "--out=now"]) == 0
    then, now = (json.loads(Path(each, "results.json").read_text())[0] for each in (f"{name}/tested", "now"))
    assert now["test_loss"] == pytest.approx(then["test_loss"], abs=1e-4)


@each_table
def test_its_command_and_its_checkpoint_know_the_data(name):
    assert main(fit(name)) == 0
    digests = ClassificationData.load_from_checkpoint(name).state_dict()["digests"]
    assert digests == json.loads(Path(name, "run.json").read_text())["data"]


def test_a_subject_that_was_learnt_as_a_sample_is_named(capsys):
    assert main(["predict", "--ckpt_path=subject", "--data.source=subject.csv", "--out=now.csv"]) == 0
    assert "'subject' is read as a sample" in "".join(capsys.readouterr())


@pytest.mark.parametrize("steps", [5, None], ids=["one length", "several lengths"])
def test_a_table_of_steps_is_still_refused(capsys, steps):
    content = torch.load("clock/best.ckpt", weights_only=True)
    content["ClassificationData"]["steps"] = steps
    torch.save(content, "clock/best.ckpt")
    assert main(["test", "--ckpt_path=clock"]) == 0
    Path("steps.csv").write_text("time_ms,left\n" + "".join(f"{i / 4},0.{i}\n" for i in range(1, 30)))
    assert main(["predict", "--ckpt_path=clock", "--data.source=steps.csv", "--out=now.csv"]) == 2
    assert "a row looks like one sample" in capsys.readouterr().err


def test_a_few_classes_with_fractions_need_no_option_in_a_new_run():
    data = ClassificationData("halves.csv")
    assert data.class_names == ["0.5", "1.5", "2.5"] and "warning" in data.summary

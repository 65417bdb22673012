"""A command that dies while it saves can be repeated, and finished output is never written over."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from series_kit import results_in, waves, write_csv

from wetcow_training.errors import InputError
from wetcow_training.outputs import output_folder, replacing

ONE_PASS = ["one-pass", "--data.source=mine.csv", "--model.hidden_size=16"]


@pytest.fixture(autouse=True)
def data(offline_in_empty_folder):
    write_csv("mine.csv", *waves(30, 8))
    np.save("weights.npy", 1 - np.eye(3))


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.mark.parametrize(
    "command",
    [ONE_PASS, ["test", "--ckpt_path=model"], ["predict", "--ckpt_path=model", "--data.source=mine.csv"]],
    ids=lambda command: command[0],
)
def test_what_a_kill_in_any_save_leaves_is_taken_again(wetcow, monkeypatch, command):
    wetcow(*ONE_PASS, "--out=model")
    left = []
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: left.append(shutil.copytree("whole", f"killed-{len(left)}")))
        wetcow(*command, "--out=whole")
    assert len(left) == len(names("whole"))
    for folder in left:
        wetcow(*command, f"--out={folder}")
        assert names(folder) == names("whole")
        assert "never overwritten" in wetcow(*command, f"--out={folder}", status=2)


def test_a_simulation_whose_picture_failed_can_be_repeated(wetcow, monkeypatch):
    def fail(*args, **kwargs):
        raise OSError("No space left on device")

    command = ["simulate", "weights.npy", "--duration=2", "--out=run"]
    with monkeypatch.context() as patch:
        patch.setattr("matplotlib.figure.Figure.savefig", fail)
        wetcow(*command, status=2)
    assert "never overwritten" in wetcow(*ONE_PASS, "--out=run", status=2)
    wetcow(*command)
    assert names("run") == ["adjacency.npz", "trajectory.npz", "trajectory.png"]


def test_a_folder_that_is_being_written_is_refused():
    with output_folder("run", "test"), pytest.raises(InputError, match="still running"):
        output_folder("run", "test").__enter__()


def test_one_pass_saves_the_same_model_with_and_without_a_test(wetcow):
    for test in (True, False):
        wetcow(*ONE_PASS, f"--test={test}", f"--out={test}")
    assert Path("True/best.ckpt").read_bytes() == Path("False/best.ckpt").read_bytes()
    assert "test_accuracy" not in results_in("False")[0]


@pytest.mark.parametrize("failure", [OSError, ValueError, KeyboardInterrupt])
def test_a_draft_replaces_a_file_only_when_it_is_whole(failure):
    Path("out").mkdir()
    (path := Path("out/file")).write_text("old")
    with pytest.raises(failure), replacing(path) as draft:
        draft.write_text("half")
        raise failure
    assert names("out") == ["file"] and path.read_text() == "old"
    with replacing(path) as draft:
        draft.write_text("new")
    assert names("out") == ["file"] and path.read_text() == "new"

"""A command that dies while it saves can be repeated, and finished output is never written over."""

import os
import pickle
import re
import shutil
import tracemalloc
from pathlib import Path

import joblib
import numpy as np
import pytest
import torch
from series_kit import results_in, waves, write_csv

from wetcow_torch import papers
from wetcow_training.errors import InputError
from wetcow_training.estimators import WetcowClassifier
from wetcow_training.outputs import output_folder, replacing

ONE_PASS = ["one-pass", "--data.source=mine.csv", "--model.hidden_size=16"]
STORED = Path(__file__).parents[1] / "compat" / "format-3"
STEPS = ["predict", f"--ckpt_path={STORED / 'live.ckpt'}"]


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


@pytest.mark.parametrize(
    "command",
    [
        ONE_PASS,
        [*STEPS, f"--data.source={STORED / 'series.npz'}"],
        ["simulate", "weights.npy", "--duration=2"],
        ["calibrate", "weights.npy", "--activity", "ann.npy", "--steps=1", "--duration=10",
         "--score_duration=200"],
        ["reproduce", "avalanches"],
    ],
    ids=lambda command: command[0],
)  # fmt: skip
def test_no_file_is_touched_before_its_draft_is_whole(wetcow, monkeypatch, command):
    """Every file of an earlier attempt is still there when its draft fails, or is about to replace it."""

    def reproduce(name, out, small):
        (out / "figure.png").write_text("new")
        return []

    def replace(draft, path, real=Path.replace):
        replaced[path.name] = path.read_bytes()
        return real(draft, path)

    def fail(_):
        raise OSError("No space left on device")

    np.save("ann.npy", np.random.default_rng(0).normal(size=(30, 3)))
    monkeypatch.setattr(papers, "reproduce", reproduce)
    wetcow(*command, "--out=run")
    old, replaced = dict.fromkeys(names("run"), b"old"), {}
    for name in old:
        Path("run", name).write_text("old")
    Path(f"run/unfinished-{command[0]}").touch()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        assert "earlier version is intact" in wetcow(*command, "--out=run", status=2)
    assert {path.name: path.read_bytes() for path in Path("run").glob("?*.*")} == old
    monkeypatch.setattr(Path, "replace", replace)
    wetcow(*command, "--out=run")
    assert replaced == old


def test_a_table_of_steps_is_never_whole_in_memory(wetcow, monkeypatch):
    wetcow(*STEPS, f"--data.source={STORED / 'series.npz'}", "--out=first.csv")  # which loads the kernels
    np.savez("long.npz", x=np.zeros((1, 20_000, 2), np.float32), times=np.arange(20_000)[None])
    monkeypatch.setattr("wetcow_training.commands.step_tables._ROWS_AT_ONCE", 100)
    monkeypatch.setattr(  # It is called once the file has been read.
        "wetcow_training.commands.devices.describe", lambda _: tracemalloc.start()
    )
    try:
        wetcow(*STEPS, "--data.source=long.npz", "--out=20000.csv")
        assert 0 < tracemalloc.get_traced_memory()[1] < Path("20000.csv").stat().st_size
    finally:
        tracemalloc.stop()
    assert (np.loadtxt("20000.csv", delimiter=",", skiprows=1, usecols=1) == np.arange(20_000)).all()


@pytest.mark.parametrize("name", ["m.pickle", "m.pt", "m.joblib", "m.z", "m.gz", "m.bz2", "m.xz", "m.lzma"])
def test_a_pickled_estimator_is_named_and_not_opened(wetcow, monkeypatch, name):
    model = WetcowClassifier(hidden_size=3)
    if name == "m.pickle":
        Path(name).write_bytes(pickle.dumps(model))
    else:
        (torch.save if name == "m.pt" else joblib.dump)(model, name)
    with monkeypatch.context() as patch:
        patch.setattr(WetcowClassifier, "__setstate__", lambda *_: pytest.fail("it was unpickled"))
        said = wetcow("predict", f"--ckpt_path={name}", "--data.source=mine.csv", status=2)
    assert "is a pickled estimator" in said and "damaged" not in said
    if name != "m.pt":
        assert eval(re.search("`(joblib.*?)`", said)[1]).hidden_size == 3

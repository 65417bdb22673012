"""Series that stay on disk give what they give in memory, and are never read whole."""

import errno
import os
import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from series_kit import results_in

from wetcow_torch._files import limits, mapped
from wetcow_training.data import ClassificationData
from wetcow_training.data.scattered import Scattered, end_to_end, stretches
from wetcow_training.estimators import WetcowClassifier, WetcowFeatures, WetcowStepClassifier
from wetcow_training.files import Expected, read_series


@pytest.fixture
def little_memory(monkeypatch, tmp_path):
    """Call it, and a few hundred values count as too many. It lists the sizes that are then read."""
    monkeypatch.setattr(mapped, "VALUES_AT_ONCE", 128)

    def shrink():
        sizes, read = [], Scattered._read
        monkeypatch.setattr(limits, "VALUES_IN_MEMORY", 200)
        monkeypatch.setattr(Scattered, "_read", lambda *args: sizes.append((x := read(*args)).size) or x)
        monkeypatch.setenv("TMPDIR", str(tmp_path))
        monkeypatch.setattr(tempfile, "tempdir", None)
        return sizes

    return shrink


def recordings(count=24, steps=40, dtype=np.float32):
    rng, y = np.random.default_rng(0), np.arange(count) % 2
    x = 50 * np.sin((0.4 + y)[:, None, None] * np.arange(steps)[:, None] + rng.uniform(0, 6, (count, 1, 3)))
    return (x + rng.uniform(60, 90, x.shape)).astype(dtype), y


def on_disk(x, mode="r"):
    np.save("x.npy", x)
    return np.load("x.npy", mmap_mode=mode)


@settings(derandomize=True, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck))
@given(st.lists(st.integers(0, 90), min_size=1, max_size=6), st.integers(0, 2**32))
def test_any_steps_are_those_of_the_joined_arrays(monkeypatch, lengths, seed):
    monkeypatch.setattr(limits, "VALUES_IN_MEMORY", 0)
    monkeypatch.setattr(mapped, "VALUES_AT_ONCE", 16)
    rng = np.random.default_rng(seed)
    arrays = [rng.integers(-99, 99, (n, 3)).astype(np.int16) for n in [*lengths, 1]]
    whole = np.concatenate(arrays)[:, [2, 0]].astype(np.float32)
    starts = rng.integers(len(whole), size=4)
    counts = rng.integers(1, len(whole) - starts + 1)
    expected = np.concatenate([whole[a : a + n] for a, n in zip(starts, counts, strict=True)] + [whole])
    joined = end_to_end(arrays, [2, 0])
    found = end_to_end([stretches(joined, torch.tensor(starts), torch.tensor(counts)), joined])
    assert isinstance(found, Scattered) and found.shape == expected.shape
    start, stop = rng.integers(-len(expected), len(expected) + 9, size=2)
    np.testing.assert_array_equal(found[start:stop], expected[start:stop], strict=True)
    places = rng.integers(len(expected), size=(3, 7))
    np.testing.assert_array_equal(found[torch.tensor(places)], expected[places], strict=True)
    with pytest.raises(IndexError):
        found[torch.tensor([len(expected)])]


@pytest.mark.parametrize("method", ["one-pass", "trained"])
@pytest.mark.parametrize("form", ["int16", "padded", "channels_first", "dt", "dt_channel"])
def test_an_estimator_gives_a_mapped_array_the_same_answers(little_memory, method, form):
    x, y = recordings(dtype=np.int16 if form == "int16" else np.float32)
    options = {"channels_first": form == "channels_first", "dt_channel": 1 if form == "dt_channel" else None}
    options |= {"hidden_size": 16} | ({"max_steps": 3} if method == "trained" else {})
    if form == "padded":
        x[::3, 25:] = np.nan
    if form == "dt_channel":
        x[..., 1] = 1 + (np.arange(40) % 5 == 0)
    x, dt = x.transpose(0, 2, 1) if form == "channels_first" else x, 0.5 if form == "dt" else None

    def answers(x):
        model = WetcowClassifier(method, random_state=0, **options)
        return model.fit(x, y, dt, sample_weight=np.arange(24) % 7).predict_proba(x)

    expected, sizes = answers(x), little_memory()
    np.testing.assert_array_equal(answers(on_disk(x)), expected)
    # A set this small is its own sample for the quantiles.
    assert sizes and sum(size > 200 for size in sizes) <= (method == "trained")


def test_steps_and_features_of_a_mapped_array_are_the_same(little_memory):
    x, y = recordings()
    labels = (x[..., 0] > 75).astype(int)

    def answers(x):
        model = WetcowStepClassifier(max_steps=3, hidden_size=4, random_state=0).fit(x, labels)
        features = WetcowFeatures(hidden_size=16, random_state=0).fit_transform(x, y)
        return model.predict_proba(x), model.score(x, labels), features

    expected, sizes = answers(x), little_memory()
    np.testing.assert_equal(answers(on_disk(x)), expected)
    assert sizes


def test_infinity_is_found_in_the_last_piece(little_memory):
    x, y = recordings(steps=400)
    x[-1, -1, -1] = -np.inf
    little_memory()
    with pytest.raises(ValueError, match="X holds infinity"):
        WetcowClassifier("one-pass").fit(on_disk(x), y)


def test_changes_to_a_copy_on_write_array_are_kept():
    x = on_disk(np.zeros((4, 5000), np.float32), "c")
    x += 1
    assert mapped.largest(x) == mapped.largest(x) == x.min() == 1


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_pass_over_a_mapped_array_leaves_none_of_it_resident(mode):
    def resident():
        own = Path("/proc/self/smaps").read_text().split(str(Path("x.npy").resolve()))[1]
        return 1024 * int(own.split("Rss:")[1].split()[0])

    x = on_disk(np.ones((4, 2**20, 4), np.float32), mode)
    assert mapped.largest(x[:, ::-1]) == 1 and resident() < x.nbytes / 8
    assert x.max() == 1 and resident() >= x.nbytes


def write_list(columns="", cells=""):
    x, y = recordings(12, 200)
    x[3, 50:130] = np.nan
    for i, each in enumerate(x):
        np.save(f"{i}.npy", each)
    rows = "".join(f"{i}.npy,{'ab'[label]},s{i // 2}{cells}\n" for i, label in enumerate(y))
    Path("list.csv").write_text(f"file,label,subject{columns}\n{rows}")


@pytest.mark.parametrize(
    ("command", "events"),
    [
        (["one-pass", "--data.window=40"], False),
        (["one-pass", "--data.window=40", "--data.channels=3,1"], True),
        (["fit", "--data.window=40", "--trainer.max_steps=6"], False),
        (["fit", "--data.per_step=true", "--trainer.max_steps=2", "--data.crop=32"], True),
    ],
)
def test_the_commands_give_a_file_list_the_same_results(wetcow, little_memory, command, events):
    write_list(*(",start,end", ",10,190") * events)

    def results(out):
        printed = wetcow(*command, "--data.source=list.csv", "--model.hidden_size=8", f"--out={out}")
        wetcow("predict", f"--ckpt_path={out}", "--data.source=list.csv", f"--out={out}.csv")
        scores = [each | {"train_seconds": 0} for each in results_in(Path(out))]
        return "GB in a temporary file" in printed, scores, Path(f"{out}.csv").read_text()

    expected, sizes = results("memory"), little_memory()
    assert (True, *expected[1:]) == results("disk") and not expected[0] and sizes
    # The digest is the same too, so the run knows its test set.
    assert "the held-out part" in wetcow("test", "--ckpt_path=memory")


def test_a_npy_file_and_a_list_may_pass_the_limit_of_what_is_read_at_once(little_memory, monkeypatch):
    write_list()
    np.save("all.npy", x := recordings()[0])
    little_memory()
    monkeypatch.setattr(limits, "MAX_VALUES", 500)
    np.testing.assert_array_equal(list(read_series(Path("all.npy"), Expected(labels=False)).values), x)
    assert read_series(Path("list.csv"), Expected()).values.steps.shape == (2400, 3)


def test_a_pickled_data_module_holds_no_series_and_reads_them_again(little_memory):
    write_list()
    little_memory()
    data = ClassificationData("list.csv")
    assert isinstance(data.parts.train.values, Scattered)
    stored = pickle.dumps(data)
    assert len(stored) < 2000
    torch.testing.assert_close(
        pickle.loads(stored).parts.train.inputs, data.parts.train.inputs, equal_nan=True
    )


def test_copies_are_found_on_disk(little_memory):
    write_list()
    for i in range(2, 12):
        Path(f"{i}.npy").write_bytes(Path(f"{i % 2}.npy").read_bytes())
    little_memory()
    assert "2 of the 2 test series are also in the training data" in ClassificationData("list.csv").summary


def test_a_full_disk_names_the_folder_and_the_way_to_another(wetcow, little_memory, monkeypatch, tmp_path):
    def full(**_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write_list()
    little_memory()
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    error = wetcow("one-pass", "--data.source=list.csv", status=2)
    assert f"{tmp_path}: can't be written to (No space left on device)" in error and "set TMPDIR" in error

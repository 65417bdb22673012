"""What is read without a fault, but would flatter a score or lose a row."""

import numpy as np
import pytest

from wetcow_torch._files import limits
from wetcow_training.data.split_data import SplitData
from wetcow_training.files import Expected, find_leaks, read_series
from wetcow_training.files.labels import Labels

Y = np.random.default_rng(0).permutation(np.arange(60) % 3)
NOISE = np.random.default_rng(1).normal(size=(60, 20, 3))
STEP, CODE, CHANCE = np.arange(20), Y[:, None] + 1, np.random.default_rng(2).integers(1, 4, (60, 20))
MARKERS = {
    "a copy": CODE + 0 * STEP,
    "a noisy copy": 5 * CODE + 0.01 * NOISE[..., 0],
    "one class's flag": (CODE == 2) + 0 * STEP,
    "a pulse": CODE * (STEP == 0),
    "a pulse among missing values": np.where(STEP == 0, CODE, np.nan),
    "a pulse at any step": CODE * (3 * CHANCE[:, :1] == STEP),
    "one class's pulse": (CODE == 2) * (STEP == 4),
    "several codes a class": (10 * CODE + CHANCE[:, :1]) * (STEP < 2),
    "a pulse before other events'": np.where(STEP == 0, CODE, CHANCE * (CHANCE[:, ::-1] == 1)),
    "a pulse that is sometimes lost": CODE * (STEP == 0) * (np.arange(60)[:, None] % 30 > 0),
}
HARMLESS = {
    "a constant": np.ones((60, 20)),
    "the same pulse for all": (STEP == 0) + 0 * CODE,
    "codes of something else": CHANCE[:, :1] + 0 * STEP,
    "a code for each series": np.arange(60)[:, None] // 2 + 0 * STEP,
    "a strong signal": 3 * CODE + NOISE[..., 0],
}


def leaks(channel, labels, **options):
    x = NOISE.copy()
    x[..., 1] = channel
    return find_leaks(x.reshape(-1, 3), np.full(60, 20), labels.astype(float), **options)


@pytest.mark.parametrize("name", [*MARKERS, *HARMLESS])
def test_a_marker_is_known_by_what_it_holds(name):
    channel, wanted = (MARKERS | HARMLESS)[name], [(1, None)] * (name in MARKERS)
    assert leaks(channel, Y) == wanted
    if name in HARMLESS or "copy" in name or name in ("a pulse", "one class's flag"):
        assert leaks(channel, Y.repeat(20)) == wanted


def test_a_copy_of_amounts_is_found():
    steps, series = NOISE[::-1, :, 0], NOISE[::-1, 0, 0]
    assert leaks(3 - 2 * steps, steps.ravel(), numeric=True) == [(1, None)]
    assert leaks(series[:, None], np.c_[Y, series], numeric=True) == [(1, None)]
    assert not leaks(steps + NOISE[..., 2] / 3, steps.ravel(), numeric=True)


def test_a_marker_in_listed_recordings_gets_a_warning(tmp_path):
    table = np.c_[NOISE[..., :2].reshape(-1, 2), MARKERS["a pulse"].ravel()]
    np.savetxt(tmp_path / "run.csv", table, "%.3g", ",", header="C3,C4,Aux", comments="")
    rows = "".join(f"run.csv,{20 * i},{label}\n" for i, label in enumerate(Y))
    (tmp_path / "list.csv").write_text(f"file,start,label\n{rows}")
    note = read_series(tmp_path / "list.csv", Expected(window=16, before=0)).note
    assert "read off channel 'Aux'" in note and "--data.channels C3,C4" in note


@pytest.mark.parametrize(
    ("first", "second", "alike"),
    [
        ("s0", "S0", True),
        ("s01", "s1", True),
        ("sit down", "Sit_down", True),
        ("rest", "rest.", True),
        ("1", "-1", False),
        ("1.05", "1.5", False),
        ("1-11", "11-1", False),
        ("s10", "s100", False),
    ],
)
def test_two_spellings_of_a_name_get_a_warning(tmp_path, first, second, alike):
    names = np.array([first, second, "other"])[Y]
    for kind, arrays in ("classes", {"y": names}), ("groups", {"y": Y, "groups": names}):
        np.savez(tmp_path / "x.npz", x=NOISE, **arrays)
        assert (f"are two {kind}" in read_series(tmp_path / "x.npz", Expected()).note) == alike


@pytest.mark.parametrize("options", [{"per_step": True}, {"window": 2}, {"per_step": True, "labels": False}])
@pytest.mark.parametrize("header", ["time,ax,az,activity\n", ""])
@pytest.mark.parametrize("first", ["0.0,1.3,9.8,start", "0.0,-1.3,-9.8,start"])
def test_a_first_step_with_a_label_of_its_own_is_kept(tmp_path, options, header, first):
    rows = [f"{i / 10},{x:.2f},{z:.2f},{'ab'[i // 10 % 2]}" for i, (x, z) in enumerate(NOISE[1:, 0, :2], 1)]
    (tmp_path / "x.csv").write_text(header + "\n".join([first, *rows, ""]))
    assert len(read_series(tmp_path / "x.csv", Expected(**options)).values.steps) == 60


def test_a_first_series_that_is_taken_for_times_is_noted(tmp_path):
    rows = [",".join(["ab"[i % 2], *map(str, x)]) for i, x in enumerate(NOISE[:, :4, 0])]
    (tmp_path / "x.csv").write_text("\n".join(["c,0.1,0.2,0.4,0.8", *rows, ""]))
    assert "line 1 is taken for a header" in read_series(tmp_path / "x.csv", Expected()).note


@pytest.mark.parametrize("word", ["None", "NA", "null"])
def test_a_word_for_nothing_is_a_class(tmp_path, word):
    y = np.array([word, "Apnea", "Hypopnea"])[Y.repeat(20)]
    np.savez(tmp_path / "x.npz", x=NOISE, y=y.reshape(60, 20))
    rows = (f"{x},{label}\n" for x, label in zip(NOISE[..., 0].ravel(), y, strict=True))
    (tmp_path / "x.csv").write_text("flow,event\n" + "".join(rows))
    for name in "x.npz", "x.csv":
        assert list(read_series(tmp_path / name, Expected(per_step=True)).labels) == y.tolist()


def test_too_many_windows_are_refused_with_a_size_that_fits(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINES", 100)
    np.savez(tmp_path / "x.npz", x=NOISE, y=Y)
    with pytest.raises(ValueError, match=r"gives 600 windows.*--data.window 12 or more"):
        read_series(tmp_path / "x.npz", Expected(window=2))
    assert len(read_series(tmp_path / "x.npz", Expected(window=12)).values) == 60
    np.save(tmp_path / "r.npy", NOISE.ravel())
    (tmp_path / "list.csv").write_text("file,start,end,label\nr.npy,0,600,a\nr.npy,600,1200,b\n")
    with pytest.raises(ValueError, match="gives 600 windows"):
        read_series(tmp_path / "list.csv", Expected(window=2))


@pytest.mark.parametrize("count", [12, 2])
def test_a_window_is_left_out_with_its_recording_or_its_stretch(tmp_path, count):
    x = np.arange(count * 200.0).reshape(count, 200)
    np.savez(tmp_path / "x.npz", x=x, y=np.arange(count) % 2)
    train = SplitData(tmp_path / "x.npz", window=4).parts.train
    recording, step = np.divmod(train.values[::4, 0].numpy(), 200)
    np.testing.assert_array_equal(train.groups, recording if count == 12 else step // 20)


def test_labels_hold_several_numbers_a_row():
    labels = Labels(names=["low", "high"])
    for row in [1.0, 2.0], [3.0, np.nan]:
        labels.append(row)
    targets = labels.targets([])
    assert (len(labels), labels[0], targets.outputs, targets.names) == (2, [1, 2], 2, ["low", "high"])
    with pytest.raises(ValueError, match="row 1: the target is missing"):
        labels.check("row {}".format, [])

"""A label or a target for each step, from arrays, tables and folders of tables."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wetcow_torch._files import FileError
from wetcow_training.files import Expected, read_series

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=30)
X = np.random.default_rng(0).normal(size=(2, 4, 3)).round(2)
Y = np.array([[5, 5, 7, -1], [7, 7, 5, 9]])
NAMED = ["5", "5", "7", None, "7", "7", "5", "9"]
STEPS = {"per_step": True}
PREDICT = {"per_step": True, "labels": False, "channels": 3, "task": "classification", "classes": ["5", "7"]}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(file, **expected):
    return read_series(Path(file), Expected(**expected))


def npz(**arrays):
    np.savez("data.npz", **({"x": X} | arrays))
    return "data.npz"


def table(header, rows, file="data.csv"):
    lines = [header] * bool(header) + [",".join(map(str, row)) for row in rows]
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    Path(file).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return file


def rows(y=Y, series=(0, 1), ids=False):
    return [[*[i] * ids, *X[i, t], y[i][t]] for i in series for t in range(4)]


def labels(found):
    """Each step's class or target, or None."""
    names = found.labels.names
    return [None if np.isnan(x) else names[int(x)] if names else x for x in found.labels.values.tolist()]


def refusal(file, **expected):
    with pytest.raises(FileError) as caught:
        read(file, **expected)
    return str(caught.value)


@pytest.mark.parametrize(
    "y",
    [Y, Y[..., None], Y.astype(np.float16), np.where(Y < 0, np.nan, Y), Y.astype(str), Y.astype("S")]
    + [np.where(Y < 0, gap, Y.astype(float).astype(str)) for gap in ("", "?", "-1.0")],
)
def test_the_shape_of_y_shows_that_steps_have_labels(y):
    found = read(npz(y=y))
    assert (found.per_step, found.task) == (True, "classification")
    assert labels(found) == NAMED and sorted(found.labels.names) == ["5", "7", "9"]
    assert "1 of 8 steps have no label" in found.note and "warning" not in found.note
    assert ("-1 is taken" in found.note) == ("-1" in str(y))
    assert found.digest() == read(npz(y=Y)).digest()


def test_booleans_are_classes_or_numbers():
    assert labels(read(npz(y=Y > 5)))[1:3] == ["False", "True"]
    assert labels(read(npz(y=Y > 5), task="regression"))[1:3] == [0, 1]


def test_a_label_a_series_is_read_as_before():
    assert not read(npz(x=X[:, :1], y=Y[:, :1])).per_step
    assert not read(npz(x=X[0], y=Y[0])).per_step


def test_padding_cuts_the_labels_and_their_classes():
    padded = X.copy()
    padded[1, 3:] = np.nan
    more = {"y": Y, "times": [0, 2, 3, 7], "groups": ["a", "b"]}
    for arrays in ({"lengths": [4, 3]}, {"x": padded}):
        found = read(npz(**arrays, **more))
        assert labels(found) == NAMED[:7] and "9" not in found.labels.names
        assert found.gaps.lengths.tolist() == [4, 3]
        assert found.groups == ["a", "b"]


def test_a_lone_recording_is_one_series():
    whole = read(npz(x=X[:1], y=Y[:1])).digest()
    assert read(npz(x=X[0], y=Y[0]), **STEPS).digest() == whole
    assert read(npz(x=X[0], y=Y[0]), **PREDICT).digest() == whole
    assert read(npz(x=X[0]), **PREDICT).values.lengths.tolist() == [4]
    assert read(npz(x=X[0, :, 0], y=Y[0]), **STEPS).values[0].shape == (4, 1)
    assert "leave out --data.per_step" in read(npz(x=X[..., 0], y=[0, 1]), **STEPS).note


def test_amounts_need_a_task():
    y = np.where(Y == 9, np.nan, np.where(Y == 5, 0.5, Y))
    np.savez("text.npz", x=X, y=y.astype(str))
    for file in (npz(y=y), "text.npz", table("u,v,w,label", rows(y))):
        assert "--data.task regression" in refusal(file, **STEPS)
        found = read(file, task="regression", **STEPS)
        assert (found.task, found.labels.names) == ("regression", [])
        assert labels(found) == [0.5, 0.5, 7, -1, 7, 7, 0.5, None]
        assert labels(read(file, task="classification", **STEPS))[:4] == ["0.5", "0.5", "7", None]
    many = npz(x=np.ones((2, 99)), y=np.arange(198).reshape(2, 99))
    assert "198 different numbers" in refusal(many)
    assert len(read(many, task="classification").labels.names) == 198


def test_doubts_are_warnings():
    assert "-100 is taken as a class: only -1" in read(npz(y=np.where(Y < 0, -100, Y))).note
    assert "may be one-hot" in read(npz(y=np.eye(4)[:2])).note
    assert list(read(npz(y=np.eye(4)[:2].argmax(-1))).labels) == ["0", "1"]
    assert "subtract their offset" in read(npz(y=1e9 + Y), task="regression").note


@pytest.mark.parametrize(
    ("y", "expected", "message", "remedy"),
    [
        (Y[:, 0], STEPS, "one label a series; expected a label for each step", {}),
        (Y, {"per_step": False}, "give --data.per_step true", STEPS),
        (Y, {"window": 2}, "Leave out --data.window.", {}),
        (Y, {"window": 2, **STEPS}, "Leave out --data.window", STEPS),
        (Y * 0 - 1, {}, "none of its 8 steps has a label (-1 is", PREDICT),
        (Y * np.nan, {"task": "regression"}, "none of its 8 steps has a target", PREDICT),
        (Y.T, {}, "expected (2,) for a label a series or (2, 4) for a label a step", PREDICT),
        (Y, {"classes": ["5", "7"]}, "x[1], step 4: the label '9' is not among", PREDICT),
        (np.where(Y == 9, np.inf, Y), {}, "x[1], step 4: the label 'inf'", PREDICT),
        *(
            (y, {"task": "regression"}, "x[1], step 4: the target is", PREDICT | {"task": "regression"})
            for y in (np.where(Y == 9, value, Y.astype(type(value))) for value in (-np.inf, 1e300, "high"))
        ),
    ],
)
def test_refusals_give_advice_that_works(y, expected, message, remedy):
    assert message in refusal(npz(y=y), **expected)
    assert not np.isinf(read("data.npz", **remedy).labels.values).any()


def test_formats_without_labels_of_steps_can_only_be_predicted():
    Path("folder/a").mkdir(parents=True)
    np.save("folder/a/x.npy", X[0])
    np.save("x.npy", X)
    Path("x.ts").write_text("@classLabel true 5 7\n@data\n1,2:3,4:5,6:5\n1,2:3,4:5,7:7\n")
    for file in ("folder", "x.npy", "x.ts", npz()):
        assert "a .npz file" in refusal(file, **STEPS)
        for task in ("classification", "regression"):
            found = read(file, **PREDICT | {"task": task})
            assert found.per_step and found.task == task
            assert not (found.labels or found.labels.names)
    assert "none of its 8 steps" in refusal(npz(), **STEPS)


def test_a_table_is_parted_by_its_ids_or_groups_or_not_at_all():
    file = table("subject,u,v,w,label", rows(ids=True))
    for options, lengths in (({"id_column": 1}, [4, 4]), ({"group_column": 1}, [4, 4]), ({}, [8])):
        found = read(file, **options, **STEPS)
        assert found.values.lengths.tolist() == lengths and labels(found) == NAMED
        assert len(found.labels) == sum(lengths) and found.channel_names == ["u", "v", "w"]
    assert "give --data.id_column subject" in found.note
    assert "series 1, step 4: the label '9'" in refusal(file, id_column=1, classes=["5", "7"], **STEPS)


@pytest.mark.parametrize("options", [{}, {"time_column": "time"}, {"id_column": "id"}])
def test_a_table_whose_labels_change_is_refused_with_the_option(options):
    file = table("time,id,u,v,w,label", [[3 * t, *row] for t, row in enumerate(rows(ids=True))])
    assert "--data.per_step true" in refusal(file, **options)
    assert labels(read(file, **options, **STEPS)) == NAMED


@pytest.mark.parametrize("words", [False, True])
@pytest.mark.parametrize(
    ("header", "trained"),
    [("u,v,w,label", None), ("u,v,w,stage", "stage"), ("u,v,w,stage", None), ("", 4), ("", -1), ("", None)],
)
def test_optional_labels_are_kept_and_are_no_channel(header, trained, words):
    y = np.char.add("s" * words, np.array([[5, 5, 5, 5], [7, 7, 7, 9]]).astype(str))
    known = {"trained_column": trained, "channel_names": ["u", "v", "w"] * bool(header)}
    expected = PREDICT | known | {"classes": list(y[:, 0])}
    data = rows(y, (0, 0, 1))
    found = read(table(header, data), **expected)
    assert labels(found) == [row[-1] for row in data] and found.values.step_shape == (3,)
    bare = read(table(header[:5], [row[:-1] for row in data]), **expected)
    assert bare.per_step and not bare.labels and np.array_equal(bare.values[0], found.values[0])


def test_optional_targets_are_kept_where_they_are_numbers():
    file = table("u,v,w,target", rows([[0.5, -1, "?", "high"]], [0]))
    assert labels(read(file, **PREDICT | {"task": "regression"})) == [0.5, -1, None, None]
    assert "line 5: the target is 'high'" in refusal(file, task="regression", **STEPS)


@pytest.mark.parametrize("task", ["classification", "regression"])
def test_a_folder_has_a_recording_in_each_table(task):
    for i in (0, 1):
        table("u,v,w,label", rows(series=[i]), f"folder/{i}.csv")
    found = read("folder", task=task, **STEPS)
    assert found.digest() == read(npz(y=Y), task=task).digest() and found.names == ["0.csv", "1.csv"]
    assert labels(read("folder/1.csv", task=task, folder=True, **STEPS)) == labels(found)[4:]
    table("u,v,w", X[0], "folder/0.csv")
    assert labels(read("folder", **PREDICT | {"task": task})) == [None] * 4 + labels(found)[4:]
    assert "0.csv: no column is plainly the labels" in refusal("folder", task=task, **STEPS)


def test_the_digest_covers_each_label_by_its_name():
    others = [Y, Y[:, ::-1], np.where(Y == 9, 8, Y), np.where(Y == 9, -1, Y), np.where(Y > 0, 12 - Y, Y)]
    digests = {
        read(npz(y=y), task=task).digest() for y in others for task in ("classification", "regression")
    }
    assert len(digests) == 2 * len(others)


STEP = st.tuples(st.integers(2, 9), st.integers(-99, 99), st.sampled_from([-1, 0, 2, 10, np.nan]))


@settings(seeded, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    series=st.lists(st.lists(STEP, min_size=2, max_size=6), min_size=1, max_size=11),
    task=st.sampled_from([None, "regression"]),
    random=st.randoms(use_true_random=False),
)
def test_an_archive_and_its_shuffled_table_have_one_digest(series, task, random):
    series[0][0] = (*series[0][0][:2], 3)
    steps = np.zeros((len(series), 6, 3))
    for i, each in enumerate(series):
        steps[i, : len(each)] = each
    times, x, y, lengths = steps[..., 0].cumsum(1), steps[..., 1] / 8, steps[..., 2], list(map(len, series))
    data = [
        [i, times[i, t], x[i, t], "" if np.isnan(y[i, t]) else y[i, t]]
        for i, length in enumerate(lengths)
        for t in range(length)
    ]
    random.shuffle(data)
    archive = read(npz(x=x, y=y, times=times, lengths=lengths), task=task)
    text = read(table("id,time,u,label", data), id_column="id", task=task, **STEPS)
    assert labels(text) == labels(archive) and text.digest() == archive.digest()

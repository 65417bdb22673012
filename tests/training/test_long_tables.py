"""Tables with a row for each step, windows and groups: the series that they give, and their splits."""

import csv
import random
import tracemalloc
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from series_kit import waves

from wetcow_torch._files.text import characters
from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData, labelled
from wetcow_training.errors import InputError
from wetcow_training.files.recordings import Expected

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
START = datetime(2024, 1, 13, 23, 59, 50)
STAMPS = {
    "seconds": lambda t: str(t / 4),
    "epoch": lambda t: str(1_700_000_000 + t / 4),
    "iso": lambda t: (START + timedelta(seconds=t / 4)).isoformat(),
    "zoned": lambda t: f"{START + timedelta(seconds=t / 4)}+02:00",
    "dotted": lambda t: f"{START + timedelta(seconds=t / 4):%d.%m.%Y %H:%M:%S.%f}",
    "american": lambda t: f"{START + timedelta(seconds=t / 4):%m/%d/%Y %I:%M:%S.%f %p}",
}


def write(path, header, rows, delimiter=","):
    lines = [header.split(",")] * bool(header) + [list(map(str, row)) for row in rows]
    Path(path).write_text("".join(delimiter.join(line) + "\n" for line in lines), encoding="utf-8")
    return Path(path)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("long") / "data.csv"


def read(file, header, rows, **expected):
    return labelled.read(write(file, header, rows), Expected(**expected))


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).round(3).tolist()


VALUE = st.integers(-999, 999).map(lambda n: n / 8)
STEP = st.tuples(st.integers(1, 30), VALUE, VALUE)


@seeded
@given(
    series=st.lists(st.lists(STEP, min_size=2, max_size=5), min_size=2, max_size=11),
    stamp=st.sampled_from(sorted(STAMPS)),
    order=st.permutations(range(5)),
    delimiter=st.sampled_from(",;\t"),
    seed=st.integers(0, 99),
)
def test_rows_and_columns_in_any_order_give_the_same_series(file, series, stamp, order, delimiter, seed):
    rows = [
        [f"s{i}", STAMPS[stamp](t), u, v, "ab"[i % 2]]
        for i, steps in enumerate(series)
        for t, (_, u, v) in zip(np.cumsum([step[0] for step in steps]).tolist(), steps, strict=True)
    ]
    random.Random(seed).shuffle(rows)
    header = ",".join(["case", "when", "x", "y", "label"][i] for i in order)
    write(file, header, [[row[i] for i in order] for row in rows], delimiter)
    expected = Expected(id_column="case", time_column="when", channels=2, timed=True, channel_names="xy")
    found = labelled.read(file, expected)
    assert found.names == [f"s{i}" for i in range(len(series))]
    assert list(found.labels) == ["ab"[i % 2] for i in range(len(series))]
    for values, gaps, steps in zip(found.values, found.gaps, series, strict=True):
        assert values.tolist() == [[u, v] for _, u, v in steps]
        assert gaps[:-1].tolist() == [step[0] / 4 for step in steps[1:]]


def test_a_wide_table_a_long_one_and_an_array_give_one_model(wetcow):
    x, y = waves(15, 6, 2)
    np.savez("x.npz", x=x, y=y)
    header = ",".join(f"{channel}{step}" for channel in "uv" for step in range(6))
    write("wide.csv", f"label,{header}", [[y[i], *x[i].T.ravel()] for i in range(15)])
    rows = [[i, step, *x[i, step], y[i]] for i in range(15) for step in range(6)]
    write("long.csv", "id,step,u,v,label", rows[::-1])
    sources = {"x.npz": [], "wide.csv": [], "long.csv": ["--data.id_column=id", "--data.time_column=step"]}
    weights = []
    for name, flags in sources.items():
        wetcow("one-pass", f"--data.source={name}", *flags, "--model.hidden_size=4", f"--out={name}.run")
        weights.append(Classifier.load_from_checkpoint(f"{name}.run").state_dict())
    for other in weights[1:]:
        torch.testing.assert_close(other, weights[0], rtol=0, atol=0)

    write("new.csv", "v,note,id,u,step", [[v, "none", f"n{i}", u, step] for i, step, u, v, _ in rows])
    for name in ("new.csv", "x.npz"):
        wetcow("predict", "--ckpt_path=long.csv.run", f"--data.source={name}", f"--out={name}.csv")
    new, old = (
        list(csv.reader(Path(f"{name}.csv").read_text("utf-8-sig").splitlines()))
        for name in ("new.csv", "x.npz")
    )
    assert [row[0] for row in new[1:]] == [f"n{i}" for i in range(15)]
    assert [row[1:] for row in new] == [row[1:] for row in old]
    assert "held-out part" in wetcow("test", "--ckpt_path=long.csv.run")


def test_a_wide_table_s_channels_are_matched_by_name(file):
    found = read(file, "label,v1,v2,u1,u2", [["a", 3, 4, 1, 2]], channels=2, channel_names=["u", "v"])
    assert found.values[0].tolist() == [[1, 3], [2, 4]]


def test_a_named_column_may_be_anywhere_in_a_wide_table(file):
    x, names = noise(4, 20), [f"t{i}" for i in range(20)]
    header = ",".join([*names[:9], "kind", "who", *names[9:]])
    rows = [[*row[:9], i % 2, f"p{i // 2}", *row[9:]] for i, row in enumerate(x)]
    found = read(file, header, rows, column="kind", group_column="who")
    np.testing.assert_allclose(np.array(list(found.values))[..., 0], x, rtol=1e-6)
    assert (list(found.labels), found.groups) == (list("0101"), ["p0", "p0", "p1", "p1"])


def test_ids_that_each_subject_counts_anew_are_told_apart(file):
    rows = [
        [who, trial, 10 * who + trial + step / 2, "a"]
        for who in (1, 2)
        for trial in (1, 2)
        for step in (0, 1)
    ]
    found = read(file, "who,trial,v,label", rows, id_column="trial", group_column="who")
    assert found.names == ["1/1", "2/1", "1/2", "2/2"]
    assert [each[:, 0].tolist() for each in found.values] == [[11, 11.5], [21, 21.5], [12, 12.5], [22, 22.5]]


def test_a_window_has_its_commonest_label_or_its_mean_target(file):
    rows = [[i + 0.5, label] for i, label in enumerate([1, 1, 2, 2, 2, 5, "", "", "", "", 7, 8, 9])]
    found = read(file, "v,label", rows, window=3)
    assert (list(found.labels), found.names) == (["1", "2", "7"], ["1-3", "4-6", "10-12"])
    found = read(file, "v,label", rows, window=3, task="regression")
    assert list(found.labels) == pytest.approx([4 / 3, 3, 7.5])
    assert "dropped 1 windows with no target, 1 steps" in found.note
    assert found.values[2][:, 0].tolist() == [9.5, 10.5, 11.5]


def test_a_semicolon_that_closes_each_row_costs_no_channel(file):
    rows = [[3, "ab"[i // 2], i + 0.5, f"{-i}.25;"] for i in range(4)]
    found = read(file, "", rows, window=2, column=2, group_column=1)
    assert found.values[1].tolist() == [[2.5, -2.25], [3.5, -3.25]]


def held(data):
    """The first value of each series in each part."""
    return [part.take(torch.arange(len(part.labels))).inputs[:, 0, 0].long() for part in data.parts]


@seeded
@given(
    runs=st.lists(st.integers(4, 20), min_size=3, max_size=8),
    classes=st.integers(2, 3),
    seed=st.integers(0, 99),
)
def test_neighbouring_windows_are_never_on_both_sides_of_a_split(file, runs, classes, seed):
    labels = np.repeat(np.arange(len(runs)) % classes, 2 * np.array(runs) + 6)
    write(file, "v,label", [[i // 2, f"c{label}"] for i, label in enumerate(labels)])
    data = ClassificationData(file, window=2, split_seed=seed)
    parts = held(data)
    for first, second in ((0, 1), (0, 2), (1, 2)):
        assert (parts[first][:, None] - parts[second]).abs().min() > 1
    for part, windows in zip(data.parts, parts, strict=True):
        assert part.labels.tolist() == labels[2 * windows.numpy()].tolist()
    assert len(data.parts.train.labels.unique()) == classes


@seeded
@given(
    sizes=st.lists(st.integers(2, 6), min_size=6, max_size=12), mixed=st.booleans(), seed=st.integers(0, 99)
)
def test_a_group_is_in_one_part_whatever_the_format(file, sizes, mixed, seed):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    y = (np.arange(len(groups)) if mixed else groups) % 2
    y[-1] = 2  # a class that one subject alone has
    x = groups[:, None] + np.array([0.5, 0.25])
    np.savez(arrays := file.with_suffix(".npz"), x=x, y=y, groups=groups)
    write(
        file, "who,label,t1,t2", [[f"p{g}", label, *row] for g, label, row in zip(groups, y, x, strict=True)]
    )
    data, same = (
        ClassificationData(arrays, split_seed=seed),
        ClassificationData(file, group_column="who", split_seed=seed),
    )
    parts = [set(part.tolist()) for part in held(data)]
    assert all(parts) and sum(map(len, parts)) == len(set.union(*parts)) == len(sizes)
    assert len(data.parts.train.labels.unique()) == 3
    assert [part.tolist() for part in held(same)] == [part.tolist() for part in held(data)]


def test_windows_of_many_recordings_are_split_by_recording(file):
    x = np.arange(10)[:, None] + np.arange(9) / 16
    np.savez(arrays := file.with_suffix(".npz"), x=x, y=np.arange(10) % 2, times=np.arange(9) ** 2)
    data = ClassificationData(arrays, window=4)
    assert [part.bincount().max() for part in held(data)] == [2, 2, 2]
    assert sum(len(part.unique()) for part in held(data)) == 10
    assert data.parts.val.dt[[0, 1, 2, 4, 5, 6]].tolist() == [1, 3, 5, 9, 11, 13]


LONG = [[i // 4, 20 * (i % 4), *row, "ab"[i // 4 % 2]] for i, row in enumerate(noise(16, 2))]
DRIFT = [[*row, i // 30 % 2] for i, row in enumerate((np.cumsum(noise(120, 3), 0) + 99).round(2))]
BY_ID = {"id_column": "trial"}


@pytest.mark.parametrize(
    ("header", "rows", "expected", "message"),
    [
        ("trial,time_ms,u,v,label", LONG, {}, "--data.id_column trial --data.time_column time_ms"),
        ("id,v,label", [row[::2] for row in LONG], {}, "Give --data.id_column id"),
        ("at,u,v,label", [[STAMPS["iso"](i), *row[2:]] for i, row in enumerate(LONG)], {}, "--data.window"),
        ("AF3,F7,O1,eye", DRIFT, {}, "values change little from row to row"),
        ("", [[3, row[-1], *row[2:4]] for row in LONG], {}, "give --data.label_column 2"),
        ("", [[[1, 0.9][i % 2], *row, 0] for i, row in enumerate(noise(8, 4))], {}, "has one class only"),
        ("", [[*row, *np.eye(3, dtype=int)[i % 3]] for i, row in enumerate(noise(9, 4))], {}, "one-hot"),
        ("trial,time,u,v,label", LONG, {"time_column": "time"}, "rows have the same time|nothing parts them"),
        ("trial,time,u,v,label", LONG, {"window": 4}, "12 of 16 rows have the same time"),
        ("trial,time,u,v,label", LONG, {"id_column": "case"}, "column 'case' is not among its 5"),
        ("trial,time,u,v,label", [*LONG, [3, 90, 1, 1, "a"]], BY_ID, "series 3: has the labels 'a' and 'b'"),
        (
            "trial,time,u,v,label",
            [*LONG, [3, "", 1, 1, "b"]],
            BY_ID,
            "line 18, column 2: the time is missing",
        ),
        ("trial,time,u,v,label", [*LONG, ["", 90, 1, 1, "b"]], BY_ID, "line 18, column 1: the id is missing"),
        (
            "trial,time,u,v,label",
            [*LONG, [3, 90, "o", 1, "b"]],
            BY_ID,
            "line 18, column 3: 'o' is not a real",
        ),
        ("trial,time,u,v,label", [*LONG, [3, 90, 1]], BY_ID, "line 18: has 3 cells; expected 5"),
        (
            "trial,date,v,label",
            [[1, f"0{i}/02/2024", i, "a"] for i in (1, 2)],
            BY_ID,
            "day or the month first",
        ),
        ("trial,time,u,v,label", [[0, -9, "#REF!", "", "a"], *LONG], BY_ID, "line 2, column 3: '#REF!'"),
        ("time,u,v,label", [["x0", 5, 2, 3], *DRIFT], {"window": 4}, "line 2, column 1: the time is 'x0'"),
        (
            "trial,date,v,label",
            [[1, f"{i} May 2024 10:00", i, "a"] for i in (1, 2)],
            BY_ID,
            "expected a date",
        ),
        ("u,v,w,label", DRIFT, {"window": 500}, "has 120 steps, fewer than --data.window 500"),
    ],
)
def test_what_contradicts_a_reading_is_refused_with_the_remedy(file, header, rows, expected, message):
    with pytest.raises(InputError, match=message):
        read(file, header, rows, **expected)


def test_doubt_is_a_warning_that_names_the_flag(file):
    rows = [[i // 12, *row, i % 4] for i, row in enumerate(noise(24, 5))]
    assert "either end may hold the labels: for the last column, give --data.label_column -1" in (
        read(file, "", rows).note
    )
    assert "give --data.group_column 1" in read(file, "", rows, column=-1).note
    found = read(file, "subject,jan,feb,mar,apr,may,label", rows)
    assert found.values[0].shape == (5, 1)
    assert "samples in columns 'jan' to 'may'; left out column 'subject'" in found.note
    assert "give --data.group_column subject" in found.note
    assert "--data.window" in read(file, "V1,V2,V3,Class", DRIFT).note
    assert "warning" not in read(file, "V1,V2,V3,Class", DRIFT, id_column=0).note


def test_amounts_are_not_taken_for_classes(file):
    write(file, "target,t1,t2", [[60.5 + i % 20, *row] for i, row in enumerate(noise(60, 2))])
    with pytest.raises(InputError, match=r"--data\.task regression"):
        _ = ClassificationData(file).parts
    data = ClassificationData(file, task="regression")
    assert (data.task, data.class_names, data.num_classes) == ("regression", [], 1)
    assert torch.cat([part.labels for part in data.parts]).sum() == 60 * 70


def test_a_rare_class_far_down_a_table_is_seen(file):
    rows = [[*row, int(i == 1777)] for i, row in enumerate(noise(2000, 4))]
    assert list(read(file, "", rows).labels).index("1") == 1777


@pytest.mark.parametrize("options", [{}, {"id_column": 1, "time_column": 2}])
def test_each_short_row_costs_under_five_times_its_size(file, options, monkeypatch):
    monkeypatch.setattr(characters, "_BLOCK", 256)

    def cost(count):
        rows = [[i // 10 + 0.5, i / 2, i % 7 / 8, "ab"[i // 50 % 2]] for i in range(count)]
        write(file, "", rows)
        tracemalloc.start()
        try:
            _ = ClassificationData(file, label_column=4, **options).parts
            return np.array([tracemalloc.get_traced_memory()[1], file.stat().st_size])
        finally:
            tracemalloc.stop()

    memory, size = cost(3500) - cost(1500)
    assert memory < 5 * size

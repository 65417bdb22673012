"""The readers of users' series: the values that they give, and what they refuse."""

import io
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wetcow_torch._files import limits
from wetcow_torch._files.recordings import Expected
from wetcow_training.data import labelled
from wetcow_training.errors import InputError

NAN = np.nan
ROWS = [[0.5, 1.5, -2.0], [3.25, 0.0, 1200.0], [7.5, 8.5, 0.25], [1.5, 2.25, 9.0]]
BODY = ["0.5,1.5,-2", "3.25,0,1200", "7.5,8.5,0.25", "1.5,2.25,9"]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")

    def read(content, name="data.CSV", **wanted):
        if isinstance(content, dict):
            np.savez(buffer := io.BytesIO(), **content)
            content, name = buffer.getvalue(), "data.NPZ"
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return labelled.read(folder / name, Expected(**wanted))

    return read


def table(pattern, labels="abab", above=""):
    rows = (
        pattern.format(i=i, label=label, row=row)
        for i, (label, row) in enumerate(zip(labels, BODY, strict=True))
    )
    return above + "\n".join(rows) + "\n"


def assert_holds(recordings, series, labels):
    assert recordings.labels == list(labels)
    for found, wanted in zip(recordings.values, series, strict=True):
        np.testing.assert_array_equal(found, np.array(wanted, np.float32).reshape(len(wanted), -1))


def refusal(read, *args, **kwargs):
    with pytest.raises(InputError) as error:
        read(*args, **kwargs)
    assert "data." in str(error.value)
    assert "\n" not in str(error.value)
    return str(error.value)


@pytest.mark.parametrize("labels", ["abab", "1212", "0011", "1x1x"])
@pytest.mark.parametrize(
    ("above", "pattern"),
    [
        ("", "{label},{row}"),
        ("", "{row},{label}"),
        ("", "{i},{label},{row}"),
        ("", "s{i},{label},{row}"),
        ("", ",{label},{row},,"),
        ("label,t0,t1,t2\n", "{label},{row}"),
        ("label,values\n", "{label},{row}"),
        ("Tier,Jan,Feb,Mar\n", "{label},{row}"),
        ("Tier,0.0,0.5,1.0\n", "{label},{row}"),
        ("0,1,2,3\n", "{label},{row}"),
        (",0,1,2,3\n", "{i},{label},{row}"),
        (",0,1,2,Class\n", "{i},{row},{label}"),
        (",t0,t1,t2\n", "{label},{row}"),
        ('"y","V1","V2","V3"\n', '"r{i}",{label},{row}'),
        ("id,age,target,t1,t2,t3,weight\n", "{i},4{i},{label},{row},7{i}"),
        ("Trial,12\n\nkind,t1,t2,t3\n,mV,mV,mV\n", "{label},{row}\n,,,"),
        ("Recorded in May\n", "{label},{row}"),
        ("Subject,12,,\n", "{label},{row}"),
        ("# label,t0,t1,t2\n", "{label},{row}"),
        ("# subject,label,t0,t1,t2\n", "7,{label},{row}"),
        ("label,session1,age,t0,t1,t2\n", "{label},1,4{i},{row}"),
        ("label,v,v.1,v.2\n", "{label},{row}"),
        ("0.0,0.1,0.2,activity\n", "{row},{label}"),
        ("species,4000,3996,3992\n", "{label},{row}"),
    ],
)
def test_layouts_give_the_clean_series(read, labels, above, pattern):
    assert_holds(read(table(pattern, labels, above)), ROWS, labels)


def test_unequal_lengths_missing_values_and_padding(read):
    text = "1.0000e+00\t1\t?\t3\tNaN\tNaN\n-1\t\t2\n1.0\t4\tNA\t5\t6\t\n"
    assert_holds(read(text, "a.tsv"), [[1, NAN, 3], [NAN, 2], [4, NAN, 5, 6]], ["1", "-1", "1"])
    assert_holds(read("1,2,a\n3,b\n4,5,6,a\n7,b\n"), [[1, 2], [3], [4, 5, 6], [7]], "abab")
    assert_holds(read("t1,t2,label\n1,,007\n3,4,NA\n5,6,EU\n"), [[1], [3, 4], [5, 6]], ["007", "NA", "EU"])


@pytest.mark.parametrize(
    "text", ["label,x1,x2,y1,y2\na,1,2,3,4\nb,5,,6\n", "label,c1_t0,c2_t0,c1_t1,c2_t1\na,1,3,2,4\nb,5,6\n"]
)
def test_a_header_can_name_channels(read, text):
    assert_holds(read(text), [[[1, 3], [2, 4]], [[5, 6]]], "ab")


def test_complex_values_become_two_channels(read):
    assert_holds(read("a,1+2i,(3-4j)\nb,5,6\n"), [[[1, 2], [3, -4]], [[5, 0], [6, 0]]], "ab")
    assert_holds(read({"x": [[1 + 2j, 3]], "y": [b"a"]}), [[[1, 2], [3, 0]]], "a")


def test_a_label_is_one_class_in_any_encoding_and_a_guess_is_noted(read):
    recordings = read("café,1\ncafe\u0301,2\n".encode() + "café,3\n".encode("cp1252"))
    assert recordings.labels == ["café"] * 3
    assert "cp1252" in recordings.note
    assert "cp1252" not in read("café,1\ncafé,2\n".encode("utf-16")).note


def test_columns_that_count_down_are_read_as_they_stand_and_noted(read):
    recordings = read("label,t3,t2,t1\na,7,5,9\nb,4,8,6\n")
    assert_holds(recordings, [[7, 5, 9], [4, 8, 6]], "ab")
    assert "time runs from 't3' down to 't1'" in recordings.note
    assert "time runs" not in read("label,t1,t2,t3\na,7,5,9\nb,4,8,6\n").note


def test_a_label_column_can_be_named(read):
    text = table("{label},{row},g{label}", above="kind,t1,t2,t3,group\n")
    assert "column 'kind' and column 'group' may be labels" in refusal(read, text)
    for column, labels in (("Kind", "abab"), (1, "abab"), (-1, ["ga", "gb"] * 2), (5, ["ga", "gb"] * 2)):
        assert_holds(read(text, column=column), ROWS, labels)
    assert "column 'sort' is not among" in refusal(read, text, column="sort")


@pytest.mark.parametrize("steps", [3, None])
@pytest.mark.parametrize("pattern", ["{row}", "{label},{row}", "{row},{label}", "s{i},{row}", "?,{row}"])
def test_labels_are_optional_for_prediction_and_never_taken_for_samples(read, pattern, steps):
    recordings = read(table(pattern, "1212"), labels=False, classes=["1", "2"], steps=steps)
    assert [each[:, 0].tolist() for each in recordings.values] == ROWS
    assert recordings.names == (["s0", "s1", "s2", "s3"] if pattern[0] == "s" else [])


def test_a_column_that_may_be_labels_or_samples_is_not_guessed(read):
    text, wanted = table("{label},{row}", "7878"), {"labels": False, "classes": ["1", "2"]}
    assert "column 1 may hold labels or samples" in refusal(read, text, **wanted)
    assert "may hold labels or samples" in refusal(
        read, "0.0,1.5\n0.0,2.5,1\n", labels=False, classes=["0", "1"]
    )
    assert "evenly spaced" in refusal(read, "0,4,8,12,16\n1.5,2,1,2,3\n", **wanted)
    assert read(text, column=0, **wanted).values[0][:, 0].tolist() == [7, *ROWS[0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no series"),
        ("label,t1,t2\n", "holds no series"),
        ("a,1,2,3\nb,1,x2,3\na,1,2,3\n", "line 2, column 3: 'x2' is not a number"),
        ("1,0.5,x,3.5\n2,1.5,2,3\n1,1.5,2,3\n", "line 1, column 3: 'x' is not a number"),
        ("a,1,2\n,3,4\nb,5,6\na,1,2\n", "line 2: the label is missing"),
        ("a,1,2\nb,,\na,1,2\nb,1,2\n", "line 2: the series has no values"),
        ("b\na,1,2\nb,1,2\na,1,2\n", "line 1: the series has no values"),
        ("a,1,inf\nb,1,2\n", "line 1: step 2 of channel 1 is inf"),
        ("a,1,2,3\nb,1,2,3\na,1,2", "line 3: has 3 cells where other rows have 4"),
        ("a,1.50,2.25\nb,1.00,2.75\na,1.25,2.2", "looks cut short"),
        ("1,2,a\n3,4,b\n5,6,a\n7,8,b\n9,1\n", "line 5: is short"),
        ("label,t1,t2\na,1,2\nb,1,2\na,1,2,3\n", "line 4: has 4 cells, but line 1 names 3"),
        ("label,t1,t2\na,1,2\nlabel,t1,t2\nb,1,2\na,1,2\n", "line 3: repeats the header"),
        ("label,t1,t10,t2\na,1,2,3\nb,1,2,3\n", "column 't2' follows 't10'"),
        ("id,time,value,label\n1,0,5,a\n1,1,6,a\n2,0,5,b\n", "a row looks like one sample"),
        ("label,0ms,10ms,1ms\na,1,2,3\nb,1,2,3\n", "column '1ms' follows '10ms'"),
        (table("{label},{row}", above="label,0,1,2\n") * 2, "line 6: repeats the header of line 1"),
        (table("{label},{row}", "1212", "0,1,2,3\n") * 2, "line 6: repeats the header of line 1"),
        (table("{label},{row}", ["1", "2", "NA", "2"]), "line 3: the label is missing"),
        (table("s{i},{label},{row}") + "#s4,a,1,2,3\n", "line 5: '#s4' may begin a comment"),
        ("0,1,1,0\n1,0,1,1\n0,0,0,1\n1,1,0,0\n", "column 1 and the last column may be labels"),
        ("#1,1.5,2\nb,1,2\n", "line 1: '#1' may begin a comment or be a label"),
        ("0,1,2,3\n1,5,6,2\n0,7,1,1\n", "may be a header or a series"),
        ("1,.5,.5,0\n2,.1,.2,0\n1,.3,.4,1\n2,.6,.7,1\n", "column 1 and the last column may be labels"),
        (table("{row}"), "neither the first column nor the last"),
        (table("{label},{row}") + "Total,1,2,3\n", "Remove the totals"),
    ],
)
def test_a_faulty_table_gets_its_place_and_cause(read, text, message):
    assert message in refusal(read, text)


VALUE = st.integers(-9999, 9999).map(lambda n: n / 16 + 1 / 32)
SERIES = st.lists(st.lists(VALUE, min_size=3, max_size=6), min_size=4, max_size=8)


@seeded
@given(
    series=SERIES,
    names=st.sampled_from([("1", "2"), ("-1", "1"), ("walk fast", "café"), ("=1+1", "a;b,c")]),
    delimiter=st.sampled_from([",", ";", "\t", "   "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.booleans(),
    header=st.booleans(),
)
def test_any_way_of_saving_a_table_gives_the_same_series(
    read, series, names, delimiter, encoding, end, title, header
):
    labels = [names[i % 2] for i in range(len(series))]
    mark = "," if delimiter == ";" else "."
    rows = [
        [f'"{label}"', *(str(v).replace(".", mark) for v in row)]
        for label, row in zip(labels, series, strict=True)
    ]
    rows = [["Messung März"]] * title + [["label", *map(str, range(6))]] * header + rows
    assert_holds(read("".join(delimiter.join(row) + end for row in rows).encode(encoding)), series, labels)


TAGS = "# made by hand\n@problemName demo\n@timeStamps false\n@classLabel true up down\n@data\n"
TS = TAGS + "1,2,?:4,5,6:up\n7,8:9:Down\n"
TIMED = TAGS.replace("false", "true")


def test_ts_has_channels_of_unequal_length(read):
    assert_holds(read(TS, "data.TS"), [[[1, 4], [2, 5], [NAN, 6]], [[7, 9], [8, NAN]]], ["up", "down"])


@pytest.mark.parametrize("stamp", ["{}", "2024-01-31 12:00:0{}"])
def test_ts_times_of_all_channels_are_merged_into_durations(read, stamp):
    line = "({},1),({},2):({},3),({},4):up\n".format(*map(stamp.format, (0, 5, 2, 5)))
    recordings = read(TIMED + line, "data.ts")
    assert_holds(recordings, [[[1, NAN], [NAN, 3], [2, 4]]], ["up"])
    np.testing.assert_array_equal(recordings.gaps, [[2, 3, NAN]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TAGS, "no series after a @data line"),
        (TS + "1,2:3", "line 8: has 1 channels before its label; expected 2"),
        (TS + "1:2:do", "line 8: the label 'do' is not in @classLabel"),
        (TS + "1:2,x:up", "line 8, channel 2, step 2: 'x' is not a real number"),
        (
            "@equalLength true\n@seriesLength 99999999999\n" + TS,
            "has 3 steps, but @seriesLength is 99999999999",
        ),
        ("@dimensions 99999999999\n" + TS, "expected 99999999999"),
        ("@dimensions two\n" + TS, "line 1: @dimensions is 'two'"),
        ("@targetLabel true\n" + TS, "the target is 'up'; regression needs a number"),
        (TIMED + "(1,2),(0,3):up", "step 2: the time does not rise"),
        (TIMED + "(1,2),(2,:up", "expected (time,value) pairs"),
        (TIMED + "(noon,2):up", "the time 'noon' is neither"),
    ],
)
def test_a_faulty_ts_file_gets_its_place_and_cause(read, text, message):
    assert message in refusal(read, text, "data.ts")


X = np.arange(12.0).reshape(2, 3, 2)


@pytest.mark.parametrize(
    "times",
    [
        1.7e9 + np.array([0, 1, 3]),
        np.array([[0, 1, 3], [10, 11, 0]], np.uint8),
        np.datetime64("2024-01-31") + np.array([0, 1000, 3000], "timedelta64[ms]"),
    ],
)
def test_npz_times_become_durations_and_padding_is_ignored(read, times):
    x = X.copy()
    x[1, 2] = np.inf
    recordings = read({"X": x, "y": [[1.0], [2.0]], "lengths": [3, 2], "times": times, "notes": [{}]})
    assert_holds(recordings, [X[0], X[1, :2]], "12")
    for found, wanted in zip(recordings.gaps, ([1, 2, NAN], [1, NAN]), strict=True):
        np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"x": X[0, 0]}, "x has shape (2,)"),
        ({"x": X.astype(str)}, "not numbers"),
        ({"y": [[1, 0], [0, 1]]}, "y has shape (2, 2); expected (2,)"),
        ({"y": [1, NAN]}, "x[1]: the label is missing"),
        ({"y": np.array(["a", "b"], object)}, "pickled objects, which are never loaded"),
        ({"lengths": [3, 4]}, "lengths[1] is 4; expected a whole number from 1 to 3"),
        ({"length": [3, 2]}, "Save it as lengths"),
        ({"x": np.ones((2, 5)), "times": [0.1] * 5}, "most steps have the same time"),
        ({"times": [0, 1]}, "times has shape (2,)"),
        ({"times": [0, 2, 1]}, "from 2 to 1 at step 3"),
        ({"times": [0, NAN, 1]}, "the time of step 2 is nan"),
    ],
)
def test_a_faulty_npz_file_gets_its_place_and_cause(read, arrays, message):
    assert message in refusal(read, {"x": X, "y": [1, 2]} | arrays)


def peak_memory(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_false_header_and_a_bomb_are_refused_before_they_are_allocated(read, monkeypatch):
    header, false, bomb = io.BytesIO(), io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**4, 10**4)}
    )
    with zipfile.ZipFile(false, "w") as archive:
        archive.writestr("x.npy", header.getvalue())
    np.savez_compressed(bomb, x=np.zeros((1000, 1000)), y=np.zeros(1000))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10**6)

    def refuse():
        assert "claims 800,000,000 bytes" in refusal(read, false.getvalue(), "data.npz")
        assert "unpacks past the limit" in refusal(read, bomb.getvalue(), "data.npz")

    assert peak_memory(refuse) < 10**6


def test_channels_padded_to_one_length_count_towards_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 1000)
    assert "past the limit of 1,000" in refusal(read, TAGS + "1," * 50 + "1:" * 50 + "up", "data.ts")


def test_memory_grows_linearly_with_one_long_series_among_short_ones(read):
    def peak(count):
        return peak_memory(lambda: read("a," + "1.5," * count + "\n" + "b,1.5,2\na,3,4.5\n" * count))

    assert peak(2000) < 12 * peak(200)


NPZ = io.BytesIO()
np.savez(NPZ, x=X, y=["a", "b"], lengths=[3, 2], times=[0, 1, 2])
SAMPLES = [
    ("data.csv", table("{i},{label},{row}", above=",label,0,1,2\n").encode()),
    ("data.csv", table("{row},{label}", "1212").encode()),
    ("data.ts", TS.encode()),
    ("data.ts", (TIMED + "(0,1),(1,2):(0,3):up\n").encode()),
    ("data.npz", NPZ.getvalue()),
]


@settings(seeded, max_examples=600)
@given(
    sample=st.sampled_from(SAMPLES),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 30), st.text(',;:\n"()?@ .-1ay', max_size=4)), max_size=3
    ),
    labels=st.booleans(),
)
def test_a_damaged_file_gives_series_or_one_line(read, sample, edits, labels):
    name, content = sample
    for place, cut, text in edits:
        start = int(place * len(content))
        content = content[:start] + text.encode() + content[start + cut :]
    try:
        recordings = read(content, name, labels=labels)
    except InputError as error:
        assert name in str(error) and "\n" not in str(error)
    else:
        assert len(recordings.values) == len(recordings.labels) > 0
        assert all(np.isfinite(each).any() and not np.isinf(each).any() for each in recordings.values)


def test_ts_lines_without_labels_may_end_in_a_colon(read):
    text = "@classLabel false\n@data\n1,2:3,4:\n5,6:7,8:\n"
    assert_holds(read(text, "data.ts", labels=False), [[[1, 3], [2, 4]], [[5, 7], [6, 8]]], ["", ""])


def test_ts_targets_imply_regression(read):
    recordings = read("@targetLabel true\n@data\n1,2:0.5\n3,4:-7\n", "data.ts")
    assert (recordings.task, list(recordings.targets)) == ("regression", [0.5, -7])


def test_a_name_in_a_guessed_encoding_is_noted(read):
    assert "cp1252" in read("name,label,t1,t2\nЖук,a,1,2\nb,b,3,4\n".encode("cp1251")).note

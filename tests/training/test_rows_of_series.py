"""Tables with a row for each series: the values that they give, and what is refused."""

import pytest
from file_kit import NAN, ROWS, assert_holds, reader, refusal, seeded, table
from hypothesis import given
from hypothesis import strategies as st


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    return reader(tmp_path_factory.mktemp("series"))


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
    assert list(recordings.labels) == ["café"] * 3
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


def test_a_name_in_a_guessed_encoding_is_noted(read):
    assert "cp1252" in read("name,label,t1,t2\nЖук,a,1,2\nb,b,3,4\n".encode("cp1251")).note

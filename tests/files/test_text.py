import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from wetcow_torch import io
from wetcow_torch._files import limits

MATRIX = [[0, 1.5, 20], [-3, 0, 0.25], [1200, 7, 0]]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "net.CSV"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return io.load_matrix(path)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0,1.5,20\n-3,0,.25\n1.2E3,+7,0",
        "0, 1.5, 20,\n\n−3, 0, 0.25,\n,,,\n1200, 7, 0,\n",
        "sep=;\n0;1,5;20\n-3;0;0,25\n1.200,0;7;0\n",
        '"0","1,5","20"\n"-3","0","0,25"\n"1200","7","0"\n',
        '0,1.5,20\n-3,0,0.25\n"1,200",7,0\n',
        "# from MRtrix\n   0  1.5  20\n  -3\t0  0.25\n1200    7   0\n",
        "Subject 12\n0 1.5 20\n-3 0 0.25\n1200 7 0\n",
        "Subject,12,,\n,a,b,c\na,0,1.5,20\nb,-3,0,0.25\nc,1200,7,0\n",
        ",,,\n,0,1.5,20\n,-3,0,0.25\n,1200,7,0\n",
        "Area 1\t0\t1.5\t20\nArea 2\t-3\t0\t0.25\nArea 3\t1200\t7\t0\n",
        '"V1" "V2" "V3"\n"1" 0 1.5 20\n"2" -3 0 0.25\n"3" 1200 7 0\n',
        "      0    1     2\n0     0  1.5    20\n1    -3    0  0.25\n2  1200    7     0\n",
        "id,1001,1005,2001\n1001,0,1.5,20\n1005,-3,0,0.25\n2001,1200,7,0\n",
        "id,7,8,9\n7,8,9\n7,0,1.5,20\n8,-3,0,0.25\n9,1200,7,0\n",
        "a,b,c,name\n0,1.5,20,a\n-3,0,0.25,b\n1200,7,0,c\n",
        "area,2,3a,4\n2,0,1.5,20\n3a,-3,0,0.25\n4,1200,7,0\n",
        "id,name,a,b,c\n1,a,0,1.5,20\n2,b,-3,0,0.25\n3,c,1200,7,0\n",
        ',,L,L,R\n,,"a,\nb",c,d\nL,x,0,1.5,20\nL,y,-3,0,0.25\nR,z,1200,7,0\n',
    ],
)
def test_layouts_give_the_clean_matrix(load, text):
    matrix = load(text)
    assert (matrix.dtype, matrix.tolist()) == (torch.float64, MATRIX)


@pytest.mark.parametrize(
    "text",
    [
        "1+2i,0-0.5i\n3,1e-3+1e+2i\n",
        " (1+2j)  (0+-0.5j)\n (3+0j)  (1e-3+1e+2j)\n",
        "1.0 + 2.0i   0.0 - 0.5i\n3.0 + 0.0i   0.001 + 100i\n",
        "1+2i;-0,5i\n3;0,001+100i\n",
    ],
)
def test_complex_numbers_of_matlab_and_numpy(load, text):
    assert load(text).tolist() == [[1 + 2j, -0.5j], [3, 0.001 + 100j]]


def test_values_that_look_like_labels_stay(load):
    assert load("0,1,2\n1,0,1\n2,1,0\n").tolist() == [[0, 1, 2], [1, 0, 1], [2, 1, 0]]
    assert load("0\na,0.25\nb,0.5\n").tolist() == [[0.25], [0.5]]
    assert load("a,0,1\nb,1,0\n").tolist() == [[0, 1], [1, 0]]
    with pytest.warns(UserWarning, match="square without its first row"):
        assert load("1,2\n3,4\n5,6\n").tolist() == [[1, 2], [3, 4], [5, 6]]
    np.testing.assert_array_equal(load("#N/A,NA\n1,NaN\n"), [[np.nan, np.nan], [1, np.nan]])


@seeded
@given(
    data=st.data(),
    size=st.integers(2, 5),
    marks=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("   ", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    names=st.sampled_from(["{}", "Région{}"]),
    header=st.booleans(),
    labels=st.booleans(),
    title=st.booleans(),
)
def test_any_way_of_saving_gives_the_same_matrix(
    load, data, size, marks, encoding, end, names, header, labels, title
):
    row = st.lists(st.floats(allow_nan=False), min_size=size, max_size=size)
    matrix = data.draw(st.lists(row, min_size=size, max_size=size))
    matrix[0][0] = 0.0
    delimiter, decimal = marks
    rows = [
        [names.format(i)] * labels + [repr(value).replace(".", decimal) for value in values]
        for i, values in enumerate(matrix)
    ]
    if header:
        rows.insert(0, [""] * labels + [names.format(i) for i in range(size)])
    lines = ["Streamlines, left and right; mean", ""] * title + [delimiter.join(cells) for cells in rows]
    assert load((end.join(lines) + end).encode(encoding)).tolist() == matrix


@seeded
@given(st.text('0123.,;\t \n\n"-eia#', max_size=40).map(str.encode) | st.binary(max_size=40))
def test_any_content_gives_a_matrix_or_one_line(load, content):
    try:
        assert load(content).dim() == 2
    except ValueError as error:
        assert "net.CSV" in str(error) and "\n" not in str(error)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no numbers"),
        ("5,2,3\n4,5\n7,8,9\n", "line 2: has 2 cells where other rows have 3"),
        ("5,2\n4,5,6\n7,8,9\n", "line 1: has 2 cells"),
        ("a,5,2\nb,4,5,6\nc,7,8,9\n", "line 1: has 3 cells"),
        ("1,2,3\n\n4,5,6\n7,8", "line 4: has 2 cells .* cut short"),
        ("1.000e+00 2.000e+00\n3.000e+00 4.00", "line 2, column 2: .* cut short"),
        (",a,b,c\na,1,2,3\nb,4,5,6\n", "line 1: names 3 nodes, but the rows stop before 'c'"),
        (",a,b\na,1,2\nb,4,5\nTotal,5,7\n", "line 4: .* Remove the totals"),
        ("Left insula 1 2\nV1 3 4\nV2 5 6\n", "line 1, column 2: 'insula' is not a number"),
        ("b,a,\n1,2,a\n4,5,b\n", "another order"),
        (",a,b\nb,1,2\na,4,5\n", "another order"),
        ("x,2,3\n4,5,6\n7,8,9\n", "line 1, column 1: 'x' is not a number"),
        ("1,2,3\n4,5,6\n7,1_0,9\n", "line 3, column 2: '1_0' is not a number"),
        ("1,2,3\n4,,6\n7,8,9\n", "line 2, column 2: the cell is empty"),
        ("0\t1,234\n5\t0\n", "line 1, column 2: .* decimals or thousands"),
        ("0;1.234\n5;0\n", "decimals or thousands"),
        ("0;1,5\n2.5;0\n", "line 2, column 1: .* different decimal marks"),
        ("0,1,2\n5,5,5\n", "line 1: counts from 0"),
        ('1,2\n"3,4\n', "line 2: .* unclosed quote"),
        ("1,2\n3,4\n".encode("utf-16")[:-1], "byte 16: .* cut short"),
        (b"PK\x03\x04", "spreadsheet"),
    ],
)
def test_faults_are_named_with_their_place(load, content, message):
    with pytest.raises(ValueError, match=rf"net\.CSV.*{message}"):
        load(content)


@pytest.mark.parametrize("limit", ["MAX_TEXT_BYTES", "MAX_LINES", "MAX_LINE_LENGTH", "MAX_VALUES"])
def test_limits_are_kept(load, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(ValueError, match="past the limit of 2 "):
        load("1,2\n3,4\n5,6\n")

"""Edge lists, and matrices whose labels or diagonal are unusual."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wetcow_torch import io
from wetcow_torch._files import read_network

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)
ONE_WAY = [[0, 0, 4], [2, 0, 0], [0, 3, 0]]
BOTH_WAYS = [[0, 2, 4], [2, 0, 3], [4, 3, 0]]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "net.csv"

    def read(text, as_a_command=False, **options):
        """The matrix, and what the warnings said."""
        path.write_text(text, encoding="utf-8")
        if as_a_command:
            network = read_network(path, None, None, None)
            return network.matrix.toarray().tolist(), " ".join(network.notes)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            matrix = io.load_matrix(path, **options).to_dense().tolist()
        return matrix, " ".join(str(each.message) for each in caught if "net.csv" in str(each.message))

    return read


@seeded
@given(
    size=st.integers(4, 8),
    name=st.sampled_from([str, lambda i: str(i + 1), lambda i: str(2000 + 3 * i), "area_{}".format]),
    header=st.sampled_from([None, "source target weight", "Pre Post synapses", "a b c"]),
    delimiter=st.sampled_from(",;\t "),
    weighted=st.booleans(),
    seed=st.integers(0, 99),
)
def test_any_edge_list_puts_each_edge_in_its_targets_row(load, size, name, header, delimiter, weighted, seed):
    rng = np.random.default_rng(seed)
    edges = (rng.random((size, size)) < 0.3) | np.roll(np.eye(size, dtype=bool), 1, 0)
    matrix = edges * (rng.integers(1, 99, edges.shape) if weighted else 1)
    rows = [[name(j), name(i), str(matrix[i, j])] for i, j in rng.permutation(np.argwhere(matrix)).tolist()]
    if header and (weighted or header != "a b c"):
        rows.insert(0, header.split())
    text = "".join(delimiter.join(row[: 2 + weighted]) + "\n" for row in rows)
    read, said = load(text, as_a_command=True)
    assert read == matrix.tolist() and "layout='undirected'" in said
    assert load(text, layout="directed")[0] == read
    if name(0) == "area_0" or header not in (None, "a b c"):
        assert load(text)[0] == read


@pytest.mark.parametrize("header", ["", "a,b,c\n"])
def test_bare_numbers_that_look_like_edges_stay_a_matrix_unless_a_square_is_needed(load, header):
    text = header + "1,2,2\n2,3,3\n3,1,4\n1,3,0\n"
    read, said = load(text)
    assert read == [[1, 2, 2], [2, 3, 3], [3, 1, 4], [1, 3, 0]] and "layout='directed'" in said
    assert load(text, as_a_command=True)[0] == ONE_WAY


@pytest.mark.parametrize(
    ("text", "options", "matrix", "note"),
    [
        ("w,to,from\n2,b,a\n3,c,b\n4,a,c\n", {}, ONE_WAY, "from 'from' to 'to'"),
        (",row,col,value\n0,1,0,2\n1,2,1,3\n2,0,2,4\n", {}, ONE_WAY, "numbered from 0"),
        ("# FromNodeId ToNodeId w\n1 2 2\n2 3 3\n3 1 4\n", {}, ONE_WAY, "use first_index=0"),
        ("1,2,2\n2,3,3\n3,1,4\n", {"layout": "undirected", "first_index": 1}, BOTH_WAYS, None),
        ("a,b,2\nb,a,2\nb,c,3\nc,a,4\n", {"layout": "undirected"}, BOTH_WAYS, None),
        ("Source,Target,Type,Id,Weight\na,b,Undirected,0,2\n", {}, [[0, 2], [2, 0]], "acts both ways"),
        ("pre,post,n,length\na,b,1,7\n", {"key": "length"}, [[0, 0], [7, 0]], "weights in 'length'"),
        ("pre,post\na,b\na,b\n", {"layout": "directed"}, [[0, 0], [2, 0]], "weights are added"),
        ("a,b,2\nb,A,3\n", {"layout": "directed"}, [[0, 0, 3], [0, 0, 0], [0, 2, 0]], "spell them alike"),
        ("1,2,5\n", {"first_index": 0}, [[0, 0, 0], [0, 0, 0], [0, 5, 0]], "numbered from 0"),
        ("1,2\n2,1\n1,3\n3,1\n", {"layout": "matrix"}, [[1, 2], [2, 1], [1, 3], [3, 1]], None),
        (",pre,post\npre,0,1\npost,2,0\n", {}, [[0, 1], [2, 0]], None),
        ("0,301,302,410\n301,0,2,4\n302,2,0,3\n410,4,3,0\n", {}, BOTH_WAYS, "regions' numbers"),
        ("x x 6 6 7\nx x a b c\n6 a 0 2 4\n6 b 2 0 3\n7 c 4 3 0\n", {}, BOTH_WAYS, None),
        ("x x .5 .5 7\nx x a b c\n.5 a 0 2 4\n.5 b 2 0 3\n7 c 4 3 0\n", {}, BOTH_WAYS, None),
        (",a,b,c\na,,0,4\nb,2,,0\nc,0,3,\n", {}, ONE_WAY, None),
        (",0,1,2\n0,,0,4\n1,2,,0\n2,0,3,\n", {}, ONE_WAY, None),
        (",2,4\n2,,3\n4,3,\n", {}, BOTH_WAYS, None),
        ("a - 2 4\nb 2 - 3\nc 4 3 -\n", {}, BOTH_WAYS, None),
    ],
)
def test_layouts_and_what_is_said_of_them(load, text, options, matrix, note):
    read, said = load(text, **options)
    assert read == matrix and (note in said if note else not said)


def test_a_first_row_in_order_can_be_weights(load):
    distances = abs(np.arange(12)[:, None] - np.arange(12)).tolist()
    assert load("".join(",".join(map(str, row)) + "\n" for row in distances)) == (distances, "")
    read, said = load("0,2,5,7\n2,0,9,1\n5,9,0,3\n7,1,3,0\n")
    assert len(read) == 4 and "empty the corner" in said


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("from,to,w\na,b,1\nb,c\n", {}, "line 3: has 2 cells"),
        ("a,b,x\nb,c,1\nc,a,2\n", {}, "line 1: names two nodes"),
        ("from,to,w\na,b,1\nb,c,x\n", {}, "line 3, column 3: the weight 'x'"),
        ("from,to,fa,md\na,b,1,2\n", {}, "Choose one with key"),
        ("a,b,1\nb,a,2\n", {"layout": "undirected"}, "not undirected"),
        ("0,1,1\n", {"first_index": 1}, "below first_index=1"),
        ("0,99999999999,1\n", {"first_index": 0}, "past the limit"),
        (",a,b,c\na,1,0,4\nb,2,,0\nc,0,3,\n", {}, "line 3, column 3: the cell is empty"),
    ],
)
def test_faults_are_named(load, text, options, message):
    with pytest.raises(ValueError, match=message):
        load(text, **options)


@pytest.mark.parametrize(
    ("text", "values", "part"),
    [
        ("7,8,9\n0,0,4\n2,0,0\n0,3,0\n", [[7, 8, 9], *ONE_WAY], "first row"),
        ("7,0,2\n8,2,0\n", [[7, 0, 2], [8, 2, 0]], "first column"),
        ("L,7,0,2\nR,8,2,0\n", [[7, 0, 2], [8, 2, 0]], "first column"),
        ("7,41,0,2\n8,43,2,0\n", [[7, 41, 0, 2], [8, 43, 2, 0]], "first two columns"),
    ],
)
def test_numbers_that_may_be_labels_stay_with_a_warning(load, text, values, part):
    read, said = load(text)
    assert read == values and f"square without its {part}" in said
    assert load(text.replace("7", "7.0")) == (values, "")


def test_a_skipped_row_of_numbers_above_unnamed_edges_needs_a_layout(load):
    text = "n,68,69\n1,2,2\n2,3,3\n3,1,4\n1,3,0\n"
    with pytest.raises(ValueError, match=r"line 1: may be a title.* give layout"):
        load(text, as_a_command=True)
    assert load(text, layout="directed")[0] == ONE_WAY


@pytest.mark.parametrize(
    ("text", "inner"), [("x,0\n1,0\n", [[0]]), ("O,1,2\n1,0,2\n3,4,0\n", [[0, 2], [4, 0]])]
)
def test_a_mistyped_first_weight_does_not_silently_cost_a_row_and_a_column(load, text, inner):
    matrix, said = load(text)
    assert matrix == inner
    assert f"correct the first cell, {text[0]!r}" in said


@pytest.mark.parametrize("text", ["region,1,2\n1,0,2\n2,4,0\n", ",1,2\n1,0,2\n3,4,0\n"])
def test_matching_numbers_or_an_empty_corner_leave_no_doubt(load, text):
    assert load(text) == ([[0, 2], [4, 0]], "")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_matrix_market_in_any_unicode(tmp_path, encoding):
    path = tmp_path / "net.mtx"
    path.write_text("%%MatrixMarket matrix coordinate real general\n% Å\n2 2 1\n1 2 0.5\n", encoding=encoding)
    assert io.load_matrix(path).to_dense().tolist() == [[0, 0.5], [0, 0]]

"""Text is split and converted many cells at a time. That must give what one cell at a time gives."""

import csv
import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wetcow_torch._files import FileError, read_network
from wetcow_torch._files.numbers import is_number, non_numbers, parse
from wetcow_torch._files.text import characters, conversion, splitting
from wetcow_torch._files.text.block import Block
from wetcow_torch._files.text.cells import Table
from wetcow_training.files import Expected, read_series
from wetcow_training.files.tables import times
from wetcow_training.files.tables.survey import Survey

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
ODD = ["", "?", "NA", "-nan", "inf", "1e400", "1_0", "1+2i", "1,234", "1.234", "1 234", "−3", "٣", "+4", ".5"]
ODD += ["-", ".", "-0", "1.2.3", "été", "x" * 70, "0." + "3" * 70, "9007199254740993", "9" * 20]
CELLS = st.one_of(
    st.sampled_from(ODD),
    st.floats().map(repr),
    st.from_regex(r"-?[0-9]{0,11}[.,]?[0-9]{0,12}([eE][-+,][0-2:][0-9/])?", fullmatch=True),
    st.text("01.,-+e_i", max_size=5),
)


def convert(cells, decimal="."):
    block = Block.of(range(len(cells)), [f"{cell}\0end" for cell in cells])
    return conversion.to_numbers(block, block.column(0), decimal, ["", "?"])


@seeded
@given(cells=st.lists(CELLS, min_size=1, max_size=8), decimal=st.sampled_from(".,"))
def test_cells_get_the_numbers_that_each_gets_alone(cells, decimal):
    alone = [np.nan if cell in ("", "?") else parse(cell, decimal) for cell in cells]
    values, kinds = convert(cells, decimal)
    assert values.tobytes() == np.array([np.nan if x is None else x for x in alone]).tobytes()
    assert kinds.tolist() == [[float, complex, type(None)].index(type(x)) for x in alone]
    assert non_numbers(cells) == {cell for cell in cells if not is_number(cell)}


def test_long_decimals_are_rounded_as_python_rounds_them_even_beside_a_tie():
    rng = np.random.default_rng(0)
    floats = 10 ** rng.uniform(-2, 19, 5000)
    ties = [(Decimal(x) + Decimal(np.nextafter(x, np.inf))) / 2 for x in floats]
    cells = [*map(repr, floats.tolist()), *(f"{tie:f}"[:size] for tie in ties for size in (18, 19, 20))]
    cells += [f"{x:.{digits}e}" for x in [*ties, *(floats / 1e12)] for digits in (6, 18)]
    cells = [re.sub(r"e([+-])(\d)$", r"e\g<1>0\2", cell) for cell in cells]
    assert convert(cells).values.tolist() == list(map(float, cells))


@settings(seeded, max_examples=600)
@given(
    parts=st.lists(
        st.sampled_from([*'1a  \t\t,,;|\n\n"+é\xa0', '"b"', '"c, d"', '""', '" e"', "2i"]), max_size=12
    ),
    delimiter=st.sampled_from("\t;,| "),
)
def test_plain_lines_are_split_as_the_csv_module_splits_them(parts, delimiter):
    text = "".join(parts)
    if splitting.split_plainly(text, delimiter) is not None:
        (quick,) = splitting.split(Path(), iter([(1, text)]), delimiter)
        careful = splitting._split_carefully(Path(), 1, text, iter([]), delimiter)
        assert list(quick) == [row for block in careful for row in block]


@seeded
@given(
    moment=st.datetimes(),
    spec=st.sampled_from(["minutes", "seconds", "milliseconds", "microseconds"]),
    zone=st.sampled_from(["", "Z", "+05:30", "-11:00"]),
    typo=st.none() | st.tuples(st.integers(0, 31), st.sampled_from("0123469")),
)
def test_iso_dates_are_read_as_datetime_reads_them(moment, spec, zone, typo):
    cell = moment.isoformat(" ", spec) + zone
    cell = cell[: typo[0]] + typo[1] + cell[typo[0] + 1 :] if typo else cell
    (found,) = times._iso_microseconds(np.array([cell], "S40"), bool(zone))
    if not (typo and np.isnan(found)):
        moment = datetime.fromisoformat(cell)
        since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
        assert found == since / timedelta(microseconds=1)


def steps(rows):
    step, noise = np.arange(rows), np.random.default_rng(0).normal(size=(2, rows))
    stamps = pd.Timestamp("2024-02-28 23:59") + pd.to_timedelta(step * 250, "ms")
    labels = np.array(["sit", "go up"])[step // 10 % 2]
    return pd.DataFrame(
        {"id": step // 10, "time": stamps, "a": noise[0], "b": noise[1].round(3), "label": labels}
    )


def outcome(read, path):
    try:
        found = read(path)
    except FileError as error:
        return str(error)
    if hasattr(found, "matrix"):
        return (found.matrix.toarray() if found.nodes else found.matrix).tobytes(), found[1:]
    return found.digest(), list(found.labels), found.names, found.notes


def network(path):
    return read_network(path, None, None, None)


NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 12)).round(3)).add_prefix("t")
LAYOUTS = {
    "long": (steps(60), lambda path: read_series(path, Expected(id_column="id"))),
    "wide": (NOISE.assign(label=["a", "b"] * 6), lambda path: read_series(path, Expected())),
    "matrix": (NOISE, network),
    "edges": (pd.DataFrame({"from": range(12), "to": [3, 4] * 6, "weight": NOISE.t0}), network),
}


@settings(seeded, max_examples=100)
@given(
    layout=st.sampled_from(list(LAYOUTS)),
    delimiter=st.sampled_from("\t;,"),
    faults=st.lists(
        st.tuples(
            st.integers(-9, -1), st.integers(-3, 2), st.sampled_from([*ODD, '"', '"a\nb"', "1;2,3\t4"])
        ),
        max_size=3,
    ),
)
def test_a_file_reads_as_it_does_carefully_a_line_at_a_time(tmp_path_factory, layout, delimiter, faults):
    (frame, read), path = LAYOUTS[layout], tmp_path_factory.getbasetemp() / "table.csv"
    text = frame.to_csv(sep=delimiter, decimal="," if delimiter == ";" else ".", index=False)
    rows = [line.split(delimiter) for line in text.splitlines()]
    for row, column, cell in faults:
        rows[row][column] = cell
    path.write_text("\n".join(map(delimiter.join, rows)), "utf-8")
    quick = outcome(read, path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(characters, "_BLOCK", 8)
        patch.setattr("wetcow_torch._files.text.cells._PIECES_IN_BLOCK", 1)
        patch.setattr(splitting, "split_plainly", lambda *_: None)
        patch.setattr(conversion, "_SHORT", -1)
        patch.setattr(times, "_iso_microseconds", lambda cells, _: np.full(len(cells), np.nan))
        assert outcome(read, path) == quick


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": "\t", "na_rep": "NA"},
        {"sep": " ", "na_rep": "NaN"},
        {"sep": ";", "decimal": ",", "lineterminator": "\r\n"},
        {"quoting": csv.QUOTE_NONNUMERIC},
    ],
)
def test_a_long_table_has_pandas_values_and_needs_no_csv_module(tmp_path, monkeypatch, options):
    frame, path = steps(6000), tmp_path / "steps.csv"
    frame.loc[3::70, "b"] = np.nan
    frame.to_csv(path, index=False, **options)
    monkeypatch.delattr(splitting, "_split_carefully")
    found = read_series(path, Expected(id_column="id"))
    marks = {name: options[name] for name in ("sep", "decimal") if name in options}
    theirs = pd.read_csv(path, **marks)
    np.testing.assert_array_equal(found.values.steps, theirs[["a", "b"]].to_numpy(np.float32))
    assert list(found.labels) == theirs.label[::10].tolist()
    assert (found.gaps.steps.reshape(-1, 10)[:, :-1] == 0.25).all()


@pytest.mark.parametrize("spelling", ["%d", "%9.3f", "%.17g", "%.18e"])
def test_a_matrix_has_numpys_values(tmp_path, spelling):
    np.savetxt(path := tmp_path / "net.txt", np.random.default_rng(0).normal(0, 50, (150, 150)), spelling)
    assert network(path).matrix.tobytes() == np.loadtxt(path).tobytes()


def test_many_nodes_keep_their_edges(tmp_path):
    pairs = np.random.default_rng(0).permutation(40_000).reshape(2, -1).T
    np.savetxt(path := tmp_path / "net.edges", np.tile(pairs, (3, 1)), "%d")
    matrix = network(path).matrix
    assert set(zip(matrix.col, matrix.row, matrix.data, strict=True)) == {(a, b, 3) for a, b in pairs}


def test_the_earliest_row_with_a_fault_is_reported(tmp_path):
    frame = steps(6000).astype(str)
    frame.loc[5000, "b"], frame.loc[5001, "time"], frame.loc[5002, "id"] = "oops", "2024-02-30", ""
    frame.to_csv(path := tmp_path / "steps.csv", index=False)
    with pytest.raises(FileError, match="line 5002, column 4: 'oops' is not a real number"):
        read_series(path, Expected(id_column="id"))


def test_the_survey_sees_what_is_rare_in_a_late_block(tmp_path):
    lines = steps(9000).to_csv(index=False).splitlines()
    lines[7001], lines[8001], lines[8501] = lines[7001].replace("sit", "run"), lines[0], lines[8501] + ",,"
    (path := tmp_path / "steps.csv").write_text("\n".join(lines))
    survey = Survey(Table(path))
    assert {7002, 8502, 9001} <= {row.line for row in survey.rows} and len(survey.rows) < 1500
    assert survey.again == {1: 8002} and "label" in survey.repeated

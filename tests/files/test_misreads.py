"""Devices' exports whose clocks, counters, headers or decimal commas could pass for samples."""

import re
import shlex
import zipfile

import numpy as np
import pytest

from wetcow_torch._files import FileError, read_network
from wetcow_training.calibration.subjects import read_subject
from wetcow_training.files import Expected, read_series

X = np.random.default_rng(0).normal(size=(60, 8)).round(2).astype(np.float32)
STEPS = np.arange(60)


def text(header, *columns, between=","):
    rows = (between.join(map(str, row)) for row in zip(*columns, strict=True))
    return "".join(line + "\n" for line in [*[header] * bool(header), *rows])


@pytest.fixture
def recording(tmp_path):
    def read(content, **options):
        (tmp_path / "a").mkdir(exist_ok=True)
        (tmp_path / "a/1.csv").write_text(content)
        return read_series(tmp_path, Expected(**options))

    return read


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        (tmp_path / "x.csv").write_text(content)
        return read_series(tmp_path / "x.csv", Expected(**options))

    return read


@pytest.mark.parametrize(
    ("above", "width"),
    [
        ("1600000000.000000\n4.000000", 1),
        ("1600000000.000000, 1600000000.000000, 1600000000.000000\n32.000000, 32.000000, 32.000000", 3),
        ("1600000000000\n64", 3),
        ("1600000000", 1),
        ("4\n1600000000", 1),
        ("1600000000,32", 2),
        ("eda\n1600000000\n4", 1),
        ("2020-09-13 12:26:40\n4.0", 1),
    ],
)
def test_a_start_time_and_a_rate_are_no_samples(recording, above, width):
    found = recording(text(above, *X.T[:width]))
    np.testing.assert_array_equal(found.values[0], X[:, :width])
    assert "as a start time" in found.note


CLOCKS = {
    "unix times in bursts": 1_600_000_000_000 + STEPS // 10 * 40,
    "one unix time": 1_600_000_000 + 0 * STEPS,
    "packets with losses": 100 + np.cumsum(1 + STEPS % 3 // 2 + STEPS % 2),
    "a counter that wraps": (65_500 + STEPS) % 2**16,
    "a short counter": STEPS % 8,
}


@pytest.mark.parametrize("header", ["", "Gyro X,Packet number,Gyro Y", "time,Gyro X,Packet number,Gyro Y"])
@pytest.mark.parametrize("clock", CLOCKS)
def test_a_clock_among_the_channels_gets_a_warning_whose_flag_leaves_it_out(recording, header, clock):
    content = text(header, *[STEPS / 4] * ("time" in header), X[:, 0], CLOCKS[clock], X[:, 1])
    advice = re.search(r"--data\.channels ('[^']*'|[\d,]+)", note := recording(content).note)[1]
    found = recording(content, chosen_channels=shlex.split(advice)[0].split(","))
    np.testing.assert_array_equal(found.values[0], X[:, :2])
    assert "warning" not in found.note
    if column := re.search(r"--data\.time_column (\d)", note):
        np.testing.assert_array_equal(recording(content, time_column=int(column[1])).values[0], X[:, :2])


def test_a_counter_is_seen_in_a_table_of_many_short_series(table):
    content = text("id,label,packet,v", STEPS // 4, STEPS // 4 % 2, STEPS + STEPS // 3, X[:, 0])
    assert "--data.channels v" in table(content, id_column="id").note


def test_noise_is_no_clock(recording):
    assert "warning" not in recording(text("", *X.T)).note


@pytest.mark.parametrize("name", ["seconds_elapsed", "Device time (ms)", "unix_time"])
def test_a_second_clock_is_left_out_unless_a_model_has_it(recording, name):
    content = text(f"time,{name},z,reaction_time", 16 * 10**17 + 10**7 * STEPS, STEPS / 100, *X.T[:2])
    assert recording(content).channel_names == ["z", "reaction_time"]
    assert recording(content, chosen_channels=[name]).channel_names == [name]
    assert recording(content, channels=2, timed=True, channel_names=[name, "z"]).channel_names == [name, "z"]


def test_joined_takes_get_a_warning(recording, table):
    times = STEPS % 30 + STEPS // 30 / 4
    content = text("time,v,take,label", times, X[:, 0], np.repeat(["p", "q"], 30), STEPS // 30)
    assert "the time restarts at step 31 of 1.csv" in recording(content).note
    np.testing.assert_array_equal(recording(content, time_column=0).values[0], X[:, :1])
    assert re.search(r"restarts.*--data\.id_column", table(content, window=4).note)
    assert "restarts" not in table(content, id_column="take").note


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ((65_500 + STEPS) % 2**16, "the time wraps around at step 37"),
        ((200 + 5 * STEPS) % 256, "the time wraps around"),
        (STEPS % 30, "the time restarts at step 31"),
        (STEPS - 3 * (STEPS >= 20), "the times step back at step 21"),
    ],
)
def test_times_that_go_back_are_refused_with_advice_that_a_folder_takes(recording, times, cause):
    content = text("time,v", times, X[:, 0])
    with pytest.raises(FileError, match=cause) as error:
        recording(content)
    assert re.findall(r"--data\.\w+ ?\d?", str(error.value)) == ["--data.time_column 0"]
    np.testing.assert_array_equal(recording(content, time_column=0).values[0], X[:, :1])


def test_parts_of_a_recording_in_the_wrong_order_are_still_sorted(recording):
    order = np.roll(np.arange(256), 100)
    np.testing.assert_array_equal(recording(text("time,v", order, -order)).values[0][:, 0], -np.arange(256))


@pytest.mark.parametrize(
    "names", ["F3,F4,C3,C4,O1,O2", "F3,F4,C3,C4", "Fz,Cz,Pz,C3,C4,O1", "Fp1,Fp2,F3,F4,T7,Oz", "C3,Cz,C4"]
)
def test_electrodes_are_no_steps(table, names):
    width = names.count(",") + 1
    content = text(f"{names},label", *X.T[:width], STEPS // 30)
    found = table(content)
    assert "--data.window" in found.note and "left out" not in found.note
    np.testing.assert_array_equal(table(content, window=10).values.steps, X[:, :width])


def test_a_table_that_loses_most_of_its_columns_gets_a_warning(table):
    content = text("pulse,skin,breath,tilt,s1,s2,s3,label", *X.T[:7], STEPS // 30)
    assert re.search(r"are left out.*--data\.window", table(content).note)


@pytest.mark.parametrize("names", ["T1,T2,T3,T4", "F1,F2,C1,C2", "T0,T1,T2,T3", "F0,F1,C0,C1"])
def test_steps_are_no_electrodes(table, names):
    assert "warning" not in table(text(f"{names},label", *X.T[:4], STEPS // 30)).note


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("recorded,early,middle,late,last", [f"2024-01-31 12:{i:02}" for i in STEPS]),
        ("time,early,middle,late,last", [f"12:{i:02}:00" for i in STEPS]),
        ("subject,early,middle,late,last", [f"s{i // 10}" for i in STEPS]),
        ("id,sample,sample,sample,sample", STEPS),
        ("id,t,t.1,t.2,t.3", STEPS),
    ],
)
def test_a_row_for_each_series_needs_no_flag_beside_times_or_subjects(table, header, first):
    content = text(f"{header},label", first, *X.T[:4], STEPS // 30)
    found, confirmed = table(content), table(content, id_column=0)
    np.testing.assert_array_equal(list(found.values), X[:, :4, None])
    assert found.digest() == confirmed.digest() and "--data.window" not in confirmed.note
    assert ("--data.window" in found.note) == ("early" in header)


def test_axes_beside_times_are_still_refused(table):
    times = [f"12:{i:02}:00" for i in STEPS]
    with pytest.raises(FileError, match="a row looks like one sample"):
        table(text("at,acc_x,acc_y,acc_z,gyro_x,label", times, *X.T[:4], STEPS // 30))


@pytest.mark.parametrize("spelling", ["({})", "{}%", "${}", "{} mV"])
def test_a_channel_that_is_left_out_for_its_spelling_gets_a_warning(recording, table, spelling):
    cells = [spelling.format(abs(x)) if i % 3 else x for i, x in enumerate(X[:, 1])]
    content = text("u,v", X[:, 0], cells)
    assert "warning: column 'v' is left out" in recording(content).note
    assert "warning" not in recording(content, chosen_channels=["u"]).note
    wide = text("label,t1,t2,t3", STEPS % 2, X[:, 0], X[:, 2], cells)
    assert "warning: column 't3' is left out" in table(wide).note


def commas(values):
    return [str(x).replace(".", ",") for x in values]


@pytest.mark.parametrize("between", "\t;|")
def test_one_column_of_decimal_commas_beside_text(tmp_path, table, between):
    weights = [0.5, 1.25, 2.5, 0.75]
    edges = text(
        between.join(["source", "target", "weight"]), "abcd", "bcda", commas(weights), between=between
    )
    (tmp_path / "edges.txt").write_text(edges)
    matrix = read_network(tmp_path / "edges.txt", None, None, None).matrix.toarray()
    assert matrix[[1, 2, 3, 0], [0, 1, 2, 3]].tolist() == weights
    ids, header = [f"s{i // 6}" for i in STEPS], between.join(["id", "label", "value"])
    found = table(text(header, ids, ["sit"] * 60, commas(X[:, 0]), between=between), id_column="id")
    np.testing.assert_array_equal(list(found.values), X[:, 0].reshape(10, 6, 1))


@pytest.mark.parametrize(
    ("header", "cells", "values", "doubt"),
    [
        ("temp", ["35,52", "35,05", "36,1"], [[35.52], [35.05], [36.1]], False),
        ("", ["-0,5", "1,5", "2,25"], [[-0.5], [1.5], [2.25]], False),
        ("", ["35,5", "36", "36,5"], [[35.5], [36], [36.5]], False),
        ("Skin temp (C)", ["35,5", "35,7", "36,1"], [[35.5], [35.7], [36.1]], True),
        ("", ["35,5", "35,7", "36,1"], [[35, 5], [35, 7], [36, 1]], True),
        ("Subject 12", ["35,5", "35,7", "36,1"], [[35, 5], [35, 7], [36, 1]], True),
        ("u,v", ["35,5", "35,7", "36,1"], [[35, 5], [35, 7], [36, 1]], False),
    ],
)
def test_a_lone_column_of_decimal_commas(recording, header, cells, values, doubt):
    found = recording(text(header, cells))
    np.testing.assert_allclose(found.values[0], values, rtol=1e-6)
    assert ("decimal marks" in found.note) == doubt


@pytest.mark.parametrize("codes", [[2001, 2002, 2101, 2102], [1, 2, 3, 4], [17, 4, 53, 10]])
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("transposed", [False, True])
def test_an_atlas_numbers_are_no_sample(tmp_path, codes, whole, transposed):
    x = (9000 + 100 * X[:, :4]).round() if whole else X[:, :4]
    content = np.vstack([codes, x])
    np.savetxt(tmp_path / "s.csv", content.T if transposed else content, "%g", ",")
    subject = read_subject(str(tmp_path / "s.csv"), 4, None, None)
    assert subject.reading.startswith("60 samples") and "regions' numbers" in subject.reading
    np.testing.assert_allclose(subject.connectivity, np.corrcoef(x.T), atol=1e-5)


@pytest.mark.parametrize("names", [["weight"], ["extracted_weights"], ["weights", "extracted_weights"]])
def test_the_virtual_brains_weights_have_several_names(tmp_path, names):
    with zipfile.ZipFile(tmp_path / "c.zip", "w") as archive:
        for i, name in enumerate(["tract_lengths", *names]):
            archive.writestr(f"{name}.txt", f"0 {i + 1}\n1 0")
    assert read_network(tmp_path / "c.zip", None, None, None).matrix[0, 1] == 2
    assert read_network(tmp_path / "c.zip", "tract_lengths", None, None).matrix[0, 1] == 1

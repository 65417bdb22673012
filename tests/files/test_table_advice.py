"""Each error or warning of the tables, archives and .ts files is provoked, and then its advice is taken."""

import re
import shlex

import numpy as np
import pandas
import pytest
import yaml

from wetcow_training.data import labelled
from wetcow_training.data.split_data import SplitData
from wetcow_training.errors import InputError
from wetcow_training.files import Expected

X = np.random.default_rng(0).normal(size=(24, 6, 2)).round(3)
Y, AMOUNTS = np.array(["up", "down"] * 12), np.arange(24) + 0.5
ROW, STEP = np.arange(144) // 6, np.arange(144) % 6
WIDE = pandas.DataFrame(X[..., 0], columns=[f"t{i}" for i in range(6)]).assign(label=Y)
LONG = pandas.DataFrame({"trial": ROW, "time": STEP, "u": X[..., 0].ravel(), "v": X[..., 1].ravel()})
LONG["label"] = Y[ROW]
BARE, CODES = LONG[["u", "v", "label"]], (Y == "up").astype(int)
ID, WINDOW, STEPS = {"id_column": "trial"}, {"window": 6}, {"per_step": True}
TS = "@classLabel true up down\n@data\n" + "".join(
    ":".join([*(",".join(map(str, each)) for each in x.T), y]) + "\n" for x, y in zip(X, Y, strict=True)
)
TARGETS = re.sub(":(up|down)", ":0.5", TS.replace("classLabel true up down", "targetLabel true"))
NPZ = {"x": X, "y": Y}


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def cell(frame, column, value, row=7):
    frame = frame.astype({column: object})
    frame.loc[row, column] = value
    return frame


HEADLESS = csv(WIDE[["label", *WIDE.columns[:-1]]], header=False)
NUMBERED = csv(WIDE.assign(label=CODES)[["label", *WIDE.columns[:-1]]], header=False)
ONE_HOT = WIDE.drop(columns="label").assign(a=CODES, b=1 - CODES)
# The file, its options, words of the message, and the way on. That is a pattern for the flags that the
# message gives, or the options that it asks for, or in a list the file as it says to write it.
CASES = [
    (LONG, {}, "looks like one sample", r"Give (.*?)\. To"),
    (LONG, {}, "looks like one sample", r"Give (.*?)\. To label each step, give (.*?) too"),
    (BARE.assign(time=np.arange(144)), {}, "looks like one sample", r"Give (.*?), or"),
    (BARE, {}, "each row is read as a series", r"or (--data.per_step true)"),
    (LONG, {"time_column": "time"}, "nothing parts them", ID),
    (LONG.drop(columns="time"), WINDOW, "windows ignore", r"give (--data.id_column \w+)"),
    (LONG.drop(columns="trial"), WINDOW, "same time as another", r"give (--data.time_column 0)"),
    (LONG, WINDOW, "Tell recordings apart", ID),
    (LONG.assign(trial=ROW // 2, time=np.arange(144)), ID, "has the labels 'up' and", WINDOW),
    (LONG.assign(trial=ROW // 2, time=np.arange(144)), ID, "has the labels", r"(--data.per_step true)"),
    (LONG.assign(step=STEP), ID, "may hold the times", {"time_column": "time"}),
    (LONG.assign(step=STEP), ID, "may hold the times", {"time_column": 0}),
    (cell(LONG, "time", "soon"), ID, "the time is 'soon'", r"give (--data.time_column 0)"),
    (
        LONG.assign(time=[f"0{i + 1}/02/2024" for i in STEP]),
        ID,
        "Write dates as",
        [LONG.assign(time=[f"2024-02-0{i + 1}" for i in STEP])],
    ),
    (
        LONG.assign(time=[f"{(21 + i) % 24}:00" for i in STEP]),
        ID,
        "Add the date",
        [LONG.assign(time=[f"2024-02-0{1 + i // 3} {(21 + i) % 24}:00" for i in STEP])],
    ),
    (BARE.assign(tick=np.arange(144)), WINDOW, "like a clock", r"give (--data.channels \S+)"),
    (BARE.assign(tick=np.arange(144)), WINDOW, "like a clock", r"(--data.time_column \w+)"),
    (BARE.assign(mark=CODES[ROW]), WINDOW, "can be read off", r"give (--data.channels [\w,]+)"),
    (
        BARE.assign(mark=CODES[ROW]).rename(columns={"u": "u 1"}),
        STEPS,
        "can be read off",
        r"give (--data.channels '.*')",
    ),
    (
        BARE.assign(mark=CODES[ROW]).rename(columns={"u": "u, mV"}),
        STEPS,
        "can be read off",
        r"give (--data.channels [^;)]+)",
    ),
    (
        BARE.assign(tick=np.arange(144)).rename(columns={"u": "u, mV"}),
        STEPS,
        "like a clock",
        r"give (--data.channels .*?) or",
    ),
    (
        NPZ | {"x": np.dstack([CODES[ROW].reshape(24, 6), X])},
        {},
        "read off channel 1",
        r"give (--data.channels [\d,]+)",
    ),
    (
        NPZ | {"x": np.dstack([X, X, CODES[ROW].reshape(24, 6)])},
        {"channels": "5,1,2"},
        "read off channel '5'",
        r"give (--data.channels [\d,]+)",
    ),
    (
        WIDE.assign(t6=CODES + 0.5).iloc[:, [0, 1, 2, 3, 4, 5, 7, 6]],
        {},
        "read off step 7 of channel 1",
        [WIDE],
    ),
    (LONG.assign(subject=ROW // 4), ID, "both sides of a split", r"give (--data.group_column \w+)"),
    (WIDE.assign(subject=np.arange(24) // 4), {}, "both sides of a split", r"give (--data.group_column \w+)"),
    (
        WIDE.assign(subject=np.arange(24) // 12),
        {"group_column": "subject"},
        "holds out",
        r"with (--data.group_column 0)",
    ),
    (
        WIDE.assign(subject=np.repeat(["s0", "S0", "s1", "s2", "s3", "s4"], 4)),
        {"group_column": "subject"},
        "spell them alike",
        [WIDE.assign(subject=np.repeat(["s0", "s0", "s1", "s2", "s3", "s4"], 4))],
    ),
    (
        LONG.assign(side=np.array(["l", "r"])[ROW // 12]).rename(columns={"label": "move"}),
        ID,
        "may be labels",
        {"label_column": "move"},
    ),
    (
        LONG.assign(label=CODES[ROW]).rename(columns={"label": "move"}),
        ID,
        "confirm or change",
        {"label_column": "move"},
    ),
    (LONG, ID | {"label_column": "move"}, "is not among its 5 columns", {"label_column": 5}),
    (LONG, ID | {"channels": "u,w"}, "Correct --data.channels", {"channels": "u,v"}),
    (LONG, ID | {"channels": "u,v,u"}, "twice", {"channels": "u,v"}),
    (LONG.assign(w=np.nan), ID | {"channels": "u,v,w"}, "leave it out of", {"channels": "u,v"}),
    (LONG.assign(v=[f"{x} mV" for x in LONG.v]), ID, "write them plainly", [LONG]),
    (LONG.assign(u="(1.5)", v="(2.5)"), ID, "write them plainly", [LONG]),
    (cell(LONG, "trial", ""), ID, "Write it in every row", [LONG]),
    (BARE, WINDOW | STEPS, "Leave out --data.window", {"window": None}),
    (BARE, {"window": 200}, "Shorten the window", WINDOW),
    (BARE, {"window": 18}, "shorten --data.window", WINDOW),
    (BARE, WINDOW | {"before": 2}, "Leave it out", {"before": None}),
    (BARE.assign(label=AMOUNTS[ROW]), STEPS, "expected classes", r"Give (--data.task regression)"),
    (BARE.assign(label=CODES[ROW] + 0.5), STEPS, "expected classes", r"or (--data.task classification)"),
    (BARE.assign(label=2 * CODES[ROW] - 1), STEPS, "-1 is taken as no label; expected two", [BARE]),
    (
        BARE.assign(label=np.where(ROW > 21, -100, CODES[ROW])),
        STEPS,
        "-100 is taken as a class",
        [BARE.assign(label=np.where(ROW > 21, -1, CODES[ROW]))],
    ),
    (WIDE.assign(label=AMOUNTS), {}, "different labels", r"give (--data.task regression)"),
    (WIDE.assign(label=CODES + 0.5), {}, "taken as classes", r"or (--data.task classification)"),
    (
        WIDE.assign(label=AMOUNTS).rename(columns={"label": "age"}),
        {"task": "regression"},
        "Name one with",
        {"label_column": "age"},
    ),
    (csv(ONE_HOT, header=False), {}, "Put the class in one column", [WIDE]),
    (WIDE.iloc[:, [0, 2, 1, 3, 4, 5, 6]], {}, "in the order of time", [WIDE]),
    (csv(WIDE) + "Total,1,2,3,4,5,\n", {}, "Remove the totals", [WIDE]),
    (csv(WIDE[:12]) + csv(WIDE[12:]), {}, "repeats the header", [WIDE]),
    (HEADLESS.replace("up,", "#up,"), {}, "Quote the label", [HEADLESS.replace("up,", '"#up",')]),
    (
        "0,1,2,3,4,5,6\n" + re.sub(r"\.", "", NUMBERED),
        {},
        "Name the label column",
        ["label,1,2,3,4,5,6\n" + NUMBERED],
    ),
    (cell(WIDE, "label", ""), {}, "the label is missing", [WIDE]),
    (NPZ | {"y": np.eye(2)[CODES]}, {}, "save y.argmax(-1)", [NPZ | {"y": np.eye(2)[CODES].argmax(-1)}]),
    (NPZ | {"y": Y[ROW].reshape(24, 6)}, {"per_step": False}, "Save y so", r"give (--data.per_step true)"),
    (NPZ, STEPS, "leave out --data.per_step", {"per_step": None}),
    (NPZ | {"groups": np.arange(3)}, {}, "groups has shape", r"give (--data.group_column 0)"),
    (NPZ | {"subject": ROW[::6] // 4}, {}, "save subject as groups", [NPZ | {"groups": ROW[::6] // 4}]),
    (NPZ | {"t": np.arange(6)}, {}, "Save it as times", [NPZ | {"times": np.arange(6)}]),
    (NPZ | {"times": np.ones(6)}, {}, "not durations", [NPZ | {"times": np.ones(6).cumsum()}]),
    (NPZ | {"x": X + 1e8}, {}, "subtract their offset", [NPZ | {"x": X + 1e8 - 1e8}]),
    (NPZ, ID, "has no columns", {"id_column": None}),
    (NPZ, {"channels": "u,v"}, "numbers from 1 to 2", {"channels": "1,2"}),
    (TS.partition("\n")[2].replace("@data", "@problemName a\n@data"), {}, "Add `@classLabel true`", [TS]),
    (TARGETS, {"task": "classification"}, "holds regression targets", r"Give (--data.task regression)"),
    (TS, STEPS, "leave out --data.per_step", {"per_step": None}),
]


def write(folder, content):
    if isinstance(content, dict):
        np.savez(path := folder / "data.npz", **content)
        return path
    text = content if isinstance(content, str) else csv(content)
    (path := folder / ("data.ts" if "@data" in text else "data.csv")).write_text(text)
    return path


def flags(text):
    words = shlex.split(text.replace("STEPS", "6"))
    pairs = zip(words[::2], words[1::2], strict=True)
    return {flag.removeprefix("--data."): yaml.safe_load(value) for flag, value in pairs}


@pytest.mark.parametrize(("content", "options", "words", "way"), CASES, ids=[case[2] for case in CASES])
def test_the_file_reads_right_once_the_advice_is_taken(tmp_path, content, options, words, way):
    path = write(tmp_path, content)
    try:
        message = SplitData(path, **options).summary
    except InputError as error:
        message = str(error)
    assert words in message
    if isinstance(way, list):
        path = write(tmp_path, way[0])
    else:
        options = options | (
            flags(" ".join(re.search(way, message).groups())) if isinstance(way, str) else way
        )
    assert "warning" not in SplitData(path, **options).summary
    expected = Expected(column=options.get("label_column"), **labelled.reading_options(options))
    found = labelled.read(path, expected)
    wide = (isinstance(content, str) and path.suffix == ".csv") or "t1" in getattr(content, "columns", ())
    np.testing.assert_allclose(found.values.steps, X.reshape(144, 2)[:, : 1 if wide else 2], atol=1e-6)
    if not found.labels.numeric:  # The classes alternate, whatever they are called.
        np.testing.assert_array_equal(
            found.labels.values[:: len(found.labels) // 24][:22] == found.labels.values[0], CODES[:22]
        )

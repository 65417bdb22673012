"""`--data.channels`, in each format, and in the files that a trained model is given."""

import numpy as np
import pytest
import soundfile
from edfio import Edf, EdfSignal

from wetcow_torch._files import FileError
from wetcow_training.commands.parsers import TerseParser, add_common_arguments
from wetcow_training.data import labelled
from wetcow_training.data.split_data import SplitData
from wetcow_training.errors import InputError
from wetcow_training.files import Expected, read_series
from wetcow_training.main import main

X = np.random.default_rng(0).integers(-99, 99, (12, 8, 3)) / 128
LABELS = np.array(list("ab" * 6))


def table(path, header, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [*[[header]] * bool(header), *rows]))
    return path


def save(folder, kind):
    """The path, and the options that it needs."""
    if kind == "npz":
        np.savez(folder / "x.npz", x=X, y=LABELS)
        return folder / "x.npz", {}
    if kind == "wide":
        header = ",".join(f"{name}{step}" for name in "uvw" for step in range(8))
        rows = [[label, *x.T.ravel()] for x, label in zip(X, LABELS, strict=True)]
        return table(folder / "x.csv", f"label,{header}", rows), {}
    if kind in ("long", "bare long"):
        rows = [[i, LABELS[i], *step] for i, x in enumerate(X) for step in x]
        return table(folder / "x.csv", "id,label,u,v,w" * (kind == "long"), rows), {"id_column": 1}
    for i, x in enumerate(X):
        path = folder / LABELS[i] / f"{i:02}.{kind}"
        path.parent.mkdir(exist_ok=True)
        if kind == "wav":
            soundfile.write(path, x, 8, "FLOAT")
        elif kind == "edf":
            signals = [
                EdfSignal(each, 8, label=name, physical_dimension="uV")
                for name, each in zip("uvw", x.T, strict=True)
            ]
            Edf(signals).write(path)
        else:
            table(path, "u,v,w", x)
    return folder, {}


NAMED, UNNAMED = ("wide", "long", "csv", "edf"), ("npz", "bare long", "wav")


@pytest.mark.parametrize("kind", NAMED + UNNAMED)
def test_the_chosen_channels_come_in_their_order_and_a_new_file_inherits_them(tmp_path, kind):
    path, options = save(tmp_path, kind)
    expected = Expected(chosen_channels=("W", "u") if kind in NAMED else ("3", "1"), **options)
    found = read_series(path, expected)
    x = np.concatenate([X[::2], X[1::2]]) if path.is_dir() else X
    np.testing.assert_allclose(list(found.values), x[..., [2, 0]], atol=1e-4)
    assert [name[0] for name in found.channel_names] == ["w", "u"] * (kind in NAMED)
    trained = expected._replace(
        labels=False, classes=["a", "b"], channels=2, channel_names=found.channel_names
    )
    np.testing.assert_array_equal(read_series(path, trained).values.steps, found.values.steps)


@pytest.mark.parametrize("kind", NAMED + UNNAMED)
def test_an_unknown_channel_is_refused_with_those_that_there_are(tmp_path, kind):
    path, options = save(tmp_path, kind)
    with pytest.raises(FileError, match=r"u.*, v.*, w" if kind in NAMED else "numbers from 1 to 3"):
        read_series(path, Expected(chosen_channels=["q"], **options))
    with pytest.raises(FileError, match="twice"):
        read_series(path, Expected(chosen_channels=["u", "U"] if kind in NAMED else ["1", "1"], **options))


def test_a_table_takes_the_choice_over_its_own_guesses(tmp_path):
    rows = [
        [i // 8, i % 8, "n/k" if i == 3 else 1, *x[:2], i // 8 % 2] for i, x in enumerate(X.reshape(-1, 3))
    ]
    path = table(tmp_path / "x.csv", "id,time,trigger,step,run,label", rows)
    found = read_series(path, Expected(id_column="id", chosen_channels=["run", "step"]))
    np.testing.assert_array_equal(list(found.values), X[..., [1, 0]])
    with pytest.raises(FileError, match=r"Give --data\.id_column"):
        read_series(path, Expected(chosen_channels=["run", "step"]))


def test_an_empty_column_that_is_chosen_gets_a_warning(tmp_path):
    path = table(tmp_path / "x.csv", "id,label,u,v", [[i // 4, "ab"[i // 4], "", i % 3] for i in range(8)])
    assert "'u' is empty" in read_series(path, Expected(id_column=1, chosen_channels=["u", "v"])).note


def test_a_new_file_may_hold_only_the_named_channels_as_an_array(tmp_path):
    np.save(tmp_path / "x.npy", X[..., :2])
    expected = Expected(False, channels=2, channel_names=["w", "u"], chosen_channels=["w", "u"])
    np.testing.assert_array_equal(list(read_series(tmp_path / "x.npy", expected).values), X[..., :2])


def test_labels_in_a_new_file_never_shift_the_channels_numbers(tmp_path):
    path = table(tmp_path / "x.csv", "", [[i, i % 2, *step] for i, x in enumerate(X) for step in x])
    expected = Expected(False, classes=["0", "1"], channels=1, id_column=1, chosen_channels=["1"])
    with pytest.raises(FileError, match=r"column 2 may hold labels.*--data\.label_column"):
        read_series(path, expected)
    np.testing.assert_array_equal(list(read_series(path, expected._replace(column=2)).values), X[..., :1])


@pytest.mark.parametrize(("flag", "count"), [("3", 1), ("3,1", 2), ("3, 1", 2), ("", 3)])
def test_the_flag_is_a_plain_list(tmp_path, flag, count):
    path, _ = save(tmp_path, "npz")
    parser = TerseParser()
    add_common_arguments(parser)
    options = parser.parse_args([f"--data.source={path}", "--data.channels", flag]).data.as_dict()
    data = SplitData(**options | {"test_source": str(path)})
    assert data.input_size == data.parts.test.inputs.shape[-1] == count
    assert len(labelled.reading_options(data.hparams)["chosen_channels"]) == count % 3


def test_images_have_no_channels_to_choose():
    with pytest.raises(InputError, match="channels go with a file of series"):
        SplitData("digits", channels="1")


@pytest.mark.parametrize(
    "command",
    [["one-pass"], ["fit", "--model.layer=gru", "--trainer.max_steps=1", "--trainer.accelerator=cpu"]],
    ids=lambda command: command[0],
)
def test_a_checkpoint_passes_the_choice_on(tmp_path, capsys, command):
    (tmp_path / "data").mkdir()
    (path, _), run = save(tmp_path / "data", "csv"), tmp_path / "run"
    assert main([*command, f"--data.source={path}", "--data.channels=w,U", f"--out={run}"]) == 0
    assert "8 steps × 2 channels" in capsys.readouterr().out
    assert main(["test", f"--ckpt_path={run}", f"--out={tmp_path / 'tested'}"]) == 0
    new = table(tmp_path / "new.csv", "extra,u,w", X[0])
    assert main(["predict", f"--ckpt_path={run}", f"--data.source={new}", f"--out={tmp_path / 'p.csv'}"]) == 0
    assert "channels w, u" in capsys.readouterr().out

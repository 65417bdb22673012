"""WFDB records and their marks. The results are the same with every release of wfdb that we allow."""

import os
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import wfdb
from scipy.io import savemat

from wetcow_training.files import Expected, read_series

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword", "ignore:wr.* is deprecated")
P, QRS = [(10, "("), (20, "p"), (29, ")")], [(50, "("), (60, "N"), (69, ")")]
T = [(100, "("), (130, "t"), (159, ")")]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, **options):
    return read_series(Path(name), Expected(**options))


def record(name, frames, *signals, rate=100, encoding="utf-8"):
    """In format 16. A signal is what follows the format on its line."""
    np.asarray(frames).round().astype("<i2").tofile(f"{name}.dat")
    lines = [f"{name} {len(signals)} {rate} {len(frames)}", *(f"{name}.dat 16{each}" for each in signals)]
    Path(f"{name}.hea").write_text("\n".join(lines) + "\n", encoding=encoding)


def marked(name, marks):
    """A mark is a sample, a symbol and perhaps a lead."""
    record(name, np.zeros(400), " 200/mV 16 0 0 0 0 II")
    samples, symbols, leads = zip(*sorted((*each, 0)[:3] for each in marks), strict=True)
    texts = [symbol * (len(symbol) > 1) for symbol in symbols]
    symbols = [symbol if len(symbol) == 1 else "+" for symbol in symbols]
    wfdb.wrann(name, "atr", np.array(samples), symbols, chan=np.array(leads), aux_note=texts)


@pytest.mark.parametrize(("micro", "encoding"), [("µ", "utf-8"), ("μ", "utf-8"), ("µ", "latin-1")])
def test_units_and_names_need_not_be_ascii(micro, encoding):
    signals = f" 2(4)/{micro}V 16 0 0 0 0 Cz à", f" 2/{micro}S 16 0 0 0 0 skin", " 2/°C 16 0 0 0 0 core"
    record("r", np.full((5, 3), 104), *signals, encoding=encoding)
    found = read("r.hea", labels=False)
    assert found.channel_names == ["Cz à [uV]", "skin [uS]", "core [°C]"]
    assert found.values[0].tolist() == [[50, 52, 52]] * 5


def test_a_model_that_knows_a_name_without_its_accents_still_takes_the_record():
    record("r", np.full(5, 74), " 2/°C 16 0 0 0 0 core")
    assert read("r.hea", labels=False, channels=1, channel_names=["core [C]"]).values[0][0, 0] == 37


def test_a_fast_channel_keeps_its_rate_and_its_invalid_samples():
    wave = 200 * np.sin(np.arange(400))
    frames = np.column_stack([wave.reshape(100, 4), np.full(100, 90)])
    frames[50, 1:4] = -32768
    record("r", frames, "x4 200/mV 16 0 0 0 0 ECG", " 1/mmHg 16 0 0 0 0 ABP", rate=25)
    wave[201:204] = np.nan
    found = read("r.hea", labels=False)
    assert found.rate == 100
    np.testing.assert_allclose(found.values[0], np.column_stack([5 * wave.round(), np.full(400, 90)]))
    wfdb.wrann("r", "atr", np.array([10, 60]), ["+", "+"], aux_note=["(N", "(AFIB"])
    assert list(read("r.hea", per_step=True).labels) == [""] * 40 + ["N"] * 200 + ["AFIB"] * 160


def test_invalid_samples_stay_missing_at_another_rate():
    wave = 1000 * np.sin(np.arange(400) / 40)
    record("r", np.where(np.arange(400) // 10 == 20, -32768, wave), " 1/uV 16 0 0 0 0 II")
    wave[200:210] = np.nan
    np.testing.assert_allclose(read("r.hea", labels=False, rate=50.0).values[0][:, 0], wave[::2], atol=5)


@pytest.mark.parametrize(
    ("marks", "steps", "note"),
    [
        (T, {"t": 60}, None),
        (T[1:], {"t": 30}, "warning: 1 waves lack a bracket"),
        (T[:2], {"t": 31}, "warning: 1 waves lack a bracket"),
        ([*T[1:], (170, "u"), (179, ")")], {"t": 30, "u": 10}, "warning: 2 waves lack a bracket"),
        (T[1:2], {}, "warning: left out 1 waves"),
        ([*T, (145, "t")], {"t": 60}, None),
        ([*T, (110, "~")], {"t": 60}, None),
        ([*T, *((at + 2, symbol, 1) for at, symbol in P + QRS + T)], {"t": 60}, "3 events that repeat"),
        ([(at, symbol, 1) for at, symbol in T], {"t": 60}, None),
    ],
)
def test_waves_are_kept_or_counted(marks, steps, note):
    marked("r", P + QRS + marks)
    found = read("r.hea", per_step=True)
    assert Counter(filter(None, found.labels)) == {"p": 20, "N": 20} | steps
    assert note in found.note if note else "warning" not in found.note


def test_a_beat_on_two_leads_is_one_beat_and_a_stray_bracket_no_wave():
    marked("r", [(50, "N"), (51, "N", 1), (150, "V", 1), (250, "N"), (260, ")"), (350, "N")])
    found = read("r.hea", window=10, before=0)
    assert (list(found.labels), list(found.spans[::2])) == (list("NVNN"), [50, 150, 250, 350])


def test_beats_and_rhythms_are_never_mixed():
    marked("a", [(50, "N"), (150, "B")])
    marked("b", [(0, "(N"), (200, "(B"), (250, "["), (300, "]")])
    found = read(".", window=20)
    assert list(found.labels) == ["N", "B"] and "warning: left out the rhythms" in found.note
    Path("list.csv").write_text("file\nb\n")
    found = read("list.csv", window=200)
    assert list(found.labels) == ["N", "B"] and "ventricular flutter" in found.note


def test_a_signal_file_reads_the_same_wherever_it_is_named():
    savemat("r.mat", {"val": np.arange(50, dtype="i2")[None]}, format="4")
    Path("r.hea").write_text("r 1 360 50\nr.mat 16+24 200/mV 16 0 0 0 0 II\n")
    for name in ("r", "r.hea", "r.mat"):
        Path("list.csv").write_text(f"file\n{name}\n")
        for source in ("list.csv", "r.mat", "."):
            found = read(source, labels=False)
            assert found.rate == 360
            np.testing.assert_allclose(found.values[0][:, 0], 5 * np.arange(50))
    assert "stated no units" in read("r.mat", labels=False, channels=1).note


def test_segments_are_joined_with_their_units_their_rates_and_an_empty_channel():
    signals = "x2 1/µV 16 0 0 0 0 a", " 1/mmHg 16 0 0 0 0 b"
    for name in ("m1", "m2"):
        record(name, np.column_stack([np.arange(40).reshape(20, 2), np.full(20, 90)]), *signals)
    layout = "".join(f"~ 0{each}\n" for each in (*signals, " 1/mmHg 16 0 0 0 0 c"))
    Path("m_layout.hea").write_text(f"m_layout 3 100 0\n{layout}", encoding="utf-8")
    Path("m.hea").write_text("m/4 3 100 45\nm_layout 0\nm1 20\n~ 5\nm2 20\n")
    with pytest.raises(ValueError, match="several segments") as error:
        read("m.hea", labels=False)
    exec(re.search("`(.*)`", str(error.value))[1], {"os": os, "wfdb": wfdb})
    found = read("joined", labels=False)
    assert (found.rate, found.channel_names) == (200, ["a [uV]", "b [mmHg]", "c [mmHg]"])
    np.testing.assert_allclose(found.values[0][:, 0], [*range(40), *[np.nan] * 10, *range(40)], atol=1e-4)
    assert np.isnan(found.values[0][:, 2]).all()


def test_a_length_of_zero_is_left_out_as_advised():
    record("r", np.arange(7), " 1/uV")
    header = Path("r.hea").read_text()
    Path("r.hea").write_text(header.replace("100 7", "100 0"))
    with pytest.raises(ValueError, match="end the line before it"):
        read("r.hea", labels=False)
    Path("r.hea").write_text(header.replace("100 7", "100"))
    assert read("r.hea", labels=False).values[0][:, 0].tolist() == list(range(7))

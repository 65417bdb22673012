"""Models for steps in use: numbers, the fast stream, events, familiarity, C, the pipe, and recovery."""

import csv
import functools
import io
import itertools
import pickle
import warnings

import c_kit
import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from wetcow_torch import KuramotoLayer, LIFLayer, WetcowLayer
from wetcow_training import events
from wetcow_training.estimators import WetcowStepClassifier, WetcowStepRegressor, step_scorer
from wetcow_training.main import main

needs_gcc = pytest.mark.skipif(not c_kit.HAS_GCC, reason="needs gcc")
NAMES = np.array(['a"*/\\', "b??/\n", "ü name_x @"])


def recording(seed, steps=2400):
    """Three classes, each a rhythm."""
    rng, y = np.random.default_rng(seed), np.arange(steps) // 100 % 3
    x = np.sin((0.3 + 0.4 * y).cumsum())[:, None] * [1, 3] + 0.3 * rng.normal(size=(steps, 2)) + [0, 50]
    return x.astype(np.float32), y


def with_gaps(steps=300):
    x = recording(1)[0][:steps]
    x[:2, 1] = x[40:47] = np.nan
    return x


@functools.cache
def fitted(steps=2, timed=False, **options):
    x, y = recording(0)
    dt = [np.random.default_rng(0).uniform(0.5, 2, len(x))] if timed else None
    model = WetcowStepClassifier(True, random_state=0, max_steps=steps, hidden_size=8, model_options=options)
    return model.fit([x], [NAMES[y]], dt)


def trained():
    return fitted(60, frame=4)


DESIGNS = [
    {"frame": 1},
    {"frame": 24, "ensemble": 2},
    {"frame": 3, "timed": True},
    {"frame": 2, "rhythm_bank": False, "layer": "gru", "timed": True},
    {"layer": "lstm"},
    {"layer": "kuramoto"},
    {"layer": "lif", "network": "recurrent"},
]


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_the_stream_and_c_give_what_torch_gives(design, tmp_path):
    model, x = fitted(**design), with_gaps()
    dt = np.random.default_rng(1).uniform(0.5, 2, len(x)) if "timed" in design else None
    wanted, state, found = model.predict_proba([x], None if dt is None else [dt])[0], None, []
    for start, end in itertools.pairwise([*range(50), 61, 200, *range(201, 301)]):
        answers, state = model.stream(x[start:end], state, None if dt is None else dt[start:end])
        found.append(answers)
    np.testing.assert_allclose(np.concatenate(found), wanted, atol=3e-5)
    if c_kit.HAS_GCC:
        model.export_c(tmp_path / "net.h")
        usual = None if dt is None else model.network_.usual_dt.item()
        np.testing.assert_allclose(c_kit.compiled(tmp_path)(x), model.predict_proba([x], usual)[0], atol=3e-5)


@needs_gcc
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (WetcowLayer, {"mixing": 3, "frequency_shift": True, "num_layers": 2}),
        (WetcowLayer, {"substeps": 2, "wiring": torch.eye(7).roll(1, 0).bool().to_sparse(), "bias": False}),
        (KuramotoLayer, {}),
        (LIFLayer, {"substeps": 2}),
    ],
)
def test_a_bare_layer_in_c(kind, options, tmp_path):
    torch.manual_seed(0)
    layer, x = kind(2, 14, **options), torch.randn(100, 2)
    layer.export_c(tmp_path / "net.h")
    np.testing.assert_allclose(c_kit.compiled(tmp_path)(x.numpy()), layer(x)[0].detach(), atol=1e-4)


def test_what_cannot_be_c_is_refused_with_the_reason(tmp_path):
    for options, reason in ({"bidirectional": True}, "later samples"), ({"solver": "rk4"}, "torchdiffeq"):
        with pytest.raises(ValueError, match=reason):
            WetcowLayer(2, 4, **options).export_c(tmp_path / "net.h")
    with pytest.raises(ValueError, match="Begin it with a letter"):
        fitted().export_c(tmp_path / "1.h")
    assert not list(tmp_path.iterdir())


@needs_gcc
@pytest.mark.parametrize("compiler", [("gcc", "-std=c99"), ("g++", "-xc++")])
def test_the_header_is_clean_and_has_names_events_and_familiarity(compiler, tmp_path):
    model, x = trained(), with_gaps(900)
    model.export_c(tmp_path / "net.h", compact=True)
    x.tofile(tmp_path / "x")
    (tmp_path / "main.c").write_text("""#include <stdio.h>
#include "net.h"
#include "net.h"
int main(void) {
    net_state state;
    float x[NET_INPUTS], p[NET_OUTPUTS];
    FILE *file = fopen("x", "rb"), *names = fopen("names", "wb");
    for (int i = 0; i <= NET_OUTPUTS; i++) fprintf(names, "%s|", net_output_name(i));
    net_reset(&state);
    while (fread(x, sizeof x, 1, file)) {
        int age, event;
        net_step(&state, x, p);
        event = net_event(&state, p, &age);
        printf("%g %g %d %d\\n", p[0], net_familiarity(&state, x), event, age);
    }
    return fclose(file) + fclose(names);
}
""")
    c_kit.call(tmp_path, *compiler, *c_kit.STRICT, "-fsanitize=address,undefined", "main.c", "-lm")
    lines = c_kit.call(tmp_path, "env", "ASAN_OPTIONS=detect_leaks=0", "./a.out")
    first, familiarity, event, age = np.loadtxt(io.StringIO(lines)).T
    assert (tmp_path / "names").read_text("utf-8").split("|") == [*NAMES, "", ""]
    np.testing.assert_allclose(first, model.predict_proba([x])[0][:, 0], atol=1e-3)
    np.testing.assert_allclose(familiarity, model.familiarity([x])[0], atol=2e-3)
    changes = np.flatnonzero(np.diff(event))[1 if event[0] < 0 else 0 :] + 1
    wanted = [(start, label) for start, _, label in model.predict_events([x])[0][1:]]
    assert [(i + 1 - age[i], NAMES[int(event[i])]) for i in changes] == wanted != []


@pytest.mark.skipif(not c_kit.HAS_CORTEX, reason="needs gcc-arm-none-eabi and qemu-system-arm")
def test_the_default_encoder_fits_and_runs_on_a_cortex_m4(tmp_path):
    x, y = recording(0)
    model = WetcowStepClassifier(True, random_state=0, max_steps=2).fit([x], [y])
    model.export_c(tmp_path / "net.h")
    answers, needs = c_kit.on_cortex(tmp_path, x := with_gaps(64))
    np.testing.assert_allclose(answers, model.stream(x)[0], atol=1e-3)
    assert (
        needs["flash, bytes"] < 64_000
        and 0 < needs["RAM, bytes"] < 8000
        and needs["mean instructions"] > 1000
    )


@pytest.mark.parametrize("at_once", [2, 100])
def test_events_by_hand(at_once, monkeypatch):
    monkeypatch.setattr(events, "_STEPS_AT_ONCE", at_once)
    first = [0.9] * 4 + [0.1] * 2 + [0.9] * 3 + [0.45] * 4 + [0.1] * 3
    chances = np.c_[first, 1 - np.array(first)]
    assert events.events_of(chances, (1.0, 0.0)).tolist() == [[0, 4, 0], [4, 6, 1], [6, 9, 0], [9, 16, 1]]
    assert events.events_of(chances, (3.0, 0.0)).tolist() == [[0, 9, 0], [9, 16, 1]]
    assert events.events_of(chances[:13], (3.0, 0.5)).tolist() == [[0, 13, 0]]


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 2), min_size=1, max_size=60), st.integers(1, 5))
def test_events_tile_a_series_and_none_is_too_short(labels, shortest):
    found = events.events_of(np.eye(3)[labels], (float(shortest), 0.0))
    assert [0, *found[:, 1]] == [*found[:, 0], len(labels)] and np.diff(found[:, 2]).all()
    assert len(found) == 1 or (found[:, 1] - found[:, 0] >= shortest).all()


def test_the_stream_reports_the_events_and_familiarity_of_the_whole():
    model, (x, _) = pickle.loads(pickle.dumps(trained())), recording(2)
    whole, state, ended, familiarity = model.predict_events([x])[0], None, [], []
    for chunk in np.array_split(x, 300):
        state = model.stream(chunk, state)[1]
        ended += state.events
        familiarity += state.familiarity.tolist()
    assert ended == whole[:-1] and state.ongoing == whole[-1][::2] and 22 <= len(whole) <= 27
    np.testing.assert_allclose(familiarity, model.familiarity([x])[0], atol=1e-6)
    assert model.predict_events([x], dt=1.0)[0] == whole
    model.event_rule_ = 5000, 0
    assert len(model.predict_events([x])[0]) == 1


def test_events_are_in_the_unit_of_dt():
    x, y = recording(0)
    model = WetcowStepClassifier(True, max_steps=1, hidden_size=4).fit([x], [y], dt=0.02)
    assert model.predict_events([x])[0][-1][1] == 48


def test_a_stream_takes_one_sample_as_its_channels():
    sample = with_gaps()[9]
    np.testing.assert_array_equal(trained().stream(sample)[0], trained().stream(sample[None])[0])


def test_faults_are_unfamiliar_and_more_of_the_same_is_not():
    x = recording(3)[0]
    flat, missing, noise = (
        x.copy(),
        x.copy(),
        x.mean(0) + x.std(0) * np.random.default_rng(0).normal(size=x.shape),
    )
    flat[1000:, 0], missing[1000:, 1] = x[999, 0], np.nan
    found = trained().familiarity([x, flat, missing, x.clip([-0.5, 0], [0.5, 99]), noise])
    shares = [np.mean(each[1100:] < 0.05) for each in found]
    assert shares[0] < 0.08 and min(shares[1:]) > 0.9


def test_a_new_stream_follows_changed_weights():
    model, x = pickle.loads(pickle.dumps(fitted(frame=1))), with_gaps(5)
    model.stream(x)
    model.network_.members[0].head.weight.data *= -3
    np.testing.assert_allclose(model.stream(x)[0], model.predict_proba([x])[0], atol=1e-5)


def test_a_poor_held_out_score_is_reported():
    x, y = recording(0)
    noise = np.random.default_rng(0).normal(size=x.shape)
    with pytest.warns(UserWarning, match="The held-out accuracy is"):
        model = WetcowStepClassifier(True, random_state=0, max_steps=20, hidden_size=8).fit([noise], [y == 0])
    assert model.validation_score_ < 0.75 < trained().validation_score_


def test_a_fit_that_diverges_recovers(monkeypatch):
    from wetcow_training.optimizer import AdamAndMuon

    count, step = itertools.count(), AdamAndMuon.step

    def spoiling(self, closure=None):
        step(self)
        if next(count) == 10:
            self.param_groups[1]["params"][0].data.fill_(np.nan)

    monkeypatch.setattr(AdamAndMuon, "step", spoiling)
    x, y = recording(0)
    with pytest.warns(RuntimeWarning, match="began to diverge at step 11"):
        model = WetcowStepClassifier(True, random_state=0, max_steps=80, hidden_size=8).fit([x], [y])
    assert model.score([x], [y]) > 0.6


@pytest.fixture(scope="module")
def numbers():
    x = recording(0)[0]
    y = np.c_[1e7 + np.roll(x[:, 0], 1).astype(float), -2 * x[:, 1]]
    y[::3, 0] = y[100:200] = np.nan
    options = {"random_state": 0, "max_steps": 60, "hidden_size": 8}
    return WetcowStepRegressor(True, **options).fit([x], [y]), x, y


def test_several_numbers_with_gaps_and_an_offset(numbers, tmp_path):
    model, x, y = numbers
    found = model.predict(x[None])[0]
    each = 1 - np.nanmean((found - y) ** 2, 0) / np.nanvar(y, 0)
    assert each.min() > 0.9 and model.score([x], [y]) == pytest.approx(each.mean())
    error = step_scorer("neg_mean_absolute_error")(model, [x], [y])
    assert error == pytest.approx(-np.nanmean(abs(found - y), 0).mean())
    np.testing.assert_allclose(model.stream(x[:50])[0], found[:50], rtol=0, atol=1e-3)
    if c_kit.HAS_GCC:
        model.export_c(tmp_path / "net.h")
        np.testing.assert_allclose(c_kit.compiled(tmp_path)(x), found, rtol=2e-6)


@pytest.mark.parametrize("outputs", [(), (1,)])
def test_numbers_come_shaped_as_they_were_given(outputs):
    x = recording(0, 64)[0][None]
    model = WetcowStepRegressor(True, max_steps=1, hidden_size=4).fit(
        x, x[..., 0].reshape(1, 64, *outputs) ** 2
    )
    assert model.predict(x).shape == (1, 64, *outputs) and model.stream(x[0, :3])[0].shape == (3, *outputs)


@pytest.mark.parametrize(
    ("y", "cause"), [(np.nan, "no value but NaN"), (np.inf, "holds inf"), ("a", "real numbers")]
)
def test_bad_numbers_are_refused(y, cause):
    with pytest.raises(ValueError, match=cause):
        WetcowStepRegressor().fit(recording(0, 64)[0][None], np.full((1, 64), y))


def test_a_pipe_answers_each_row_and_outlives_bad_ones(tmp_path, monkeypatch, capsys):
    model, x = trained(), recording(1, 40)[0]
    model.save(path := tmp_path / "model.ckpt")
    lines = [f"{a:.9g},{b:.9g}" for a, b in x]
    lines[5], lines[6], lines[7], lines[8] = "1,oops", "1,2,3", "inf,1", f",{x[8, 1]}"
    x[5:8] = x[8, 0] = np.nan
    printed = []

    class Source(io.StringIO):
        def readline(self, size):
            printed.append(capsys.readouterr())
            return super().readline(size)

    monkeypatch.setattr("sys.stdin", Source("\n".join(lines)))
    assert main(["predict", "--ckpt_path", str(path), "--data.source", "-"]) == 0
    assert (
        all(each.out for each in printed) and "".join(each.err for each in printed).count("as missing") == 3
    )
    header, *rows = csv.reader(io.StringIO("".join(each.out for each in printed)))
    assert header[-2:] == ["event", "familiarity"]
    np.testing.assert_allclose(np.array(rows)[:, 2:5].astype(float), model.predict_proba([x])[0], atol=1e-5)


def test_a_pipe_heeds_a_header_that_follows_a_greeting(tmp_path, monkeypatch, capsys):
    x, y = recording(0)
    model = WetcowStepClassifier(True, max_steps=1, hidden_size=4, model_options={"frame": 1})
    model.fit([pd.DataFrame(x, columns=["a", "b"])], [y]).save(tmp_path / "model.ckpt")
    monkeypatch.setattr("sys.stdin", io.StringIO("Sensor is ready\nclock,b,a\n7,52,1\n"))
    assert main(["predict", f"--ckpt_path={tmp_path}/model.ckpt", "--data.source=-"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out)).filter(like="p(")
    np.testing.assert_allclose(found, model.stream(np.array([[np.nan] * 2, [1, 52]]))[0], atol=1e-5)


def test_the_commands_take_several_targets_and_export_them(tmp_path, capsys, monkeypatch):
    x = recording(0, 800)[0]
    table, run = tmp_path / "joint.csv", tmp_path / "run"
    np.savetxt(
        table, np.c_[x[:, 0] ** 2, x, abs(x[:, 1] - 50)], "%.6g", ",", header="knee,a,b,hip", comments=""
    )
    flags = "--data.task regression --data.per_step true --model.causal true --trainer.max_steps 3"
    source = ["--data.source", str(table)]
    assert main(["fit", *source, "--data.label_column", "knee,hip", *flags.split(), "--out", str(run)]) == 0
    assert "2 channels" in capsys.readouterr().out
    assert main(["test", "--ckpt_path", str(run)]) == 0
    assert main(["predict", "--ckpt_path", str(run), *source, "--out", str(tmp_path / "new")]) == 0
    header, *rows = csv.reader((tmp_path / "new/predictions.csv").read_text().splitlines())
    assert header == ["series", "step", "knee", "hip", "familiarity"]
    export = ["export", "--ckpt_path", str(run), "--out", str(tmp_path / "net.h")]
    assert (main(export), main(export)) == (0, 2)
    if c_kit.HAS_GCC:
        np.testing.assert_allclose(
            c_kit.compiled(tmp_path)(x), np.array(rows)[:, 2:4].astype(float), atol=2e-3
        )
    np.savez(tmp_path / "joint.npz", x=x[None], y=np.c_[x, x[:, 0]][None] ** 2)
    with warnings.catch_warnings(action="ignore"):
        assert main(["fit", f"--data.source={tmp_path}/joint.npz", *flags.split(), f"--out={run}2"]) == 0
    assert torch.load(f"{run}2/best.ckpt")["hyper_parameters"]["class_names"] == ["y1", "y2", "y3"]

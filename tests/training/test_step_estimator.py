"""`WetcowStepClassifier`, and the networks under it."""

import functools
import pickle

import numpy as np
import onnxruntime
import pytest
import torch
from estimator_kit import spells
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import accuracy_score
from sklearn.model_selection import cross_val_score

from wetcow_torch import WetcowCell
from wetcow_training.data.steps import StepSeries
from wetcow_training.estimators import WetcowStepClassifier
from wetcow_training.estimators.holding import HeldOut

LAYERS = "wetcow", "kuramoto", "lif", "gru", "lstm"
# A layer, a network, a frame, and whether there are times. A frame of 20 brings a filter bank.
KINDS = [(layer, *rest) for layer in LAYERS for rest in [("recurrent", 1, False), ("encoder", 4, True)]]
KINDS += [("wetcow", "encoder", 20, False), ("lstm", "encoder", 20, True)]


def small(causal=False, options=None, **more):
    settings = {"hidden_size": 8, "max_steps": 60, "random_state": 0} | more
    return WetcowStepClassifier(causal, model_options=options, **settings)


def times(x, timed):
    return np.random.default_rng(1).uniform(0.5, 2, x.shape[:2]) if timed else None


@functools.cache
def fitted(layer, network, frame, timed, causal=True):
    x, y = spells(3, 100, channels=2)
    options = {"layer": layer, "network": network, "frame": frame}
    return small(causal, options, max_steps=3, ensemble=1 + timed).fit(x, y, times(x, timed))


def with_gaps():
    x = spells(1, 130, channels=2, seed=1)[0]
    x[0, :2, 0] = x[0, 40:47] = x[0, -3:] = np.nan
    return x


@pytest.mark.parametrize("causal", [False, True])
def test_it_learns_and_leaves_unlabelled_steps_out(causal):
    x, y = spells(12)
    names = np.array(["still", "slow", "fast"])[y].astype(object)
    names[:, ::2] = -1
    model, (new, true) = small(causal).fit(x, names), spells(3, seed=1)
    true = np.array(["still", "slow", "fast"])[true]
    assert model.classes_.tolist() == ["fast", "slow", "still"] and model.frame_ == (2 if causal else 8)
    assert model.score(new, true) == accuracy_score(true.ravel(), model.predict(new).ravel()) > 0.8
    assert (pickle.loads(pickle.dumps(model)).predict_proba(new) == model.predict_proba(new)).all()


@pytest.mark.parametrize("kind", KINDS, ids=str)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(cuts=st.lists(st.integers(0, 130), min_size=1, max_size=9))
def test_any_chunks_give_the_answers_of_one_call(kind, cuts):
    model, x, state, found = fitted(*kind), with_gaps(), None, []
    dt = times(x, kind[3])
    for steps in np.split(np.arange(130), sorted([*cuts, 41, 42])):
        answers, state = model.stream(x[0, steps], state, None if dt is None else dt[0, steps])
        assert len(answers) == len(steps)
        found.append(answers)
    np.testing.assert_allclose(np.concatenate(found), model.predict_proba(x, dt)[0], atol=2e-5)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_no_causal_answer_depends_on_a_later_sample(kind):
    model, x = fitted(*kind), with_gaps()
    changed, dt = x + 50 * (np.arange(130) >= 62)[:, None], times(x, kind[3])
    before, after = (model.predict_proba(each, dt)[0] for each in (x, changed))
    np.testing.assert_array_equal(before[:62], after[:62])
    assert np.abs(before[62:] - after[62:]).max() > 1e-3


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("kind", [KINDS[1], KINDS[6], *KINDS[-2:]], ids=str)
def test_a_series_answers_do_not_depend_on_the_others(kind, causal):
    model, series = fitted(*kind, causal), [spells(1, n, channels=2)[0][0] for n in (1, 37, 101, 333)]
    for some in series, series[:3]:  # with windows and without
        dt = [times(each[None], True)[0] for each in some] if kind[3] else None
        for i, together in enumerate(model.predict_proba(some, dt)):
            alone = model.predict_proba([some[i]], dt and [dt[i]])[0]
            np.testing.assert_allclose(together, alone, atol=1e-4)


@pytest.mark.parametrize(("causal", "count"), [(False, 1), (True, 1), (True, 25)])
def test_a_long_recording_is_scored_in_pieces_and_as_well_as_a_short_one(causal, count):
    model, sizes = small(causal, {"typical_steps": 256}).fit(*spells(count, 5000 // count)), []
    model.network_.watched().register_forward_hook(
        lambda _, args, __: sizes.append(args[0].shape[:2].numel())
    )
    x, y = spells(1, 200_000, seed=1)
    found = model.predict_proba(x)
    assert max(sizes) * model.frame_ <= 2**16
    assert (found.argmax(-1) == y)[0, -20_000:].mean() > 0.8
    if causal:
        np.testing.assert_allclose(model.stream(x[0])[0], found[0], atol=1e-4)


@pytest.mark.parametrize("kind", [KINDS[-2], ("gru", "recurrent", 2, True)], ids=str)
@pytest.mark.slow
def test_the_exported_graph_streams_alike(kind):
    model, x = fitted(*kind), with_gaps()[:, :120].astype(np.float32)
    dt, size = times(x, kind[3]), model.frame_
    model.export_onnx("model.onnx")
    session, found = onnxruntime.InferenceSession("model.onnx"), []
    state = np.zeros(session.get_inputs()[1].shape, np.float32)
    ends = size * np.cumsum([0, 1, 1, 1] if kind[0] == "gru" else [0, 1, 3, 2])
    for steps in map(slice, ends, ends[1:]):
        given = {"chunk": x[:, steps], "state": state}
        given |= {"dt": dt[:, steps].astype(np.float32)} if kind[3] else {}
        answers, state = session.run(["answers", "next_state"], given)
        found.append(answers)
    found = np.concatenate(found, 1)
    np.testing.assert_allclose(found, model.predict_proba(x, dt)[:, : found.shape[1]], atol=1e-4)


def test_every_form_of_input_gives_the_same_model():
    x, y = spells(3, 60, 10, channels=2)
    x[0, 40:], y[0, 40:] = np.nan, -1
    y[1, 5:9] = -1
    expected = small(max_steps=3).fit(x, y).predict_proba(x)
    assert expected.shape == (3, 60, 3)
    for X, labels, options in [
        ([x[0, :40], x[1], x[2]], [y[0, :40], y[1], y[2]], {}),
        (x.transpose(0, 2, 1), np.where(y < 0, np.nan, y), {"channels_first": True}),
        (torch.tensor(x), np.ma.masked_array(y + 5 * (y < 0), y < 0), {}),
    ]:
        found = small(max_steps=3, **options).fit(X, labels).predict_proba(X)
        np.testing.assert_allclose(found[0][:40], expected[0, :40], atol=1e-5)
    assert cross_val_score(small(max_steps=2), x, y, cv=3, error_score="raise").shape == (3,)


def test_weights_decide_between_labels_that_the_signal_can_not():
    x, y = np.zeros((10, 60)), np.zeros((10, 60), int)
    y[:2] = 1

    def chance(sample_weight=None, **options):
        model = small(max_steps=100, options={"network": "recurrent"}, **options)
        return model.fit(x, y, sample_weight=sample_weight).predict_proba(x)[..., 1].mean()

    assert chance() == pytest.approx(0.2, abs=0.06)
    assert chance(class_weight="balanced") == pytest.approx(0.5, abs=0.06)
    assert chance([16] * 2 + [1] * 8) == pytest.approx(0.8, abs=0.06)
    assert chance(1 + 15 * y) == chance([16] * 2 + [1] * 8)


def test_whole_groups_are_held_out():
    x, y = spells(12, 60, 10)
    part = StepSeries(torch.zeros(720, 1), torch.tensor(y).flatten().long(), torch.full((12,), 60), None)
    held = HeldOut(part, 0.1, groups := torch.arange(12) % 6).rest.labels.view(12, 60) < 0
    assert held.all(1).tolist() == held.any(1).tolist() == (groups == 3).tolist()
    assert small(max_steps=1).fit(x, y, groups=groups).validation_score_ is not None


@pytest.mark.parametrize("mixing", [0, True])
def test_no_mode_learns_to_sustain_itself(mixing):
    model = small(True, {"learning_rate": 0.1, "layer_options": {"mixing": mixing}}, max_steps=30).fit(
        *spells(2)
    )
    found = torch.cat([each.mode.gamma for each in model.network_.modules() if isinstance(each, WetcowCell)])
    assert found.max() <= 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y[:, 0], "use WetcowClassifier"),
        (lambda y: y[:, :-1], r"y\[0\] has 59 steps, but X\[0\] has 60"),
        (lambda y: y[:2], "X has 3 series, but y has 2"),
        (lambda y: y / 4, "continuous"),
        (lambda y: y * 0 - 1, "0 class"),
    ],
)
def test_bad_labels_are_named(change, message):
    x, y = spells(3, 60, 10)
    with pytest.raises(ValueError, match=message):
        small().fit(x, change(y))


def test_a_stream_refuses_what_it_can_not_answer():
    chunk, model = np.zeros((5, 2)), fitted(*KINDS[0])
    with pytest.raises(ValueError, match="causal=True"):
        fitted(*KINDS[1], False).stream(chunk)
    with pytest.raises(ValueError, match="3 channels"):
        model.stream(np.zeros((5, 3)))
    with pytest.raises(ValueError, match="last returned"):
        model.stream(chunk, fitted(*KINDS[-2]).stream(chunk)[1])
    with pytest.raises(ValueError, match="multiple of the model's frame"):
        fitted(*KINDS[1]).export_onnx("model.onnx", 3)

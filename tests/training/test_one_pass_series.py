"""What the one-pass method can tell apart, what it withstands, and that its own scores are honest."""

import pickle

import numpy as np
import pytest
import torch
from estimator_kit import rhythms
from matplotlib import pyplot
from sklearn.linear_model import RidgeClassifierCV
from sklearn.pipeline import make_pipeline

from wetcow_torch.one_pass.series import method
from wetcow_torch.one_pass.series.features import FAMILIES
from wetcow_training.estimators import WetcowClassifier, WetcowFeatures, WetcowRegressor


def fitted(x, y, kind=WetcowClassifier, size=512, **given):
    return kind("one-pass", hidden_size=size, random_state=0).fit(x, y, **given)


def leader(model):
    return list(FAMILIES)[model.network_.method.votes.argmax()]


def lagged(count, channels=2, seed=0):
    """Noise that the second channel repeats a step later, or a step sooner. No channel alone tells which."""
    rng, y = np.random.default_rng(seed), np.arange(count) % 2
    x = rng.normal(size=(count, 128, channels))
    x[..., 1] += np.where(y[:, None], np.roll(x[..., 0], 1, 1), np.roll(x[..., 0], -1, 1))
    return x, y


def test_coherence_sees_a_pure_lag():
    model = fitted(*lagged(40, 6))
    assert leader(model) == "coherence" and model.score(*lagged(60, 6, seed=1)) > 0.95


def test_a_weak_evoked_wave_is_found():
    rng, y = np.random.default_rng(0), np.arange(500) % 2
    x = rng.normal(size=(500, 64, 4)) + 0.3 * (2 * y - 1)[:, None, None] * np.sin(np.arange(64) / 2)[
        :, None
    ] * [1, -1, 0, 0]
    assert fitted(x[:200], y[:200]).score(x[200:], y[200:]) > 0.95  # The best rule gets 0.99.


@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_many_channels_with_flat_ones_and_artefacts(unit):
    x, y = rhythms(60, 320, 300)
    x[..., 5], x[..., 6], x[::7, 20:23, 1:40] = 0, 3.3, 1e4
    x[40:, :, 5] = np.random.default_rng(0).normal(size=(20, 320))  # comes alive after the training
    model = fitted(unit * x[:40], y[:40], size=4096)
    assert model.score(unit * x[40:], y[40:]) >= 0.9
    assert len(pickle.dumps(model)) < 20e6


def test_drift_is_ignored_where_the_training_series_were_normalised():
    x, y = rhythms(60)
    x = (x - x.mean(1, keepdims=True)) / x.std(1, keepdims=True)
    model = fitted(x[:30], y[:30])
    np.testing.assert_allclose(model.predict_proba(1.4 * x[30:] + 3), model.predict_proba(x[30:]), atol=0.01)


def test_a_baseline_may_drift_unless_it_is_the_signal():
    x, y = rhythms(80)
    assert fitted(x[:40], y[:40]).score(x[40:] + 2, y[40:]) == 1
    x = np.random.default_rng(0).normal(size=(80, 40)) + y[:, None]
    model = fitted(x[:40], y[:40])
    assert leader(model) == "levels" and model.score(x[40:], y[40:]) > 0.95


def test_labels_of_noise_leave_it_unsure():
    rng = np.random.default_rng(0)
    model = fitted(rng.normal(size=(120, 64, 8)), np.arange(120) % 2)
    assert model.predict_proba(rng.normal(size=(100, 64, 8))).max(1).mean() < 0.65


def test_groups_keep_it_from_trusting_what_only_tells_subjects_apart():
    rng, subjects = np.random.default_rng(0), np.arange(320) // 8
    sure = np.zeros(2)
    for own in rng.normal(size=(4, 40, 40, 1)):  # In one draw, 25 subjects can fit their labels by chance.
        x, y = own[subjects] + 0.2 * rng.normal(size=(320, 40, 1)), subjects % 2
        both = (fitted(x[:200], y[:200], groups=g) for g in (subjects[:200].astype(str), None))
        sure += [each.predict_proba(x[200:]).max(1).mean() / 4 for each in both]
    assert sure[0] < min(0.7, sure[1] - 0.1)
    with pytest.raises(ValueError, match=r"groups has shape \(320,\); expected \(200,\)"):
        fitted(x[:200], y[:200], groups=subjects)


@pytest.mark.parametrize("grouped", [False, True])
def test_series_beyond_the_centres_count_but_are_not_kept(monkeypatch, grouped):
    monkeypatch.setattr(method, "_MOST_CENTRES", 200)
    monkeypatch.setattr(method, "_MOST_EXACT", 300)
    rng = np.random.default_rng(0)
    rates = rng.uniform(0.3, 0.9, 1700)
    x, y = np.sin(np.outer(rates, np.arange(30))), rates + 0.2 * rng.normal(size=1700)
    few, many = (
        fitted(x[:n], y[:n], WetcowRegressor, groups=np.arange(n) % 9 if grouped else None)
        for n in (60, 1500)
    )
    errors = [np.abs(each.predict(x[1500:]) - rates[1500:]).mean() for each in (few, many)]
    assert errors[1] < min(0.6 * errors[0], 0.02)
    assert {len(each.centres) for each in many.network_.method.read_outs.values()} <= {0, 200}


def test_the_picture_points_at_the_rhythm_and_its_channel(wetcow):
    rng, y = np.random.default_rng(0), np.arange(60) % 2
    x = rng.normal(size=(60, 256, 3))
    x[..., 2] += y[:, None] * np.sin(2 * np.pi * 0.1 * np.arange(256) + rng.uniform(0, 7, (60, 1)))
    _, spectrum, channels = fitted(x, y).plot_reliance(rate=100, channel_names="abc").axes
    for axes, wanted, tolerance in (spectrum, 10, 2), (channels, 2, 0.1):
        heights = np.reshape([bar.get_height() for bar in axes.patches], (len(FAMILIES), -1)).sum(0)
        assert axes.patches[heights.argmax()].get_center()[0] == pytest.approx(wanted, abs=tolerance)
    np.savez("x.npz", x=x, y=y)
    wetcow("one-pass", "--data.source=x.npz", "--model.hidden_size=64", "--out=run")
    assert pyplot.imread("run/reliance.png").std() > 0.05


@pytest.mark.parametrize("channels", [1, 3, 70])
def test_every_feature_knows_where_it_listens(channels):
    model = WetcowFeatures(hidden_size=256, random_state=0).fit(rhythms(8, 80, channels)[0])
    for name, family in model._features.families.items():
        frequencies, heard = family.origins(channels)
        assert len(frequencies) == len(heard) == model._sizes[name]
        assert 0 <= heard.min() <= heard.max() < channels and not (frequencies > 0.5).any()


def test_the_features_serve_another_read_out_and_do_not_depend_on_the_batch():
    series = [each[: 90 + 2 * i] for i, each in enumerate(lagged(60)[0])]
    y, features = np.arange(60) % 2, WetcowFeatures(hidden_size=256, random_state=0)
    assert make_pipeline(features, RidgeClassifierCV()).fit(series[::3], y[::3]).score(series, y) > 0.9
    together = features.transform(series)
    assert together.shape == (60, len(features.get_feature_names_out()))
    for i in 0, 59:
        torch.testing.assert_close(features.transform([series[i]])[0], together[i], atol=1e-3, rtol=0)

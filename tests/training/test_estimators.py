"""The scikit-learn estimators, and the networks under them on awkward series."""

import os
import pickle

import numpy as np
import pytest
import torch
from estimator_kit import both_methods, rhythms, small
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from wetcow_training.estimators import WetcowRegressor

ROUNDING = {"check_methods_subset_invariance": "it asks more of float64 than a network in float32 gives"}
REPEATS = {
    "check_sample_weight_equivalence_on_dense_data": "repeating a series changes what is drawn at random"
}


@parametrize_with_checks(
    [
        small("one-pass", hidden_size=64),
        small("one-pass", WetcowRegressor),
        small("trained", WetcowRegressor, model_options={"learning_rate": 0.02}, max_steps=60),
        small("trained", hidden_size=4, max_steps=20, model_options={"learning_rate": 0.03}),
    ],
    expected_failed_checks=lambda model: REPEATS | (ROUNDING if isinstance(model, WetcowRegressor) else {}),
)
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@both_methods
def test_it_is_quiet_repeatable_and_leaves_no_trace(method, tmp_path, monkeypatch, capfd, recwarn):
    monkeypatch.chdir(tmp_path)
    (x, y), state = rhythms(20), torch.get_rng_state()
    with torch.no_grad():
        first, second, other = (
            small(method, random_state=seed).fit(x, y).predict_proba(x) for seed in (0, 0, 1)
        )
    assert (first == second).all()
    assert (first != other).any()
    assert torch.equal(torch.get_rng_state(), state)
    assert (tuple(capfd.readouterr()), os.listdir(), list(recwarn)) == (("", ""), [], [])


def test_it_works_in_pipelines_and_searches():
    x, y = rhythms(24, channels=2)
    ragged = [each[: 30 + i % 10] for i, each in enumerate(x)]
    assert cross_val_score(small("one-pass"), ragged, y, cv=2).mean() > 0.9
    pipeline = make_pipeline(FunctionTransformer(np.negative), small("trained"))
    search = GridSearchCV(pipeline, {"wetcowclassifier__method": ["trained", "one-pass"]}, cv=2).fit(x, y)
    assert pickle.loads(pickle.dumps(search)).score(*rhythms(20, channels=2, seed=1)) > 0.9


@pytest.mark.parametrize(
    ("method", "layer", "steps"),
    [
        ("one-pass", "wetcow", 50),
        ("trained", "wetcow", 2500),
        *(("trained", layer, 300) for layer in ("wetcow", "kuramoto", "lif", "gru", "lstm")),
    ],
)
@pytest.mark.parametrize("timed", [False, True])
def test_a_series_is_scored_the_same_alone_as_in_a_padded_batch(method, layer, steps, timed):
    x, y = rhythms(4, steps, 2)
    x[1, 5:9, 0] = np.nan
    series = [each[: steps - 7 * i] for i, each in enumerate(x)]
    dt = [np.random.default_rng(0).uniform(1, 5, len(each)) for each in series] if timed else None
    model = small(method, max_steps=1, model_options={"layer": layer}).fit(series, y, dt)
    alone = [model.predict_proba([each], dt and [dt[i]])[0] for i, each in enumerate(series)]
    np.testing.assert_allclose(model.predict_proba(series, dt), alone, atol=1e-4)


@both_methods
def test_offset_constant_missing_and_spiky_channels_and_a_rare_class(method):
    def awkward(seed):
        x, y = rhythms(40, channels=4, seed=seed)
        x[:, 7, 0] += 2000 * (np.arange(40) % 5 == 0)
        x[..., 0], x[..., 1], x[..., 2] = x[..., 0] + 1e4, 5.0, np.nan
        return x, y

    x, y = awkward(0)
    y[0] = 2
    model = small(method, max_steps=80).fit(x, y)
    assert model.predict_proba(x).shape == (40, 3)
    assert model.score(*awkward(1)) > 0.9


@both_methods
def test_dt_tells_series_apart_that_differ_in_nothing_else(method):
    x, y = rhythms(24, speed=0.5)
    x, dt = np.repeat(x[::2], 2, 0), 0.01 * (1 + 2 * y)
    model = small(method).fit(x[:16], y[:16], dt[:16])
    assert (model.predict(x[16:], dt[16:]) == y[16:]).all()
    with pytest.raises(ValueError, match="give dt"):
        model.predict(x)


def test_one_pass_probabilities_admit_doubt():
    x, y = rhythms(60)
    noise = np.random.default_rng(0).normal(size=x.shape)
    assert small("one-pass").fit(x, y).predict_proba(rhythms(20, seed=1)[0]).max(1).mean() > 0.9
    assert small("one-pass").fit(noise[:40], y[:40]).predict_proba(noise[40:]).max(1).mean() < 0.75


def test_an_ensemble_averages_members_that_each_learn():
    x, y = rhythms(20)
    network = small("trained", ensemble=2).fit(x, y).network_
    each = network.each(torch.tensor(x).float())
    assert (each.argmax(-1) == torch.tensor(y)).all()
    assert not torch.allclose(*each, atol=0.01)


def test_axes_that_look_swapped_are_named():
    x, y = rhythms(8, channels=2)
    expected = small("one-pass").fit(x, y).predict_proba(x)
    x = x.swapaxes(1, 2)
    assert (small("one-pass", channels_first=True).fit(x, y).predict_proba(x) == expected).all()
    with pytest.warns(UserWarning, match="channels_first=False"):
        small("one-pass").fit(x, y)


@both_methods
def test_the_regressor_finds_a_rate_that_rides_on_a_large_offset(method):
    rng = np.random.default_rng(0)
    rates = rng.uniform(0.3, 0.9, 60)
    x, y = np.sin(np.outer(rates, np.arange(40)) + rng.uniform(0, 7, (60, 1))), 1e9 + rates
    assert small(method, WetcowRegressor, max_steps=80).fit(x[:40], y[:40]).score(x[40:], y[40:]) > 0.9


@pytest.mark.parametrize(
    ("name", "value"),
    [("method", "rocket"), ("hidden_size", 0), ("max_steps", 2.5), ("ensemble", 0), ("ensemble", True)],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        small("trained").set_params(**{name: value}).fit(*rhythms(4))

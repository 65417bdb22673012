"""However a program holds its series, the estimators read the same values."""

import collections
import datetime
import types

import numpy as np
import pandas as pd
import pytest
import sklearn
import torch
from estimator_kit import both_methods, rhythms, small
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score

from wetcow_training.estimators.arrays import as_series

NAMES = ["Fz", "Cz"]


def read(X, dt=None, count=None):
    return as_series(X, dt, False, None, None, count).series


def frames(x):
    return [pd.DataFrame(each, columns=NAMES) for each in x]


FORMS = {
    "frames": frames,
    "series of arrays": lambda x: pd.Series(list(x), index=range(len(x), 0, -1)),
    "nested": lambda x: pd.DataFrame({n: [pd.Series(s[:, i]) for s in x] for i, n in enumerate(NAMES)}),
    "levels": lambda x: pd.concat(frames(x), keys=[f"s{9 - i}" for i in range(len(x))]),
    "three levels": lambda x: pd.concat(frames(x), keys=[(i // 2, i % 2) for i in range(len(x))]),
    "steps out of order": lambda x: pd.concat([each[::-1] for each in frames(x)], keys=range(len(x))),
    "masked": lambda x: [np.ma.array(np.nan_to_num(each, nan=9e9), mask=np.isnan(each)) for each in x],
    "nullable": lambda x: [each.astype("Float64") for each in frames(x)],
    "tensors": lambda x: [torch.tensor(each, requires_grad=True) for each in x],
}


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=10, deadline=None, derandomize=True)
@given(lengths=st.lists(st.integers(3, 9), min_size=2, max_size=5), seed=st.integers(0, 99))
def test_every_form_gives_the_same_series(form, lengths, seed):
    x = [np.random.default_rng([seed, i]).normal(size=(steps, 2)) for i, steps in enumerate(lengths)]
    x[0][1, 0] = np.nan
    found = read(FORMS[form](x), count=len(x))
    assert found.lengths.tolist() == lengths
    np.testing.assert_array_equal(found.inputs, np.concatenate(x))


def test_any_sequence_may_hold_the_series():
    series = collections.deque(np.random.default_rng(0).normal(size=n) for n in (20, 30, 25, 40))
    assert small("one-pass").fit(series, [0, 1, 0, 1]).predict(series).shape == (4,)


def epochs(x, names, bads=("Fz",), rate=100.0):
    """A stand-in for MNE's. The channels of `x` are C3, STI, Fz and C4."""
    return types.SimpleNamespace(
        ch_names=names,
        info={"bads": list(bads), "sfreq": rate},
        get_channel_types=lambda: ["stim" if name == "STI" else "eeg" for name in names],
        get_data=x[..., [["C3", "STI", "Fz", "C4"].index(name) for name in names]].mT.numpy,
    )


def test_mnes_epochs_lose_their_triggers_and_bad_channels_and_later_ones_must_match():
    x, y, own = torch.randn(8, 30, 4), np.arange(8) % 2, ["C3", "STI", "Fz", "C4"]
    plain = small("one-pass").fit(x[..., [0, 3]], y).predict_proba(x[..., [0, 3]])
    for X in epochs(x, own), [epochs(each, own) for each in x.split(1)]:  # as cross-validation gives them
        with pytest.warns(UserWarning, match="trigger and bad channels"):
            model = small("one-pass").fit(X, y)
        np.testing.assert_allclose(model.predict_proba(epochs(x, own[::-1], bads=[])), plain, atol=1e-5)
    for wrong, message in (
        (epochs(x, own, rate=250.0), r"250 Hz, but the training series at 100 Hz.*resample\(100\)"),
        (epochs(x, own, bads=["C4"]), "marks C4 as bad"),
        (epochs(x, own[1:]), "lacks the model's channels C3"),
    ):
        with pytest.raises(ValueError, match=message):
            model.predict(wrong)


def test_a_mask_is_missing_in_one_array_and_refused_in_the_labels():
    x = np.ma.masked_greater(np.array([[1, 99, 3], [4, 5, 99]], np.int16), 9)
    np.testing.assert_array_equal(read(x).inputs[:, 0], [1, np.nan, 3, 4, 5])
    with pytest.raises(ValueError, match="y has 1 masked"):
        small("one-pass").fit(np.eye(4), np.ma.masked_equal([0, 1, 0, 9], 9))


def test_a_table_with_a_multi_index_keeps_a_series_in_each_row():
    x, y = rhythms(8)
    table = pd.DataFrame(x[..., 0], index=pd.MultiIndex.from_product([[1, 2], range(4)]))
    assert (small("one-pass").fit(table, y).predict(table) == y).all()


@pytest.mark.parametrize("form", ["frames", "nested", "levels"])
def test_channels_are_matched_by_name(form):
    x, y = rhythms(12, channels=2)
    X = FORMS[form](x)
    model = small("one-pass").fit(X, y)

    def changed(change):
        return [change(each) for each in X] if form == "frames" else change(X)

    assert (model.predict_proba(changed(lambda each: each[NAMES[::-1]])) == model.predict_proba(x)).all()
    with pytest.raises(ValueError, match="Fz, Pz, but the training series have Fz, Cz"):
        model.predict(changed(lambda each: each.rename(columns={"Cz": "Pz"})))
    with pytest.warns(UserWarning, match="matched by place"):
        model.predict(changed(lambda each: each.rename(columns=str.lower)))


def test_a_tables_steps_are_matched_by_name():
    x, y = rhythms(12)
    table = pd.DataFrame(x[..., 0]).add_prefix("t")
    model = small("one-pass").fit(table, y)
    assert model.feature_names_in_.tolist() == list(table)
    assert (model.predict_proba(table[sorted(table)]) == model.predict_proba(table)).all()


@pytest.mark.parametrize(
    "dt",
    [
        np.timedelta64(250, "ms"),
        datetime.timedelta(seconds=0.25),
        pd.Timedelta("250ms"),
        np.full((2, 3), 250_000, "m8[us]"),
        [np.timedelta64(250, "ms"), np.timedelta64(250_000_000, "ns")],
        pd.Series(pd.to_timedelta([0.25, 0.25], "s")),
        [[datetime.timedelta(seconds=0.25)] * 3] * 2,
    ],
)
def test_a_timedelta_is_read_in_seconds(dt):
    assert read(np.ones((2, 3)), dt).dt.tolist() == [0.25] * 6


def test_timedeltas_as_values_and_beside_plain_numbers():
    assert read(np.array([[500, 1500]], "m8[ms]")).inputs.tolist() == [[0.5], [1.5]]
    x, y = rhythms(8)
    model = small("one-pass").fit(x, y, np.timedelta64(4, "ms"))
    with pytest.warns(UserWarning, match="taken as seconds"):
        assert (model.predict_proba(x, 0.004) == model.predict_proba(x, np.timedelta64(4000, "us"))).all()
    with pytest.raises(ValueError, match="holds dates"):
        model.fit(x, y, np.zeros(x.shape[:2], "M8[s]"))


@both_methods
@pytest.mark.parametrize("dtype", [np.float64, np.int64])
def test_a_signal_on_a_large_offset_is_centred_before_it_is_rounded(method, dtype):
    x, y = rhythms(40)
    x = (1e12 + 100 * x).astype(dtype)
    model = small(method).fit(x[:20], y[:20])
    assert model.score(x[20:], y[20:]) == 1
    assert (model.network_.float()(torch.tensor(x).double()).argmax(1).numpy() == y).all()


def told_apart_by_dt():
    x, y = rhythms(24, speed=0.5)
    return np.repeat(x[::2], 2, 0), y, 0.01 * (1 + 2 * y)


def test_a_model_fitted_with_dt_is_scored_with_it():
    x, y, dt = told_apart_by_dt()
    model = small("one-pass")
    assert model.fit(x[:16], y[:16], dt[:16]).score(x[16:], y[16:], dt=dt[16:]) == 1
    with sklearn.config_context(enable_metadata_routing=True):
        assert cross_val_score(model, x, y, cv=2, params={"dt": dt}).tolist() == [1, 1]
    with pytest.warns(UserWarning, match="score has none.*enable_metadata_routing"):
        assert cross_val_score(model, x, y, cv=2, params={"dt": dt}).tolist() == [0.5, 0.5]


def test_dt_in_a_channel_reaches_every_scorer():
    x, y, dt = told_apart_by_dt()
    X = np.concatenate([x, np.broadcast_to(dt[:, None, None], x.shape)], -1)
    search = GridSearchCV(
        small("one-pass", dt_channel=-1), {"hidden_size": [64, 128]}, scoring="roc_auc", cv=2
    )
    assert search.fit(X, y).cv_results_["mean_test_score"].tolist() == [1, 1]
    assert search.best_estimator_.n_channels_ == 1
    with pytest.raises(ValueError, match="dt_channel is 'gap', but X has the channels Fz, Cz"):
        small("one-pass", dt_channel="gap").fit(frames(X), y)


@pytest.mark.filterwarnings("error")
def test_one_dt_for_all_samples_is_remembered():
    x, y = rhythms(20)
    assert cross_val_score(small("one-pass"), x, y, cv=2, params={"dt": 0.004}, scoring="f1").min() == 1


def cut(x, tmin, **more):
    """The stand-in for epochs that start at `tmin`."""
    found = epochs(x, ["C3", "C4"], bads=[])
    vars(found).update(tmin=tmin, tmax=tmin + (x.shape[1] - 1) / 100, times=None, **more)
    return found


def test_epochs_must_be_cut_as_the_training_epochs_were():
    x, y = torch.randn(8, 30, 4), np.arange(8) % 2
    model = small("one-pass").fit(cut(x, -0.1), y)
    assert (model.predict(cut(x, -0.1)) == model.predict(x[..., [0, 3]])).all()
    for wrong in cut(x, 0), cut(x, -0.11), [cut(x, -0.1), cut(x, -0.2)]:
        with pytest.raises(ValueError, match=r"tmin=-0.1 and tmax=0.19.*shift_time\(-0.1, relative=False"):
            model.predict(wrong)
    with pytest.warns(UserWarning, match="from -0.1 to 0.09 s.*Another length"):
        model.predict(cut(x[:, :20], -0.1))
    with pytest.warns(UserWarning, match="cut them alike"):
        small("one-pass").fit([cut(x[:4], 0), cut(x[4:], 0.1)], y)
    for shape in (8, 2, 3, 30), (2, 3, 30):  # powers over time for each epoch, and their mean
        with pytest.raises(ValueError, match="holds several series"):
            model.predict(cut(x, -0.1, freqs=[1, 2, 3], get_data=lambda shape=shape, **_: np.ones(shape)))


@pytest.mark.filterwarnings("error")
def test_groups_reach_the_fit_in_cross_validation():
    x, y = rhythms(24)
    options = {"params": {"groups": np.arange(24) // 12}, "cv": GroupKFold(2), "error_score": "raise"}
    with sklearn.config_context(enable_metadata_routing=True), pytest.warns(match="names one subject"):
        cross_val_score(small("one-pass"), x, y, **options)


def test_the_advice_on_dt_works_with_a_named_scorer():
    x, y, dt = told_apart_by_dt()
    options = {"cv": 2, "scoring": "f1", "error_score": "raise"}
    advice = "channel of X.*dt_channel.*but not a scorer that is given by name"
    with sklearn.config_context(enable_metadata_routing=True):
        with pytest.raises(ValueError, match=advice):
            cross_val_score(small("one-pass"), x, y, params={"dt": dt}, **options)
        X = np.dstack([x, np.broadcast_to(dt[:, None], x.shape[:2])])
        assert cross_val_score(small("one-pass", dt_channel=-1), X, y, **options).tolist() == [1, 1]

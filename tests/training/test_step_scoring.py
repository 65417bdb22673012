"""Which steps have a label, and how they are scored."""

import functools

import numpy as np
import pandas as pd
import pytest
import sklearn
from estimator_kit import rhythms, small, spells
from sklearn import metrics
from sklearn.base import RegressorMixin, clone
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from wetcow_training.estimators import WetcowStepClassifier, step_scorer
from wetcow_training.estimators.base import WithNetwork

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The held-out")
X, Y = spells(4, 60, 10)
NAMES = np.array(["None", "Apnea", "Hypopnea"])


def new():
    return WetcowStepClassifier(hidden_size=4, max_steps=3, random_state=0)


@functools.cache
def binary():
    return new().fit(X, (Y > 0) * 1)


@pytest.mark.parametrize("blank", [None, np.nan, pd.NA, -1, ""], ids=repr)
def test_a_string_is_a_class_and_a_missing_value_is_not(blank):
    y = [[blank] * 5 + row[5:] for row in NAMES[Y].tolist()]
    model = new().fit(X, y)
    assert model.classes_.tolist() == sorted(NAMES)
    assert model.score(X, y) == pytest.approx((model.predict(X) == NAMES[Y])[:, 5:].mean())


def test_a_series_with_no_labels_may_have_numbers_beside_strings():
    assert new().fit(X, [np.full(60, np.nan), *NAMES[Y[1:]]]).classes_.tolist() == sorted(NAMES)


@pytest.mark.parametrize(
    ("labels", "repair"),
    [([-100, 0, 1], -1), (np.uint8([255, 0, 1]), None), (["nan", "a", "b"], ""), (["-100", "a", "b"], "")],
)
def test_a_class_that_looks_like_no_label_is_named(labels, repair):
    with pytest.warns(UserWarning, match=f"{labels[0]}'?, which is taken as a class"):
        assert len(new().fit(X, np.array(labels)[Y]).classes_) == 3
    if repair is not None:
        assert len(new().fit(X, np.array([repair, *labels[1:]])[Y]).classes_) == 2


def test_minus_one_is_explained():
    with pytest.raises(ValueError, match=r"1 class.*-1 marks a step with no label.*such as 0"):
        new().fit(X, np.where(Y > 0, 1, -1))
    assert binary().classes_.tolist() == [0, 1]
    with pytest.warns(UserWarning, match="the text '-1'"):
        assert new().fit(X, np.array(["-1", "a", "b"])[Y]).classes_.tolist() == ["a", "b"]


def test_one_recording_as_a_table_is_not_taken_for_many_in_silence():
    column = pd.DataFrame({"ecg": X[0, :, 0]})
    for call in (
        lambda: binary().predict(column),
        lambda: binary().predict(X[0]),
        lambda: binary().predict(np.hstack([X[0], X[1]])),
        lambda: new().fit(column, Y[:1].T),
    ):
        with pytest.warns(UserWarning, match=r"60 series of . steps?\. .*\[X\]"):
            call()
    assert (binary().predict([column])[0] == binary().predict(X[:1])[0]).all()


@pytest.mark.parametrize(
    ("scorer", "expected"),
    [
        (step_scorer("f1_macro"), lambda y, p, **o: metrics.f1_score(y, p > 0.5, average="macro", **o)),
        (step_scorer("roc_auc"), metrics.roc_auc_score),
        (step_scorer(metrics.get_scorer("neg_log_loss")), lambda y, p, **o: -metrics.log_loss(y, p, **o)),
        (
            step_scorer(metrics.fbeta_score, beta=2),
            lambda y, p, **o: metrics.fbeta_score(y, p > 0.5, beta=2, **o),
        ),
        (
            step_scorer(metrics.average_precision_score, response_method="predict_proba", pos_label=0),
            lambda y, p, **o: metrics.average_precision_score(1 - y, 1 - p, **o),
        ),
    ],
)
def test_a_scorer_counts_each_labelled_step_once(scorer, expected):
    model, x, y, weights = binary(), X.copy(), (Y > 0) * 1, np.arange(1, 5)
    x[0, 40:], y[1, 5:20] = np.nan, -1
    kept = (y >= 0) & ~np.isnan(x[..., 0])
    true, p = y[kept], model.predict_proba(x)[kept][:, 1]
    for series, labels in (x, y), ([x[0, :40], *x[1:]], [y[0, :40], *y[1:]]):
        assert scorer(model, series, labels) == pytest.approx(expected(true, p), abs=1e-5)
    weighted = expected(true, p, sample_weight=weights.repeat(kept.sum(1)))
    assert scorer(model, x, y, weights) == pytest.approx(weighted, abs=1e-5)


def test_a_causal_model_is_not_scored_on_padding():
    model, x = new().set_params(causal=True).fit(X, Y), X.copy()
    x[0], x[1, 30:] = np.nan, np.nan
    assert model.score(x, Y) == pytest.approx((model.predict(x) == Y)[~np.isnan(x[..., 0])].mean())


def test_a_scorer_gets_dt_and_agrees_with_score():
    x, y = ([each[i, : 60 - 5 * i] for i in range(4)] for each in (X, NAMES[Y]))
    params = {"dt": [np.linspace(0.1, 9, len(each)) for each in x], "groups": np.arange(4) // 2}
    with sklearn.config_context(enable_metadata_routing=True):
        found, expected = (
            cross_val_score(
                new(), x, y, cv=GroupKFold(2), params=params, scoring=scoring, error_score="raise"
            )
            for scoring in (step_scorer("accuracy"), None)
        )
    np.testing.assert_allclose(found, expected)


def test_a_scorer_works_through_a_pipeline_and_a_search():
    scorer, model = step_scorer("accuracy"), make_pipeline(FunctionTransformer(np.square), new())
    search = GridSearchCV(model, {}, scoring={"own": scorer}, refit="own", cv=KFold(2), error_score="raise")
    assert scorer(search.fit(X, Y), X, Y) == pytest.approx((search.predict(X) == Y).mean())
    assert scorer(clone(model).fit(X, Y), X, Y) == search.score(X, Y)


def test_a_number_for_each_step_may_be_minus_one():
    class Echo(RegressorMixin, WithNetwork):
        network_, frame_, n_channels_, _timed, channels_first = None, 1, 1, False, False

        def fit(self, X, y):
            return self

        def predict(self, X, dt=None):
            return X

    x, y = np.array([[1.0, 2, 3]]), [[-1, np.nan, 3]]
    assert step_scorer("neg_mean_absolute_error")(Echo(), x, y) == -1


def test_a_scorer_refuses_what_it_can_not_use():
    with pytest.raises(TypeError, match="a metric with options"):
        step_scorer("f1", average="macro")
    with pytest.raises(TypeError, match="scorer itself"):
        step_scorer("f1")(small("one-pass"), *rhythms(4))

"""What a stream and its ONNX graph do with states, chunks and values that they can't take."""

import functools
import json
import pickle
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from estimator_kit import spells

from wetcow_training.estimators import WetcowStepClassifier

X, Y = spells(3, 100, channels=2)


@functools.cache
def fitted(seed=0, channels_first=False):
    options = {"network": "recurrent", "frame": 4}
    model = WetcowStepClassifier(
        True,
        hidden_size=4,
        max_steps=2,
        random_state=seed,
        channels_first=channels_first,
        model_options=options,
    )
    return model.fit(1e-4 * (X.transpose(0, 2, 1) if channels_first else X), Y)


def test_only_the_model_that_made_a_state_takes_it():
    state = fitted().stream(1e-4 * X[0, :9])[1]
    with pytest.raises(ValueError, match="this model's stream"):
        fitted(1).stream(X[0, 9:], state)
    copy, same = pickle.loads(pickle.dumps((fitted(), state)))
    np.testing.assert_array_equal(copy.stream(X[0, 9:], same)[0], fitted().stream(X[0, 9:], state)[0])


@pytest.mark.parametrize("fill", [9.96921e36, -1e20])
@pytest.mark.parametrize("end", [41, 44])
def test_a_fill_value_is_taken_as_missing(fill, end):
    spoilt, gapped = 1e-4 * X[0], 1e-4 * X[0]
    spoilt[40, 0], gapped[40, 0] = fill, np.nan
    with pytest.warns(UserWarning, match="taken as missing"):
        state = fitted().stream(spoilt[:end])[1]
        found = fitted().stream(spoilt[end:], state)[0]
    np.testing.assert_allclose(found, fitted().predict_proba([gapped])[0][end:], atol=1e-5)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_model_with_channels_first_takes_chunks_either_way(turn):
    model, state, found = fitted(channels_first=True), None, []
    for chunk in np.split(1e-4 * X[0], [5, 7, 8]):  # The second is square.
        answers, state = model.stream(turn(chunk), state)
        found.append(answers)
    np.testing.assert_allclose(np.concatenate(found), fitted().predict_proba(1e-4 * X[:1])[0], atol=1e-5)
    with pytest.warns(UserWarning, match="read as .channels, steps."):
        model.stream(X[0, :2])


def test_the_graph_gives_the_estimators_answers_or_an_error():
    model, x = fitted(), 1e-4 * X[:1].astype(np.float32)
    model.export_onnx("m.onnx")
    session = onnxruntime.InferenceSession("m.onnx")
    about = {key: json.loads(x) for key, x in session.get_modelmeta().custom_metadata_map.items()}
    assert about["classes"] == ["0", "1", "2"] and about["frame"] == 4
    assert b"site-packages" not in Path("m.onnx").read_bytes() and b".py" not in Path("m.onnx").read_bytes()

    state = np.zeros((1, sum(about["state"].values())), np.float32)
    for steps in 1, 5, 10:
        with pytest.raises(Exception, match="multiple_of_4"):
            session.run(None, {"chunk": x[:, :steps], "state": state})
    x[0, 50] = np.nan
    found = session.run(None, {"chunk": np.nan_to_num(x, nan=np.inf), "state": state})[0]
    np.testing.assert_allclose(found, model.predict_proba(x), atol=1e-4)

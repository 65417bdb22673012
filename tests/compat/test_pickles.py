"""A release's pickled estimators, networks and data give the same results now."""

import pickle
from pathlib import Path

import joblib
import pytest
import torch
from compat.pickles import ESTIMATORS, MODULES, answers, fitted, streamed
from sklearn.base import clone

from wetcow_training.classifier import Classifier

pytestmark = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parent.glob("pickles-*")), ids=lambda path: path.name
)


def stored(folder, name):
    if name not in (calls := torch.load(folder / "calls.pt", weights_only=True)):
        assert folder.name == "pickles-2"
        pytest.skip("it is newer than this release")
    return calls[name]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_gives_its_answers_and_can_be_stored_and_fitted_again(folder, name):
    expected = stored(folder, name)
    estimator, (_, _, steps, timed) = pickle.loads((folder / f"{name}.pickle").read_bytes()), ESTIMATORS[name]
    for each in estimator, pickle.loads(pickle.dumps(estimator)):
        torch.testing.assert_close(answers(each, steps, timed), expected, rtol=1e-3, atol=1e-4)
    assert repr(clone(estimator)) == repr(estimator)
    assert len(answers(fitted(estimator, steps, timed), steps, timed)) == len(expected)


def test_a_stream_goes_on_from_its_state(folder):
    stored(folder, "steps-causal")
    estimator, state = (
        pickle.loads((folder / f"{x}.pickle").read_bytes()) for x in ("steps-causal", "stream-state")
    )
    whole = streamed(estimator, slice(None))[0]
    torch.testing.assert_close(
        streamed(estimator, slice(40, None), state)[0], whole[40:], rtol=1e-3, atol=1e-4
    )


@pytest.mark.parametrize("name", ["trained", "one-pass"])
def test_an_estimator_from_joblib_gives_its_answers(folder, name):
    found = answers(joblib.load(folder / f"{name}.joblib"), *ESTIMATORS[name][2:])
    torch.testing.assert_close(found, stored(folder, name), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", [*MODULES, "flipped"])
def test_a_module_gives_its_outputs(folder, name):
    inputs, expected = stored(folder, name)
    if name in MODULES:
        model = torch.load(folder / f"{name}.pt", weights_only=False)
    else:
        model = Classifier.load_from_checkpoint(folder / f"{name}.ckpt")
    torch.testing.assert_close(model(inputs), expected, rtol=1e-3, atol=1e-4)


def test_a_data_module_keeps_its_series(folder):
    data = pickle.loads((folder / "data.pickle").read_bytes())
    torch.testing.assert_close(data.parts.train.inputs, stored(folder, "data"), equal_nan=True)
    assert sum(len(labels) for _, labels, _, _ in data.train_dataloader()) == len(data.parts.train.labels)

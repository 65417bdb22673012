"""A release's pickled estimators, networks and data give the same results now."""

import pickle
from pathlib import Path

import joblib
import pytest
import torch
from compat.pickles import ESTIMATORS, MODULES, answers, fitted, series, streamed
from sklearn.base import clone

from wetcow_training.classifier import Classifier

# Each folder, and the names that are newer than it. Any other that it lacks fails its test.
SINCE_3 = {"one-pass-weighted", "features", "steps", "steps-causal", "steps-layer", "coherence"}
SINCE_4 = {"step-numbers", "system", "mixing"}
NEWER = {"pickles-2": SINCE_3 | SINCE_4, "pickles-3": SINCE_4, "pickles-4": set()}


def each_stored(names):
    cases = [(folder, name) for folder, newer in NEWER.items() for name in names if name not in newer]
    return pytest.mark.parametrize(("folder", "name"), cases, indirect=["folder"])


@pytest.fixture
def folder(request):
    return Path(__file__).with_name(request.param)


def test_every_folder_is_tested():
    assert {path.name for path in Path(__file__).parent.glob("pickles-*")} == set(NEWER)


def stored(folder, name):
    return torch.load(folder / "calls.pt", weights_only=True)[name]


@each_stored(ESTIMATORS)
def test_an_estimator_gives_its_answers_and_can_be_stored_and_fitted_again(folder, name):
    expected = stored(folder, name)
    estimator, (_, _, steps, timed) = pickle.loads((folder / f"{name}.pickle").read_bytes()), ESTIMATORS[name]
    for each in estimator, pickle.loads(pickle.dumps(estimator)):
        torch.testing.assert_close(answers(each, steps, timed), expected, rtol=1e-3, atol=1e-4)
    assert repr(clone(estimator)) == repr(estimator)
    assert len(answers(fitted(estimator, steps, timed), steps, timed)) == len(expected)


@each_stored(["steps-causal"])
def test_a_stream_goes_on_from_its_state(folder, name):
    estimator, state = (pickle.loads((folder / f"{x}.pickle").read_bytes()) for x in (name, "stream-state"))
    whole = streamed(estimator, slice(None))[0]
    torch.testing.assert_close(
        streamed(estimator, slice(40, None), state)[0], whole[40:], rtol=1e-3, atol=1e-4
    )


@pytest.mark.parametrize("folder", sorted(NEWER.keys() - {"pickles-2", "pickles-3"}), indirect=True)
def test_one_pass_learns_more_and_knows_what_is_familiar(folder):
    estimator, (x, classes, _) = pickle.loads((folder / "one-pass.pickle").read_bytes()), series(20, False)
    flat = [0 * each + 3 for each in x]
    assert estimator.familiarity(flat).max() < 0.05 < estimator.familiarity(x).min()
    estimator.partial_fit(flat, ["still"] * len(flat))
    assert estimator.predict([*x, flat[0]]).tolist() == [
        *(["rest", "walk", "run"][i] for i in classes),
        "still",
    ]


@each_stored(["trained", "one-pass"])
def test_an_estimator_from_joblib_gives_its_answers(folder, name):
    found = answers(joblib.load(folder / f"{name}.joblib"), *ESTIMATORS[name][2:])
    torch.testing.assert_close(found, stored(folder, name), rtol=1e-3, atol=1e-4)


@each_stored([*MODULES, "flipped"])
def test_a_module_gives_its_outputs(folder, name):
    inputs, expected = stored(folder, name)
    if name in MODULES:
        model = torch.load(folder / f"{name}.pt", weights_only=False)
    else:
        model = Classifier.load_from_checkpoint(folder / f"{name}.ckpt")
    torch.testing.assert_close(model(inputs), expected, rtol=1e-3, atol=1e-4)


@each_stored(["data"])
def test_a_data_module_keeps_its_series(folder, name):
    data = pickle.loads((folder / "data.pickle").read_bytes())
    torch.testing.assert_close(data.parts.train.inputs, stored(folder, name), equal_nan=True)
    assert sum(len(labels) for _, labels, _, _ in data.train_dataloader()) == len(data.parts.train.labels)

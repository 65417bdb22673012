"""Pickled estimators, and what else users can keep since 0.2, which must open in every later release.

`python tests/compat/pickles.py FOLDER` writes a new release's fixtures. Existing ones are never rewritten.
"""

import contextlib
import pickle
import shutil
import sys
from pathlib import Path

import joblib
import numpy as np
import torch

from wetcow_torch import ModeCoherence, WetcowEncoder, WetcowLayer, wiring
from wetcow_training.classifier import Classifier
from wetcow_training.data import ClassificationData
from wetcow_training.estimators import (
    WetcowClassifier,
    WetcowFeatures,
    WetcowRegressor,
    WetcowStepClassifier,
    WetcowStepRegressor,
    WetcowSystem,
)
from wetcow_training.main import main

TRAINED, ONE_PASS = {"hidden_size": 4, "max_steps": 10}, {"method": "one-pass", "hidden_size": 32}
# Each estimator's class and options, the steps of its series, and whether they have `dt`.
ESTIMATORS = {
    "trained": (WetcowClassifier, TRAINED, 20, False),
    "trained-timed": (WetcowClassifier, TRAINED | {"ensemble": 2}, 20, True),
    "trained-long": (WetcowClassifier, TRAINED, 2100, False),
    "trained-gru": (WetcowClassifier, TRAINED | {"model_options": {"layer": "gru"}}, 20, False),
    "trained-single": (WetcowClassifier, TRAINED | {"model_options": {"network": "recurrent"}}, 20, True),
    "trained-regressor": (WetcowRegressor, TRAINED, 20, False),
    "one-pass": (WetcowClassifier, ONE_PASS, 20, False),
    "one-pass-timed": (WetcowClassifier, ONE_PASS, 20, True),
    "one-pass-regressor": (WetcowRegressor, ONE_PASS, 20, False),
    "one-pass-weighted": (WetcowClassifier, ONE_PASS | {"class_weight": {"run": 3}}, 20, False),
    "features": (WetcowFeatures, {"hidden_size": 32}, 20, True),
    "steps": (WetcowStepClassifier, TRAINED, 20, False),
    "steps-causal": (
        WetcowStepClassifier,
        TRAINED | {"causal": True, "model_options": {"frame": 16}},
        99,
        True,
    ),
    "steps-layer": (WetcowStepClassifier, TRAINED | {"model_options": {"network": "recurrent"}}, 20, False),
    "step-numbers": (WetcowStepRegressor, TRAINED | {"causal": True}, 20, False),
    "system": (WetcowSystem, {"modes": 1, "terms": 2, "kind": "pair"}, 20, False),
}
MODULES = {
    "encoder": lambda: WetcowEncoder(2, 4, 2, strides=(2, 1)),
    "coherence": lambda: ModeCoherence(2),
    "sparse": lambda: WetcowLayer(2, 8, wiring=wiring.ring(4, sparse=True)),
    "lattice": lambda: Classifier(1, 2, network="lattice", hidden_size=2).network.eval(),
    "mixing": lambda: WetcowEncoder(2, 4, 1, mixing=2, frequency_shift=True),
}


def series(steps, timed, shift=0.0):
    """Twelve series, their classes and their `dt`. No random generator's stream is relied on."""
    classes, times = np.arange(12) % 3, np.arange(steps)[:, None] + shift
    x = 3 + np.sin((0.3 + 0.4 * classes[:, None, None]) * times + np.arange(24).reshape(12, 1, 2))
    x[::5, 2, 0] = np.nan
    x = [each[: steps - i % 4] for i, each in enumerate(x)]
    return x, classes, [2 + np.cos(np.arange(len(each))) for each in x] if timed else None


def answers(estimator, steps, timed):
    x, _, dt = series(steps, timed, shift=0.4)
    method = next(name for name in ("predict_proba", "predict", "transform") if hasattr(estimator, name))
    found = getattr(estimator, method)(x, *[dt] * timed)
    return torch.from_numpy(np.concatenate(found) if isinstance(found, list) else found)


def fitted(estimator, steps, timed):
    x, classes, dt = series(steps, timed)
    y = (
        70.0 + classes
        if isinstance(estimator, WetcowRegressor)
        else np.array(["rest", "walk", "run"])[classes]
    )
    if isinstance(estimator, WetcowStepClassifier):
        y = [np.full(len(each), label) for each, label in zip(x, y, strict=True)]
    if isinstance(estimator, WetcowStepRegressor | WetcowSystem):
        y = [70 + each[:, ::-1] ** 2 for each in x]
    return estimator.fit(x, y, dt)


def streamed(estimator, steps, state=None):
    """A part of one series."""
    x, _, dt = series(99, True)
    return estimator.stream(x[0][steps], state, dt[0][steps])


def write_estimator(name):
    kind, options, steps, timed = ESTIMATORS[name]
    estimator = fitted(kind(random_state=0, **options), steps, timed)
    if name == "steps-causal":
        Path("stream-state.pickle").write_bytes(pickle.dumps(streamed(estimator, slice(40))[1]))
    Path(f"{name}.pickle").write_bytes(pickle.dumps(estimator))
    if name in ("trained", "one-pass"):
        joblib.dump(estimator, f"{name}.joblib")
    return answers(estimator, steps, timed)


@torch.no_grad()
def write_module(name):
    model, inputs = MODULES[name](), torch.rand((3, 1, 8, 8) if name == "lattice" else (3, 6, 2))
    torch.save(model, f"{name}.pt")
    return inputs, model(inputs)


def write_data():
    x, classes, _ = series(20, False)
    np.savez("series.npz", x=np.stack([each[:17] for each in x]), y=classes)
    data = ClassificationData("series.npz")
    inputs = data.parts.train.inputs
    data.hparams["source"] = data._hparams_initial["source"] = "series.npz"  # Leave out where it was made.
    Path("data.pickle").write_bytes(pickle.dumps(data))
    Path("series.npz").unlink()
    return inputs


def write_checkpoint():
    """A lattice that was trained with flips, and so also scores an image's mirror image."""
    command = [
        "fit", "--model.network=lattice", "--model.hidden_size=2", "--data.order=image", "--data.size=4",
        "--model.augment={flip: 0.5}", "--trainer.max_epochs=1", "--trainer.logger=false", "--out=run",
    ]  # fmt: skip
    assert main(command) == 0
    shutil.move("run/best.ckpt", "flipped.ckpt")
    shutil.rmtree("run")
    images = torch.rand(3, 1, 4, 4)
    return images, Classifier.load_from_checkpoint("flipped.ckpt")(images).detach()


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with contextlib.chdir(sys.argv[1]):
        torch.manual_seed(0)
        calls = {name: write_estimator(name) for name in ESTIMATORS}
        calls |= {name: write_module(name) for name in MODULES}
        torch.save(calls | {"data": write_data(), "flipped": write_checkpoint()}, "calls.pt")
